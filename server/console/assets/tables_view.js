// The tables view: the list of tables, and a page for the chosen one.

import { runStatement } from "./api.js";
import { renderCollectionBars } from "./collection_bars.js";
import { badge, byId, element, emptyState, fill, markCurrent, notice } from "./dom.js";
import { firstRowsOf } from "./examples.js";
import { capitalize, countOf, formatCount } from "./format.js";
import { Maintenance } from "./maintenance.js";
import { renderNotices } from "./results.js";
import { quoteName } from "./sql.js";
import { renderKeys } from "./table_keys.js";
import { renderPartitionHint, renderRules } from "./table_rules.js";

const MOST_WITHOUT_SEARCH = 12;

const card = (title, body) => element("section.card", { "aria-label": title }, element("header", element("h2", title)), body);

const addressOf = (name) => `#tables/${encodeURIComponent(name)}`;

const mostNotable = (tables) =>
  tables.find((table) => table.needs_repartition) ?? tables.toSorted((left, right) => right.collections - left.collections)[0];

function renderLink({ name, collections, needs_repartition: needsRepartition }) {
  return element(
    "a",
    { href: addressOf(name), title: `${name}: ${countOf(collections, "collection")}` },
    element("span.clipped", name),
    needsRepartition && element("span.alarm", { role: "img", "aria-label": "needs a repartition" }),
    element("span.muted", formatCount(collections)),
  );
}

/** Returns an element that fills itself with `render(rows)` once the statement answers. */
function answerTo(statement, signal, render) {
  const body = element("div", element("p.empty", "Loading…"));
  runStatement(statement, {}, signal).then(
    (answer) => fill(body, renderNotices(answer), render(answer.rows)),
    (error) => fill(body, !signal.aborted && element("div.card-body", notice("danger", capitalize(error.message)))),
  );
  return body;
}

export class TablesView {
  #tables = [];
  #links = new Map();
  #maintenance = new Map();
  #loading = null;
  #onTablesChanged;
  #onQuery;

  constructor(onTablesChanged, onQuery) {
    this.#onTablesChanged = onTablesChanged;
    this.#onQuery = onQuery;
    byId("table-search").oninput = () => this.#filterLinks();
  }

  list(tables) {
    this.#tables = tables;
    this.#links = new Map(tables.map((table) => [table.name, renderLink(table)]));
    byId("table-search").hidden = tables.length <= MOST_WITHOUT_SEARCH;
    fill(byId("table-links"), [...this.#links.values()].map((link) => element("li", link)));
    this.#filterLinks();
  }

  show(name) {
    const table = name ? this.#tables.find((candidate) => candidate.name === name) : mostNotable(this.#tables);
    if (table && !name) {
      // Otherwise the page would turn to another table as soon as this one is mended.
      history.replaceState(null, "", addressOf(table.name));
    }
    this.#links.forEach((link, linked) => markCurrent(link, linked === table?.name));
    this.#loading?.abort();
    this.#loading = new AbortController();
    const page = byId("table-page");
    const focused = document.activeElement;
    const missing = emptyState(name ? `There is no table ${name}` : "No tables", "A token sees only the tables that it is given.");
    fill(page, table ? this.#renderPage(table, this.#loading.signal) : missing);
    // A job's banner is carried over to the new page, and moving it drops the focus.
    if (page.contains(focused)) {
      focused.focus();
    }
  }

  #filterLinks() {
    const wanted = byId("table-search").value.trim().toLowerCase();
    this.#links.forEach((link, name) => (link.parentElement.hidden = !name.toLowerCase().includes(wanted)));
  }

  #maintenanceOf({ name }) {
    if (!this.#maintenance.has(name)) {
      this.#maintenance.set(name, new Maintenance(this.#onTablesChanged));
    }
    return this.#maintenance.get(name);
  }

  #renderHeading(table) {
    const analyze = () => this.#maintenanceOf(table).start("analyze");
    return element(
      "div.table-heading",
      element("h2", table.name),
      badge(table.writable ? "Writable" : "Read-only"),
      table.embedder && badge(`Embedder: ${table.embedder}`),
      element(
        "div.actions",
        element("button", { onclick: analyze, title: "Read every row to gather statistics" }, "Analyze"),
        element("button", { onclick: () => this.#onQuery(firstRowsOf(table)) }, "Browse rows"),
      ),
    );
  }

  #renderPage(table, signal) {
    const name = quoteName(table.name);
    const hasRules = table.rules.length > 0;
    const rules = element("div", hasRules ? renderRules(table.rules) : renderPartitionHint([]));
    const keys = answerTo(`DESCRIBE ${name}`, signal, (rows) => {
      if (!hasRules) {
        fill(rules, renderPartitionHint(rows));
      }
      return renderKeys(rows, table.rules);
    });
    return [
      this.#renderHeading(table),
      this.#maintenanceOf(table).render(table),
      card("Routing rules", rules),
      card("Rows per collection", answerTo(`SHOW COLLECTIONS FROM ${name}`, signal, renderCollectionBars)),
      card("Keys", keys),
    ];
  }
}
