#pragma once

#include <functional>
#include <random>
#include <string>
#include <vector>

#include "parser/values/row.hpp"

// Random rows and conditions, with the conditions' meaning worked out naively, apart from the product's code.
namespace csqld::testing {

// Negative, zero or positive, in the order of ORDER BY with absent values last.
int naive_compare(const Value& a, const Value& b);

struct Sample {
  std::string sql;
  std::function<bool(const Row&)> holds;
};

class Generator {
 public:
  explicit Generator(unsigned seed) : random_(seed) {}

  std::size_t below(std::size_t count) { return random_() % count; }
  template <class T>
  const T& pick(const std::vector<T>& list) {
    return list[below(list.size())];
  }

  // Every row has a vector of three numbers; any key, and the document, may be missing.
  Rows rows(std::size_t count);
  Vector vector();
  Sample condition(int depth = 3);

  // The keys, and the values that each takes: every kind, and the ends of each type.
  static const std::vector<std::string>& keys();
  static const std::vector<Value>& values_of(const std::string& key);

 private:
  Sample leaf();
  Sample pattern(const std::string& column, const std::function<Value(const Row&)>& get);

  std::mt19937 random_;
};

}  // namespace csqld::testing
