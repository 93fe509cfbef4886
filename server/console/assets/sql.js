// As much of ChromaSQL as colouring needs. The daemon does the parsing.

const KEYWORDS = new Set(
  `ANALYZE AND AS ASC AVG BATCH BETWEEN BY COLLECTIONS CONTAINS COSINE COUNT DELETE DESC DESCRIBE DISTINCT EMBEDDING
  EXISTS EXPLAIN FALSE FIRST FROM GROUP HAS HAVING ILIKE IN INSERT INTO IP IS L2 LAST LIKE LIMIT MAX MIN MMR MODEL NOT
  NULL NULLS OFFSET OR ORDER REBUILD REGEX RELOAD RERANK RRF SCORE SELECT SET SHOW SIMILARITY SUM TABLE TABLES TEXT
  THRESHOLD TOPK TRUE UPDATE USING VALUES VECTOR WHERE WHERE_DOCUMENT WITH
  ALL CASE CAST CURRENT_DATE ELSE END ESCAPE EXTRACT FUNCTIONS INNER INTERVAL JOIN KEYWORDS LEFT ON OUTER THEN UNION WHEN`.split(/\s+/),
);

// These are common as column names too, so only their upper-case forms are coloured.
const ALSO_NAMES = new Set(
  "BATCH COLLECTIONS EMBEDDING END FIRST INTERVAL IP KEYWORDS LAST LEFT MODEL SCORE TEXT THRESHOLD VECTOR".split(" "),
);

const PATTERNS = {
  comment: /--[^\n]*|\/\*[^]*?(?:\*\/|$)/,
  string: /(?<=[Ee][Ss][Cc][Aa][Pp][Ee]\s*)'\\'(?!')|'(?:[^'\\]|\\[^]|'')*'?|"(?:[^"\\]|\\[^]|"")*"?/,
  number: /\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/,
  name: /`(?:[^`]|``)*`?|[\p{L}_][\p{L}\p{N}_.]*/u,
  space: /\s+/,
  symbol: /[^]/,
};
const KINDS = Object.keys(PATTERNS);
const TOKEN = new RegExp(Object.values(PATTERNS).map((pattern) => `(${pattern.source})`).join("|"), "gu");

function isKeyword(word) {
  const upper = word.toUpperCase();
  return KEYWORDS.has(upper) && (word === upper || !ALSO_NAMES.has(upper));
}

/** Splits any text, whole, into `{kind, text, start}`. */
export function* tokenize(sql) {
  for (const match of sql.matchAll(TOKEN)) {
    const kind = KINDS.find((_, index) => match[index + 1] !== undefined);
    yield { kind: kind === "name" && isKeyword(match[0]) ? "keyword" : kind, text: match[0], start: match.index };
  }
}

/** The first two words, in upper case, which tell the kind of a statement. */
export function leadingWords(sql) {
  const words = [];
  for (const { kind, text } of tokenize(sql)) {
    if (kind !== "space" && kind !== "comment" && words.push(text.toUpperCase()) === 2) {
      break;
    }
  }
  return words;
}

/** The daemon counts code points from 1; JavaScript counts UTF-16 units from 0. */
export function offsetOf(sql, { line, column }) {
  const lines = sql.split("\n");
  const linesBefore = lines.slice(0, line - 1).reduce((length, text) => length + text.length + 1, 0);
  return Math.min(sql.length, linesBefore + [...(lines[line - 1] ?? "")].slice(0, column - 1).join("").length);
}

export const quoteName = (name) => `\`${name.replaceAll("`", "``")}\``;
