#pragma once

#include "router/backends/postgres/dialect.hpp"

namespace csqld::postgres {

bool can_group(const Relation& relation, const Grouping& grouping);

// The statement that gives a table's share of each group, and how to read one.
class GroupReader {
 public:
  explicit GroupReader(const TableScan& scan);

  // Of at most so many groups.
  Statement statement(std::size_t limit) const;
  // Nothing if the server's result may not be ours.
  std::optional<Row> read(const Result& result) const;

  // See KindGuesses. The first must be shown each row, and the second told of a refusal about the data.
  void check_guesses(const Result& result) const;
  void note_refusal() const;
  // If so, its rows are of no use, and a new reader will not make that guess.
  bool has_guessed_wrong() const;
  bool has_keys() const { return !grouped_.empty(); }

 private:
  struct Guess {
    std::atomic<bool>& was_wrong;
    std::optional<int> text_column;  // none for a key that is summed
  };

  using Read = std::function<std::optional<Value>(const Result&)>;

  int select(std::string sql);
  bool guesses(const Operand& operand, Kind kind);
  void group_by(const Operand& key);
  void add_sum(const Operand& operand, bool with_count);
  void add_json_extreme(const Operand& operand, bool is_least);
  void add_extreme(const Operand& operand, bool is_least);

  const TableScan& scan_;
  Parameters parameters_;
  std::vector<std::string> selected_;
  std::vector<std::string> grouped_;
  std::vector<Read> reads_;  // one for each computed value
  std::vector<Guess> guesses_;
};

}  // namespace csqld::postgres
