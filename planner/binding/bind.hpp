#pragma once

#include "parser/functions/calendar.hpp"
#include "planner/binding/key_checker.hpp"
#include "planner/binding/query.hpp"

namespace csqld {

// What a SELECT is for. In one that writes, a key that the table lacks is an error where it picks rows.
enum class Purpose : std::uint8_t {
  Query,
  Insert,  // * is the whole row, and the result has just the columns that are listed
  Update,  // or DELETE. The columns are the new values, where such a key is an error too.
  // An UPDATE that has given a row a missing value. The rows are then asked for the kinds of its keys.
  DoubtedUpdate,
};

struct BindOptions {
  // For the routes of chromasql-server: the table to read whatever FROM says.
  std::optional<std::string> table;
  // Is told of the memory that each pattern or constant may take, and throws if that is too much.
  std::function<void(std::size_t)> hold;
  Instant now;
  // If given, binding throws a KeyInDoubt whenever it needs a fact that is not in them yet.
  const KeyFacts* facts = nullptr;
  Purpose purpose = Purpose::Query;
  std::vector<Column> assigned;  // by an UPDATE; these keys may be new

  bool is_for_update() const { return purpose == Purpose::Update || purpose == Purpose::DoubtedUpdate; }
};

// Resolves a SELECT against the catalog. All the arguments must outlive the query, but for the options.
// Throws if it makes no sense there.
Query bind_select(const syntax::Select& select, const Catalog& catalog, const Access& access,
                  const BindOptions& options = {});

// Throws if the table is unknown, not the caller's to see, or cannot be resolved just now.
std::shared_ptr<const Table> bind_table(const syntax::Placed<std::string>& name, const Catalog& catalog,
                                        const Access& access);

// The column that an INSERT or UPDATE names.
Column bind_target(const syntax::Expression& name, const Table& table,
                   const std::optional<std::string>& alias);

// The caller's row filter as it applies to a table, if it has one.
std::optional<Predicate> bind_token_filter(const Access& access, const Table& table);
// For a list of all tables, in which one that the filter does not suit just shows nothing.
std::optional<Predicate> token_filter_or_false(const Access& access, const Table& table);
// Throws unless it can be bound.
void check_token_filter(const Access& access, std::string_view table);

}  // namespace csqld
