// A statistics file is a line "csqld-statistics VERSION CHECKSUM", then the statistics as CBOR.
#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <stdexcept>

#include "config/settings/json_node.hpp"
#include "config/statistics/statistics.hpp"

namespace csqld {
namespace {

constexpr int kStatisticsVersion = 1;

std::string header_for(std::string_view body) {
  return fmt::format("csqld-statistics {} {:016x}\n", kStatisticsVersion, hash_bytes(body));
}

Json encode_bound(const std::optional<Bound>& bound) {
  return bound ? Json::array({json_of(bound->value), bound->inclusive}) : Json();
}

std::optional<Bound> decode_bound(const Json& stored) {
  return stored.is_null() ? std::nullopt
                          : std::optional(Bound{value_of(stored.at(0)), stored.at(1).get<bool>()});
}

Json encode_summary(const ValueSummary& summary) {
  Json stored = {{"exact", summary.exact},
                 {"clipped", summary.clipped},
                 {"distinct", summary.distinct},
                 {"false", summary.coverage.contains(false)},
                 {"true", summary.coverage.contains(true)},
                 {"histogram", Json::array()},
                 {"ranges", Json::array()}};
  for (const auto& [value, rows] : summary.histogram) {
    stored["histogram"].push_back(Json::array({json_of(value), rows}));
  }
  for (const Range& range : summary.coverage.ranges()) {
    stored["ranges"].push_back(
        Json::array({range.kind == Kind::String, encode_bound(range.low), encode_bound(range.high)}));
  }
  if (summary.filter) {
    stored["filter_seed"] = summary.filter->seed();
    stored["filter"] = Json::binary(summary.filter->bytes());
  }
  return stored;
}

ValueSummary decode_summary(const Json& stored) {
  ValueSummary summary;
  summary.exact = stored.at("exact");
  summary.clipped = stored.at("clipped");
  summary.distinct = stored.at("distinct");
  for (const Json& entry : stored.at("histogram")) {
    summary.histogram.push_back({value_of(entry.at(0)), entry.at(1).get<double>()});
  }
  std::vector<ValueSet> parts;
  for (const bool boolean : {false, true}) {
    parts.push_back(stored.at(boolean ? "true" : "false").get<bool>() ? ValueSet::of_one(boolean)
                                                                      : ValueSet());
  }
  for (const Json& range : stored.at("ranges")) {
    parts.push_back(ValueSet::of_range({range.at(0).get<bool>() ? Kind::String : Kind::Number,
                                        decode_bound(range.at(1)), decode_bound(range.at(2))}));
  }
  summary.coverage = ValueSet::unite(parts);
  if (stored.contains("filter")) {
    summary.filter.emplace(stored.at("filter_seed").get<std::uint64_t>(), stored.at("filter").get_binary());
  }
  return summary;
}

Json encode_key(const KeyStatistics& key) {
  return {{"rows_by_kind", key.rows_by_kind},
          {"scalars", encode_summary(key.scalars)},
          {"elements", encode_summary(key.elements)}};
}

KeyStatistics decode_key(const Json& stored) {
  KeyStatistics key;
  stored.at("rows_by_kind").get_to(key.rows_by_kind);
  key.scalars = decode_summary(stored.at("scalars"));
  key.elements = decode_summary(stored.at("elements"));
  key.derive_possible();
  return key;
}

}  // namespace

std::string encode_statistics(const Statistics& statistics, const std::optional<StoredIndex>& index) {
  Json stored = {{"collection_id", statistics.collection_id},
                 {"rows", statistics.rows},
                 {"sealed", statistics.sealed},
                 {"all_keys", statistics.unlisted.has_value()},
                 {"id", encode_key(statistics.id)},
                 {"keys", Json::object()}};
  for (const auto& [name, key] : statistics.keys) {
    stored["keys"][name] = encode_key(key);
  }
  if (index) {
    stored["index"] = {{"checksum", index->checksum}, {"space", name_of(index->space)}};
  }
  if (statistics.lacks_long_keys) {
    stored["lacks_long_keys"] = true;
  }
  std::string body;
  Json::to_cbor(stored, body);
  return header_for(body) + body;
}

Statistics decode_statistics(std::string_view bytes, std::optional<StoredIndex>* index) {
  const std::string_view body = bytes.substr(bytes.find('\n') + 1);
  if (!bytes.starts_with(header_for(body))) {
    throw std::runtime_error("the file is damaged, or of a later format");
  }
  const Json stored = Json::from_cbor(body);
  Statistics statistics;
  statistics.collection_id = stored.at("collection_id");
  statistics.rows = stored.at("rows");
  statistics.sealed = stored.at("sealed");
  statistics.id = decode_key(stored.at("id"));
  for (const auto& key : stored.at("keys").items()) {
    statistics.keys.emplace(key.key(), decode_key(key.value()));
  }
  if (stored.at("all_keys").get<bool>()) {
    statistics.note_all_keys_listed();
  }
  statistics.lacks_long_keys = stored.contains("lacks_long_keys");
  if (index != nullptr && stored.contains("index")) {
    *index = {stored["index"].at("checksum"),
              space_named(stored["index"].at("space").get<std::string>()).value()};
  }
  return statistics;
}

}  // namespace csqld
