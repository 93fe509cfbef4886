// Times parsing and planning, and sizes the equality filter. Cases take turns, and each reports its median.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cmath>

#include "parser/base/text.hpp"
#include "planner/pruning/route.hpp"
#include "tests/support/catalogs.hpp"

namespace csqld::testing {
namespace {

constexpr std::size_t kDimension = 384;

Catalog keyed_catalog(std::string_view type, int collections) {
  std::vector<std::string> parts;
  for (int i = 0; i < collections; ++i) {
    if (type == "map") {
      parts.push_back(fmt::format(R"({{"value": {0}, "collections": "c{0}"}})", i));
    } else {
      parts.push_back(type == "hash"
                          ? fmt::format(R"("c{}")", i)
                          : fmt::format(R"({{"collection": "c{0}", "from": {0}, "to": {1}}})", i, i + 1));
    }
  }
  const std::string_view members = type == "map" ? R"("key": "k", "values")" : R"("key": "k", "ranges")";
  return make_catalog(fmt::format(R"({{"routing": [{{"type": "{}", {}: [{}]}}]}})", type,
                                  type == "hash" ? R"("keys": "k", "buckets")" : members, join(parts, ",")),
                      {}, "{}", kDimension);
}

struct Case {
  std::string name;
  Catalog catalog;
  std::string sql;
  std::vector<double> microseconds;

  void time_a_round() {
    constexpr int kRuns = 200;
    PassRates rates;
    const PlanOptions options{catalog, rates};
    const auto began = std::chrono::steady_clock::now();
    for (int run = 0; run < kRuns; ++run) {
      if (plan_sql(options, sql).select->route.targets.size() != 1) {
        throw std::logic_error(name + " was not routed to one collection");
      }
    }
    microseconds.push_back(
        std::chrono::duration<double, std::micro>(std::chrono::steady_clock::now() - began).count() / kRuns);
  }

  double median() {
    std::ranges::sort(microseconds);
    return microseconds[microseconds.size() / 2];
  }
};

void report_planning() {
  const std::string keyed = "SELECT id, document FROM t WHERE metadata.k = 7 LIMIT 10";
  std::vector<std::string> numbers;
  numbers.reserve(kDimension);
  for (std::size_t i = 0; i < kDimension; ++i) {
    numbers.push_back(fmt::format("{:.6f}", std::sin(static_cast<double>(i)) / 10));
  }
  std::vector<Case> cases;
  for (const char* type : {"map", "hash", "range"}) {
    for (const int collections : {37, 10'000}) {
      cases.push_back({fmt::format("{} rule, {} collections", type, collections),
                       keyed_catalog(type, collections),
                       keyed,
                       {}});
    }
  }
  cases.push_back({"map rule, 37 collections, vector of 384",
                   keyed_catalog("map", 37),
                   keyed + " USING EMBEDDING (VECTOR [" + join(numbers, ", ") + "])",
                   {}});
  for (int round = 0; round < 101; ++round) {
    std::ranges::for_each(cases, &Case::time_a_round);
  }
  fmt::print("| Parse and plan a keyed query | Median, µs | Against 37 collections |\n|---|--:|--:|\n");
  for (std::size_t i = 0; i < cases.size(); ++i) {
    fmt::print("| {} | {:.1f} | {} |\n", cases[i].name, cases[i].median(),
               i % 2 == 1 ? fmt::format("{:.2f}", cases[i].median() / cases[i - 1].median()) : "");
  }
}

void report_filters() {
  constexpr std::uint64_t kProbes = 1'000'000;
  fmt::print(
      "\n| Distinct values in an equality filter | Bytes for each | False positives |\n|--:|--:|--:|\n");
  for (const std::uint64_t count : {300U, 10'000U, 1'000'000U}) {
    std::vector<std::uint64_t> hashes;
    for (std::uint64_t i = 0; i < count; ++i) {
      hashes.push_back(Value(fmt::format("present-{}", i)).hash());
    }
    const XorFilter filter(hashes);
    double wrong = 0;
    for (std::uint64_t i = 0; i < kProbes; ++i) {
      wrong += filter.may_contain(Value(fmt::format("absent-{}", i)).hash()) ? 1 : 0;
    }
    fmt::print("| {} | {:.2f} | {:.3f}% |\n", count,
               static_cast<double>(filter.bytes().size()) / static_cast<double>(count),
               100 * wrong / kProbes);
  }
}

}  // namespace
}  // namespace csqld::testing

int main() {
  csqld::testing::report_planning();
  csqld::testing::report_filters();
}
