#include "planner/plan/explain.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "parser/base/checkpoint.hpp"
#include "parser/base/text.hpp"
#include "parser/values/predicate_text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/plan/describe.hpp"
#include "planner/plan/scans.hpp"
#include "planner/pruning/reasons.hpp"

namespace csqld {
namespace {

// JSON is built as text, since filters come as text and a plan of thousands of collections is large.
class JsonObject {
 public:
  JsonObject& raw(std::string_view key, std::string_view json) {
    text_.append(text_.empty() ? "{\"" : ",\"").append(key).append("\":").append(json);
    return *this;
  }
  JsonObject& add(std::string_view key, const Value& value) { return raw(key, to_json(value)); }
  JsonObject& list(std::string_view key, const std::vector<std::string>& items) {
    return raw(key, "[" + join(items, ",") + "]");
  }
  JsonObject& time(std::chrono::nanoseconds elapsed) {
    return add("elapsed_ms", std::round(static_cast<double>(elapsed.count()) / 1000) / 1000);
  }
  std::string close() { return std::move(text_) + '}'; }

 private:
  std::string text_;
};

std::string reason_for_lead(const JoinUse& use) {
  if (use.lead == Lead::Parent) {
    return use.only_filters() ? "the parent's own conditions are far narrower, so its keys probe the child"
                              : "the parent's keys probe the child, a batch at a time";
  }
  if (use.kind == JoinUse::Kind::Left) {
    return "the child cannot be asked for keys, so it is read whole";
  }
  return fmt::format(
      "the child's keys prune and filter the parent{}",
      use.lead == Lead::ChildIfFew ? fmt::format(", unless it has more than {} rows", use.few) : "");
}

bool runs_its_query_last(const Plan& node) {
  return std::holds_alternative<plan::Join>(node.op) || std::holds_alternative<plan::Constants>(node.op);
}

// The nodes from the root down to the SELECT that reads its first table, or as far as there is one.
std::vector<const Plan*> way_to_first_table(const Plan& root) {
  std::vector<const Plan*> way = {&root};
  while (!way.back()->children.empty() && (runs_its_query_last(*way.back()) || !way.back()->query().table)) {
    way.push_back(runs_its_query_last(*way.back()) ? &way.back()->children.back()
                                                   : &way.back()->children.front());
  }
  return way;
}

// Explains the SELECT that reads a plan's first table, and lists the others as its subqueries. Everything
// that it says of collections comes from the tree.
class Explainer {
 public:
  Explainer(const Plan& root, const PlanOptions& options, const RequestLogs* logs)
      : root_(root),
        way_(way_to_first_table(root)),
        query_(way_.back()->query()),
        select_(*way_.back()->select),
        route_(select_.route),
        options_(options),
        logs_(logs) {
    survey(root);
    scans_.merge(leading_scans_);
    later_scans_.allow_indexes({.only_orders = true});
  }

  std::string explain(bool with_tree, const std::optional<Description>& consumer = std::nullopt) {
    static const Table kNoTable{std::make_shared<const TableSettings>()};
    const Table& table = query_.table ? *query_.table : kNoTable;
    if (query_.table) {
      reasons_.emplace(route_, query_.token_filter.has_value());
    }
    std::vector<std::string> collections;
    for (std::size_t at = 0; at < table.collections.size(); ++at) {
      if (route_.is_visible(at)) {
        collections.push_back(held(describe_collection(at)));
      }
    }
    JsonObject json;
    json.add("table", table.name()).add("predicate", to_sql(query_.predicate));
    json.add("summary", query_.table ? summary(collections.size()) : "reads no table")
        .add("needs_repartition", table.integrity.needs_repartition());
    if (consumer) {
      steps_.emplace_back(consumer->detail);
    }
    json.add("steps", Value(steps_))
        .list("subqueries", describe_subqueries())
        .list("collections", collections);
    if (consumer) {
      JsonObject top;
      top.add("operator", consumer->name).add("detail", consumer->detail);
      if (logs_ != nullptr) {
        top.add("rows", root_.profile.rows).time(root_.profile.elapsed);
      }
      json.raw("tree", top.list("children", {describe_tree(root_)}).close());
    } else if (with_tree) {
      json.raw("tree", describe_tree(root_));
    }
    return json.close();
  }

 private:
  // The text is copied as it is put together, and then sent.
  std::string held(std::string text) const {
    options_.hold(3 * text.size());
    checkpoint();
    return text;
  }

