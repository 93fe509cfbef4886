// The query view: runs what is in the editor, and hands the answer to the results and the routing picture.

import { runStatement } from "./api.js";
import { byId, element, emptyState, fill, markCurrent } from "./dom.js";
import { Editor } from "./editor.js";
import { examplesFor } from "./examples.js";
import { capitalize } from "./format.js";
import { renderResults, summarize } from "./results.js";
import { renderRouting } from "./routing.js";
import { leadingWords } from "./sql.js";

const DRAFT_KEY = "csqld.draft";
const LONGEST_DRAFT = 1_000_000;

// On a line of its own, so that only the line of an error needs correcting.
const EXPLAIN_PREFIX = "EXPLAIN\n";

const VERBS_THAT_CHANGE_TABLES = new Set(["ANALYZE", "DELETE", "INSERT", "REBUILD", "RELOAD", "UPDATE"]);

const noRouting = () => emptyState("No route to show", "A SELECT shows here which collections were asked, and why.");

export class QueryView {
  #editor = new Editor(byId("sql"), byId("sql-mirror"), () => this.#edited());
  #examples = [];
  #running = null;
  #onTablesChanged;

  constructor(onTablesChanged) {
    this.#onTablesChanged = onTablesChanged;
    this.#editor.text = sessionStorage.getItem(DRAFT_KEY) ?? "";
    this.#showNoAnswer("Nothing has run yet", "Choose an example, or write a query and run it.");
    byId("run").onclick = () => this.#run();
    byId("explain").onclick = () => this.#run({ explain: true });
    byId("cancel").onclick = () => this.#running.abort();
    byId("run-modifier").textContent = navigator.userAgent.includes("Mac") ? "⌘" : "Ctrl";
    document.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && !byId("query-view").hidden && !event.target.closest("dialog, a")) {
        event.preventDefault();
        this.#run({ explain: event.shiftKey });
      }
    });
  }

  offerExamples(tables) {
    const isFirstOffer = this.#examples.length === 0;
    this.#examples = examplesFor(tables).map(({ title, sql }) => ({
      sql,
      button: element("button", { onclick: () => this.open(sql) }, title),
    }));
    fill(byId("examples"), this.#examples.map(({ button }) => button));
    if (isFirstOffer && this.#editor.text === "") {
      this.#editor.text = this.#examples[0].sql;
    }
    this.#markCurrentExample();
  }

  open(sql) {
    this.#editor.text = sql;
    this.#run();
  }

  #markCurrentExample() {
    this.#examples.forEach(({ sql, button }) => markCurrent(button, sql === this.#editor.text));
  }

  #edited() {
    const { text } = this.#editor;
    sessionStorage.setItem(DRAFT_KEY, text.length <= LONGEST_DRAFT ? text : "");
    this.#markCurrentExample();
  }

  async #run({ explain = false } = {}) {
    const sql = this.#editor.text;
    const [verb, secondWord] = leadingWords(sql);
    if (verb === undefined) {
      byId("sql").focus();
      return;
    }
    const prefix = explain && verb !== "EXPLAIN" ? EXPLAIN_PREFIX : "";
    const onlyPlans = prefix !== "" || (verb === "EXPLAIN" && secondWord !== "ANALYZE");
    const fields = { profile: verb === "SELECT" && !explain, allow_partial: byId("allow-partial").checked };
    this.#running?.abort();
    const run = new AbortController();
    this.#setRunning(run);
    const outcome = await runStatement(prefix + sql, fields, run.signal).then(
      (answer) => ({ answer }),
      (error) => ({ error }),
    );
    if (this.#running !== run) {
      return;
    }
    this.#setRunning(null);
    if (outcome.answer) {
      this.#showAnswer({ ...outcome.answer, hasRun: !onlyPlans });
    } else if (run.signal.aborted) {
      this.#showNoAnswer("Cancelled", "The console stopped waiting for the answer.");
    } else {
      this.#showError(outcome.error, sql, prefix ? 1 : 0);
    }
    if (VERBS_THAT_CHANGE_TABLES.has(verb) || outcome.answer?.plan?.needs_repartition) {
      this.#onTablesChanged();
    }
  }

  #setRunning(run) {
    this.#running = run;
    if (document.activeElement === byId("cancel")) {
      byId("run").focus();
    }
    byId("cancel").hidden = !run;
    byId("results").ariaBusy = byId("routing").ariaBusy = String(Boolean(run));
    byId("query-status").textContent = run ? "Running…" : "";
    fill(byId("query-error"));
    this.#editor.clearError();
  }

  #showAnswer(answer) {
    byId("query-status").textContent = summarize(answer);
    fill(byId("results"), renderResults(answer));
    fill(byId("routing"), answer.plan ? renderRouting(answer) : noRouting());
  }

  #showNoAnswer(title, explanation) {
    fill(byId("results"), emptyState(title, explanation));
    fill(byId("routing"), noRouting());
  }

  #showError({ code, message, position }, sql, linesAdded) {
    const place = position && { line: Math.max(1, position.line - linesAdded), column: position.column };
    const title = place
      ? element("button.link", { onclick: () => this.#editor.moveCaretTo(place) }, `Line ${place.line}, column ${place.column}`)
      : element("strong", capitalize(code.replaceAll("_", " ")));
    fill(byId("query-error"), title, capitalize(message));
    // The place means nothing in text that was edited while the query ran.
    if (place && sql === this.#editor.text) {
      this.#editor.markError(place);
    }
    this.#showNoAnswer("The query failed", "The reason is under the editor.");
  }
}
