#include "config/table_state.hpp"

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <stdexcept>

namespace csqld {
namespace {

constexpr std::string_view kStateVersion = "1";
constexpr std::array<std::string_view, 4> kActivityNames = {"none", "sealed_write", "moving_write",
                                                            "rebuild"};

}  // namespace

TableState::Record TableState::to_record() const {
  return {{"format", std::string(kStateVersion)},
          {"layout", layout},
          {"retired", nlohmann::json(retired).dump()},
          {"repartition_reason", repartition_reason},
          {"activity", std::string(kActivityNames.at(static_cast<std::size_t>(activity)))},
          {"heartbeat", heartbeat},
          {"moves", moves}};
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
          field("moves")};
}

}  // namespace csqld
