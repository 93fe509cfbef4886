#include "router/io/child_process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <system_error>

namespace csqld {

Descriptor& Descriptor::operator=(Descriptor&& other) noexcept {
  const Descriptor old(std::exchange(number_, std::exchange(other.number_, -1)));
  return *this;
}

Descriptor::~Descriptor() {
  if (number_ >= 0) {
    close(number_);
  }
}

std::pair<Descriptor, Descriptor> connected_sockets() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot make a pair of sockets");
  }
  return {Descriptor(ends[0]), Descriptor(ends[1])};
}

LineServer::LineServer(std::vector<std::string> command) {
  auto [ours, theirs] = connected_sockets();
  std::vector<char*> arguments(command.size() + 1);
  std::ranges::transform(command, arguments.begin(), [](std::string& word) { return word.data(); });
  posix_spawn_file_actions_t files{};
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, theirs.get(), STDIN_FILENO);
  posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_adddup2(&files, STDOUT_FILENO, STDERR_FILENO);
  // It would keep clients' connections open.
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  // Ctrl-C is for the daemon, which may still need it while it drains.
  posix_spawnattr_t attributes{};
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
  const int error =
      posix_spawnp(&process_, arguments.front(), &files, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) {
    throw std::system_error(error, std::generic_category(), "cannot run " + command.front());
  }
  socket_ = std::move(ours);
}

LineServer::~LineServer() {
  if (process_ != 0) {
    kill(process_, SIGKILL);
    waitpid(process_, nullptr, 0);
  }
}

std::string LineServer::stop() {
  int status = 0;
  kill(process_, SIGKILL);
  waitpid(std::exchange(process_, 0), &status, 0);
  return WIFSIGNALED(status) ? fmt::format("signal {}", WTERMSIG(status))
                             : fmt::format("exit status {}", WEXITSTATUS(status));
}

// Sends and receives what it can in a short while. False once the other end is closed.
bool LineServer::transfer() {
  constexpr int kPatienceMs = 20;
  pollfd watched{socket_.get(), static_cast<short>(POLLIN | (unsent_.empty() ? 0 : POLLOUT)), 0};
  poll(&watched, 1, kPatienceMs);
  if (!unsent_.empty()) {
    const ssize_t sent = send(socket_.get(), unsent_.data(), unsent_.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    unsent_.erase(0, static_cast<std::size_t>(std::max<ssize_t>(0, sent)));
  }
  std::array<char, 65'536> block{};
  const ssize_t count = recv(socket_.get(), block.data(), block.size(), MSG_DONTWAIT);
  received_.append(block.data(), static_cast<std::size_t>(std::max<ssize_t>(0, count)));
  return count > 0 || (count < 0 && (errno == EAGAIN || errno == EINTR));
}

std::optional<std::string> LineServer::ask(const std::string& line, const Budget& budget) {
  unsent_.append(line).append("\n");
  if (answers_owed_++ == 0) {
    last_answer_ = Clock::now();
  }
  for (;;) {
    if (const std::size_t end = received_.find('\n'); end != std::string::npos) {
      std::string answer = received_.substr(0, end);
      received_.erase(0, end + 1);
      last_answer_ = Clock::now();
      if (--answers_owed_ == 0) {
        return answer;
      }
    } else if (transfer()) {
      budget.check();
    } else {
      return std::nullopt;
    }
  }
}

Clock::duration LineServer::time_behind() const {
  // One that has answered meanwhile is not behind.
  pollfd watched{socket_.get(), POLLIN, 0};
  return answers_owed_ == 0 || poll(&watched, 1, 0) > 0 ? Clock::duration::zero()
                                                        : Clock::now() - last_answer_;
}

}  // namespace csqld
