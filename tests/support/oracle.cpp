#include "tests/support/oracle.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <map>

#include "parser/values/value_text.hpp"

namespace csqld::testing {
namespace {

const std::vector<Value> kWords = {"red", "rod", "Red", "blue", "", "é", "50%", "a_b"};

template <class T>
int sign_of_difference(const T& a, const T& b) {
  return static_cast<int>(a > b) - static_cast<int>(a < b);
}

long double widened(const Value& number) {
  return number.is_integer() ? static_cast<long double>(number.integer()) : number.number();
}

bool naive_equal(const Value& a, const Value& b) {
  return naive_compare(a, b) == 0;
}

bool has_element(const Value& value, const Value& element) {
  return value.is_array() &&
         std::ranges::any_of(value.array(), [&](const Value& e) { return naive_equal(e, element); });
}

std::vector<Value> many_values(bool strings) {
  std::vector<Value> values;
  for (int i = 0; i < 700; ++i) {
    const int spaced = i < 350 ? i : 10'000 + (3 * i);
    values.push_back(strings ? Value(fmt::format("r{}", spaced)) : Value(spaced));
  }
  values.push_back(strings ? Value(std::string(300, 'r') + "z") : Value(0.5));
  values.push_back(strings ? Value(std::string(300, 'r') + "a") : Value(-1e300));
  return values;
}

}  // namespace

int naive_compare(const Value& a, const Value& b) {
  if (a.kind() != b.kind()) {
    return sign_of_difference(a.kind(), b.kind());
  }
  if (a.is_array()) {
    for (std::size_t i = 0; i < std::min(a.array().size(), b.array().size()); ++i) {
      if (const int order = naive_compare(a.array()[i], b.array()[i]); order != 0) {
        return order;
      }
    }
    return sign_of_difference(a.array().size(), b.array().size());
  }
  if (a.is_number()) {
    return sign_of_difference(widened(a), widened(b));
  }
  if (a.is_string()) {
    return sign_of_difference(a.string(), b.string());
  }
  return a.is_absent() ? 0 : sign_of_difference(a.boolean(), b.boolean());
}

const std::vector<std::string>& Generator::keys() {
  static const std::vector<std::string> kKeys = {"color", "year", "mixed", "edge", "serial", "label", "tags"};
  return kKeys;
}

const std::vector<Value>& Generator::values_of(const std::string& key) {
  using Integer = std::numeric_limits<std::int64_t>;
  using Real = std::numeric_limits<double>;
  constexpr std::int64_t kTwoTo53 = std::int64_t{1} << 53U;
  static const std::map<std::string, std::vector<Value>> kValues = {
      {"color", kWords},
      {"tags", kWords},
      {"document", {"red rod", "Red", "blue é", "", "50% a_b"}},
      {"id", {"r0", "r1", "r2", "r10", "r33", "nowhere", 5}},
      {"year", {2018, 2019, 2019.0, 2019.5, 2020, 2022, 2023, 2024}},
      {"mixed", {false, true, 0, -0.0, 1, 1.0, 1.5, -1.5, "1", "", "true"}},
      {"edge",
       {Integer::min(), Integer::max(), kTwoTo53, kTwoTo53 + 1, 0x1p53, 0x1p63, -0x1p63, Real::max(),
        Real::lowest(), Real::min()}},
      {"serial", many_values(false)},
      {"label", many_values(true)},
  };
  return kValues.at(key);
}

Vector Generator::vector() {
  Vector vector;
  for (int i = 0; i < 3; ++i) {
    vector.push_back(static_cast<float>(below(9)) - 4);
  }
  return vector;
}

Rows Generator::rows(std::size_t count) {
  Rows rows(count);
  for (std::size_t i = 0; i < count; ++i) {
    std::vector<Metadata::Entry> entries;
    for (const std::string& key : keys()) {
      const auto& values = values_of(key);
      const bool listed = key == "tags" ? below(4) > 0 : key == "mixed" && below(10) == 0;
      if (below(8) > 0) {
        entries.emplace_back(key, listed ? Value(Value::Array{pick(values), pick(values)}) : pick(values));
      }
    }
    rows[i].id = fmt::format("r{}", i);
    rows[i].document = below(6) == 0 ? Value() : pick(values_of("document"));
    rows[i].metadata = Metadata(std::move(entries));
    rows[i].embedding = vector();
  }
  return rows;
}

Sample Generator::pattern(const std::string& column, const std::function<Value(const Row&)>& get) {
  const std::string word = pick(std::vector<std::string>{"r", "red", "od", "", "é", "r1"});
  const auto on_text = [&](const std::string& test, const std::function<bool(const std::string&)>& holds) {
    return Sample{column + " " + test,
                  [=](const Row& row) { return get(row).is_string() && holds(get(row).string()); }};
  };
  switch (below(6)) {
    case 0:
      return on_text("LIKE '" + word + "%'", [=](const std::string& text) { return text.starts_with(word); });
    case 1:
      return on_text("LIKE '%" + word + "'", [=](const std::string& text) { return text.ends_with(word); });
    case 2:
      return on_text("REGEX '^" + word + "'",
                     [=](const std::string& text) { return text.starts_with(word); });
    case 3:
      return on_text("ILIKE 'R%'",
                     [](const std::string& text) { return text.starts_with('r') || text.starts_with('R'); });
    case 4: {
      const Value element = pick(values_of(below(2) == 0 ? "tags" : "mixed"));
      return {column + " HAS " + to_sql(element),
              [=](const Row& row) { return has_element(get(row), element); }};
    }
    default:
      return {column + " CONTAINS '" + word + "'", [=](const Row& row) {
                const Value value = get(row);
                return value.is_string() ? value.string().find(word) != std::string::npos
                                         : has_element(value, word);
              }};
  }
}

Sample Generator::leaf() {
  const std::string column = below(6) == 0 ? pick(std::vector<std::string>{"id", "document"}) : pick(keys());
  const auto get = [=](const Row& row) {
    if (column == "id") {
      return Value(row.id);
    }
    return column == "document" ? row.document : row.metadata[column];
  };
  const Value a = pick(values_of(column));
  const Value b = pick(values_of(column));
  const std::size_t form = below(a.kind() == Kind::Boolean || b.kind() == Kind::Boolean ? 5 : 9);
  const auto order = [=](const Row& row, const Value& bound) {
    return get(row).kind() == bound.kind() ? std::optional(naive_compare(get(row), bound)) : std::nullopt;
  };
  switch (form) {
    case 0:
      return {column + " = " + to_sql(a), [=](const Row& row) { return naive_equal(get(row), a); }};
    case 1:
      return {column + " != " + to_sql(a), [=](const Row& row) { return !naive_equal(get(row), a); }};
    case 2:
      return {column + " IS NULL", [=](const Row& row) { return get(row).is_absent(); }};
    case 3:
      return {fmt::format("{} IN ({}, {})", column, to_sql(a), to_sql(b)),
              [=](const Row& row) { return naive_equal(get(row), a) || naive_equal(get(row), b); }};
    case 4:
      return pattern(column, get);
    case 5:
      return {column + " < " + to_sql(a), [=](const Row& row) { return order(row, a) == -1; }};
    case 6:
      return {column + " > " + to_sql(a), [=](const Row& row) { return order(row, a) == 1; }};
    case 7:
      return {column + " >= " + to_sql(a), [=](const Row& row) { return order(row, a).value_or(-1) >= 0; }};
    default:
      return {fmt::format("{} BETWEEN {} AND {}", column, to_sql(a), to_sql(b)), [=](const Row& row) {
                return order(row, a).value_or(-1) >= 0 && order(row, b).value_or(1) <= 0;
              }};
  }
}

Sample Generator::condition(int depth) {
  const std::size_t roll = depth == 0 ? 0 : below(10);
  if (roll < 2) {
    return leaf();
  }
  const Sample a = condition(depth - 1);
  if (roll < 4) {
    return {"NOT (" + a.sql + ")", [=](const Row& row) { return !a.holds(row); }};
  }
  const Sample b = condition(depth - 1);
  if (roll == 4) {
    // A shared term, which chance alone would seldom give.
    const Sample c = leaf();
    return {fmt::format("({0} AND {1} OR {2} AND {0})", a.sql, b.sql, c.sql),
            [=](const Row& row) { return a.holds(row) && (b.holds(row) || c.holds(row)); }};
  }
  if (roll < 8) {
    return {fmt::format("({} AND {})", a.sql, b.sql),
            [=](const Row& row) { return a.holds(row) && b.holds(row); }};
  }
  return {fmt::format("({} OR {})", a.sql, b.sql),
          [=](const Row& row) { return a.holds(row) || b.holds(row); }};
}

}  // namespace csqld::testing
