#pragma once

#include "planner/binding/bind.hpp"

namespace csqld {

// What all the SELECTs of one statement share while they are bound.
class Binding {
 public:
  Binding(const Access& access, const BindOptions& options, const Limits& limits)
      : options_(options), limits_(limits), keys_(access, options.facts) {}

  const BindOptions& options() const { return options_; }
  const Limits& limits() const { return limits_; }
  KeyChecker& keys() { return keys_; }

  // WITH and aliases let a short text stand for a very large query, so its size is counted again here.
  void count_terms(std::size_t terms, std::size_t offset);
  void hold(std::size_t bytes) const;
  // Each regular expression gets less memory than the one before.
  Pattern compile(Pattern::Operator op, Value operand, std::optional<std::string> escape, std::size_t offset);

  // Counts one level of recursion for as long as it lives.
  class Level {
   public:
    Level(Binding& binding, std::size_t offset);
    Level(const Level&) = delete;
    Level& operator=(const Level&) = delete;
    ~Level() { --binding_.depth_; }

   private:
    Binding& binding_;
  };

 private:
  const BindOptions& options_;
  const Limits& limits_;
  KeyChecker keys_;
  std::size_t terms_ = 0;
  std::size_t depth_ = 0;
  std::size_t regexes_ = 0;
};

}  // namespace csqld
