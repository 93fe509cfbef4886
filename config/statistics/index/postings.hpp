#pragma once

#include <map>
#include <mutex>

#include "config/statistics/index/arrays.hpp"
#include "config/text/words.hpp"
#include "parser/values/row.hpp"

namespace csqld {

// The words of a segment's documents, and the rows that have each. They are stored unstemmed, so that an
// index holds for any language and any version of the stemmer. Safe to share between threads.
class Postings {
 public:
  static void write(ArrayWriter& out, const Rows& rows);
  explicit Postings(ArrayReader& in);

  // In words, by row.
  std::span<const std::uint32_t> lengths() const { return lengths_; }
  // Tells how often each row has a word that matches. A row comes once for each form of the word.
  using Visitor = std::function<void(std::size_t row, std::size_t times)>;
  void for_each_use(const Stems& sought, const std::string& language, const Visitor& visit) const;
  // The first search in a language stems every word.
  bool is_ready_for(const std::string& language) const;

 private:
  using WordsByStem = std::vector<std::pair<std::uint64_t, std::size_t>>;
  const WordsByStem& words_by_stem(const std::string& language) const;

  std::span<const std::uint32_t> lengths_;
  Texts words_;
  Texts uses_;  // for each word, pairs of varints: the step to the next row, and the times there
  mutable std::mutex mutex_;
  mutable std::map<std::string, WordsByStem> stemmed_;  // at a language's first use
};

}  // namespace csqld
