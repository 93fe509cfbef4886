#include "config/statistics/index/bm25.hpp"

#include <algorithm>
#include <cmath>

#include "parser/base/checkpoint.hpp"

namespace csqld {

KeywordTerms::KeywordTerms(std::string_view text, std::string its_language)
    : language(std::move(its_language)) {
  std::map<Stems, std::size_t> repeats;
  for_each_word(text, TextRole::Query, [&](std::string_view word) { ++repeats[stems_of(word, language)]; });
  for (const auto& [stems, times] : repeats) {
    terms.push_back({stems, times});
  }
}

TermUses::TermUses(const KeywordTerms& sought, const Postings& postings, const RowNumbers& counted,
                   const RowNumbers& wanted)
    : TermUses(sought) {
  enum class Standing : std::uint8_t { None, Counted, Wanted };
  const auto lengths = postings.lengths();
  std::vector<Standing> standings(lengths.size());
  for (const std::uint32_t row : counted) {
    standings[row] = Standing::Counted;
    documents += lengths[row] > 0 ? 1 : 0;
    words += lengths[row];
  }
  for (const std::uint32_t row : wanted) {
    standings[row] = standings[row] == Standing::None ? Standing::None : Standing::Wanted;
  }
  std::vector<std::uint32_t> times(lengths.size());
  RowNumbers met;
  const Postings::Visitor count = [&](std::size_t row, std::size_t more) {
    if (times[row] == 0) {
      met.push_back(static_cast<std::uint32_t>(row));
    }
    times[row] += static_cast<std::uint32_t>(more);
  };
  for (std::size_t term = 0; term < sought.terms.size(); ++term) {
    checkpoint();
    postings.for_each_use(sought.terms[term].stems, sought.language, count);
    for (const std::uint32_t row : met) {
      holders[term] += standings[row] == Standing::None ? 0 : 1;
      if (standings[row] == Standing::Wanted) {
        by_term[term].push_back({row, times[row], lengths[row]});
      }
      times[row] = 0;
    }
    met.clear();
  }
}

std::size_t TermUses::bytes() const {
  std::size_t total = 0;
  for (const auto& uses : by_term) {
    total += sizeof(std::vector<Use>) + (uses.capacity() * sizeof(Use));
  }
  return total;
}

TermCounter::TermCounter(const KeywordTerms& sought) : sought_(sought), uses_(sought) {
  for (std::size_t term = 0; term < sought.terms.size(); ++term) {
    for (const std::uint64_t stem : sought.terms[term].stems) {
      terms_by_stem_.emplace(stem, term);
    }
  }
}

const std::vector<std::size_t>& TermCounter::terms_of(std::string_view word) {
  constexpr std::size_t kMostWordsRemembered = 50'000;
  if (terms_by_word_.size() > kMostWordsRemembered) {
    terms_by_word_.clear();
  }
  const auto [entry, is_new] = terms_by_word_.try_emplace(hash_bytes(word));
  if (is_new) {
    std::set<std::size_t> terms;
    for (const std::uint64_t stem : stems_of(word, sought_.language)) {
      for (auto [match, end] = terms_by_stem_.equal_range(stem); match != end; ++match) {
        terms.insert(match->second);
      }
    }
    entry->second.assign(terms.begin(), terms.end());
  }
  return entry->second;
}

bool TermCounter::add(std::string_view document, std::optional<std::uint32_t> number) {
  std::map<std::size_t, std::uint32_t> times;
  std::uint32_t length = 0;
  for_each_word(document, TextRole::Document, [&](std::string_view word) {
    ++length;
    for (const std::size_t term : terms_of(word)) {
      ++times[term];
    }
  });
  uses_.documents += length > 0 ? 1 : 0;
  uses_.words += length;
  for (const auto& [term, count] : times) {
    ++uses_.holders[term];
    if (number) {
      uses_.by_term[term].push_back({*number, count, length});
    }
  }
  return !times.empty();
}

Bm25::Bm25(const KeywordTerms& sought, std::span<const TermUses* const> all) {
  TermUses total(sought);
  for (const TermUses* uses : all) {
    total.documents += uses->documents;
    total.words += uses->words;
    std::ranges::transform(total.holders, uses->holders, total.holders.begin(), std::plus());
  }
  const auto documents = static_cast<double>(total.documents);
  mean_length_ = static_cast<double>(total.words) / std::max(documents, 1.0);
  for (std::size_t term = 0; term < sought.terms.size(); ++term) {
    const auto holders = static_cast<double>(total.holders[term]);
    weights_.push_back(static_cast<double>(sought.terms[term].repeats) *
                       std::log1p((documents - holders + 0.5) / (holders + 0.5)));
  }
}

std::vector<double> Bm25::scores(const TermUses& uses, std::size_t count) const {
  constexpr double kSaturation = 1.2;
  constexpr double kLengthShare = 0.75;
  std::vector<double> scores(count);
  for (std::size_t term = 0; term < weights_.size(); ++term) {
    checkpoint();
    for (const auto& [document, times, length] : uses.by_term[term]) {
      const double damping = kSaturation * (1 - kLengthShare + (kLengthShare * length / mean_length_));
      scores[document] += weights_[term] * times * (kSaturation + 1) / (times + damping);
    }
  }
  return scores;
}

}  // namespace csqld
