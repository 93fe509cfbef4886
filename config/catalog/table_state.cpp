#include "config/catalog/table_state.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "parser/values/value.hpp"

namespace csqld {
namespace {

constexpr std::string_view kStateVersion = "1";
constexpr std::array<std::string_view, 4> kActivityNames = {"none", "sealed_write", "moving_write",
                                                            "rebuild"};

// Few enough for the state to fit a collection's metadata.
constexpr std::size_t kMostReplacedIds = 400;
constexpr std::string_view kAnyId = "*";

std::string id_mark(std::string_view id) {
  return fmt::format("{:08x} ", hash_bytes(id) >> 32U);
}

}  // namespace

TableState::Record TableState::to_record() const {
  return {{"format", std::string(kStateVersion)},
          {"layout", layout},
          {"retired", nlohmann::json(retired).dump()},
          {"repartition_reason", repartition_reason},
          {"activity", std::string(kActivityNames.at(static_cast<std::size_t>(activity)))},
          {"heartbeat", heartbeat},
          {"moves", moves},
          {"replaced_ids", replaced_ids}};
}

TableState TableState::from_record(const Record& record) {
  const auto field = [&](const std::string& name) -> const std::string& {
    const auto found = record.find(name);
    if (found == record.end()) {
      throw std::runtime_error("the field \"" + name + "\" is missing");
    }
    return found->second;
  };
  if (field("format") != kStateVersion) {
    throw std::runtime_error("it has format " + field("format") + ", which needs a later csqld");
  }
  const auto* activity = std::ranges::find(kActivityNames, field("activity"));
  if (activity == kActivityNames.end()) {
    throw std::runtime_error("the field \"activity\" is damaged");
  }
  return {field("layout"),
          nlohmann::json::parse(field("retired")).get<std::vector<std::string>>(),
          field("repartition_reason"),
          static_cast<Activity>(activity - kActivityNames.begin()),
          field("heartbeat"),
          field("moves"),
          field("replaced_ids")};
}

std::string with_replaced_ids(std::string replaced_ids, const std::vector<std::string>& ids) {
  if (ids.size() > kMostReplacedIds) {
    return std::string(kAnyId);
  }
  if (replaced_ids == kAnyId) {
    replaced_ids.clear();
  }
  for (const std::string& id : ids) {
    replaced_ids += id_mark(id);
  }
  const std::size_t room = kMostReplacedIds * id_mark("").size();
  return replaced_ids.substr(replaced_ids.size() - std::min(room, replaced_ids.size()));
}

bool was_replaced(std::string_view replaced_ids, std::string_view id) {
  return replaced_ids.find(kAnyId) != std::string_view::npos ||
         replaced_ids.find(id_mark(id)) != std::string_view::npos;
}

}  // namespace csqld
