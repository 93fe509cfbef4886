#pragma once

#include <atomic>
#include <chrono>
#include <list>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

namespace csqld {

struct JobStatus {
  std::size_t id = 0;
  std::string kind;
  std::string table;
  std::size_t rows_done = 0;
  std::size_t rows_total = 0;
  std::size_t rows_moved = 0;
  std::size_t collections_done = 0;
  std::size_t collections_total = 0;
  std::chrono::steady_clock::time_point began;
  std::optional<std::chrono::steady_clock::time_point> ended;
  std::string error;
};

// The long jobs that are running, and the last few that have ended. Safe to share between threads.
class Jobs {
 public:
  // A job is running for as long as this lives.
  class Progress {
   public:
    Progress(Jobs& jobs, std::string kind, std::string table);
    Progress(const Progress&) = delete;
    Progress& operator=(const Progress&) = delete;
    ~Progress();

    void add(std::size_t JobStatus::* counter, std::size_t amount);
    void fail(std::string error);
    // Throws if the daemon is stopping.
    void check() const;

   private:
    Jobs& jobs_;
    JobStatus* status_;
  };

  std::vector<JobStatus> list() const;
  // Throws if the table is being rebuilt here.
  void require_no_rebuild(const std::string& table) const;
  void stop_all() { stopping_ = true; }

 private:
  mutable std::mutex mutex_;
  std::list<JobStatus> jobs_;
  std::atomic<bool> stopping_ = false;
};

}  // namespace csqld
