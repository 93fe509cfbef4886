"""csqld-mcp: gives an agent tables to query, over MCP on standard input and output."""

import argparse
import json
import sys
import warnings
from collections.abc import Mapping
from typing import Any

from csqld.connection import Connection, Source, connect
from csqld.errors import Error, Warning

try:
    from mcp.server import MCPServer
    from mcp.server.mcpserver.exceptions import ToolError
    from mcp.types import ToolAnnotations
except ImportError as error:
    sys.exit(f"csqld-mcp: {error}; install csqld with its extra: [mcp]")

LONGEST_TEXT = 4000
LONGEST_LIST = 100

DIALECT = """\
Runs one statement of ChromaSQL, a SQL for vector collections. Call list_tables and \
describe_table first, and read the `warnings` of each answer: they say what was probably meant.

Every row has id, document and metadata. A metadata key is a column of its own: write year, or \
metadata.year, or metadata.`file name`. Strings go in single quotes. Do not select embedding.

Search by meaning, nearest first; `distance` is smaller for nearer rows, and TOPK defaults to 10:
  SELECT id, document, distance FROM notes USING EMBEDDING (TEXT 'a pet that purrs') \
WHERE year >= 2020 TOPK 5
Search by words, best first, with a `score` (BM25). With USING EMBEDDING too, the two are fused, \
which usually finds the most:
  SELECT id, document, score FROM notes USING KEYWORDS ('kitten food') TOPK 5
The best row for each source:
  SELECT source, document FROM notes USING EMBEDDING (TEXT 'pets') LIMIT 1 BY source TOPK 5
Plain reads, counts and groups, which see every row:
  SELECT source, COUNT(*) AS n FROM notes WHERE document ILIKE '%cat%' GROUP BY source \
ORDER BY n DESC LIMIT 20

There are expressions, CASE, [LEFT] JOIN ... ON, IN and EXISTS subqueries, WITH, UNION, DISTINCT, \
HAVING and OFFSET; SHOW FUNCTIONS lists the functions. There are no window functions and no <=>.
Unlike standard SQL: a row that lacks x passes x != 1; 1 and '1' differ; `tags HAS 'a'` tests a \
list; _ in LIKE is no wildcard; a-b is one name, so write a - b; dates are ISO strings; and in a \
search, aggregates and ORDER BY see only the TOPK rows. :name stands for an entry of `params`.
"""
WRITING = "INSERT, UPDATE and DELETE take effect at once, and cannot be undone."


def _shortened(value: object) -> object:
    if isinstance(value, dict):
        return {key: _shortened(each) for key, each in value.items()}
    if isinstance(value, list):
        rest = [f"[{len(value) - LONGEST_LIST} more]"] if len(value) > LONGEST_LIST else []
        return [*map(_shortened, value[:LONGEST_LIST]), *rest]
    if isinstance(value, str) and len(value) > LONGEST_TEXT:
        return f"{value[:LONGEST_TEXT]}[{len(value) - LONGEST_TEXT} more characters]"
    return value


def bounded_answer(
    connection: Connection, sql: str, params: Mapping[str, Any], most_rows: int, most_bytes: int
) -> dict[str, Any]:
    rows: list[object] = []
    notes: dict[str, None] = {}
    try:
        with connection.execute(sql, params) as cursor:
            columns = [column[0] for column in cursor.description or ()]
            for cells in cursor:
                whole = dict(zip(columns, cells, strict=True))
                row = _shortened(whole)
                most_bytes -= len(json.dumps(row, ensure_ascii=False, indent=2).encode())
                if len(rows) == most_rows or most_bytes < 0:
                    notes[
                        f"only the first {len(rows)} rows are shown, and there are more; select"
                        " fewer columns, count or filter them, or go on with LIMIT and OFFSET"
                    ] = None
                    break
                if row != whole:
                    notes["long values are cut, where marked; substr() reads the rest"] = None
                rows.append(row)
    except Error as error:
        raise ToolError(str(error)) from None
    return {
        "columns": columns,
        "rows": rows,
        "truncated": bool(notes),
        "warnings": [*cursor.warnings, *notes],
    }


def make_server(
    connection: Connection, writable: bool, most_rows: int, most_bytes: int
) -> MCPServer:
    server = MCPServer("csqld", log_level="WARNING")
    reads = ToolAnnotations(read_only_hint=True)

    @server.tool(annotations=reads)
    def list_tables() -> dict[str, Any]:
        """Lists the tables. A quoted pattern, such as 'docs_*', may name several in FROM."""
        return bounded_answer(connection, "SHOW TABLES", {}, sys.maxsize, most_bytes)

    @server.tool(annotations=reads)
    def describe_table(table: str) -> dict[str, Any]:
        """Lists a table's metadata keys, with their kinds, ranges and common values."""
        quoted = table.replace("\\", "\\\\").replace("'", "''")
        return bounded_answer(connection, f"DESCRIBE '{quoted}'", {}, sys.maxsize, most_bytes)

    @server.tool(
        description=f"{DIALECT}\nAt most {most_rows} rows are shown. "
        + (WRITING if writable else "Nothing can be changed."),
        annotations=ToolAnnotations(read_only_hint=not writable, destructive_hint=writable),
    )
    def query(sql: str, params: dict[str, Any] | None = None) -> dict[str, Any]:
        return bounded_answer(connection, sql, params or {}, most_rows, most_bytes)

    return server


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError("it must be a whole number above 0")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="csqld-mcp",
        description=__doc__,
        epilog="The other options are those of `csqld serve`.",
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("--url", help="a running daemon; its token is read from CSQLD_TOKEN")
    parser.add_argument("--max-rows", type=_positive, default=100, help="in an answer (100)")
    parser.add_argument("--max-bytes", type=_positive, default=40_000, help="of its rows (40000)")
    parser.add_argument("--writable", action="store_true", default=False, help="allow writes")
    for name, kind in Source.__annotations__.items():
        if name != "writable":
            action = "store_true" if kind is bool else "append" if name == "sealed" else "store"
            parser.add_argument("--" + name.replace("_", "-"), action=action)
    options = vars(parser.parse_args())
    writable, most_rows, most_bytes = map(options.pop, ("writable", "max_rows", "max_bytes"))
    if writable and options.keys() - {"url"} and "config" not in options:
        options["writable"] = True
    # They go to the agent, in the answer.
    warnings.simplefilter("ignore", Warning)
    try:
        with connect(read_only=not writable, **options) as connection:
            make_server(connection, writable, most_rows, most_bytes).run()
    except Error as error:
        sys.exit(f"csqld-mcp: {error}")
