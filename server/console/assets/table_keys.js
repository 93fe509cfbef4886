// The keys of a table, and what its rows hold in them.

import { badge, element, emptyState, fill, grid } from "./dom.js";
import { formatCount, formatValue, shorten } from "./format.js";
import { pager } from "./pager.js";

const KEYS_PER_PAGE = 100;
const LONGEST_VALUE = 22;

const COLUMNS = [
  { title: "Key" },
  { title: "Kinds" },
  { title: "Rows", numeric: true },
  { title: "Distinct, at least", numeric: true },
  { title: "Range" },
  { title: "Common values" },
];

function renderValue(value) {
  const text = formatValue(value);
  return element("bdi", { title: text.length > LONGEST_VALUE && text }, shorten(text, LONGEST_VALUE));
}

function renderRange(min, max) {
  if (min === null || max === null) {
    return null;
  }
  return min === max ? renderValue(min) : [renderValue(min), element("span.muted", " to "), renderValue(max)];
}

function renderKey({ key, kinds, rows, distinct, min, max, common }, routingKeys) {
  const count = (value) => element("td.numeric", value === null ? "–" : formatCount(value));
  const isUnique = distinct === rows && rows > 1 && !kinds.includes("array");
  const commonest = isUnique ? element("span.muted", "All differ") : (common ?? []).map((value) => badge(renderValue(value)));
  return element(
    "tr",
    element("td", element("code", key), routingKeys.has(key) && [" ", badge("routes", "accent")]),
    element("td.muted", kinds.join(", ")),
    count(rows),
    count(distinct),
    element("td", renderRange(min, max)),
    element("td", element("div.common-values", commonest)),
  );
}

/** Takes the rows of DESCRIBE. */
export function renderKeys(keys, rules) {
  if (keys.length === 0) {
    return emptyState("No keys are known", "Analyze the table to learn them.");
  }
  const routingKeys = new Set(rules.flatMap((rule) => rule.keys));
  const body = element("tbody.keys-grid");
  const showPage = (page) => fill(body, page.map((key) => renderKey(key, routingKeys)));
  return [grid("Keys", COLUMNS, body), pager(keys, KEYS_PER_PAGE, showPage)];
}
