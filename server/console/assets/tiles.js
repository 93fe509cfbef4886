// A grid of collections. It is one listbox, so a thousand tiles are one stop for the Tab key.

import { element } from "./dom.js";

const MOST_NAMED_IN_FULL = 12;
const MOST_LABELLED = 80;
const LONGEST_LABEL = 18;

let tilesMade = 0;

/** The length of a start such as "sap_" that all the names share, and that labels can drop. */
function sharedPrefixLength(names) {
  let prefix = names.length > MOST_NAMED_IN_FULL ? names[0] : "";
  for (const name of names) {
    while (prefix && !(/[-_./]$/.test(prefix) && name.startsWith(prefix) && name !== prefix)) {
      prefix = prefix.slice(0, -1);
    }
  }
  return prefix.length;
}

function stepFor(key, listbox) {
  const columns = getComputedStyle(listbox).gridTemplateColumns.split(" ").length;
  const steps = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns, Home: -Infinity, End: Infinity };
  return steps[key];
}

/** Takes collections with a `name` and an `outcome`, and calls `onChoose` with one, starting now. */
export function renderTiles(collections, label, onChoose) {
  const dense = collections.length > MOST_LABELLED;
  const prefixLength = sharedPrefixLength(collections.map(({ name }) => name));
  const tiles = collections.map(({ name, outcome }) => {
    const description = `${name}, ${outcome}`;
    const attributes = { id: `tile-${tilesMade++}`, role: "option", title: description, "aria-label": description };
    return element(`div.tile.${outcome}`, attributes, !dense && name.slice(prefixLength));
  });
  const listbox = element(dense ? "div.tiles.dense" : "div.tiles", { role: "listbox", tabindex: 0, "aria-label": label });
  tiles.forEach((tile) => listbox.append(tile));
  const longest = collections.reduce((length, { name }) => Math.max(length, name.length - prefixLength), 4);
  listbox.style.setProperty("--tile-width", `${Math.min(longest, LONGEST_LABEL) * 6.6 + 8}px`);

  let chosen = 0;
  function choose(index) {
    tiles[chosen].ariaSelected = null;
    chosen = index;
    tiles[chosen].ariaSelected = "true";
    listbox.setAttribute("aria-activedescendant", tiles[chosen].id);
    onChoose(collections[chosen]);
  }

  listbox.onclick = ({ target }) => {
    if (target !== listbox) {
      choose(tiles.indexOf(target));
    }
  };
  listbox.onkeydown = (event) => {
    const step = stepFor(event.key, listbox);
    if (step !== undefined && !event.altKey && !event.metaKey) {
      event.preventDefault();
      choose(Math.max(0, Math.min(tiles.length - 1, chosen + step)));
      tiles[chosen].scrollIntoView({ block: "nearest" });
    }
  };

  const firstThat = (outcome) => collections.findIndex((collection) => collection.outcome === outcome);
  choose([firstThat("failed"), firstThat("asked"), 0].find((index) => index >= 0));
  return listbox;
}
