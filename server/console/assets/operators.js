// The tree of operators that a query runs.

import { element } from "./dom.js";
import { countOf, formatDuration } from "./format.js";

const MOST_SCANS_UNFOLDED = 6;

function renderOperator({ operator, detail, children, rows, elapsed_ms: elapsed }) {
  const inputs = children.length > 0 && renderOperators(children);
  const folded = children.length > MOST_SCANS_UNFOLDED && children.every((child) => child.operator === "Scan");
  return element(
    "li",
    element("code", operator),
    ` ${detail} `,
    rows !== undefined && element("span.muted", `(${countOf(rows, "row")}, ${formatDuration(elapsed)})`),
    folded ? element("details", element("summary", countOf(children.length, "scan")), inputs) : inputs,
  );
}

export function renderOperators(nodes) {
  return element("ul.operators", nodes.map(renderOperator));
}