  // Finds this SELECT's steps, and the first Scan of each collection.
  void survey(const Plan& node) {
    if (std::ranges::none_of(way_,
                             [&](const Plan* step) { return step->query().number == node.query().number; })) {
      return;
    }
    if (const auto* scan = std::get_if<plan::Scan>(&node.op)) {
      // The read of a subquery's leading parents counts only where the query itself has none.
      (node.select.get() == &select_ || scan->weighs_words ? scans_ : leading_scans_)
          .try_emplace(scan->target.position, scan);
      return;
    }
    for (const Plan& child : node.children) {
      survey(child);
    }
    if (const auto* search = std::get_if<plan::Search>(&node.op)) {
      ranks_only_ = search->ranks_only;
    }
    const auto* read = std::get_if<plan::StableRead>(&node.op);
    Value step = describe(node).detail;
    if ((read == nullptr || read->needs_every_row()) && !std::holds_alternative<plan::Project>(node.op) &&
        !runs_its_query_last(node) && std::ranges::find(steps_, step) == steps_.end()) {
      steps_.push_back(std::move(step));
    }
  }

  std::string describe_tree(const Plan& node) const {
    const auto [name, detail] = describe(node);
    JsonObject json;
    json.add("operator", name).add("detail", held(detail));
    if (logs_ != nullptr) {
      json.add("rows", node.profile.rows).time(node.profile.elapsed);
    }
    std::vector<std::string> children;
    for (const Plan& child : node.children) {
      // A Scan would tell a filtered token of collections, values and rows that are not its own.
      if (!child.query().token_filter || !std::holds_alternative<plan::Scan>(child.op)) {
        children.push_back(describe_tree(child));
      }
    }
    return json.list("children", children).close();
  }

  std::string summary(std::size_t visible) const {
    std::string text = fmt::format("asks {} of {} collections", asked_, visible);
    if (route_.predicate.is_false()) {
      text += ": no row can pass the predicate";
    } else if (logs_ == nullptr &&
               std::ranges::any_of(way_, [](const Plan* step) { return runs_its_query_last(*step); })) {
      text += " at most: the keys from subqueries may rule out more";
    } else if (asked_ == query_.table->collections.size() && !query_.token_filter) {
      text += ": " + reasons_.value().why_nothing_is_pruned();
    }
    return select_.refusal ? text + ". It would be refused: " + *select_.refusal : text;
  }

  std::string describe_subquery(const Plan& plan, std::size_t number, const std::string& column, bool leads,
                                const std::string& reason) const {
    JsonObject json;
    json.add("number", number)
        .add("column", column)
        .add("leads", leads ? "child" : "parent")
        .add("reason", reason);
    return json.raw("plan", Explainer(plan, options_, logs_).explain(false)).close();
  }

  void describe_children(const Plan& node, const plan::Join& join, std::vector<std::string>& list) const {
    const Query& parent = node.query();
    for (const JoinUse& use : join.uses) {
      const auto last_run =
          std::find_if(node.children.rbegin(), node.children.rend(),
                       [&](const Plan& child) { return child.query().number == use.child.number; });
      const Column& key = use.only_filters() ? parent.subqueries[use.index].parent_column
                                             : parent.joins[use.index].left_keys.front();
      if (last_run != node.children.rend()) {
        list.push_back(describe_subquery(*last_run, use.only_filters() ? use.index + 1 : list.size() + 1,
                                         key.to_sql(), use.lead != Lead::Parent, reason_for_lead(use)));
      }
    }
  }

  std::vector<std::string> describe_subqueries() const {
    std::vector<std::string> list;
    for (const Plan* step : way_) {
      if (const auto* join = std::get_if<plan::Join>(&step->op)) {
        describe_children(*step, *join, list);
      }
      const bool appends = std::holds_alternative<plan::Append>(step->op);
      if (!appends && !std::holds_alternative<plan::Constants>(step->op)) {
        continue;
      }
      for (const Plan& child : step->children) {
        if (std::ranges::find(way_, &child) == way_.end()) {
          list.push_back(
              describe_subquery(child, list.size() + 1, child.query().outputs.front().name, true,
                                appends ? "its rows follow, in a UNION" : "it stands for a constant"));
        }
      }
    }
    return list;
  }

  static void add_index_use(JsonObject& json, const IndexUse& use) {
    json.raw("filter", "null")
        .add("router_filter", use.filter.is_true() ? Value() : Value(to_sql(use.filter)));
    json.add("strategy", "index")
        .add("strategy_reason",
             use.fetches ? "its index shows which rows can be wanted, and only those are read, by id"
                         : "its index holds all that is wanted, so no row is read");
  }

  void add_scan(JsonObject& json, const plan::Scan& scan) {
    if (scan.indexed) {
      add_index_use(json, *scan.indexed);
      return;
    }
    if (!scan.why_not_indexed.empty()) {
      json.add("no_index_reason", scan.why_not_indexed);
    }
    const bool unfiltered =
        (scan.strategy && scan.strategy->unfiltered) || scan.detour == plan::Scan::Detour::ReadsAll;
    const Predicate& tested = unfiltered || scan.weighs_words ? route_.predicate : scan.leftover;
    const std::string filter = scan.prepared->filter_json();
    json.raw("filter", unfiltered ? "null" : filter);
    json.add("router_filter", tested.is_true() ? Value() : Value(to_sql(tested)));
    if (!scan.prepared->why_leftover.empty()) {
      json.add("router_filter_reason", scan.prepared->why_leftover);
    }
    if (unfiltered) {
      json.raw("fallback_filter", filter);
    }
    add_strategy(json, scan, unfiltered);
  }

