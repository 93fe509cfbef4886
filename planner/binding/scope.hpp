#pragma once

#include <span>

#include "planner/binding/key_checker.hpp"

namespace csqld {

[[noreturn]] void refuse(std::size_t offset, const std::string& message);

// A column's name, with its dots.
std::string written_name(const syntax::Expression& column);

// The entries of one WITH that are in sight.
struct NamedSelects {
  std::span<const syntax::NamedSelect> entries;
  const NamedSelects* outer = nullptr;
};

// The tables of one SELECT, and what the names in it mean.
class Scope {
 public:
  struct Source {
    std::string_view name;  // none for a derived table
    std::optional<std::string_view> alias;
    const Table* table = nullptr;
    const Query* derived = nullptr;  // its first branch
    // For a joined table. It gets an output for each column that is used.
    Query* child = nullptr;
    std::size_t join = 0;

    std::string_view shown_name() const { return alias.value_or(name.empty() ? "the derived table" : name); }
  };

  // A name as a column of one source's own rows.
  struct Resolved {
    const Source* source = nullptr;
    Column column;
    bool is_one_word = true;     // besides its table's name; only then can it name a built-in column
    std::size_t levels_out = 0;  // 0 for this SELECT's own tables
  };

  Scope(Query& query, const KeyChecker& keys, const Scope* outer, const NamedSelects* named)
      : query_(query), keys_(keys), outer_(outer), named_(named) {}
  Scope(const Scope&) = delete;
  Scope& operator=(const Scope&) = delete;

  Query& query() const { return query_; }
  const NamedSelects* named_selects() const { return named_; }
  const std::vector<Source>& sources() const { return sources_; }
  void add(Source source, std::size_t offset);

  // Throws if the name fits none of the sources, or several.
  Resolved resolve(const syntax::Expression& name) const;
  // The source that `alias.*` names.
  const Source& source_named(const syntax::Expression& star) const;
  // Whether a bare word is a column or a key of some source.
  bool has_column(const std::string& word, KeyChecker::Certainty certainty) const;
  // 0 unless the name begins with that of an outer query's table.
  std::size_t levels_out(const syntax::Expression& name) const;

  // For a source that is derived, its column of that name, or a key of the metadata that it passes on.
  Column in_source(const Source& source, Column wanted, std::size_t offset, bool is_one_word = true) const;
  // The column of a source, as it is read from this SELECT's rows.
  Column in_rows(const Source& source, Column column);
  // Of a column of this SELECT's rows.
  std::optional<Origin> origin_of(const Column& column) const;
  // The output of a subquery, a derived table or a joined one that the column is. Null if it is none.
  const Output* output_behind(const Column& column) const;
  void note_subquery(const Column& unknown, const Output& output) {
    subqueries_.emplace_back(unknown, output);
  }

  bool is_aggregated = false;  // by its own SELECT, or one around it

  // An ordinary column may have the name of a built-in one that would be missing from every row.
  Column unless_it_yields(const Source& source, Column builtin) const;

 private:
  using Parts = std::span<const std::string>;

  std::optional<Resolved> resolve_qualified(const syntax::Expression& name) const;
  Column spelt_for(const Source& source, Parts parts, std::size_t offset) const;
  bool names_metadata(const Source& source, const std::string& word, std::size_t offset) const;
  void add_aliased(const Source& source, const std::string& word, std::size_t offset,
                   std::vector<std::size_t>& found) const;
  void require_one_meaning(const Source& source, std::span<const std::size_t> outputs,
                           const std::string& word, std::size_t offset) const;
  bool offers(const Source& source, const Column& wanted, KeyChecker::Certainty certainty) const;
  const Source& only_source_with(const syntax::Expression& name) const;
  static std::optional<Origin> origin_in(const Source& source, const Column& column);

  Query& query_;
  const KeyChecker& keys_;
  const Scope* outer_;
  const NamedSelects* named_;
  std::vector<Source> sources_;
  std::vector<std::pair<Column, Output>> subqueries_;
};

}  // namespace csqld
