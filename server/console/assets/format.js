// Numbers and values as people read them.

import { toJson } from "./exact_json.js";

export const formatCount = (count) => count.toLocaleString("en-US");

export const countOf = (count, noun) => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;

export function formatDuration(milliseconds) {
  if (milliseconds >= 1000) {
    return `${(milliseconds / 1000).toFixed(1)} s`;
  }
  return `${milliseconds >= 100 ? Math.round(milliseconds) : milliseconds.toFixed(milliseconds < 1 ? 2 : 1)} ms`;
}

export const formatValue = (value) => (typeof value === "string" ? value : toJson(value));

export function shorten(text, length) {
  // The cut must not leave half of a surrogate pair.
  return text.length <= length ? text : `${text.slice(0, length).replace(/[\ud800-\udbff]$/, "")}…`;
}

export const capitalize = (text) => text.charAt(0).toUpperCase() + text.slice(1);
