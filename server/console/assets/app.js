// Starts the console, keeps the list of tables, and shows the view that the address names.

import { fetchTables } from "./api.js";
import { byId, element, fill, markCurrent, notice } from "./dom.js";
import { keepsLargeIntegers } from "./exact_json.js";
import { capitalize } from "./format.js";
import { QueryView } from "./query_view.js";
import { TablesView } from "./tables_view.js";
import { startThemeButton } from "./theme.js";
import { startSignOutButton } from "./token.js";

const queryView = new QueryView(refreshTables);
const tablesView = new TablesView(refreshTables, (sql) => {
  location.hash = "query";
  queryView.open(sql);
});

let listedTables = null;

/** The address ends in #query, #tables or #tables/NAME. */
function currentPlace() {
  const [view, table = ""] = location.hash.slice(1).split("/");
  try {
    return { view: view === "tables" ? view : "query", table: decodeURIComponent(table) };
  } catch {
    return { view: "tables", table };
  }
}

function showPageNotices(...notices) {
  const rounding = "This browser rounds integers of more than 15 digits. A newer one shows them exactly.";
  fill(byId("page-notices"), !keepsLargeIntegers && notice("warning", rounding), notices);
}

async function refreshTables() {
  let tables;
  try {
    tables = await fetchTables();
  } catch (error) {
    const retry = element("button.link", { onclick: refreshTables }, "Try again");
    showPageNotices(notice("danger", element("strong", "The tables could not be listed. "), capitalize(error.message), retry));
    return;
  }
  showPageNotices();
  // Redrawing lists that have not changed would take the keyboard's focus from them.
  if (JSON.stringify(tables) !== listedTables) {
    listedTables = JSON.stringify(tables);
    byId("tables-alarm").hidden = !tables.some((table) => table.needs_repartition);
    queryView.offerExamples(tables);
    tablesView.list(tables);
  }
  const { view, table } = currentPlace();
  if (view === "tables") {
    tablesView.show(table);
  }
}

function showCurrentView() {
  const { view } = currentPlace();
  for (const name of ["query", "tables"]) {
    byId(`${name}-view`).hidden = name !== view;
    markCurrent(byId(`${name}-link`), name === view);
  }
  document.title = `${capitalize(view)} · csqld`;
  refreshTables();
}

startThemeButton();
startSignOutButton();
window.onhashchange = showCurrentView;
showCurrentView();
