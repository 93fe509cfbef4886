#include "tests/support/partitioning.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld::testing {
namespace {

// The last is named by no rule, so that every row has a place.
const std::vector<std::string> kCollections = {"c0", "c1", "c2", "c3", "c4", "c5", "free"};

std::string some_collections(Generator& generator) {
  return fmt::format(R"(["c{}", "c{}", "c{}"])", generator.below(6), generator.below(6), generator.below(6));
}

std::string random_rule(Generator& generator) {
  std::vector<std::string> parts;
  switch (generator.below(3)) {
    case 0: {
      const std::string key = generator.below(2) == 0 ? "color" : "mixed";
      for (const Value& value : std::span(Generator::values_of(key)).subspan(1)) {
        parts.push_back(fmt::format(R"({{"value": {}, "collections": {}}})", to_json(value),
                                    some_collections(generator)));
      }
      return fmt::format(R"({{"type": "map", "key": "{}", "values": [{}], "on_unknown_value": "{}"}})", key,
                         join(parts, ","), generator.below(3) == 0 ? "all" : "none");
    }
    case 1:
      return fmt::format(R"({{"type": "hash", "keys": {}, "buckets": [{}, {}, {}]}})",
                         generator.pick(std::vector<std::string>{R"("id")", R"("mixed")", R"("edge")",
                                                                 R"(["color", "year"])"}),
                         some_collections(generator), some_collections(generator),
                         some_collections(generator));
    default: {
      const bool strings = generator.below(3) == 0;
      const std::vector<std::string> bounds =
          strings ? std::vector<std::string>{R"("to": "blue")", R"("from": "blue", "to": "red")",
                                             R"("from": "red")"}
                  : std::vector<std::string>{R"("to": 2019)", R"("from": 2019, "to": 2023)",
                                             R"("from": 2019.5, "to": 2020)", R"("from": 2023)"};
      for (int i = 0; i < 8; ++i) {
        parts.push_back(
            fmt::format(R"({{"collection": "c{}", {}}})", generator.below(6), generator.pick(bounds)));
      }
      return fmt::format(R"({{"type": "range", "key": "{}", "ranges": [{}]}})", strings ? "color" : "year",
                         join(parts, ","));
    }
  }
}

}  // namespace

Partitioning partition_randomly(Generator& generator, const Rows& rows) {
  std::vector<std::string> rules(generator.below(3));
  std::ranges::generate(rules, [&] { return random_rule(generator); });
  const std::string layout_members = fmt::format(R"("collections": ["{}"], "routing": [{}])",
                                                 join(kCollections, R"(",")"), join(rules, ","));
  const Layout layout = parse_layout("{" + layout_members + "}");
  Partitioning partitioning{
      fmt::format(R"({{{}, "sealed": {}}})", layout_members,
                  generator.pick(std::vector<std::string>{"[]", R"("*")", R"(["c0", "c1", "free"])"})),
      {}};
  for (const std::string& name : kCollections) {
    partitioning.collections[name];
  }
  for (const Row& row : rows) {
    std::vector<std::string> homes;
    std::ranges::copy_if(kCollections, std::back_inserter(homes), [&](const std::string& name) {
      return std::ranges::all_of(layout.rules, [&](const RoutingRule& rule) {
        return !rule.promises.contains(name) || rule.allows(rule.promises.at(name), row);
      });
    });
    // Mostly the first, so that some collections grow large and others stay small or empty.
    partitioning.collections[generator.below(3) == 0 ? generator.pick(homes) : homes.front()].push_back(row);
  }
  return partitioning;
}

}  // namespace csqld::testing