  void add_strategy(JsonObject& json, const plan::Scan& scan, bool unfiltered) const {
    if (scan.strategy && scan.strategy->exact) {
      json.add("strategy", "exact").add("strategy_reason", scan.strategy->reason);
    } else if (scan.strategy) {
      const Strategy filtered = ranks_only_ ? Strategy::RankFirst : Strategy::Direct;
      json.add("strategy", name_of(unfiltered ? Strategy::SearchFirst : filtered));
      json.add("strategy_reason",
               fmt::format("{}; {}{}", scan.strategy->reason,
                           ranks_only_ ? "only the winners are fetched" : "rows come with their distances",
                           scan.strategy->settled
                               ? "; its list came short, so the rows that it lacked were ranked here"
                               : ""));
    } else if (scan.weighs_words) {
      json.add("strategy", "documents");
      json.add("strategy_reason",
               scan.target.collection->sealed || !scan.target.collection->backend->indexes_sealed
                   ? "its documents are read and scored here"
                   : "its documents are read and scored here, which sealing it would spare");
    } else if (scan.known_groups) {
      json.add("strategy", "statistics");
      json.add("strategy_reason", "its sealed statistics give the answer, so no row is read");
    } else if (scan.prepared->grouping != nullptr) {
      json.add("strategy", "count").add("strategy_reason", "the backend counts the rows, so none is read");
    }
  }

  static void add_requests(JsonObject& json, const RequestLog& log, bool with_totals) {
    if (with_totals) {
      json.add("calls", log.calls).add("rows", log.rows).time(log.elapsed);
    }
    std::vector<std::string> requests;
    for (const auto& [operation, where, ids, rows] : log.first) {
      requests.push_back(JsonObject()
                             .add("operation", operation)
                             .raw("where", where)
                             .add("ids", ids)
                             .add("rows", rows)
                             .close());
    }
    json.list("requests", requests);
  }

  // Null unless the collection was really asked.
  const RequestLog* log_of(const Collection& collection) const {
    if (logs_ == nullptr) {
      return nullptr;
    }
    const auto found = logs_->find({query_.number, collection.name});
    // One that is missing fails without a call.
    return found == logs_->end() || (found->second.calls == 0 && collection.exists()) ? nullptr
                                                                                      : &found->second;
  }

  std::string describe_collection(std::size_t position) {
    const std::string& name = query_.table->collections[position].name;
    const auto target = std::ranges::lower_bound(route_.targets, position, {}, &Target::position);
    const bool routed = target != route_.targets.end() && target->position == position;
    const plan::Scan* scan = scans_.contains(position) ? scans_.at(position) : nullptr;
    const bool is_indexed = scan != nullptr && scan->indexed;
    const RequestLog* log = log_of(query_.table->collections[position]);
    const bool weighs_words = scan != nullptr && scan->weighs_words;
    const bool queried =
        logs_ == nullptr ? routed || weighs_words : log != nullptr || (scan != nullptr && scan->known_groups);
    asked_ += queried ? 1 : 0;

    std::string reason = reasons_.value().of(position, routed);
    if (weighs_words && !routed) {
      reason += "; but its documents are read, to weigh the words";
    } else if (is_indexed && routed && !queried) {
      reason += "; but its index spared asking it";
    } else if (routed != queried) {
      reason += routed ? "; but the result was complete without it" : "; it was read before that was known";
    }
    JsonObject json;
    json.add("name", name).add("queried", queried).add("reason", reason);
    if (query_.token_filter) {
      return json.close();
    }
    if (scan != nullptr && (routed || queried)) {
      add_scan(json, *scan);
    } else if (routed) {
      // A TopN plans it only if it comes to that, and then adds its bound.
      add_scan(json, std::get<plan::Scan>(later_scans_.plan(*target).op));
    }
    if (logs_ != nullptr) {
      add_requests(json, log != nullptr ? *log : RequestLog(), routed || queried);
    }
    return json.close();
  }

  const Plan& root_;
  std::vector<const Plan*> way_;
  const Query& query_;
  const Select& select_;
  const Route& route_;
  const PlanOptions& options_;
  const RequestLogs* logs_;
  std::optional<RouteReasons> reasons_;
  ScanPlanner later_scans_{SelectPtr(root_.select, &select_), {}, options_};
  std::map<std::size_t, const plan::Scan*> scans_;
  std::map<std::size_t, const plan::Scan*> leading_scans_;
  Value::Array steps_;
  bool ranks_only_ = false;
  std::size_t asked_ = 0;
};

}  // namespace

std::string explain(const Plan& root, const PlanOptions& options, const RequestLogs* logs,
                    const std::optional<Description>& consumer) {
  return Explainer(root, options, logs).explain(true, consumer);
}

}  // namespace csqld
