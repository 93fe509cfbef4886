#include "planner/normalize/normalize.hpp"

#include <array>

#include "planner/normalize/rules.hpp"

namespace csqld {
namespace {

class Normalizer {
 public:
  explicit Normalizer(std::size_t leaves) : budget_(20'000 + (12 * leaves)) {}

  Predicate run(Predicate predicate) {
    while (!predicate.children().empty()) {
      predicate = with_normal_children(predicate);
      auto simpler = predicate.children().empty() ? std::nullopt : rewrite(predicate);
      if (!simpler) {
        break;
      }
      predicate = std::move(*simpler);
      if (spent_ > budget_) {
        break;
      }
    }
    return predicate;
  }

 private:
  Predicate with_normal_children(const Predicate& junction) {
    if (junction.leaf_count() == junction.children().size()) {
      return junction;
    }
    std::vector<Predicate> children;
    for (const Predicate& child : junction.children()) {
      children.push_back(run(child));
    }
    return {junction.connective(), std::move(children)};
  }

  std::optional<Predicate> rewrite(const Predicate& junction) {
    static constexpr std::array kRules = {rules::merge_domains,       rules::remove_duplicates,
                                          rules::assume_siblings,     rules::fold_contradictions,
                                          rules::factor_shared_terms, rules::absorb_branches};
    spent_ += junction.leaf_count();
    for (const auto rule : std::span(kRules).first(spent_ > budget_ ? 1 : kRules.size())) {
      if (auto simpler = rule(junction)) {
        return simpler;
      }
    }
    return std::nullopt;
  }

  std::size_t budget_;  // in leaves visited
  std::size_t spent_ = 0;
};

}  // namespace

Predicate normalize(const Predicate& predicate) {
  return Normalizer(predicate.leaf_count()).run(predicate);
}

}  // namespace csqld
