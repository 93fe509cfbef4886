#include "config/statistics/index/key_columns.hpp"

#include <algorithm>
#include <map>
#include <unordered_map>

#include "parser/base/checkpoint.hpp"

namespace csqld {
namespace {

// Nothing if its values are too long.
std::optional<std::string> encode_column(const Rows& rows, std::string_view key) {
  constexpr std::size_t kLongestMeanValue = 200;
  constexpr std::int64_t kLargestSummed = std::int64_t{1} << 46U;
  std::unordered_map<std::string, std::uint16_t> known = {{encode_value({}), 0}};
  std::vector<std::string_view> values = {known.begin()->first};
  std::vector<std::uint16_t> codes;
  std::size_t bytes = 0;
  bool sums_exactly = true;
  for (const Row& row : rows) {
    const Value& value = row.metadata[key];
    const auto [entry, is_new] = known.try_emplace(encode_value(value), values.size());
    if (is_new) {
      values.emplace_back(entry->first);
      bytes += entry->first.size();
      const bool is_modest =
          value.is_integer() && value.integer() < kLargestSummed && value.integer() > -kLargestSummed;
      sums_exactly = sums_exactly && (is_modest || !value.is_number());
    }
    codes.push_back(entry->second);
  }
  if (bytes > kLongestMeanValue * (values.size() - 1)) {
    return std::nullopt;
  }
  ArrayWriter out;
  out.put_bytes(key);
  out.put_texts(values);
  out.put(codes);
  out.put_number(sums_exactly ? 1 : 0);
  return out.take();
}

}  // namespace

void KeyColumns::write(ArrayWriter& out, const Rows& rows) {
  constexpr std::size_t kMostColumns = 128;
  std::map<std::string_view, std::size_t> uses;
  for (const Row& row : rows) {
    for (const auto& [key, value] : row.metadata.entries()) {
      ++uses[key];
    }
  }
  std::vector<std::pair<std::string_view, std::size_t>> by_use(uses.begin(), uses.end());
  std::ranges::stable_sort(by_use, std::greater(), [](const auto& entry) { return entry.second; });
  std::map<std::string_view, std::string> columns;
  std::vector<std::string_view> left_out;
  for (std::size_t rank = 0; rank < by_use.size(); ++rank) {
    checkpoint();
    const std::string_view key = by_use[rank].first;
    if (auto column = rank < kMostColumns ? encode_column(rows, key) : std::nullopt) {
      columns.emplace(key, std::move(*column));
    } else {
      left_out.push_back(key);
    }
  }
  std::ranges::sort(left_out);
  out.put_texts(left_out);
  out.put_number(columns.size());
  for (const auto& [key, column] : columns) {
    out.put_bytes(column);
  }
}

KeyColumns::KeyColumns(ArrayReader& in) : left_out_(in.take_texts()) {
  for (std::size_t left = in.take_number(); left > 0; --left) {
    ArrayReader column(in.take_bytes());
    columns_.push_back(
        {column.take_bytes(), column.take_texts(), column.take<std::uint16_t>(), column.take_number() != 0});
  }
}

const KeyColumn* KeyColumns::find(std::string_view key) const {
  const auto found = std::ranges::lower_bound(columns_, key, {}, &KeyColumn::name);
  return found != columns_.end() && found->name == key ? &*found : nullptr;
}

}  // namespace csqld
