"""Plain-text scenarios: a query with its plan, its backend calls and its rows."""
