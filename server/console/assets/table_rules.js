// A table's routing rules or, where it has none, advice on choosing a partition key.

import { badge, element } from "./dom.js";
import { capitalize, countOf } from "./format.js";

const MOST_CANDIDATES = 3;

// Up to here the values are few enough to list; with fewer than this, hash buckets fill unevenly.
const MOST_MAPPED_VALUES = 50;

const ISO_DATE = /^\d{4}-\d\d-\d\d/;

const MEANINGS = {
  map: "Each value lives in the collections listed for it, so any test of the key can skip the rest.",
  hash: "The hash of the value picks a bucket, so = and IN skip the other buckets.",
  range: "Each collection holds an interval, so comparisons and BETWEEN skip those outside it.",
};

export function renderRules(rules) {
  const renderRule = ({ type, keys, description }) =>
    element(
      "li",
      { title: description },
      badge(capitalize(type), "accent"),
      element("code", keys.join(", ")),
      element("span.muted", MEANINGS[type]),
    );
  return element("ul.stack.rules.card-body", rules.map(renderRule));
}

// Every row must have the key, and a value must stand for a group of rows: not for one, nor for all.
function canPartition({ key, kinds, rows, distinct }) {
  const isPlain = kinds.length === 1 && (kinds[0] === "string" || kinds[0] === "number");
  return key.startsWith("metadata.") && isPlain && distinct > 2 && distinct <= rows / 2;
}

function suggestRule({ kinds, distinct, min }) {
  if (ISO_DATE.test(min)) {
    return "range";
  }
  if (distinct <= MOST_MAPPED_VALUES) {
    return "map";
  }
  return kinds[0] === "number" ? "range" : "hash";
}

/** Takes the rows of DESCRIBE, which may be none. */
export function renderPartitionHint(keys) {
  const candidates = keys
    .filter(canPartition)
    .sort((left, right) => right.distinct - left.distinct)
    .slice(0, MOST_CANDIDATES)
    .map((key) =>
      element("li", element("code", key.key), ` has at least ${countOf(key.distinct, "value")}, and would suit a ${suggestRule(key)} rule.`),
    );
  return element(
    "div.stack.partition-hint.card-body",
    element("h3", "This table has no partition key"),
    element(
      "p.muted",
      "Without one, only the statistics of sealed collections can spare a query from asking them all. ",
      "Choose a key that most queries filter on, that every row has, that spreads rows evenly and that does not change. ",
      "Then add a rule to the table's ",
      element("code", "routing"),
      ": map for a few known values, hash for many, range for dates and numbers.",
    ),
    candidates.length > 0 && [element("p", "Going by the data alone, these could serve:"), element("ul", candidates)],
  );
}
