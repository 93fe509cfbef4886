#include "router/writes/journal_format.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "parser/base/error.hpp"
#include "router/io/json_reader.hpp"
#include "router/writes/row_bytes.hpp"

namespace csqld {

// nlohmann finds these by the types' namespace.
void to_json(nlohmann::json& json, const Places& places) {
  json = places.list();
}
void from_json(const nlohmann::json& json, Places& places) {
  places = Places(json.get<std::vector<Place>>());
}
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(JournalState::Claim, name, scope, rebuilds, beat)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(JournalState::Origin, backend, name)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(JournalState::Repair, place, receipt, ids)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(JournalState::Entry, name, claim, serial, adds_only, in_place,
                                                doubts, is_transaction, reorders, outcome, receipts, stores,
                                                repairs_tried, origins, successors, opened_at, doubted_at)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(JournalState::Notice, name, scope)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(JournalState::Witness, place, id, fingerprint)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(JournalState::Finding, homes, count, example)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(JournalState::Doubles, name, findings)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(JournalState, number, author, claims, entries, closed,
                                                last_serial, notices, witnesses, doubles, tables)

namespace {

constexpr std::string_view kJournalMark = "csqld journal ";
constexpr std::string_view kJournalVersion = "1";

std::string first_line_for(std::string_view body, std::string_view version) {
  return fmt::format("{}{} {:016x}\n", kJournalMark, version, hash_bytes(body, hash_bytes(version)));
}

std::optional<std::string_view> checked_body(std::string_view bytes) {
  const std::string_view line = bytes.substr(0, bytes.find('\n') + 1);
  if (!line.starts_with(kJournalMark)) {
    return std::nullopt;
  }
  const std::string_view version = line.substr(kJournalMark.size(), line.rfind(' ') - kJournalMark.size());
  const std::string_view body = bytes.substr(line.size());
  if (line != first_line_for(body, version)) {
    return std::nullopt;
  }
  if (version != kJournalVersion) {
    throw Error(ErrorCode::Unavailable,
                fmt::format("the journal has format {}, which needs a later csqld", version));
  }
  return body;
}

void append_places(std::string& out, const Places& places) {
  append_number(out, places.list().size());
  for (const Place place : places.list()) {
    append_number(out, place);
  }
}

Places read_places(ByteReader& reader) {
  std::vector<Place> places;
  for (auto count = reader.number(); count > 0; --count) {
    places.push_back(reader.number());
  }
  return Places(std::move(places));
}

}  // namespace

std::string encode_journal_state(const JournalState& state) {
  const std::string body = nlohmann::json(state).dump() + '\n';
  return first_line_for(body, kJournalVersion) + body;
}

std::shared_ptr<const JournalState> decode_journal_state(std::string_view bytes) {
  const auto body = checked_body(bytes);
  try {
    return body ? std::make_shared<const JournalState>(nlohmann::json::parse(*body).get<JournalState>())
                : nullptr;
  } catch (const nlohmann::json::exception&) {
    return nullptr;
  }
}

std::string encode_journal_entry(const JournalEntry& entry) {
  std::string body;
  append_places(body, entry.scope());
  append_places(body, entry.written());
  for (const Pin& pin : entry.pins()) {
    append_text(body, pin.id);
    append_number(body, pin.copies.size());
    for (const Copy& copy : pin.copies) {
      append_number(body, copy.place);
      append_row(body, copy.row);
    }
  }
  return body.insert(0, first_line_for(body, kJournalVersion));
}

EntryPtr decode_journal_entry(std::string_view bytes) {
  const auto body = checked_body(bytes);
  try {
    ByteReader reader(body.value_or(""));
    Places scope = read_places(reader);
    Places written = read_places(reader);
    std::vector<Pin> pins;
    while (!reader.done()) {
      Pin& pin = pins.emplace_back(Pin{std::string(reader.text()), {}});
      for (auto count = reader.number(); count > 0; --count) {
        pin.copies.push_back({reader.number(), reader.row()});
      }
    }
    return std::make_shared<const JournalEntry>(std::move(scope), std::move(written), std::move(pins));
  } catch (const MalformedJson&) {
    return nullptr;
  }
}

}  // namespace csqld
