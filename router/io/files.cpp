#include "router/io/files.hpp"

#include <dirent.h>
#include <fmt/core.h>
#include <pwd.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <random>

namespace csqld {
namespace {

namespace fs = std::filesystem;

using OpenFile = std::unique_ptr<FILE, decltype([](FILE* file) { static_cast<void>(std::fclose(file)); })>;
using OpenFolder = std::unique_ptr<DIR, decltype([](DIR* folder) { closedir(folder); })>;

[[noreturn]] void fail_to(std::string_view verb, const fs::path& path) {
  throw std::system_error(errno, std::generic_category(), fmt::format("cannot {} {}", verb, path.string()));
}

void sync_folder_of(const fs::path& path) {
  const OpenFolder folder(opendir(path.parent_path().c_str()));
  if (!folder || fsync(dirfd(folder.get())) != 0) {
    fail_to("sync", path.parent_path());
  }
}

// NOLINTBEGIN(concurrency-mt-unsafe): nothing sets the environment, and nothing else asks for a user
fs::path user_state_folder() {
  if (const char* state = std::getenv("XDG_STATE_HOME"); state != nullptr && fs::path(state).is_absolute()) {
    return state;
  }
  static const fs::path kHome = [] {
    const char* home = std::getenv("HOME");
    const passwd* user = home == nullptr ? getpwuid(getuid()) : nullptr;
    return fs::path(home != nullptr ? home : (user != nullptr ? user->pw_dir : "/"));
  }();
  return kHome / ".local/state";
}
// NOLINTEND(concurrency-mt-unsafe)

}  // namespace

std::optional<fs::path> state_folder(const StateSettings& settings) {
  if (settings.type == StateSettings::Type::UserFolder) {
    return user_state_folder() / "csqld";
  }
  return settings.type == StateSettings::Type::Folder ? std::optional(settings.path) : std::nullopt;
}

std::optional<std::string> read_file(const fs::path& path) {
  const OpenFile file(std::fopen(path.c_str(), "rbe"));
  if (!file) {
    if (errno == ENOENT) {
      return std::nullopt;
    }
    fail_to("read", path);
  }
  std::string bytes;
  std::array<char, 16384> block{};
  while (std::feof(file.get()) == 0) {
    bytes.append(block.data(), std::fread(block.data(), 1, block.size(), file.get()));
    if (std::ferror(file.get()) != 0) {
      fail_to("read", path);
    }
  }
  return bytes;
}

void write_file_atomically(const fs::path& path, std::string_view bytes) {
  fs::create_directories(path.parent_path());
  const fs::path draft = path.parent_path() / (unique_token() + ".tmp");
  const OpenFile file(std::fopen(draft.c_str(), "wbe"));
  if (!file || std::fwrite(bytes.data(), 1, bytes.size(), file.get()) != bytes.size() ||
      std::fflush(file.get()) != 0 || fsync(fileno(file.get())) != 0 ||
      std::rename(draft.c_str(), path.c_str()) != 0) {
    const int cause = errno;
    unlink(draft.c_str());
    errno = cause;
    fail_to("write", path);
  }
  sync_folder_of(path);
}

void remove_file_durably(const fs::path& path) {
  if (std::error_code unreachable; fs::exists(path, unreachable) && fs::remove(path)) {
    sync_folder_of(path);
  }
}

std::string unique_token() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}", random(), random());
}

}  // namespace csqld
