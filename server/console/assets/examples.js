// Example queries that fit the tables of the daemon at hand.

import { quoteName } from "./sql.js";

const DEMO_EXAMPLES = {
  "Routed search": `SELECT name, model, document, distance
FROM sap_data
USING EMBEDDING (TEXT 'vendor invoice')
WHERE model IN ('Table', 'View') AND module = 'FI'
TOPK 10`,
  "Filter and sort": `SELECT name, module, changed_on, size_kb, tags
FROM sap_data
WHERE model = 'Function' AND module IN ('FI', 'MM')
ORDER BY changed_on DESC
LIMIT 20`,
  "Best per module": `SELECT module, name, document, distance
FROM sap_data
USING EMBEDDING (TEXT 'purchase order')
WHERE model = 'Program'
TOPK 5
LIMIT 1 BY module`,
  Aggregate: `SELECT module, COUNT(*) AS objects, MAX(size_kb) AS largest_kb
FROM sap_data
WHERE model = 'Report'
GROUP BY module
ORDER BY objects DESC`,
  Subquery: `SELECT name, team, document, distance
FROM sap_data
USING EMBEDDING (TEXT 'vendor invoice')
WHERE team IN (SELECT team FROM grants WHERE user = 'alice')
TOPK 10`,
};

export const firstRowsOf = (table) => `SELECT id, document, metadata\nFROM ${quoteName(table.name)}\nLIMIT 20`;

function examplesOver(table) {
  const name = quoteName(table.name);
  const key = table.rules.flatMap((rule) => rule.keys).find((column) => column !== "id");
  const rowsPer = (column) =>
    `SELECT ${column}, COUNT(*) AS row_count\nFROM ${name}\nGROUP BY ${column}\nORDER BY row_count DESC\nLIMIT 50`;
  return {
    "First rows": firstRowsOf(table),
    Search: table.embedder && `SELECT id, document, distance\nFROM ${name}\nUSING EMBEDDING (TEXT 'your words')\nTOPK 10`,
    "Find text": `SELECT id, document\nFROM ${name}\nWHERE document CONTAINS 'the'\nLIMIT 20`,
    "Rows per key": key && rowsPer(key),
    "Rows per collection": rowsPer("_collection"),
    Describe: `DESCRIBE ${name}`,
  };
}

/** Returns `{title, sql}` for each example. */
export function examplesFor(tables) {
  const has = (name) => tables.some((table) => table.name === name);
  let examples = {};
  if (has("sap_data")) {
    examples = { ...DEMO_EXAMPLES, Subquery: has("grants") && DEMO_EXAMPLES.Subquery };
  } else if (tables.length > 0) {
    examples = examplesOver(tables[0]);
  }
  return Object.entries({ ...examples, "Show tables": "SHOW TABLES" })
    .filter(([, sql]) => sql)
    .map(([title, sql]) => ({ title, sql }));
}
