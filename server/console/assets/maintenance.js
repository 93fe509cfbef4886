// Runs and follows a table's REBUILD and ANALYZE jobs, and shows the banner that asks for one.

import { fetchJobs, runStatement } from "./api.js";
import { element, fill } from "./dom.js";
import { capitalize, countOf, formatCount, formatDuration } from "./format.js";
import { quoteName } from "./sql.js";

const POLL_MILLISECONDS = 400;

const JOB_KINDS = {
  rebuild: {
    name: "repartition",
    activity: "Repartitioning",
    statement: (table) => `REBUILD TABLE ${quoteName(table)} WITH repartition = TRUE`,
  },
  analyze: { name: "analysis", activity: "Analyzing", statement: (table) => `ANALYZE ${quoteName(table)}` },
};

const pause = () => new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));

const banner = (tone, title, details, action) =>
  element(`div.notice.banner.${tone}`, element("div", element("strong", title), details), action);

function describeProgress(job) {
  const parts = [
    `${formatCount(job.rows_done)} of ${countOf(job.rows_total, "row")}`,
    `${formatCount(job.collections_done)} of ${countOf(job.collections_total, "collection")}`,
    job.kind === "rebuild" && `${formatCount(job.rows_moved)} moved`,
    formatDuration(job.elapsed_ms),
  ];
  return parts.filter(Boolean).join(" · ");
}

function renderOutcome(kind, { rows: [result], warnings }) {
  const unfinished = Boolean(result?.needs_repartition);
  const counts =
    kind === "rebuild" &&
    `${countOf(result.rows_checked, "row")} checked, ${formatCount(result.rows_moved)} moved` +
      (result.rows_left > 0 ? `, ${formatCount(result.rows_left)} left out of place.` : ".");
  const title = `The ${JOB_KINDS[kind].name} is done${unfinished ? ", but rows are still out of place" : ""}`;
  const details = [counts, ...warnings].filter(Boolean).map((line) => element("p", capitalize(line)));
  return banner(unfinished || warnings.length > 0 ? "warning" : "success", title, details);
}

/** One for each table. It outlives the table's page, so a job is still shown on coming back. */
export class Maintenance {
  #status = element("div.stack", { role: "status", tabindex: -1 });
  #request = element("div.stack");
  #busy = false;
  #table;
  #onFinished;

  constructor(onFinished) {
    this.#onFinished = onFinished;
  }

  /** Returns the banners, which keep themselves up to date. */
  render(table) {
    this.#table = table;
    this.#showRequest();
    this.#followOthersJob();
    return [this.#status, this.#request];
  }

  async start(kind) {
    if (this.#busy) {
      return;
    }
    const hadFocus = this.#request.contains(document.activeElement);
    const showProgress = this.#begin(kind);
    if (hadFocus) {
      this.#status.focus();
    }
    let outcome = null;
    const answered = runStatement(JOB_KINDS[kind].statement(this.#table.name))
      .then((answer) => renderOutcome(kind, answer))
      .catch((error) => this.#renderFailure(kind, error.message))
      .then((rendered) => (outcome = rendered));
    while (outcome === null) {
      await Promise.race([answered, pause()]);
      const job = outcome === null && (await this.#jobs()).findLast(({ state }) => state === "running");
      if (job) {
        showProgress(job);
      }
    }
    await this.#end(outcome);
  }

  /** Picks up a job that was started from a shell, or before the page was loaded. */
  async #followOthersJob() {
    let job = (await this.#jobs()).findLast(({ state }) => state === "running");
    if (!job || this.#busy) {
      return;
    }
    const { id, kind } = job;
    const showProgress = this.#begin(kind);
    while (job?.state === "running") {
      showProgress(job);
      await pause();
      job = (await this.#jobs()).find((other) => other.id === id);
    }
    await this.#end(job?.state === "failed" ? this.#renderFailure(kind, job.error) : null);
  }

  // Progress is a courtesy: a job's own answer tells how it went, even if this list is refused.
  async #jobs() {
    const jobs = await fetchJobs().catch(() => []);
    return jobs.filter((job) => job.table === this.#table.name && job.kind in JOB_KINDS);
  }

  /** Returns the function that moves the progress bar. */
  #begin(kind) {
    this.#busy = true;
    this.#showRequest();
    const title = `${JOB_KINDS[kind].activity} ${this.#table.name}`;
    const bar = element("progress", { "aria-label": title });
    const caption = element("p.muted", { "aria-live": "off" }, "Starting…");
    fill(this.#status, banner("accent", title, [bar, caption]));
    return (job) => {
      bar.value = job.rows_total > 0 ? job.rows_done / job.rows_total : 0;
      caption.textContent = describeProgress(job);
    };
  }

  async #end(outcome) {
    await this.#onFinished();
    this.#busy = false;
    fill(this.#status, outcome);
    this.#showRequest();
  }

  #renderFailure(kind, message) {
    return banner("danger", `The ${JOB_KINDS[kind].name} failed`, element("p", capitalize(message)));
  }

  #showRequest() {
    const { needs_repartition: needed, repartition_reason: reason, writable } = this.#table;
    if (!needed || this.#busy) {
      fill(this.#request);
      return;
    }
    const remedy = writable
      ? "A repartition puts the rows in place."
      : "csqld may not write to this table: move the rows yourself, then analyze it to confirm that all are in place.";
    const details = [
      reason && element("p", `${capitalize(reason).replace(/\.$/, "")}.`),
      element("p.muted", `Answers are still right, but no rule prunes. ${remedy}`),
    ];
    const onclick = () => this.start(writable ? "rebuild" : "analyze");
    const button = element("button.primary", { onclick }, writable ? "Run repartition" : "Run analyze");
    fill(this.#request, banner("warning", "This table needs a repartition", details, button));
  }
}
