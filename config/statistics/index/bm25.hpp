#pragma once

#include <unordered_map>

#include "config/statistics/index/collection_index.hpp"

namespace csqld {

// The words of a keyword search. Words that match alike are one term.
struct KeywordTerms {
  struct Term {
    Stems stems{};
    std::size_t repeats = 0;
  };

  KeywordTerms(std::string_view text, std::string its_language);

  std::string language;
  std::vector<Term> terms;
};

// How often some documents use each term. They are numbered from 0.
struct TermUses {
  struct Use {
    std::uint32_t document = 0;
    std::uint32_t times = 0;
    std::uint32_t length = 0;  // of the document, in words
  };

  explicit TermUses(const KeywordTerms& sought)
      : by_term(sought.terms.size()), holders(sought.terms.size()) {}
  // Those of the `counted` rows. Only the `wanted` among them can be scored.
  TermUses(const KeywordTerms& sought, const Postings& postings, const RowNumbers& counted,
           const RowNumbers& wanted);

  std::size_t bytes() const;

  std::vector<std::vector<Use>> by_term;
  // These are of every document that is counted. One that has no word is not.
  std::vector<std::size_t> holders;
  std::size_t documents = 0;
  std::size_t words = 0;
};

// Finds the same in documents that no index holds.
class TermCounter {
 public:
  explicit TermCounter(const KeywordTerms& sought);

  // Whether it has a term. It can be scored only if it is given a number.
  bool add(std::string_view document, std::optional<std::uint32_t> number);
  const TermUses& uses() const { return uses_; }

 private:
  const std::vector<std::size_t>& terms_of(std::string_view word);

  const KeywordTerms& sought_;
  TermUses uses_;
  std::unordered_multimap<std::uint64_t, std::size_t> terms_by_stem_;
  std::unordered_map<std::uint64_t, std::vector<std::size_t>> terms_by_word_;  // which spares most stemming
};

// Okapi BM25 with Lucene's weights and its usual constants. A score depends only on counts that are whole
// numbers, and its terms are added in one order, so it is the same however the documents are divided.
class Bm25 {
 public:
  Bm25(const KeywordTerms& sought, std::span<const TermUses* const> all);

  // For documents 0 to `count` - 1. A score is above 0 if the document has a term.
  std::vector<double> scores(const TermUses& uses, std::size_t count) const;

 private:
  std::vector<double> weights_;
  double mean_length_ = 0;
};

}  // namespace csqld
