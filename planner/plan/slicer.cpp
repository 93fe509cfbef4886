#include "planner/plan/slicer.hpp"

#include "parser/base/checkpoint.hpp"
#include "planner/cost/sort_bounds.hpp"
#include "planner/normalize/normalize.hpp"

namespace csqld {

Slicer::Slicer(SelectPtr select, ScanPlanner scans)
    : select_(std::move(select)),
      scans_(std::move(scans)),
      key_(select_->query->order.front()),
      targets_(by_promise(select_->route, key_)),
      aim_(select_->query->rows_needed()) {
  start_slice();
}

void Slicer::start_slice() {
  constexpr std::size_t kGrowth = 16;
  const auto cutoff =
      aim_ < kNoLimit / kGrowth / kGrowth ? guess_cutoff(select_->route, key_, aim_) : std::nullopt;
  const Predicate reached = cutoff ? reaching(key_, *cutoff) : Predicate();
  slice_ = unread_ && reached;
  unread_ = unread_ && reached.negated();
  aim_ = cutoff ? std::max<std::size_t>(1, aim_) * kGrowth : aim_;
  next_target_ = 0;
  width_ = 1;
}

std::optional<Plan> Slicer::next_wave(const std::optional<Value>& last) {
  constexpr std::size_t kWidening = 8;
  const Route& route = select_->route;
  for (;;) {
    // Only the bound is pruned anew. The query's own predicate, which may be huge, has been already.
    const Predicate wanted = normalize(last ? slice_ && reaching(key_, *last) : slice_);
    const Pruner pruner(*route.table, wanted, {route.knowledge.rules, route.knowledge.statistics, false});
    std::vector<Target> wave;
    for (; next_target_ < targets_.size() && wave.size() < width_; ++next_target_) {
      checkpoint();
      Target target = *targets_[next_target_];
      target.residual = normalize(target.residual && pruner.residual(target.position).predicate);
      if (!target.residual.is_false()) {
        wave.push_back(std::move(target));
      }
    }
    if (!wave.empty()) {
      width_ *= kWidening;
      return scans_.gather(wave, {}, wanted);
    }
    if (last || unread_.is_false()) {
      return std::nullopt;
    }
    start_slice();
  }
}

}  // namespace csqld
