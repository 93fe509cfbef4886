#include "planner/plan/hindsight.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

namespace csqld {
namespace {

// Whether any row passed the conditions of the node's SELECT.
bool found_rows(const Plan& node) {
  if (std::holds_alternative<plan::StableRead>(node.op) || std::holds_alternative<plan::Keywords>(node.op) ||
      std::holds_alternative<plan::Match>(node.op) || std::holds_alternative<plan::Filter>(node.op) ||
      std::holds_alternative<plan::Append>(node.op)) {
    return node.profile.rows > 0;
  }
  return std::ranges::any_of(node.children, found_rows);
}

// Of the documents that a keyword search read, those that sealing would have spared it.
std::size_t unsealed_documents(const Plan& node) {
  const auto* scan = std::get_if<plan::Scan>(&node.op);
  const Collection* collection = scan != nullptr && scan->weighs_words ? scan->target.collection : nullptr;
  std::size_t rows = collection != nullptr && !collection->sealed && collection->backend->indexes_sealed
                         ? node.profile.rows
                         : 0;
  for (const Plan& child : node.children) {
    rows += unsealed_documents(child);
  }
  return rows;
}

struct Findings {
  void look_at(const Plan& node) {
    const Query& query = node.query();
    if (std::holds_alternative<plan::Project>(node.op) && !query.warnings_if_empty.empty() &&
        query.limit > 0) {
      auto& [suspect, found] = suspects.try_emplace(query.number, &query, false).first->second;
      found = found || found_rows(node);
    }
    if (const auto* limit = std::get_if<plan::Limit>(&node.op); limit != nullptr && limit->was_cut) {
      warnings.insert(
          fmt::format("the aggregate covers only the {} nearest rows, as TOPK ended the search before the "
                      "threshold did; raise TOPK",
                      limit->limit));
    }
    constexpr std::size_t kManyDocuments = 1'000;
    if (std::holds_alternative<plan::Keywords>(node.op) && !query.token_filter &&
        unsealed_documents(node) >= kManyDocuments) {
      warnings.insert(fmt::format(
          "each keyword search reads every document of {} that is not sealed; if nothing but csqld writes "
          R"(there, list its collections under "sealed", or give --sealed, and run ANALYZE)",
          query.table->name()));
    }
    for (const Plan& child : node.children) {
      look_at(child);
    }
  }

  std::map<std::size_t, std::pair<const Query*, bool>> suspects;  // a SELECT may run more than once
  std::set<std::string> warnings;
};

}  // namespace

std::vector<std::string> warnings_in_hindsight(const Plan& root) {
  Findings findings;
  findings.look_at(root);
  for (const auto& [number, suspect] : findings.suspects) {
    if (!suspect.second) {
      findings.warnings.insert(suspect.first->warnings_if_empty.begin(),
                               suspect.first->warnings_if_empty.end());
    }
  }
  return {findings.warnings.begin(), findings.warnings.end()};
}

}  // namespace csqld
