#include "planner/binding/key_checker.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/bind.hpp"

namespace csqld {
namespace {

// What Chroma's client and the frameworks call the built-in columns.
std::string_view column_also_called(std::string_view key) {
  static constexpr std::array<std::pair<std::string_view, std::string_view>, 6> kOtherNames = {{
      {"document", "page_content content text body documents doc"},
      {"id", "ids _id"},
      {"embedding", "embeddings vector"},
      {"metadata", "metadatas meta"},
      {"_uri", "uri uris"},
      {"_collection", "collection"},
  }};
  const std::string lowered = ascii_lower(key);
  for (const auto& [column, names] : kOtherNames) {
    if (std::ranges::count(split(names, ' '), lowered) > 0) {
      return column;
    }
  }
  return {};
}

// Whether a collection that lacks this built-in column has one of its name, which cannot be the name's
// meaning as other collections have the real thing.
bool hides_a_column(const Table& table, const Column& builtin) {
  if (!table.is_relational || table.lacks(builtin.source) || !table.keys.contains(builtin.to_sql())) {
    return false;
  }
  return std::ranges::any_of(table.collections, [&](const Collection& collection) {
    const KeyKinds* own = collection.columns();
    return collection.info.lacks(builtin.source) && own != nullptr && own->contains(builtin.to_sql());
  });
}

std::string spelt_as_difference(std::string_view key) {
  return fmt::to_string(fmt::join(split(abbreviate(key), '-'), " - "));
}

}  // namespace

std::string describe_lack(const Table& table, const Column& builtin) {
  return fmt::format(
      R"(table {0} has no {1}; if one of its columns is that, name it as its "{1}" in the backend's "columns")",
      table.name(), builtin.to_sql());
}

// A rule or the token's own filter names it, so it is no slip even if no row has it yet.
bool KeyChecker::is_promised(const Table& table, const std::string& key) const {
  const Column column = Column::key(key);
  bool promised = std::ranges::any_of(table.settings->layout.rules, [&](const RoutingRule& rule) {
    return std::ranges::count(rule.keys, column) > 0;
  });
  if (const auto filter = promised ? std::nullopt : bind_token_filter(access_, table)) {
    filter->for_each_leaf([&](const Leaf& leaf) { promised = promised || leaf.column == column; });
  }
  return promised;
}

bool KeyChecker::has_fresh_listing(const Table& table) const {
  return facts_ == nullptr || std::ranges::all_of(table.backends, [&](const std::string& backend) {
           const auto found = facts_->listed_again.find(backend);
           if (found == facts_->listed_again.end()) {
             throw KeyInDoubt(backend, {});
           }
           return found->second;
         });
}

bool KeyChecker::has_key(const Table& table, const std::string& key, Certainty certainty) const {
  const bool listed = table.keys.contains(key);
  if ((listed && !access_.filter) || is_promised(table, key)) {
    return true;
  }
  if (!listed && (certainty == Certainty::AsListed || (table.lists_all_keys && has_fresh_listing(table)))) {
    return false;
  }
  if (facts_ == nullptr || !facts_->may_read_rows) {
    return listed && !access_.filter;
  }
  return some_row_has({table.name(), key});
}

bool KeyChecker::some_row_has(KeyProbe probe) const {
  const auto found = facts_->some_row_has.find(probe);
  if (found == facts_->some_row_has.end()) {
    throw KeyInDoubt({}, std::move(probe));
  }
  return found->second;
}

std::string KeyChecker::advice(const Table& table, const std::string& key, const KeyUse& use) const {
  std::vector<std::string> known = {"id", "document"};
  for (const auto& [listed, kinds] : table.keys) {
    if (!access_.filter) {
      known.push_back(listed);
    }
  }
  const std::string lowered = ascii_lower(key);
  if (lowered == "score" || lowered == "similarity" || lowered == "distances") {
    return use.in_search
               ? "; a search has the column distance, where less is nearer, as in distance < 0.7 or "
                 "1 - distance AS " +
                     lowered
               : "; a search, with USING EMBEDDING, has the column distance";
  }
  const Suggestion nearest = nearest_word(key, known).value();
  const std::string or_string = use.may_be_string ? "; a string is written " + to_sql(abbreviate(key)) : "";
  if (const std::string_view column = column_also_called(key); !column.empty()) {
    return fmt::format("; the column is called {}{}", column, or_string);
  }
  if (!nearest.close && key.find('-') != std::string::npos) {
    return "; a hyphen is part of a name, so a difference is written " + spelt_as_difference(key) + or_string;
  }
  if (key.find('.') != std::string::npos && nearest.word.find('.') == std::string::npos) {
    return "; nor is any table here called " + abbreviate(key.substr(0, key.find('.'))) + or_string;
  }
  const std::string hyphen =
      key.find('-') == std::string::npos ? "" : "; a difference is written " + spelt_as_difference(key);
  return (nearest.close || known.size() > 2 ? "; the nearest is " + abbreviate(nearest.word) : "") + hyphen +
         or_string;
}

bool KeyChecker::has_key(const Origin& key, Certainty certainty) const {
  return key.any_table([&](const Table& table) { return has_key(table, key.column.name, certainty); });
}

void KeyChecker::require_key(const Origin& origin, const KeyUse& use) const {
  const Table& table = *origin.table;
  const std::string& key = origin.column.name;
  if (!has_key(origin, Certainty::Sure)) {
    throw Error(ErrorCode::InvalidQuery,
                fmt::format("table {} has no key {}, so nothing was changed{}", table.name(), abbreviate(key),
                            advice(table, key, use)),
                use.offset);
  }
}

bool KeyChecker::takes_warnings() const {
  constexpr std::size_t kMostWarnings = 10;
  return !is_silent_ && warnings_.size() < kMostWarnings;
}

void KeyChecker::warn_unless_known(const Origin& origin, const KeyUse& use) {
  const Table& table = *origin.table;
  const std::string& key = origin.column.name;
  const auto may_have_it = [&](const Table& each) {
    return !each.lists_all_keys || each.keys.contains(key) || is_promised(each, key);
  };
  if (const std::size_t dot = key.find('.'); dot != std::string::npos && !use.is_subscripted &&
                                             table.is_relational && !table.lists_all_keys &&
                                             !table.keys.contains(key)) {
    warn(
        fmt::format("{} is read as one key with a dot in its name; write metadata[{}] for that, or "
                    "metadata->{}->{} for nested JSON",
                    abbreviate(key), to_sql(abbreviate(key)), to_sql(abbreviate(key.substr(0, dot))),
                    to_sql(abbreviate(key.substr(dot + 1)))));
  }
  if (access_.filter || origin.any_table(may_have_it) || !confirms(origin)) {
    return;
  }
  // A table that has never held a row says nothing of how its keys are spelt.
  const bool is_unwritten = table.is_unwritten && table.keys.empty();
  if (!is_unwritten && warned_of_.emplace(&table, key).second) {
    warn(fmt::format("table {} has no key {}, so it is missing from every row{}", table.name(),
                     abbreviate(key), advice(table, key, use)));
  }
}

std::optional<std::string> KeyChecker::lack_of(const Origin& builtin) const {
  if (builtin.any_table([&](const Table& table) { return hides_a_column(table, builtin.column); })) {
    return fmt::format(
        "{0} is missing from those rows of table {1} whose own column {0} has another type; write "
        "metadata.{0} for that column, or ask one collection as a table of its own",
        builtin.column.to_sql(), builtin.table->name());
  }
  if (builtin.any_table([&](const Table& table) { return !table.lacks(builtin.column.source); }) ||
      builtin.any_table([&](const Table& table) { return !has_fresh_listing(table); })) {
    return std::nullopt;
  }
  return describe_lack(*builtin.table, builtin.column);
}

Kinds KeyChecker::kinds_of(const Origin& origin) const {
  if (origin.column.source == Column::Source::Id) {
    Kinds kinds;
    origin.any_table([&](const Table& table) { return (kinds |= table.id_kinds).all(); });
    return kinds.none() ? only(Kind::String) : kinds & ~only(Kind::Absent);
  }
  if (origin.column.source == Column::Source::Document || origin.column.source == Column::Source::Uri ||
      origin.column.source == Column::Source::Collection) {
    return only(Kind::String);
  }
  if (origin.column.source == Column::Source::Metadata || origin.column.source == Column::Source::Embedding) {
    return only(Kind::Object);
  }
  if (origin.column.source == Column::Source::Distance) {
    return only(Kind::Number);
  }
  Kinds kinds;
  const auto is_unlisted = [&](const Table& table) {
    const auto found = table.keys.find(origin.column.name);
    kinds |= found == table.keys.end() ? Kinds() : found->second;
    return !table.lists_kinds_of(origin.column.name);
  };
  return origin.column.source != Column::Source::Key || access_.filter || origin.any_table(is_unlisted) ||
                 kinds.none()
             ? ~Kinds()
             : kinds;
}

bool KeyChecker::can_ask(const Origin& origin) const {
  return facts_ != nullptr && (origin.column.source == Column::Source::Key || origin.column == Column::id());
}

bool KeyChecker::some_row_has(const Origin& origin, KeyProbe::Form form, bool in_a_sample) const {
  const auto key = origin.column == Column::id() ? std::nullopt : std::optional(origin.column.name);
  return origin.any_table(
      [&](const Table& table) { return some_row_has({table.name(), key, form, in_a_sample}); });
}

bool KeyChecker::is_fresh(const Origin& origin) const {
  return (origin.column.source != Column::Source::Key && origin.column != Column::id()) ||
         !origin.any_table([&](const Table& table) { return !has_fresh_listing(table); });
}

bool KeyChecker::confirms(const Origin& origin) const {
  return takes_warnings() && is_fresh(origin);
}

void KeyChecker::warn(std::string warning) {
  if (takes_warnings() && std::ranges::find(warnings_, warning) == warnings_.end()) {
    warnings_.push_back(std::move(warning));
  }
}

}  // namespace csqld
