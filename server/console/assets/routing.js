// The routing picture: which collections a plan asks, and why.

import { badge, element, figures, fill } from "./dom.js";
import { capitalize, countOf, formatCount, formatDuration, formatValue } from "./format.js";
import { renderOperators } from "./operators.js";
import { renderTiles } from "./tiles.js";

const MOST_WITHOUT_FILTERS = 48;

const TONES = { asked: "accent", skipped: null, failed: "danger" };

const topic = (title, ...contents) => element("div", element("h4", title), contents);

const codeBlock = (value) => element("pre.code-block", formatValue(value));

function renderFilter({ filter }) {
  if (filter === null) {
    return topic("Filter sent", "None");
  }
  const requests = Array.isArray(filter) ? filter : [filter];
  const title = requests.length === 1 ? "Filter sent" : `Filters sent, in ${countOf(requests.length, "request")}`;
  return topic(title, codeBlock(requests.map(formatValue).join("\n")));
}

function describeRequest({ operation, where, ids, rows }) {
  const parts = [operation, ids > 0 && countOf(ids, "id"), where !== null && formatValue(where)];
  return parts.filter(Boolean).join(" ") + (operation === "count" ? "" : `: ${countOf(rows, "row")}`);
}

// A plan has no costs until it has run, and no filters for a token that has a filter of its own.
function renderStory(collection) {
  const { name, outcome, reason, failure, strategy } = collection;
  return [
    element("header", element("code", name), badge(capitalize(outcome), TONES[outcome])),
    "calls" in collection &&
      figures({
        Rows: formatCount(collection.rows),
        Time: formatDuration(collection.elapsed_ms),
        Calls: formatCount(collection.calls),
      }),
    failure && topic("Failure", failure),
    topic("Reason", capitalize(reason)),
    "filter" in collection && renderFilter(collection),
    collection.fallback_filter && topic("Filter sent if too few rows pass", codeBlock(collection.fallback_filter)),
    collection.router_filter && topic("Tested by csqld", codeBlock(collection.router_filter)),
    collection.router_filter_reason && topic("Why not by the backend", capitalize(collection.router_filter_reason)),
    collection.no_index_reason && topic("Why not by an index", capitalize(collection.no_index_reason)),
    collection.requests?.length > 0 && topic("Requests", codeBlock(collection.requests.map(describeRequest).join("\n"))),
    strategy && topic("Strategy", element("code", strategy), `: ${collection.strategy_reason}`),
  ];
}

function renderLegend(collections) {
  const entries = Object.keys(TONES).map((outcome) => {
    const count = collections.filter((collection) => collection.outcome === outcome).length;
    return count > 0 && element(`span.${outcome}`, `${formatCount(count)} ${outcome}`);
  });
  return element("p.legend", entries);
}

function renderPicture(table, collections) {
  const search = element("input", { type: "search", placeholder: "Find a collection", "aria-label": "Find a collection" });
  const askedOnly = element("input", { type: "checkbox" });
  const tiles = element("div");
  const story = element("div.stack.collection-story", { role: "group", "aria-label": "Chosen collection" });

  function showMatches() {
    const wanted = search.value.trim().toLowerCase();
    const matches = collections.filter(
      ({ name, queried }) => name.toLowerCase().includes(wanted) && (queried || !askedOnly.checked),
    );
    const tell = (collection) => fill(story, renderStory(collection));
    fill(story);
    fill(tiles, matches.length > 0 ? renderTiles(matches, `Collections of ${table}`, tell) : "No collection matches.");
  }

  showMatches();
  const filters = element("div.tile-filters", { oninput: showMatches }, search, element("label", askedOnly, "Asked only"));
  return [collections.length > MOST_WITHOUT_FILTERS && filters, tiles, renderLegend(collections), story];
}

function renderHeadline(plan, hasRun) {
  const asked = plan.collections.filter(({ queried }) => queried).length;
  const total = plan.collections.length;
  // The summary starts with the same counts; what follows them explains a poor route.
  const remark = plan.summary.replace(/^asks \d+ of \d+ collections[:.]? ?/, "");
  return element(
    "div",
    element(
      "h3",
      element("strong", `${formatCount(asked)} of ${formatCount(total)}`),
      total === 1 ? " collection of " : " collections of ",
      element("code", plan.table),
      hasRun ? " asked" : " would be asked",
    ),
    remark && element("p.muted", `${capitalize(remark)}.`),
  );
}

function renderRoute(plan, run, subquery) {
  const collections = plan.collections.map((collection) => {
    const failure = collection.queried ? run?.failures.get(collection.name) : undefined;
    return { ...collection, failure, outcome: failure ? "failed" : collection.queried ? "asked" : "skipped" };
  });
  const route = element(
    "div.stack.route",
    subquery && topic(["Subquery on ", element("code", subquery.column)], `${capitalize(subquery.reason)}.`),
    renderHeadline(plan, run !== null),
    collections.length > 0 && renderPicture(plan.table, collections),
    plan.tree && topic("Operators", renderOperators([plan.tree])),
  );
  return [route, plan.subqueries.map((child) => renderRoute(child.plan, run, child))];
}

export function renderRouting({ plan, hasRun, failed }) {
  const failures = new Map(failed.map(({ collection, message }) => [collection, message]));
  return renderRoute(plan, hasRun ? { failures } : null, null);
}
