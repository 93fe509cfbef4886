#include "planner/binding/binding.hpp"

#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "planner/binding/scope.hpp"

namespace csqld {

void Binding::count_terms(std::size_t terms, std::size_t offset) {
  // A term of the text is several nodes, and a grouped one is bound more than once.
  constexpr std::size_t kNodesPerTerm = 16;
  checkpoint();
  terms_ += terms;
  if (terms_ / kNodesPerTerm > limits_.max_terms) {
    throw Error(ErrorCode::LimitExceeded,
                "with its aliases and WITH written out, the query is too large (limits.max_terms)", offset);
  }
}

void Binding::hold(std::size_t bytes) const {
  constexpr std::size_t kNotWorthCounting = 256;
  if (bytes > kNotWorthCounting && options_.hold) {
    options_.hold(bytes);
  }
}

Pattern Binding::compile(Pattern::Operator op, Value operand, std::optional<std::string> escape,
                         std::size_t offset) {
  constexpr std::size_t kFewestBytes = 8192;
  try {
    Pattern pattern(op, std::move(operand), std::max(kFewestBytes, Pattern::kMostRegexBytes / (regexes_ + 1)),
                    std::move(escape));
    regexes_ += pattern.most_bytes() > 0 ? 1 : 0;
    hold(pattern.most_bytes());
    return pattern;
  } catch (const Error& error) {
    if (error.code() != ErrorCode::InvalidQuery) {
      throw;
    }
    refuse(offset, error.what());
  }
}

Binding::Level::Level(Binding& binding, std::size_t offset) : binding_(binding) {
  constexpr std::size_t kLevelsInChain = 256;
  constexpr std::size_t kLevelsInParentheses = 4;
  if (binding.depth_ >= kLevelsInChain + (kLevelsInParentheses * binding.limits_.max_nesting)) {
    throw Error(ErrorCode::LimitExceeded,
                "with its aliases and WITH written out, the query nests too deep (limits.max_nesting)",
                offset);
  }
  binding.count_terms(1, offset);
  ++binding.depth_;
}

}  // namespace csqld
