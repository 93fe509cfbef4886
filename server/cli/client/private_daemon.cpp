#include "server/cli/client/private_daemon.hpp"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <system_error>

#include "router/io/json_reader.hpp"
#include "server/cli/client/failure.hpp"
#include "server/cli/client/terminal.hpp"
#include "server/cli/commands.hpp"

namespace csqld::client {
namespace {

[[noreturn]] void become_daemon(const SourceFlags& source, int lifeline) {
  // Ctrl-C cancels a statement, and the streams are the client's.
  setsid();
  const Descriptor nothing(open("/dev/null", O_RDWR | O_CLOEXEC));
  dup2(nothing.get(), STDIN_FILENO);
  dup2(nothing.get(), STDOUT_FILENO);
  int status = 1;
  try {
    status = run_daemon({.source = source, .owner = Owner{lifeline, lifeline}});
  } catch (const std::exception& error) {
    tell("error", error.what());
  }
  _exit(status);
}

}  // namespace

PrivateDaemon::PrivateDaemon(ConnectionOptions& options) {
  if (!options.source.names_a_source()) {
    return;
  }
  start(options.source);
  try {
    read_greeting(options);
  } catch (const Failure&) {
    stop();
    throw;
  }
}

void PrivateDaemon::start(const SourceFlags& source) {
  auto [ours, theirs] = connected_sockets();
  child_ = fork();
  if (child_ < 0) {
    throw std::system_error(errno, std::generic_category(), "cannot start the engine");
  }
  if (child_ == 0) {
    ours = Descriptor();
    become_daemon(source, theirs.get());
  }
  lifeline_ = std::move(ours);
}

void PrivateDaemon::read_greeting(ConnectionOptions& options) {
  std::string line;
  for (char next = 0; next != '\n'; line += next) {
    if (read(lifeline_.get(), &next, 1) != 1) {
      throw Failure(ExitCode::Unavailable, "the engine ended as it started");
    }
  }
  const JsonDocument greeting(line);
  if (const auto error = find_member(greeting.root(), "error")) {
    const bool is_ours = text_of(member(*error, "code"), "code") == name_of(ErrorCode::InvalidConfig);
    throw Failure(is_ours ? ExitCode::Usage : ExitCode::Unavailable,
                  std::string(text_of(member(*error, "message"), "message")));
  }
  options.url = text_of(member(greeting.root(), "url"), "url");
  options.is_private = true;
  // Whoever can read the config may do anything, but may want to see what one of its tokens sees.
  if (options.token.empty() || to_value(member(greeting.root(), "has_other_tokens")) == Value(false)) {
    options.token = text_of(member(greeting.root(), "token"), "token");
  }
}

void PrivateDaemon::stop() {
  lifeline_ = Descriptor();
  if (child_ > 0) {
    waitpid(std::exchange(child_, 0), nullptr, 0);
  }
}

}  // namespace csqld::client
