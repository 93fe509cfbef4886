#include "planner/binding/misspelling.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

constexpr std::size_t kDigits = 32;  // of a uuid or a hash

bool is_hex(std::string_view text) {
  return text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
}

std::optional<std::string> fault_of_uuid(const std::string& text, Comparing comparing) {
  std::string stored = ascii_lower(text);
  std::string digits = stored.substr(stored.rfind(':') + 1);  // after urn:uuid:
  std::erase_if(digits, [](char c) { return c == '-' || c == '{' || c == '}' || c == ' '; });
  if (!is_hex(digits) || (comparing.for_equality && digits.size() != kDigits)) {
    return std::nullopt;
  }
  if (digits.size() == kDigits) {
    for (const std::size_t dash : {8UL, 13UL, 18UL, 23UL}) {
      digits.insert(dash, 1, '-');
    }
    stored = digits;
  }
  if (stored == text) {
    return std::nullopt;
  }
  return "holds uuids in lower case and with dashes; write " + to_sql(abbreviate(stored));
}

// Such as 2024-03, which is a sound bound.
bool is_start_of_a_day(std::string_view text) {
  constexpr std::string_view kForm = "0000-00-00";
  const auto fits = [](char c, char form) { return form == '0' ? c >= '0' && c <= '9' : c == form; };
  return std::ranges::equal(text, kForm.substr(0, text.size()), fits);
}

std::optional<std::string> fault_of_time(const std::string& text, bool holds_dates, Comparing comparing) {
  if (text.empty() || text.ends_with("infinity") || (!comparing.for_equality && is_start_of_a_day(text))) {
    return std::nullopt;
  }
  const auto moment = parse_moment(text);
  if (!moment) {
    return fmt::format("holds {}, and {} is none, so it is compared by its bytes",
                       holds_dates ? "dates such as 2024-03-01" : "times such as 2024-03-01T10:30:15Z",
                       to_sql(abbreviate(text)));
  }
  const Value stored = holds_dates ? date_text(moment->day()) : timestamp_text(moment->in_utc());
  if (comparing.by_time || !stored.is_string() || stored.string() == text) {
    return std::nullopt;
  }
  return fmt::format("holds strings such as {}, and a string is compared by its bytes; write TIMESTAMP {}",
                     stored.string(), to_sql(text));
}

}  // namespace

std::optional<KeySpelling> spelling_of(const Origin& origin) {
  const std::optional<Spelling> form = origin.spelling();
  if (!form) {
    return std::nullopt;
  }
  KeySpelling found{*form};
  const std::string& key = origin.column.name;
  origin.any_table([&](const Table& table) {
    found.holder = fmt::format("{} of table {}", key.empty() ? "id" : abbreviate(key), table.name());
    return table.spelling_of(origin.column) == form;
  });
  const auto differs = [&](const Collection& collection) {
    const auto own = collection.info.spellings.find(key);
    return collection.exists() && (own == collection.info.spellings.end() || own->second != form);
  };
  found.is_everywhere =
      !origin.any_table([&](const Table& table) { return std::ranges::any_of(table.collections, differs); });
  return found;
}

bool has_only_stored_times(const std::optional<Origin>& origin) {
  const auto spelling = origin ? spelling_of(*origin) : std::nullopt;
  return spelling && spelling->form == Spelling::Timestamp && spelling->is_everywhere;
}

std::optional<MadeUpId> made_up_id(const Origin& origin) {
  const Table& table = *origin.table;
  if (origin.column != Column::id() || !origin.others.empty() || table.collections.empty()) {
    return std::nullopt;
  }
  if (table.id_keys.size() > 1) {
    const bool has_column_id = std::ranges::count(table.id_keys, "id") > 0;
    return MadeUpId{
        .description = fmt::format(
            "the id of table {} is a JSON text of ({}); {}", table.name(), fmt::join(table.id_keys, ", "),
            has_column_id ? "write metadata.id for its column id" : "name one of those columns"),
        .is_easily_mistaken = has_column_id};
  }
  if (std::ranges::all_of(table.collections,
                          [](const Collection& collection) { return collection.info.has_hashes_for_ids; })) {
    return MadeUpId{
        .description = fmt::format(
            "table {} has no key, so its id is a hash of each row; name one of its columns", table.name()),
        .is_hash = true,
        .is_easily_mistaken = true};
  }
  return std::nullopt;
}

std::optional<std::string> describe_misleading_id(const Origin& origin) {
  const auto made_up = made_up_id(origin);
  return made_up && made_up->is_easily_mistaken ? std::optional(made_up->description) : std::nullopt;
}

bool looks_made_up(const Value& id) {
  return id.is_string() &&
         (id.string().starts_with('[') || (id.string().size() == kDigits && is_hex(id.string())));
}

std::optional<std::string> first_misspelling(const KeySpelling& spelling, std::span<const Value> values,
                                             Comparing comparing) {
  for (const Value& value : values) {
    if (!value.is_string()) {
      continue;
    }
    if (const auto fault = spelling.form == Spelling::Uuid
                               ? fault_of_uuid(value.string(), comparing)
                               : fault_of_time(value.string(), spelling.form == Spelling::Date, comparing)) {
      return fmt::format("{}{} {}", spelling.is_everywhere ? "" : "in some collections, ", spelling.holder,
                         *fault);
    }
  }
  return std::nullopt;
}

}  // namespace csqld
