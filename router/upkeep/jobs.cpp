#include "router/upkeep/jobs.hpp"

#include <algorithm>

#include "parser/base/error.hpp"

namespace csqld {

Jobs::Progress::Progress(Jobs& jobs, std::string kind, std::string table) : jobs_(jobs) {
  constexpr std::size_t kJobsKept = 50;
  const std::scoped_lock lock(jobs.mutex_);
  auto& list = jobs.jobs_;
  const std::size_t id = list.empty() ? 1 : list.back().id + 1;
  const auto oldest_ended =
      std::ranges::find_if(list, [](const JobStatus& job) { return job.ended.has_value(); });
  if (list.size() >= kJobsKept && oldest_ended != list.end()) {
    list.erase(oldest_ended);
  }
  status_ = &list.emplace_back(JobStatus{.id = id,
                                         .kind = std::move(kind),
                                         .table = std::move(table),
                                         .began = std::chrono::steady_clock::now()});
}

Jobs::Progress::~Progress() {
  const std::scoped_lock lock(jobs_.mutex_);
  status_->ended = std::chrono::steady_clock::now();
}

void Jobs::Progress::add(std::size_t JobStatus::* counter, std::size_t amount) {
  const std::scoped_lock lock(jobs_.mutex_);
  status_->*counter += amount;
  // Rows may have been added since they were counted.
  status_->rows_total = std::max(status_->rows_total, status_->rows_done);
}

void Jobs::Progress::fail(std::string error) {
  const std::scoped_lock lock(jobs_.mutex_);
  status_->error = std::move(error);
}

void Jobs::Progress::check() const {
  if (jobs_.stopping_) {
    throw Error(ErrorCode::Unavailable,
                "the daemon is stopping; nothing is lost, and the statement can be run again");
  }
}

std::vector<JobStatus> Jobs::list() const {
  const std::scoped_lock lock(mutex_);
  return {jobs_.begin(), jobs_.end()};
}

void Jobs::require_no_rebuild(const std::string& table) const {
  const std::scoped_lock lock(mutex_);
  if (std::ranges::any_of(jobs_, [&](const JobStatus& job) {
        return !job.ended && job.kind == "rebuild" && job.table == table;
      })) {
    throw Error(ErrorCode::Conflict,
                "table " + table + " is being rebuilt; GET /v1/jobs shows how far that is");
  }
}

}  // namespace csqld
