// JSON in which an integer beyond 2^53 is a BigInt, since a Number would round it.

export const keepsLargeIntegers = "rawJSON" in JSON;

const MAY_HOLD_LARGE_INTEGER = /[:,[]\s*-?\d{16}/;

function reviveLargeInteger(_key, value, context) {
  const wasRounded = typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source);
  return wasRounded ? BigInt(context.source) : value;
}

export function parseJson(text) {
  // A reviver makes parsing several times slower, and most answers need none.
  return JSON.parse(text, MAY_HOLD_LARGE_INTEGER.test(text) ? reviveLargeInteger : undefined);
}

/** One line, with spaces at which it can wrap. */
export function toJson(value) {
  if (Array.isArray(value)) {
    return `[${value.map(toJson).join(", ")}]`;
  }
  if (value !== null && typeof value === "object") {
    return `{${Object.entries(value).map(([key, member]) => `${toJson(key)}: ${toJson(member)}`).join(", ")}}`;
  }
  return typeof value === "bigint" ? String(value) : JSON.stringify(value);
}
