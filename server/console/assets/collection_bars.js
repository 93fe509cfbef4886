// Rows per collection as bars, so that skew shows.

import { badge, element, emptyState, figures, fill } from "./dom.js";
import { capitalize, countOf, formatCount } from "./format.js";
import { pager } from "./pager.js";

const BARS_PER_PAGE = 42;

// A collection with this many times the median's rows sets the pace of every query that asks it.
const HEAVY_RATIO = 3;

function describe({ name, rows, sealed, analyzed, retired, dimension, space }) {
  const facts = [
    rows !== null && countOf(rows, "row"),
    dimension && `dimension ${dimension}`,
    space,
    sealed && "sealed",
    analyzed && "analyzed",
    retired && "has left the layout",
  ];
  return [name, facts.filter(Boolean).join(", ")].join("\n");
}

function renderBar(collection, largest, isHeavy) {
  const { name, rows, retired } = collection;
  const bar = element(isHeavy(rows) ? "div.bar.heavy" : "div.bar");
  bar.style.width = rows ? `max(2px, ${(100 * rows) / largest}%)` : "0";
  return element(
    "li",
    { title: describe(collection) },
    element(retired ? "code.clipped.retired" : "code.clipped", name),
    element("div.bar-track", bar),
    rows === null ? element("span.count.muted", { "aria-label": "unknown" }, "–") : element("span.count", formatCount(rows)),
  );
}

function renderVerdict(counts, median, isHeavy) {
  if (counts.length < 2 || counts[0] === 0) {
    return null;
  }
  const ratio = `the largest is ${(counts[0] / median).toFixed(1)}× the median`;
  if (isHeavy(counts[0])) {
    return badge(median > 0 ? `Skewed: ${ratio}` : "Skewed: half or more are empty", "warning");
  }
  return badge(capitalize(ratio));
}

/** Takes the rows of SHOW COLLECTIONS. */
export function renderCollectionBars(collections) {
  if (collections.length === 0) {
    return emptyState("No collections", "None of the backend's collections belongs to this table.");
  }
  const largestFirst = collections.toSorted((left, right) => (right.rows ?? -1) - (left.rows ?? -1));
  const counts = largestFirst.map(({ rows }) => rows).filter((rows) => rows !== null);
  const [largest = 0] = counts;
  const median = counts[Math.floor(counts.length / 2)];
  const isHeavy = (rows) => rows > 0 && rows >= HEAVY_RATIO * median;
  const howMany = (flag) => formatCount(collections.filter((collection) => collection[flag]).length);
  const total = formatCount(counts.reduce((sum, rows) => sum + rows, 0));
  const summary = figures({
    Collections: formatCount(collections.length),
    Rows: counts.length === 0 ? "Not known" : counts.length < collections.length ? `at least ${total}` : total,
    Median: counts.length > 1 && formatCount(median),
    Sealed: howMany("sealed"),
    Analyzed: howMany("analyzed"),
    "Left the layout": collections.some(({ retired }) => retired) && howMany("retired"),
  });

  const bars = element("ul.bars", { "aria-label": "Collections, largest first" });
  const longestName = collections.reduce((length, { name }) => Math.max(length, name.length), 0);
  bars.style.setProperty("--name-width", `${longestName * 7.6}px`);
  bars.style.setProperty("--count-width", `${formatCount(largest).length}ch`);
  const showPage = (page) => fill(bars, page.map((collection) => renderBar(collection, largest, isHeavy)));
  return [
    element("div.stack.card-body", element("div.bar-summary", summary, renderVerdict(counts, median, isHeavy)), bars),
    pager(largestFirst, BARS_PER_PAGE, showPage),
  ];
}
