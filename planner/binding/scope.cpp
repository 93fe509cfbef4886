#include "planner/binding/scope.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

using Certainty = KeyChecker::Certainty;

std::string dotted(std::span<const std::string> parts) {
  return parts.size() == 1 ? parts.front() : fmt::to_string(fmt::join(parts, "."));
}

// How many of the parts spell `qualifier`, which may itself have dots in it. None if they do not.
std::size_t parts_spelling(std::span<const std::string> parts, std::string_view qualifier, bool exactly) {
  for (std::size_t used = 0; used < parts.size() && !qualifier.empty(); ++used) {
    const std::string_view start = qualifier.substr(0, parts[used].size());
    if (exactly ? start != parts[used] : !equals_ignoring_case(start, parts[used])) {
      break;
    }
    qualifier.remove_prefix(start.size());
    if (qualifier.empty()) {
      return used + 1;
    }
    if (!qualifier.starts_with('.')) {
      break;
    }
    qualifier.remove_prefix(1);
  }
  return 0;
}

bool is_known_as(const Output& output, const Column& wanted, bool exactly) {
  if (output.known_as == wanted || (wanted.source == Column::Source::Key && output.name == wanted.name)) {
    return true;
  }
  const auto word = [](const Column& column) { return column.name.empty() ? column.to_sql() : column.name; };
  return !exactly && output.known_as && equals_ignoring_case(word(*output.known_as), word(wanted));
}

std::vector<std::size_t> outputs_known_as(const Query& derived, const Column& wanted) {
  std::vector<std::size_t> found;
  for (const bool exactly : {true, false}) {
    for (std::size_t at = 0; at < derived.outputs.size(); ++at) {
      if (is_known_as(derived.outputs[at], wanted, exactly)) {
        found.push_back(at);
      }
    }
    if (!found.empty()) {
      break;
    }
  }
  return found;
}

// Those that pass on a built-in column, which its store calls by this word.
std::vector<std::size_t> outputs_aliased_as(const Query& derived, const std::string& word) {
  std::vector<std::size_t> found;
  for (std::size_t at = 0; at < derived.outputs.size(); ++at) {
    const Output& output = derived.outputs[at];
    const auto calls_it_so = [&](const Table& table) {
      return table.aliases.contains(word) && table.unaliased(Column::key(word)) == output.known_as;
    };
    if (output.origin && output.origin->column == output.known_as && output.origin->any_table(calls_it_so)) {
      found.push_back(at);
    }
  }
  return found;
}

// Those through which a table's keys can still be reached.
std::vector<std::size_t> metadata_outputs(const Query& derived) {
  std::vector<std::size_t> found;
  for (std::size_t at = 0; at < derived.outputs.size(); ++at) {
    const Output& output = derived.outputs[at];
    if (output.origin && output.origin->column.source == Column::Source::Metadata &&
        output.known_as == output.origin->column) {
      found.push_back(at);
    }
  }
  return found;
}

Origin key_in(const Output& metadata, const std::string& key) {
  Origin origin = metadata.origin.value();
  origin.column = Column::key(key);
  return origin;
}

bool gives_the_same(const Query& derived, const std::vector<std::size_t>& outputs) {
  return std::ranges::all_of(outputs, [&](std::size_t at) {
    return derived.outputs[at].column == derived.outputs[outputs.front()].column;
  });
}

[[noreturn]] void refuse_missing_column(const Scope::Source& source, const std::string& word,
                                        std::size_t offset) {
  std::vector<std::string> names;
  std::ranges::transform(source.derived->outputs, std::back_inserter(names), &Output::name);
  refuse(offset, fmt::format("{} has no column {}; it has {}", source.shown_name(), abbreviate(word),
                             abbreviate(join(names, ", "), 200)));
}

}  // namespace

void refuse(std::size_t offset, const std::string& message) {
  throw Error(ErrorCode::InvalidQuery, message, offset);
}

std::string written_name(const syntax::Expression& column) {
  return dotted(column.name);
}

void Scope::add(Source source, std::size_t offset) {
  const std::string_view name = source.alias.value_or(source.name);
  for (const Source& other : sources_) {
    if (!name.empty() && equals_ignoring_case(name, other.alias.value_or(other.name))) {
      refuse(offset,
             fmt::format("two tables here are called {}; give each an alias of its own", abbreviate(name)));
    }
  }
  sources_.push_back(source);
}

