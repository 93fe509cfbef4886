#include "planner/plan/describe.hpp"

#include <fmt/core.h>

#include <algorithm>
#include "parser/base/text.hpp"
#include "parser/values/predicate_text.hpp"

namespace csqld {
namespace {

template <class Items, class Spell>
std::string listed(const Items& items, Spell spell) {
  std::vector<std::string> parts;
  parts.reserve(items.size());
  for (const auto& item : items) {
    parts.push_back(std::invoke(spell, item));
  }
  return join(parts, ", ");
}

std::string describe_quota(const LimitBy& limit) {
  return fmt::format("keep at most {} for each {}", limit.count, limit.key.to_sql());
}

std::string describe_read(Fields fields, const Query& query) {
  return fmt::format("read id{}{}{}{} from {}", fields.document ? ", document" : "",
                     fields.metadata ? ", metadata" : "", fields.embedding ? ", embedding" : "",
                     fields.uri ? ", _uri" : "", query.table->name());
}

Description describe_operator(const plan::Scan& scan, const Query& /*query*/) {
  constexpr std::size_t kLongestFilter = 200;
  std::string detail = scan.target.collection->name;
  if (!scan.target.residual.is_true()) {
    detail += " where " + abbreviate(to_sql(scan.target.residual), kLongestFilter);
  }
  if (scan.known_groups) {
    detail += ", from its statistics";
  } else if (scan.indexed) {
    detail += scan.indexed->fetches ? ", by its index, and then by id" : ", from its index";
  } else if (scan.detour != plan::Scan::Detour::None) {
    detail += scan.detour == plan::Scan::Detour::ReadsAll
                  ? ", tested here, as the filter costs more than the rows"
                  : ", listed and then read by id, as the filter is dear";
  } else if (scan.prepared->grouping != nullptr || scan.prepared->ordered) {
    detail +=
        scan.prepared->grouping != nullptr ? ", aggregated by the store" : ", sorted and cut by the store";
  } else if (scan.strategy && scan.strategy->unfiltered) {
    detail += ", tested here";
  } else if (!scan.prepared->leftover.is_true()) {
    detail +=
        scan.prepared->filtering == Prepared::Filtering::None ? ", tested here" : ", partly tested here";
  }
  const std::string& why = scan.prepared->why_leftover;
  detail += why.empty() || scan.known_groups ? "" : ", as " + why;
  return {"Scan", scan.why_not_indexed.empty() ? detail : detail + "; no index, as " + scan.why_not_indexed};
}

Description describe_operator(const plan::Gather& gather, const Query& query) {
  return {"Gather", describe_read(gather.fields, query)};
}

Description describe_operator(const plan::Search& op, const Query& query) {
  const Search& search = query.search.value();
  std::string detail =
      fmt::format("{}, for the {} nearest rows", describe_read(op.fields, query), search.depth());
  if (!search.distances.is_everything()) {
    detail += " where " + to_sql(Leaf{Column::builtin(Column::Source::Distance), search.distances});
  }
  if (search.limit_by) {
    detail += ", going deeper to " + describe_quota(*search.limit_by);
  }
  if (op.time_in_indexes.count() > 0 && !query.token_filter) {
    detail += fmt::format("; the indexes took {:.2f} ms",
                          std::chrono::duration<double, std::milli>(op.time_in_indexes).count());
  }
  return {"Search", detail + (op.ranks_only ? "; rank first, then fetch the winners" : "")};
}

Description describe_operator(const plan::Keywords& op, const Query& query) {
  const Search& search = query.search.value();
  return {"Keywords",
          fmt::format("{}, for the {} best rows by BM25{}", describe_read(op.fields, query), search.depth(),
                      search.limit_by ? ", and " + describe_quota(*search.limit_by) : "")};
}

Description describe_operator(const plan::StableRead& read, const Query& /*query*/) {
  std::vector<std::string> parts;
  if (read.expects_pins) {
    parts.emplace_back("take the rows that are being changed from the journal");
  }
  if (read.drops_copies) {
    parts.emplace_back("drop copies of rows that are in two collections");
  }
  return {"StableRead", parts.empty() ? "start again if rows begin to move" : join(parts, ", and ")};
}

Description describe_operator(const plan::Mmr& /*op*/, const Query& query) {
  const Search& search = query.search.value();
  return {"Mmr", fmt::format("pick {} by MMR with lambda {}", search.k, search.mmr.value().lambda)};
}

Description describe_operator(const plan::Batch& /*op*/, const Query& query) {
  return {"Batch", fmt::format("do this for each of {} sources", query.search.value().sources.size())};
}

Description describe_operator(const plan::Fuse& /*op*/, const Query& query) {
  const Search& search = query.search.value();
  return {"Fuse", fmt::format("fuse the lists of {} sources into {} rows by RRF with k {}",
                              search.sources.size() + (search.keywords ? 1 : 0), search.k,
                              search.rrf_constant.value())};
}

Description describe_operator(const plan::Aggregate& aggregate, const Query& /*query*/) {
  const Grouping& grouping = *aggregate.grouping;
  std::string detail =
      grouping.keys.empty() ? "aggregate all rows" : "group by " + listed(grouping.keys, &Column::to_sql);
  return {"Aggregate",
          detail + (grouping.having.is_true() ? "" : ", and keep groups where " + to_sql(grouping.having))};
}

Description describe_operator(const plan::Sort& sort, const Query& query) {
  std::string detail = "sort by " + listed(sort.order, [](const SortKey& key) {
                         return key.column.to_sql() + (key.descending ? " DESC" : "") +
                                (key.nulls_first ? " NULLS FIRST" : "");
                       });
  if (sort.order.empty()) {
    detail += query.search ? "distance" : "the groups' keys";
  }
  if (sort.limit_by) {
    detail += ", and " + describe_quota(*sort.limit_by);
  }
  if (sort.keep == kNoLimit) {
    return {"Sort", detail};
  }
  return {"TopN", fmt::format("{}, holding only the best {}{}", detail, sort.keep,
                              sort.slicer ? "; the most promising collection is asked first, with a bound "
                                            "from its statistics, and others only if they can beat its rows"
                                          : "")};
}

Description describe_operator(const plan::Fetch& /*op*/, const Query& /*query*/) {
  return {"Fetch", "read the rest of these rows by id"};
}

Description describe_operator(const plan::Limit& limit, const Query& /*query*/) {
  std::vector<std::string> parts;
  if (limit.limit_by) {
    parts.push_back(describe_quota(*limit.limit_by));
  }
  if (limit.offset > 0) {
    parts.push_back(fmt::format("skip {}", limit.offset));
  }
  if (limit.limit != kNoLimit) {
    parts.push_back(fmt::format("stop after {}", limit.limit));
  }
  return {"Limit", join(parts, ", ")};
}

Description describe_operator(const plan::Project& /*op*/, const Query& query) {
  return {"Project", "give " + abbreviate(listed(query.outputs, &Output::name), 200)};
}

std::string describe_join(const Join& join) {
  std::vector<std::string> equalities;
  for (std::size_t key = 0; key < join.left_keys.size(); ++key) {
    equalities.push_back(join.right_keys[key].to_sql() + " = " + join.left_keys[key].to_sql());
  }
  if (!join.condition.is_true()) {
    equalities.push_back(to_sql(join.condition));
  }
  return fmt::format("{}{} on {}", join.name, join.left ? ", or nothing," : "",
                     csqld::join(equalities, " AND "));
}

Description describe_operator(const plan::Join& join, const Query& query) {
  const bool only_filters = std::ranges::all_of(join.uses, &JoinUse::only_filters);
  return {only_filters ? "SemiJoin" : "Join",
          "find the keys for " +
              listed(join.uses,
                     [&](const JoinUse& use) {
                       return use.only_filters() ? query.subqueries[use.index].parent_column.to_sql()
                                                 : query.joins[use.index].left_keys.front().to_sql();
                     }) +
              (only_filters ? "" : " where the other side leads") + ", then run the query with them"};
}

Description describe_operator(const plan::Match& /*op*/, const Query& query) {
  return {"Match",
          "add " + listed(query.joins, describe_join) +
              (query.joined_filter.is_true() ? "" : ", and keep rows where " + to_sql(query.joined_filter))};
}

Description describe_operator(const plan::Qualify& /*op*/, const Query& query) {
  return {"Qualify", fmt::format("search deeper until {} rows have a match", query.search.value().depth())};
}

Description describe_operator(const plan::Append& /*op*/, const Query& query) {
  if (query.branches.size() > 1) {
    return {"Append", fmt::format("take the rows of {} SELECTs in turn", query.branches.size())};
  }
  return {"Append", query.branches.empty() ? "take one empty row" : "take the result as a table"};
}

Description describe_operator(const plan::Filter& filter, const Query& /*query*/) {
  return {"Filter", "keep rows where " + to_sql(filter.predicate)};
}

Description describe_operator(const plan::Constants& /*op*/, const Query& /*query*/) {
  return {"Constants", "run the subqueries that stand for constants, then the query with their values"};
}

}  // namespace

Description describe(const Plan& node) {
  return std::visit([&](const auto& op) { return describe_operator(op, node.query()); }, node.op);
}

}  // namespace csqld
