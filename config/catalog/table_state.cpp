#include "config/catalog/table_state.hpp"

#include <nlohmann/json.hpp>
#include <stdexcept>

namespace csqld {
namespace {

constexpr std::string_view kStateVersion = "2";

}  // namespace

TableState::Record TableState::to_record() const {
  return {{"format", std::string(kStateVersion)},
          {"layout", layout},
          {"retired", nlohmann::json(retired).dump()},
          {"repartition_reason", repartition_reason},
          {"filled", nlohmann::json(filled).dump()},
          {"emptied", nlohmann::json(emptied).dump()},
          {"missing_rows", missing_rows}};
}

bool TableState::is_of_current_format(const Record& record) {
  return record.contains("format") && record.at("format") == kStateVersion;
}

TableState TableState::from_record(const Record& record) {
  const auto field = [&](const std::string& name) -> const std::string& {
    const auto found = record.find(name);
    if (found == record.end()) {
      throw std::runtime_error("the field \"" + name + "\" is missing");
    }
    return found->second;
  };
  const auto names = [&](const std::string& name) {
    return nlohmann::json::parse(field(name)).get<std::vector<std::string>>();
  };
  const bool is_first_format = field("format") == "1" || field("format") == kTakenOver;
  if (!is_first_format && !is_of_current_format(record)) {
    throw std::runtime_error("it has format " + field("format") + ", which needs a later csqld");
  }
  TableState state{field("layout"), names("retired"), field("repartition_reason")};
  if (!is_first_format) {
    state.filled = names("filled");
    state.emptied = names("emptied");
    state.missing_rows = field("missing_rows");
  } else if (!state.needs_repartition() &&
             (field("activity") == "moving_write" || field("activity") == "rebuild")) {
    state.repartition_reason = "an earlier release was moving its rows when it stopped";
  }
  return state;
}

}  // namespace csqld