Column Scope::unless_it_yields(const Source& source, Column builtin) const {
  const Table* table = source.table;
  if (table == nullptr || !table->is_relational) {
    return builtin;
  }
  const bool is_unranked =
      builtin.source == Column::Source::Distance && (!query_.search || source.child != nullptr);
  const bool yields = (is_unranked || table->lacks(builtin.source)) && table->keys.contains(builtin.to_sql());
  return yields ? Column::key(builtin.to_sql()) : std::move(builtin);
}

void Scope::require_one_meaning(const Source& source, std::span<const std::size_t> outputs,
                                const std::string& word, std::size_t offset) const {
  for (const std::size_t at : outputs) {
    const Origin& origin = source.derived->outputs[at].origin.value();
    const auto means_another = [&](const Table& table) {
      return table.aliases.contains(word) ? table.unaliased(Column::key(word)) != origin.column
                                          : keys_.has_key(table, word, Certainty::Sure);
    };
    if (origin.any_table(means_another)) {
      refuse(offset, fmt::format("{0} is the {1} in only some branches of the UNION; list {0} in each SELECT",
                                 abbreviate(word), origin.column.to_sql()));
    }
  }
}

bool Scope::names_metadata(const Source& source, const std::string& word, std::size_t offset) const {
  if (word == "metadata") {
    return true;
  }
  if (source.derived == nullptr) {
    return source.table != nullptr &&
           source.table->unaliased(Column::key(word)).source == Column::Source::Metadata;
  }
  const std::vector<std::size_t> found = outputs_aliased_as(*source.derived, word);
  require_one_meaning(source, found, word, offset);
  return !found.empty() &&
         source.derived->outputs[found.front()].known_as == Column::builtin(Column::Source::Metadata);
}

Column Scope::spelt_for(const Source& source, Parts parts, std::size_t offset) const {
  const std::string& first = parts.front();
  if (parts.size() == 1) {
    if (auto builtin = Column::builtin_named(first)) {
      return unless_it_yields(source, std::move(*builtin));
    }
  } else if (names_metadata(source, first, offset)) {
    return Column::key(dotted(parts.subspan(1)));
  } else if (parts.size() > 2 && parts[1] == "metadata") {
    refuse(offset, fmt::format("no table here is called {}", abbreviate(first)));
  }
  Column key = Column::key(dotted(parts));
  if (source.table != nullptr && source.table->aliases.contains(key.name)) {
    return source.table->unaliased(std::move(key));
  }
  const bool has_capitals = std::ranges::any_of(first, [](char c) { return c != ascii_lower(c); });
  auto builtin = has_capitals ? Column::builtin_named(ascii_lower(first)) : std::nullopt;
  const bool may_be_builtin = builtin && (parts.size() == 1 || builtin->source == Column::Source::Metadata);
  if (!may_be_builtin || (source.table == nullptr && source.derived == nullptr) ||
      (source.table != nullptr && keys_.has_key(*source.table, key.name, Certainty::Sure))) {
    return key;
  }
  if (source.derived != nullptr && std::ranges::count(source.derived->outputs, key, &Output::known_as) > 0) {
    return key;
  }
  return parts.size() == 1 ? unless_it_yields(source, std::move(*builtin))
                           : Column::key(dotted(parts.subspan(1)));
}

std::optional<Scope::Resolved> Scope::resolve_qualified(const syntax::Expression& name) const {
  const Parts parts = name.name;
  if (parts.size() < 2 || parts.front() == "metadata") {
    return std::nullopt;
  }
  // An alias hides its table's name from a first search, so that a table can be joined with itself.
  for (const auto& [aliases, exactly] :
       {std::pair(true, true), {false, true}, {true, false}, {false, false}}) {
    std::size_t levels_out = 0;
    for (const Scope* scope = this; scope != nullptr; scope = scope->outer_, ++levels_out) {
      for (const Source& source : scope->sources_) {
        const std::size_t used =
            parts_spelling(parts.first(parts.size() - 1),
                           aliases ? source.alias.value_or(source.name) : source.name, exactly);
        if (used > 0 && (exactly || source.table == nullptr ||
                         !keys_.has_key(*source.table, dotted(parts), Certainty::AsListed))) {
          return Resolved{&source, scope->spelt_for(source, parts.subspan(used), name.offset),
                          used + 1 == parts.size(), levels_out};
        }
      }
    }
  }
  return std::nullopt;
}

