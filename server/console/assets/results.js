// An answer's rows, warnings and totals.

import { element, emptyState, fill, grid, notice } from "./dom.js";
import { capitalize, countOf, formatCount, formatDuration, formatValue, shorten } from "./format.js";
import { pager } from "./pager.js";

const ROWS_PER_PAGE = 100;
const LONGEST_UNWRAPPED = 32;
const LONGEST_UNFOLDED = 240;

const isNumber = (value) => typeof value === "number" || typeof value === "bigint";

// Styles tell null, 7 and true from the strings that are spelt the same.
function styleOf(value) {
  if (value === null) {
    return "absent";
  }
  if (typeof value === "object") {
    return "structured";
  }
  return typeof value === "string" ? "text" : "literal";
}

function foldable(text) {
  const shown = new Text();
  const toggle = element("button.link", { onclick: () => show(toggle.ariaExpanded !== "true") });
  function show(whole) {
    shown.data = whole ? text : shorten(text, LONGEST_UNFOLDED);
    toggle.textContent = whole ? "less" : "more";
    toggle.ariaExpanded = String(whole);
  }
  show(false);
  return [shown, toggle];
}

function renderValue(value) {
  const text = formatValue(value);
  const node = element(`span.value.${styleOf(value)}`, text.length > LONGEST_UNFOLDED ? foldable(text) : text);
  node.classList.toggle("long", text.length > LONGEST_UNWRAPPED);
  return node;
}

function renderRows({ columns: names, rows }) {
  const columns = names.map((title) => ({
    title,
    numeric: rows.some((row) => isNumber(row[title])) && rows.every((row) => row[title] === null || isNumber(row[title])),
  }));
  const renderRow = (row) =>
    element("tr", columns.map(({ title, numeric }) => element(numeric ? "td.numeric" : "td", renderValue(row[title] ?? null))));
  const body = element("tbody");
  const scroller = grid("Rows", columns, body);
  const controls = pager(rows, ROWS_PER_PAGE, (page) => {
    fill(body, page.map(renderRow));
    scroller.scrollTop = 0;
  });
  return [scroller, controls];
}

export function renderNotices({ warnings, failed }) {
  if (warnings.length === 0 && failed.length === 0) {
    return null;
  }
  const failures = failed.map(({ collection, message }) => element("li", element("code", collection), `: ${message}`));
  const partial = element("strong", `This answer is partial: ${countOf(failed.length, "collection")} failed.`);
  return element(
    "div.stack.answer-notices",
    failed.length > 0 && notice("danger", partial, element("ul", failures)),
    warnings.map((warning) => notice("warning", capitalize(warning))),
  );
}

export function renderResults(answer) {
  if (!answer.rows) {
    const title = answer.hasRun ? "The query ran, and only its plan was kept" : "The query was planned, not run";
    return [renderNotices(answer), emptyState(title, "The plan is under Routing.")];
  }
  return [renderNotices(answer), answer.rows.length > 0 ? renderRows(answer) : emptyState("No rows", "The answer is empty.")];
}

/** Such as "5 rows · 2 of 37 collections · 3.1 ms". */
export function summarize({ rows, plan, stats, hasRun }) {
  const parts = [
    rows && countOf(rows.length, "row"),
    plan && hasRun && `${formatCount(stats.collections_queried)} of ${countOf(stats.collections_total, "collection")}`,
    (hasRun ? "" : "Planned in ") + formatDuration(stats.elapsed_ms),
  ];
  return parts.filter(Boolean).join(" · ");
}
