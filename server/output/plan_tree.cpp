#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "config/settings/json_node.hpp"
#include "parser/base/text.hpp"
#include "server/output/display_text.hpp"
#include "server/output/format.hpp"

namespace csqld {
namespace {

struct Branch {
  std::string label;
  std::vector<Branch> children;
};

void draw(std::string& out, const Branch& branch, const std::string& indent) {
  constexpr std::size_t kLongestLabel = 400;
  out += escape_controls(abbreviate(branch.label, kLongestLabel)) + '\n';
  for (const Branch& child : branch.children) {
    const bool last = &child == &branch.children.back();
    out += indent + (last ? "└─ " : "├─ ");
    draw(out, child, indent + (last ? "   " : "│  "));
  }
}

std::string text_at(const OrderedJson& object, const char* key) {
  const auto found = object.find(key);
  if (found == object.end() || found->is_null()) {
    return "";
  }
  return found->is_string() ? found->get<std::string>() : found->dump();
}

Branch asked_branch(const OrderedJson& collection) {
  Branch branch{"ask " + text_at(collection, "name"), {{"because " + text_at(collection, "reason"), {}}}};
  if (collection.contains("calls")) {
    branch.label +=
        fmt::format(" ({}, {}, {:.1f} ms)", counted(collection.at("calls"), "call"),
                    counted(collection.at("rows"), "row"), collection.at("elapsed_ms").get<double>());
  }
  for (const auto& [key, label] : {std::pair("filter", "send "), std::pair("router_filter", "test here "),
                                   std::pair("router_filter_reason", "as ")}) {
    if (const std::string text = text_at(collection, key); !text.empty()) {
      branch.children.push_back({label + text, {}});
    }
  }
  if (collection.contains("strategy")) {
    branch.children.push_back(
        {text_at(collection, "strategy") + ": " + text_at(collection, "strategy_reason"), {}});
  }
  return branch;
}

Branch collections_branch(const OrderedJson& plan) {
  constexpr std::size_t kNamesShown = 4;
  Branch branch{text_at(plan, "summary"), {}};
  std::map<std::string, std::vector<std::string>> skipped_by_reason;
  for (const OrderedJson& collection : plan.at("collections")) {
    if (collection.at("queried").get<bool>()) {
      branch.children.push_back(asked_branch(collection));
    } else {
      skipped_by_reason[text_at(collection, "reason")].push_back(text_at(collection, "name"));
    }
  }
  for (auto& [reason, names] : skipped_by_reason) {
    const std::string more =
        names.size() > kNamesShown ? fmt::format(" and {} more", names.size() - kNamesShown) : "";
    names.resize(std::min(kNamesShown, names.size()));
    branch.children.push_back({"skip " + join(names, ", ") + more, {{"because " + reason, {}}}});
  }
  return branch;
}

Branch operator_branch(const OrderedJson& node) {
  constexpr std::size_t kMostChildren = 12;
  Branch branch{text_at(node, "operator") + ": " + text_at(node, "detail"), {}};
  if (node.contains("rows")) {
    branch.label =
        fmt::format("{} ({}, {:.1f} ms): {}", text_at(node, "operator"), counted(node.at("rows"), "row"),
                    node.at("elapsed_ms").get<double>(), text_at(node, "detail"));
  }
  const OrderedJson& children = node.at("children");
  for (const OrderedJson& child : children) {
    if (branch.children.size() == kMostChildren && child.at("operator") == "Scan") {
      branch.children.push_back({fmt::format("and {} more", children.size() - kMostChildren), {}});
      break;
    }
    branch.children.push_back(operator_branch(child));
  }
  return branch;
}

Branch plan_branch(const OrderedJson& plan) {
  Branch branch{text_at(plan, "table").empty() ? "no table" : "table " + text_at(plan, "table"),
                {{"where " + text_at(plan, "predicate"), {}}}};
  for (const OrderedJson& subquery : plan.at("subqueries")) {
    branch.children.push_back({fmt::format("subquery {} on {}: the {} leads", text_at(subquery, "number"),
                                           text_at(subquery, "column"), text_at(subquery, "leads")),
                               {plan_branch(subquery.at("plan"))}});
  }
  branch.children.push_back(collections_branch(plan));
  if (plan.contains("tree")) {
    branch.children.push_back(operator_branch(plan.at("tree")));
  }
  return branch;
}

}  // namespace

std::string plan_as_tree(const Summary& summary) {
  std::string out;
  draw(out, plan_branch(OrderedJson::parse(summary.outcome.plan.value_or("{}"))), "");
  return out + footer_for(summary);
}

}  // namespace csqld