bool Scope::offers(const Source& source, const Column& wanted, Certainty certainty) const {
  const bool is_key = wanted.source == Column::Source::Key;
  if (source.derived == nullptr) {
    return !is_key || (source.table != nullptr && keys_.has_key(*source.table, wanted.name, certainty));
  }
  return !outputs_known_as(*source.derived, wanted).empty() ||
         (is_key && !outputs_aliased_as(*source.derived, wanted.name).empty()) ||
         (is_key && std::ranges::any_of(metadata_outputs(*source.derived), [&](std::size_t at) {
            return keys_.has_key(key_in(source.derived->outputs[at], wanted.name), certainty);
          }));
}

const Scope::Source& Scope::only_source_with(const syntax::Expression& name) const {
  if (query_.search && name.is_word() && name.name.front() == "distance") {
    return sources_.front();
  }
  const std::string written = abbreviate(written_name(name));
  std::vector<const Source*> found;
  for (const Certainty certainty : {Certainty::AsListed, Certainty::Sure}) {
    found.clear();
    bool is_settled = true;
    for (const Source& source : sources_) {
      const Column wanted = spelt_for(source, name.name, name.offset);
      is_settled = is_settled && (source.table == nullptr || source.table->lists_all_keys);
      // Only the first table is searched.
      const bool lacks_distance = wanted.source == Column::Source::Distance && source.table != nullptr &&
                                  (source.child != nullptr || !query_.search);
      if (!lacks_distance && offers(source, wanted, certainty)) {
        found.push_back(&source);
      }
    }
    if (!found.empty() && is_settled) {
      break;
    }
  }
  if (found.empty()) {
    refuse(name.offset,
           fmt::format("none of the tables here has {0}; if it is meant as a key, write {1}.{0}, and "
                       "if as a string, '{0}'",
                       written, sources_.front().shown_name()));
  }
  if (found.size() > 1) {
    refuse(name.offset, fmt::format("{0} could be of more than one table; write {1}.{0} or {2}.{0}", written,
                                    found[0]->shown_name(), found[1]->shown_name()));
  }
  return *found.front();
}

Scope::Resolved Scope::resolve(const syntax::Expression& name) const {
  if (auto qualified = resolve_qualified(name)) {
    return std::move(*qualified);
  }
  if (sources_.empty()) {
    refuse(name.offset, fmt::format("{0} is a column, but there is no FROM; a string is written '{0}'",
                                    abbreviate(written_name(name))));
  }
  const Source& source = sources_.size() == 1 ? sources_.front() : only_source_with(name);
  return {&source, spelt_for(source, name.name, name.offset), name.name.size() == 1};
}

std::size_t Scope::levels_out(const syntax::Expression& name) const {
  const auto qualified = resolve_qualified(name);
  return qualified ? qualified->levels_out : 0;
}

const Scope::Source& Scope::source_named(const syntax::Expression& star) const {
  for (const bool exactly : {true, false}) {
    for (const Source& source : sources_) {
      if (parts_spelling(star.name, source.alias.value_or(source.name), exactly) == star.name.size()) {
        return source;
      }
    }
  }
  refuse(star.offset, fmt::format("no table here is called {}", abbreviate(written_name(star))));
}

bool Scope::has_column(const std::string& word, Certainty certainty) const {
  const Column wanted = Column::builtin_named(word).value_or(Column::key(word));
  return std::ranges::any_of(sources_,
                             [&](const Source& source) { return offers(source, wanted, certainty); });
}

// Adds the outputs that a store calls by this word, with those that the word could mean just as well.
void Scope::add_aliased(const Source& source, const std::string& word, std::size_t offset,
                        std::vector<std::size_t>& found) const {
  const std::vector<Output>& outputs = source.derived->outputs;
  std::vector<std::size_t> aliased = outputs_aliased_as(*source.derived, word);
  if (!found.empty()) {
    std::erase_if(aliased, [&](std::size_t at) { return outputs[at].bare_name() != word; });
  } else if (!aliased.empty()) {
    const auto has_the_key = [&](const Table& table) {
      return !table.aliases.contains(word) && keys_.has_key(table, word, Certainty::Sure);
    };
    std::ranges::copy_if(metadata_outputs(*source.derived), std::back_inserter(found),
                         [&](std::size_t at) { return outputs[at].origin.value().any_table(has_the_key); });
  }
  require_one_meaning(source, aliased, word, offset);
  found.insert(found.end(), aliased.begin(), aliased.end());
}

