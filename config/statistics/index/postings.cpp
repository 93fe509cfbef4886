#include "config/statistics/index/postings.hpp"

#include <algorithm>
#include <set>
#include <unordered_map>

namespace csqld {

void Postings::write(ArrayWriter& out, const Rows& rows) {
  struct Uses {
    std::string encoded;
    std::size_t last_row = 0;
    std::size_t times = 0;  // in the row that is being read
  };
  std::unordered_map<std::string, Uses> by_word;
  std::vector<std::uint32_t> lengths(rows.size());
  std::vector<Uses*> met;
  for (std::size_t row = 0; row < rows.size(); ++row) {
    for_each_word(rows[row].document.is_string() ? rows[row].document.string() : std::string_view(),
                  TextRole::Document, [&](std::string_view word) {
                    ++lengths[row];
                    if (Uses& uses = by_word[std::string(word)]; uses.times++ == 0) {
                      met.push_back(&uses);
                    }
                  });
    for (Uses* uses : std::exchange(met, {})) {
      append_varint(uses->encoded, row - std::exchange(uses->last_row, row));
      append_varint(uses->encoded, std::exchange(uses->times, 0));
    }
  }
  std::vector<std::string_view> words;
  std::vector<std::string_view> encoded;
  for (const auto& [word, uses] : by_word) {
    words.emplace_back(word);
    encoded.emplace_back(uses.encoded);
  }
  out.put(lengths);
  out.put_texts(words);
  out.put_texts(encoded);
}

Postings::Postings(ArrayReader& in)
    : lengths_(in.take<std::uint32_t>()), words_(in.take_texts()), uses_(in.take_texts()) {}

bool Postings::is_ready_for(const std::string& language) const {
  const std::scoped_lock lock(mutex_);
  return stemmed_.contains(language);
}

const Postings::WordsByStem& Postings::words_by_stem(const std::string& language) const {
  if (!is_ready_for(language)) {
    WordsByStem words;
    words.reserve(words_.size());
    for (std::size_t word = 0; word < words_.size(); ++word) {
      const auto [first, second] = stems_of(words_[word], language);
      words.emplace_back(first, word);
      if (second != first) {
        words.emplace_back(second, word);
      }
    }
    std::ranges::sort(words);
    const std::scoped_lock lock(mutex_);
    stemmed_.emplace(language, std::move(words));
  }
  const std::scoped_lock lock(mutex_);
  return stemmed_.at(language);
}

void Postings::for_each_use(const Stems& sought, const std::string& language, const Visitor& visit) const {
  const WordsByStem& words = words_by_stem(language);
  std::set<std::size_t> forms;
  for (const std::uint64_t stem : sought) {
    for (const auto& entry : std::ranges::equal_range(words, stem, {}, &WordsByStem::value_type::first)) {
      forms.insert(entry.second);
    }
  }
  for (const std::size_t word : forms) {
    std::string_view encoded = uses_[word];
    for (std::size_t row = 0; !encoded.empty();) {
      row += take_varint(encoded);
      visit(row, take_varint(encoded));
    }
  }
}

}  // namespace csqld
