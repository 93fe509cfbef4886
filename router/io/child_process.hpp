#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "router/io/task.hpp"

namespace csqld {

// Owns a file descriptor.
class Descriptor {
 public:
  explicit Descriptor(int number = -1) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept;
  ~Descriptor();

  int get() const { return number_; }

 private:
  int number_;
};

// Two ends, neither of which outlives an exec.
std::pair<Descriptor, Descriptor> connected_sockets();

// A program that answers each line on its standard input, a socket, with one line there. It is killed with
// this object, and sees the end of its input if this process dies. All of it blocks, so it is not for an I/O
// thread.
class LineServer {
 public:
  // Throws a std::system_error if it cannot be started.
  explicit LineServer(std::vector<std::string> command);
  LineServer(const LineServer&) = delete;
  LineServer& operator=(const LineServer&) = delete;
  ~LineServer();

  // Nothing if the program has ended. If the budget runs out it throws, and the answer is dropped when it
  // comes.
  std::optional<std::string> ask(const std::string& line, const Budget& budget);
  // For how long it has owed an answer that nobody waits for.
  Clock::duration time_behind() const;
  // Ends it, and says how it ended.
  std::string stop();

 private:
  bool transfer();

  Descriptor socket_;
  pid_t process_ = 0;
  std::string unsent_;
  std::string received_;
  std::size_t answers_owed_ = 0;
  Clock::time_point last_answer_;
};

}  // namespace csqld