Column Scope::in_source(const Source& source, Column wanted, std::size_t offset, bool is_one_word) const {
  if (source.derived == nullptr) {
    if (wanted.source == Column::Source::Key && source.table != nullptr &&
        source.table->spelling_of(wanted) == Spelling::Timestamp) {
      wanted.type = ValueType::StoredTime;
    }
    return wanted;
  }
  const Query& derived = *source.derived;
  const bool is_key = wanted.source == Column::Source::Key;
  const std::string word = is_key ? wanted.name : wanted.to_sql();
  std::vector<std::size_t> found = outputs_known_as(derived, wanted);
  if (is_key && is_one_word) {
    add_aliased(source, word, offset, found);
  }
  const bool is_in_metadata = found.empty() && is_key;
  if (is_in_metadata) {
    found = metadata_outputs(derived);
  }
  if (is_in_metadata && found.size() > 1) {
    std::erase_if(found, [&](std::size_t at) {
      return !keys_.has_key(key_in(derived.outputs[at], word), Certainty::Sure);
    });
  }
  if (found.empty()) {
    refuse_missing_column(source, word, offset);
  }
  if (!gives_the_same(derived, found)) {
    refuse(offset, fmt::format("{} has more than one {}; give each a name of its own there, with AS",
                               source.shown_name(), abbreviate(word)));
  }
  Column column = column_for(derived.outputs[found.front()], found.front());
  if (!is_in_metadata) {
    return column;
  }
  const Origin origin = key_in(derived.outputs[found.front()], word);
  if (is_one_word && origin.any_table([&](const Table& table) { return table.aliases.contains(word); })) {
    refuse_missing_column(source, word, offset);
  }
  Column key = column_of({.type = Expression::Type::Call,
                          .function = &function_named("[]"),
                          .arguments = {std::move(column), constant_column(word)}});
  if (origin.spelling() == Spelling::Timestamp) {
    key.type = ValueType::StoredTime;
  }
  return key;
}

Column Scope::in_rows(const Source& source, Column column) {
  if (source.child == nullptr) {
    return column;
  }
  std::vector<Output>& outputs = source.child->outputs;
  std::vector<std::size_t>& slots = query_.joins[source.join].slots;
  const auto place =
      static_cast<std::size_t>(std::ranges::find(outputs, column, &Output::column) - outputs.begin());
  if (place == outputs.size()) {
    slots.push_back(query_.joined_slots());
    outputs.push_back({column.to_sql(), column, {}, origin_in(source, column)});
    if (source.derived != nullptr && !column.expression) {
      outputs.back().lineages = source.derived->outputs.at(column.slot).lineages;
    }
  }
  return Column::computed(fmt::format("{}.{}", source.shown_name(), outputs[place].name), slots[place],
                          column.type);
}

std::optional<Origin> Scope::origin_in(const Source& source, const Column& column) {
  if (source.derived == nullptr) {
    return source.table == nullptr || column.expression || column.source == Column::Source::Computed
               ? std::nullopt
               : std::optional(Origin{source.table, column});
  }
  if (!column.expression) {
    return source.derived->outputs.at(column.slot).origin;
  }
  const Expression& call = *column.expression;
  if (call.function != &function_named("[]") || call.arguments[0].source != Column::Source::Computed) {
    return std::nullopt;
  }
  const auto whole = origin_in(source, call.arguments[0]);
  const Value* key = call.arguments[1].constant();
  return whole && whole->column.source == Column::Source::Metadata && key != nullptr && key->is_string()
             ? std::optional(Origin{whole->table, Column::key(key->string()), whole->others})
             : std::nullopt;
}

const Output* Scope::output_behind(const Column& column) const {
  if (const auto known = std::ranges::find(subqueries_, column, &std::pair<Column, Output>::first);
      known != subqueries_.end()) {
    return &known->second;
  }
  if (sources_.empty() || column.source != Column::Source::Computed) {
    return nullptr;
  }
  if (query_.joins.empty() || query_.is_own(column)) {
    const Query* derived = sources_.front().derived;
    return derived != nullptr ? &derived->outputs.at(column.slot) : nullptr;
  }
  for (const Join& join : query_.joins) {
    if (const auto slot = std::ranges::find(join.slots, column.slot); slot != join.slots.end()) {
      return &join.child->outputs[static_cast<std::size_t>(slot - join.slots.begin())];
    }
  }
  return nullptr;
}

std::optional<Origin> Scope::origin_of(const Column& column) const {
  if (const Output* output = output_behind(column)) {
    return output->origin;
  }
  const bool is_own = !sources_.empty() && (query_.joins.empty() || query_.is_own(column));
  return is_own ? origin_in(sources_.front(), column) : std::nullopt;
}

}  // namespace csqld
