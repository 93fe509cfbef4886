// Shows a long list a page at a time, since a browser cannot lay out 100,000 rows.

import { element } from "./dom.js";
import { formatCount } from "./format.js";

/** Calls `showPage(items)` now and at each turn. Returns the controls, hidden if one page is all. */
export function pager(items, pageSize, showPage) {
  let first = 0;
  const range = element("span", { "aria-live": "polite" });
  const previous = element("button.quiet", { onclick: () => turnTo(first - pageSize) }, "Previous");
  const next = element("button.quiet", { onclick: () => turnTo(first + pageSize) }, "Next");

  function turnTo(start) {
    if (start < 0 || (start > 0 && start >= items.length)) {
      return;
    }
    first = start;
    const end = Math.min(first + pageSize, items.length);
    range.textContent = `${formatCount(first + 1)}–${formatCount(end)} of ${formatCount(items.length)}`;
    // Unlike `disabled`, this leaves the keyboard's focus on the button.
    previous.ariaDisabled = String(first === 0);
    next.ariaDisabled = String(end === items.length);
    showPage(items.slice(first, end));
  }

  turnTo(0);
  return element("div.pager", { hidden: items.length <= pageSize }, range, previous, next);
}
