#include <fmt/core.h>

#include <array>
#include <cmath>
#include <random>

#include "parser/base/text.hpp"
#include "router/embedders/embedder.hpp"
#include "server/cli/demo/demo.hpp"

namespace csqld {
namespace {

struct Model {
  std::string_view name;
  std::string_view noun;
  std::string_view code;
  std::size_t collections;
  std::size_t rows;
};

constexpr std::array kModels = {
    Model{"Table", "table", "T", 3, 3000},
    Model{"Field", "field", "F", 3, 6000},
    Model{"View", "view", "V", 3, 2100},
    Model{"Function", "function module", "FM", 3, 3000},
    Model{"Class", "class", "CL", 3, 2400},
    Model{"Domain", "domain", "DOM", 2, 900},
    Model{"DataElement", "data element", "DE", 3, 2700},
    Model{"Program", "program", "PRG", 3, 2100},
    Model{"Transaction", "transaction", "TX", 2, 1200},
    Model{"Structure", "structure", "S", 3, 2400},
    Model{"Interface", "interface", "IF", 2, 700},
    Model{"Message", "message class", "MSG", 2, 1300},
    Model{"Enhancement", "enhancement spot", "ENH", 2, 600},
    Model{"Form", "print form", "FRM", 2, 600},
    Model{"Report", "report", "RPT", 2, 1000},
};

struct Module {
  std::string_view code;
  std::array<std::string_view, 2> teams;
  std::array<std::string_view, 6> subjects;
};

constexpr std::array kModules = {
    Module{"FI",
           {"payables", "ledger"},
           {"Vendor invoice", "Payment run", "Vendor master", "General ledger account", "Bank statement",
            "Tax code"}},
    Module{"CO",
           {"costing", "planning"},
           {"Cost center", "Product cost estimate", "Internal order", "Profit center", "Budget",
            "Activity type"}},
    Module{"MM",
           {"purchasing", "inventory"},
           {"Purchase order", "Purchase requisition", "Supplier contract", "Goods receipt", "Material master",
            "Stock transfer"}},
    Module{"SD",
           {"sales", "billing"},
           {"Sales order", "Customer master", "Outbound delivery", "Customer invoice", "Pricing condition",
            "Credit memo"}},
    Module{"PP",
           {"production", "quality"},
           {"Production order", "Bill of materials", "Work center", "Inspection lot", "Batch record",
            "Routing"}},
    Module{
        "HR",
        {"payroll", "personnel"},
        {"Payroll result", "Wage type", "Time sheet", "Employee master", "Leave request", "Travel expense"}},
};

constexpr std::array<std::string_view, 10> kAspects = {"header",   "line item", "status",       "history",
                                                       "approval", "archive",   "number range", "address",
                                                       "posting",  "summary"};
constexpr std::array<std::string_view, 9> kPurposes = {"for period-end closing",
                                                       "used by the approval workflow",
                                                       "for the audit trail",
                                                       "read by the nightly export",
                                                       "for mass changes",
                                                       "behind the mobile app",
                                                       "for intercompany processing",
                                                       "used in data migration",
                                                       "for statutory reporting"};
constexpr std::array<std::string_view, 5> kRegions = {"all plants", "Europe", "the Americas", "Asia Pacific",
                                                      "shared services"};
constexpr std::array<std::string_view, 6> kTags = {"core",          "custom",      "audited",
                                                   "personal-data", "cloud-ready", "high-volume"};

// The standard library's distributions differ between versions; its generators do not.
class Dice {
 public:
  std::size_t below(std::size_t count) { return source_() % count; }
  template <class List>
  const auto& pick(const List& list) {
    return list.at(below(list.size()));
  }

 private:
  std::mt19937 source_{37};
};

std::string technical_name(const Model& model, const Module& module, std::string_view subject,
                           std::size_t number) {
  std::string initials;
  for (const std::string_view word : split(subject, ' ')) {
    for (const char c : word.substr(0, 3)) {
      initials += static_cast<char>(std::toupper(static_cast<unsigned char>(c)));
    }
  }
  return fmt::format("{}_{}_{}_{:04}", model.code, module.code, initials, number);
}

Row make_object(Dice& dice, const Model& model, const Module& module, std::size_t number) {
  const std::size_t subject = dice.below(module.subjects.size());
  const std::string_view aspect = dice.pick(kAspects);
  const std::string_view purpose = dice.pick(kPurposes);
  const std::string_view region = dice.pick(kRegions);
  const std::size_t year = 2025 - (dice.below(12) * dice.below(12) / 11);
  const std::size_t month = 1 + dice.below(12);
  const std::size_t day = 1 + dice.below(28);
  const double scale = std::exp2(static_cast<double>(dice.below(90)) / 10);
  const auto size_kb = static_cast<std::int64_t>(1 + (scale * static_cast<double>(10 + dice.below(90)) / 10));
  Value::Array tags;
  for (const std::string_view tag : kTags) {
    if (dice.below(4) == 0) {
      tags.emplace_back(tag);
    }
  }
  Row row;
  row.id = fmt::format("{}-{:04}", ascii_lower(model.name), number);
  row.document =
      fmt::format("{} {} {} {}, {}", module.subjects.at(subject), aspect, model.noun, purpose, region);
  row.embedding = embed_by_hashing(row.document.string(), kDemoDimensions);
  row.metadata = Metadata({{"model", model.name},
                           {"name", technical_name(model, module, module.subjects.at(subject), number)},
                           {"module", module.code},
                           {"team", module.teams.at(subject / 3)},
                           {"size_kb", size_kb},
                           {"changed_on", fmt::format("{}-{:02}-{:02}", year, month, day)},
                           {"tags", tags.empty() ? Value() : Value(std::move(tags))},
                           {"deprecated", dice.below(20) == 0 ? Value(true) : Value()}});
  return row;
}

Rows make_grants() {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 9> kGrants = {{{"alice", "payables"},
                                                                                     {"alice", "purchasing"},
                                                                                     {"bob", "sales"},
                                                                                     {"bob", "billing"},
                                                                                     {"carol", "payroll"},
                                                                                     {"carol", "personnel"},
                                                                                     {"auditor", "payables"},
                                                                                     {"auditor", "ledger"},
                                                                                     {"auditor", "billing"}}};
  Rows rows;
  for (const auto& [user, team] : kGrants) {
    Row& row = rows.emplace_back();
    row.id = fmt::format("{}:{}", user, team);
    row.metadata = Metadata({{"user", user}, {"team", team}});
  }
  return rows;
}

}  // namespace

ByName<std::vector<std::string>> demo_homes() {
  ByName<std::vector<std::string>> homes;
  for (const Model& model : kModels) {
    for (std::size_t part = 1; part <= model.collections; ++part) {
      homes[std::string(model.name)].push_back(fmt::format("sap_{}_{}", ascii_lower(model.name), part));
    }
  }
  // Two models share a collection, as small ones often do.
  homes["Form"].back() = homes["Report"].back() = "sap_output";
  return homes;
}

ByName<Rows> generate_demo_collections() {
  ByName<Rows> collections = {{"grants", make_grants()}};
  const auto homes = demo_homes();
  Dice dice;
  for (const Model& model : kModels) {
    for (std::size_t number = 1; number <= model.rows; ++number) {
      // No rule says so, but a module keeps to one of a model's collections, which statistics find out.
      const std::size_t module = dice.below(kModules.size());
      const std::string& home =
          homes.find(model.name)->second.at(module * model.collections / kModules.size());
      collections[home].push_back(make_object(dice, model, kModules.at(module), number));
    }
  }
  return collections;
}

}  // namespace csqld
