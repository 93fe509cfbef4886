#include "router/operators/joins/joined_tables.hpp"

#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "planner/normalize/imply_ranges.hpp"
#include "planner/normalize/push_down.hpp"
#include "planner/pruning/route.hpp"

namespace csqld {
namespace {

constexpr std::size_t kPairsAtOnce = 2'000;
constexpr std::size_t kJoinedBytesAtOnce = std::size_t{4} << 20U;

}  // namespace

JoinedTables::JoinedTables(const Query& query, std::vector<JoinTable*> tables, Predicate filter,
                           Execution& execution)
    : query_(query),
      tables_(std::move(tables)),
      filter_(std::move(filter)),
      execution_(execution),
      known_(filter_) {}

Task<> JoinedTables::use_keys_of(std::size_t join) {
  const JoinTable& table = *tables_[join];
  const Join& written = query_.joins[join];
  // With more keys than this, reading the other side whole is the cheaper way.
  if (!table.is_complete() || written.left || table.size() > kManyChildRows) {
    co_return;
  }
  const std::function<void()> collect_keys = [&] {
    for (std::size_t part = 0; part < written.left_keys.size(); ++part) {
      const Predicate keys = imply_ranges(folded({written.left_keys[part], table.found(part)}));
      known_ = known_ && keys;
      first_table_filter_ = first_table_filter_ && on_shown_names(part_for_first_table(query_, keys), query_);
    }
  };
  co_await offload(collect_keys, execution_.budget());
}

Task<> JoinedTables::read_leading() {
  for (std::size_t join = tables_.size(); join-- > 0;) {
    JoinUse& use = tables_[join]->use();
    if (!known_.same_node(query_.joined_filter)) {
      const std::function<void()> narrow = [&] {
        narrow_join(query_, use, known_, execution_.plan_options().state_is_current);
      };
      co_await offload(narrow, execution_.budget());
    }
    if (use.lead == Lead::Child) {
      co_await tables_[join]->read_whole();
    } else if (use.lead == Lead::ChildIfFew) {
      co_await tables_[join]->read_if_few(use.few);
    }
    co_await use_keys_of(join);
  }
}

Task<bool> JoinedTables::read_more_leading() {
  const Gate::Permit permit = co_await turn_.enter(execution_.budget());
  const Predicate before = first_table_filter_;
  for (std::size_t join = std::exchange(has_tried_more_, true) ? 0 : tables_.size(); join-- > 0;) {
    JoinTable& table = *tables_[join];
    if (!table.is_complete() && !query_.joins[join].left) {
      const std::function<void()> narrow = [&] {
        table.use().child = narrowed(table.use().child, part_for_child(query_.joins[join], known_));
      };
      co_await offload(narrow, execution_.budget());
      co_await table.read_if_few(is_filtered(table.use().child) ? kManyChildRows : kMostLeadingParents);
      co_await use_keys_of(join);
    }
  }
  co_return !first_table_filter_.same_node(before);
}

// Makes sure that the table knows the first of the keys, and as many more as fit. Returns how many.
Task<std::size_t> JoinedTables::look_up(std::size_t join, std::span<const Value> keys) {
  JoinTable& table = *tables_[join];
  for (;; keys = keys.first(std::max<std::size_t>(1, keys.size() / 4))) {
    if (table.is_full() && !table.is_complete()) {
      table.forget();
    }
    JoinTable::Keys unknown;
    for (const Value& key : keys) {
      if (!key.is_absent() && !table.knows(key)) {
        unknown.insert(key);
      }
    }
    if (unknown.empty()) {
      co_return keys.size();
    }
    const bool may_give_up = unknown.size() > 1;
    const bool fits = co_await table.probe(std::move(unknown), may_give_up);
    if (fits) {
      co_return keys.size();
    }
  }
}

// A pair is tested in the row itself, which is copied only if it passes.
void JoinedTables::pair_up(std::size_t join, std::span<Row> rows, std::span<const Value> keys,
                           Progress& progress, Rows& joined) const {
  const Join& written = query_.joins[join];
  std::size_t bytes = 0;
  for (std::size_t pairs = 0;
       progress.row < rows.size() && pairs < kPairsAtOnce && bytes < kJoinedBytesAtOnce; ++pairs) {
    checkpoint();
    Row& row = rows[progress.row];
    const JoinTable::Matches* matches = tables_[join]->find(keys[progress.row]);
    const bool is_paired = matches != nullptr && progress.match < matches->size();
    for (std::size_t i = 0; i < written.slots.size(); ++i) {
      row.computed[written.slots[i]] = is_paired ? (*matches)[progress.match][i] : Value();
    }
    const bool passes = is_paired ? written.condition.accepts(row) : written.left && !progress.has_matched;
    if (passes && (join + 1 < tables_.size() || filter_.accepts(row))) {
      bytes += joined.emplace_back(row).bytes();
    }
    const bool has_matched = progress.has_matched || passes;
    const bool is_done =
        !is_paired || (progress.match + 1 == matches->size() && (has_matched || !written.left));
    progress = is_done ? Progress{progress.row + 1} : Progress{progress.row, progress.match + 1, has_matched};
  }
}

Task<bool> JoinedTables::match_from(std::size_t join, Rows& rows, const Sink& sink) {
  if (join == tables_.size()) {
    co_return co_await sink(rows);
  }
  const Join& written = query_.joins[join];
  MemoryCharge charge(execution_.memory(), "a batch of joined rows", MemoryCharge::Use::Buffer);
  std::vector<Value> keys;
  const std::function<void()> find_keys = [&] {
    for (const Row& row : rows) {
      charge.add(keys.emplace_back(join_key(row, written.left_keys)).bytes());
    }
  };
  co_await execution_.compute(time_to_evaluate(weight_of(written.left_keys), bytes_of(rows)), find_keys);
  const std::size_t bytes_of_keys = charge.bytes();
  for (Progress progress; progress.row < rows.size();) {
    const std::size_t looked_up = co_await look_up(join, std::span(keys).subspan(progress.row));
    const std::span<Row> ready = std::span(rows).first(progress.row + looked_up);
    while (progress.row < ready.size()) {
      Rows joined;
      const std::function<void()> step = [&] { pair_up(join, ready, keys, progress, joined); };
      // How large the matches are shows only as they are paired, so only a few rows stay on the loop.
      const bool is_light = rows.size() <= kFewChildRows && progress.match == 0 &&
                            !tables_[join]->is_large() &&
                            filter_.pattern_weight() + written.condition.pattern_weight() == 0;
      co_await offload_if(!is_light, step, execution_.budget());
      charge.set(bytes_of_keys + bytes_of(joined));
      if (!joined.empty()) {
        const bool wants_more = co_await match_from(join + 1, joined, sink);
        if (!wants_more) {
          co_return false;
        }
      }
    }
  }
  co_return true;
}

Task<bool> JoinedTables::match(Rows& rows, const Sink& sink) {
  const Gate::Permit permit = co_await turn_.enter(execution_.budget());
  for (Row& row : rows) {
    row.computed.resize(std::max(row.computed.size(), query_.joined_slots()));
  }
  co_return co_await match_from(0, rows, sink);
}

Task<> JoinedTables::keep_matched(Rows& rows) {
  // A further value carries each row's place through the joins.
  const std::size_t slots = query_.joined_slots();
  for (std::size_t at = 0; at < rows.size(); ++at) {
    rows[at].computed.resize(slots);
    rows[at].computed.emplace_back(at);
  }
  Rows matched;
  Value last_place;
  const Sink keep_first = [&](Rows& joined) -> Task<bool> {
    for (Row& row : joined) {
      if (std::exchange(last_place, row.computed.back()) != row.computed.back()) {
        row.computed.pop_back();
        matched.push_back(std::move(row));
      }
    }
    co_return true;
  };
  co_await match(rows, keep_first);
  rows = std::move(matched);
}

}  // namespace csqld
