// Builds elements. Strings always become text nodes, so no data can turn into markup.

export const byId = (id) => document.getElementById(id);

const isShown = (child) => child !== null && child !== undefined && child !== false;

/** Replaces the children. Lists are flattened; null, undefined and false are left out. */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flat(Infinity).filter(isShown));
  return parent;
}

/** `element("a.link", {href, onclick}, "text")`. The attributes are optional. */
export function element(tagAndClasses, ...contents) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  const attributes = contents[0]?.constructor === Object ? contents.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      node[name] = value;
    } else if (isShown(value)) {
      node.setAttribute(name, value);
    }
  }
  return fill(node, contents);
}

export const badge = (text, tone) => element(tone ? `span.badge.${tone}` : "span.badge", text);

export const notice = (tone, ...contents) => element(`div.notice.${tone}`, contents);

export const emptyState = (title, explanation) => element("p.empty", element("strong", title), explanation);

/** A row of labelled numbers, from `{label: value}`. */
export function figures(valuesByLabel) {
  const entries = Object.entries(valuesByLabel).filter(([, value]) => isShown(value));
  return element("dl.figures", entries.map(([label, value]) => element("div", element("dt", label), element("dd", value))));
}

/** A scrolling table, of columns `{title, numeric}`, that the keyboard can reach. */
export function grid(label, columns, body) {
  const headings = columns.map(({ title, numeric }) => element(numeric ? "th.numeric" : "th", { scope: "col" }, title));
  const table = element("table.grid", element("thead", element("tr", headings)), body);
  return element("div.grid-scroll", { tabindex: 0, role: "group", "aria-label": label }, table);
}

export function markCurrent(node, isCurrent) {
  node.ariaCurrent = isCurrent ? "true" : null;
}
