#include "config/statistics/index/collection_index.hpp"

#include <algorithm>
#include <numeric>
#include <ranges>

#include "parser/base/checkpoint.hpp"
#include "parser/values/expression.hpp"

namespace csqld {
namespace {

// A test of one key is made once for each value that is met, and any other for each row.
void keep_passing_leaf(const Segment& segment, const Predicate& test, std::string_view collection,
                       RowNumbers& rows) {
  enum class Outcome : std::uint8_t { Unknown, Passes, Fails };
  const Leaf& leaf = *test.leaf();
  KeyNames keys{std::in_place};
  add_keys_of(leaf.column, keys);
  const auto passes = [&](std::uint32_t row) {
    checkpoint();
    return test.accepts(segment.row(row, keys, collection));
  };
  if (!keys || keys->size() > 1 || leaf.column.reads(Column::Source::Id)) {
    std::erase_if(rows, std::not_fn(passes));
    return;
  }
  const KeyColumn* column = keys->empty() ? nullptr : segment.keys().find(keys->front());
  if (column == nullptr) {
    rows.resize(!rows.empty() && passes(rows.front()) ? rows.size() : 0);
    return;
  }
  std::vector<Outcome> outcomes(column->values.size());
  std::size_t kept = 0;
  for (const std::uint32_t row : rows) {
    Outcome& outcome = outcomes[column->codes[row]];
    if (outcome == Outcome::Unknown) {
      const bool is_plain =
          !leaf.column.expression && leaf.values() != nullptr && leaf.column.source == Column::Source::Key;
      outcome =
          (is_plain ? leaf.accepts(column->value_in(row)) : passes(row)) ? Outcome::Passes : Outcome::Fails;
    }
    rows[kept] = row;
    kept += outcome == Outcome::Passes ? 1 : 0;
  }
  rows.resize(kept);
}

// As for a single row, a term is tried only where those before it have not decided.
void keep_passing_rows(const Segment& segment, const Predicate& filter, std::string_view collection,
                       RowNumbers& rows) {
  checkpoint();
  if (filter.leaf() != nullptr) {
    keep_passing_leaf(segment, filter, collection, rows);
  } else if (filter.is(Connective::And)) {
    for (const Predicate& term : filter.children()) {
      keep_passing_rows(segment, term, collection, rows);
    }
  } else {
    RowNumbers failing = rows;
    const auto without = [](const RowNumbers& all, const RowNumbers& some) {
      RowNumbers rest;
      std::ranges::set_difference(all, some, std::back_inserter(rest));
      return rest;
    };
    for (const Predicate& term : filter.children()) {
      RowNumbers passing = failing;
      keep_passing_rows(segment, term, collection, passing);
      failing = without(failing, passing);
    }
    rows = without(rows, failing);
  }
}

}  // namespace

void add_keys_of(const Column& column, KeyNames& names) {
  for_each_input(column, [&](const Column& input) {
    if (input.source == Column::Source::Metadata) {
      names.reset();
    } else if (names && input.source == Column::Source::Key && std::ranges::count(*names, input.name) == 0) {
      names->push_back(input.name);
    }
  });
}

RowNumbers CollectionIndex::Part::rows() const {
  RowNumbers numbers(segment->size());
  std::iota(numbers.begin(), numbers.end(), 0);
  if (!is_gone.empty()) {
    std::erase_if(numbers, [&](std::uint32_t row) { return is_gone[row]; });
  }
  return numbers;
}

RowNumbers CollectionIndex::Part::rows_that_pass(const Predicate& filter, std::string_view collection) const {
  RowNumbers numbers = rows();
  keep_passing_rows(*segment, filter, collection, numbers);
  return numbers;
}

CollectionIndex CollectionIndex::open(std::string_view file, const std::shared_ptr<const void>& owner,
                                      Space space) {
  if (!file.starts_with(kHeader)) {
    throw std::runtime_error("it is of another format");
  }
  CollectionIndex index{.space = space, .file = file, .file_owner = owner};
  for (ArrayReader in(file.substr(kHeader.size())); !in.done();) {
    index.parts.push_back({std::make_shared<const Segment>(ArrayReader(in.take_bytes()), owner)});
  }
  return index;
}

std::size_t CollectionIndex::bytes() const {
  return std::transform_reduce(parts.begin(), parts.end(), file.size(), std::plus(),
                               std::mem_fn(&Part::patch_bytes));
}

std::optional<Column> CollectionIndex::lacks(const Column& column) const {
  using enum Column::Source;
  std::optional<Column> lacking;
  for_each_input(column, [&](const Column& input) {
    const auto leaves_it_out = [&](const Part& part) {
      return input.source == Key ? part.segment->keys().leaves_out(input.name)
                                 : part.segment->keys().leaves_out_any();
    };
    const bool is_of_keys = input.source == Key || input.source == Metadata;
    if (is_of_keys ? std::ranges::any_of(parts, leaves_it_out) : input.needs().any()) {
      lacking = input;
    }
  });
  return lacking;
}

std::optional<Column> CollectionIndex::lacks(const Predicate& filter) const {
  std::optional<Column> lacking;
  filter.for_each_leaf([&](const Leaf& leaf) { lacking = lacking ? lacking : lacks(leaf.column); });
  return lacking;
}

void CollectionIndex::widen_patch(std::set<std::string, std::less<>>& ids) const {
  for (const Part& part : std::views::reverse(parts)) {
    if (part.patch_bytes == 0 || part.segment->size() > ids.size()) {
      return;
    }
    for (const std::uint32_t row : part.rows()) {
      ids.emplace(part.segment->id(row));
    }
  }
}

void CollectionIndex::remove(const std::set<std::string, std::less<>>& ids) {
  for (Part& part : parts) {
    checkpoint();
    for (const std::uint32_t row : part.rows()) {
      if (ids.contains(part.segment->id(row))) {
        part.is_gone.resize(part.segment->size());
        part.is_gone[row] = true;
      }
    }
  }
  std::erase_if(parts, [](const Part& part) { return part.patch_bytes > 0 && part.rows().empty(); });
}

void CollectionIndex::add_patch(const Rows& rows) {
  const auto encoded = std::make_shared<const std::string>(Segment::encode(rows, space));
  parts.push_back({std::make_shared<const Segment>(ArrayReader(*encoded), encoded), {}, encoded->size()});
}

}  // namespace csqld
