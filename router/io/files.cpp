#include "router/io/files.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <pwd.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <random>

namespace csqld {
namespace {

namespace fs = std::filesystem;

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

// Some file systems have no such rename, and others no links.
int rename_unless_taken(const char* draft, const char* path) {
  const bool placed = renameat2(AT_FDCWD, draft, AT_FDCWD, path, RENAME_NOREPLACE) == 0 || errno == EEXIST ||
                      link(draft, path) == 0 || errno == EEXIST;
  if (placed) {
    unlink(draft);
  }
  return placed ? 0 : -1;
}

void write_through_draft(const fs::path& path, std::string_view bytes,
                         int (*place)(const char*, const char*)) {
  fs::create_directories(path.parent_path());
  const fs::path draft = path.parent_path() / (unique_token() + ".tmp");
  const OpenFile file(std::fopen(draft.c_str(), "wbe"));
  if (!file || std::fwrite(bytes.data(), 1, bytes.size(), file.get()) != bytes.size() ||
      std::fflush(file.get()) != 0 || fsync(fileno(file.get())) != 0 ||
      place(draft.c_str(), path.c_str()) != 0) {
    const int cause = errno;
    unlink(draft.c_str());
    errno = cause;
    fail_to("write", path);
  }
  sync_folder_of(path);
}

}  // namespace

fs::path user_state_folder() {
  if (fs::path state = environment_variable("XDG_STATE_HOME"); state.is_absolute()) {
    return state;
  }
  static const fs::path kHome = [] {
    const auto home = variable_if_set("HOME");
    const passwd* user = home ? nullptr : getpwuid(getuid());  // NOLINT(concurrency-mt-unsafe): its only call
    return fs::path(home.value_or(user != nullptr ? user->pw_dir : "/"));
  }();
  return kHome / ".local/state";
}

std::optional<fs::path> state_folder(const StateSettings& settings) {
  if (settings.type == StateSettings::Type::UserFolder) {
    return user_state_folder() / "csqld";
  }
  return settings.type == StateSettings::Type::Folder ? std::optional(settings.path) : std::nullopt;
}

std::optional<std::string> state_folder_problem(const Settings& settings) {
  const auto folder = state_folder(settings.state);
  const auto has_state = [](const auto& table) { return !table.second.layout.rules.empty(); };
  if (!folder || (!settings.takes_writes() && std::ranges::none_of(settings.tables, has_state))) {
    return std::nullopt;
  }
  fs::path existing = *folder;
  for (std::error_code ignored; !fs::exists(existing, ignored) && existing.has_relative_path();) {
    existing = existing.parent_path();
  }
  std::string probe = (existing / ".csqld-XXXXXX").string();
  const int descriptor = mkostemp(probe.data(), O_CLOEXEC);
  if (descriptor >= 0) {
    close(descriptor);
    unlink(probe.c_str());
    return std::nullopt;
  }
  return fmt::format(
      "the state folder {} cannot be written ({}), so writes will be refused and rules may not prune; {}",
      folder->string(), std::generic_category().message(errno),
      settings.state.type == StateSettings::Type::Folder ? R"(give "state" another path, or leave it out)"
                                                         : R"(set XDG_STATE_HOME, or "state" in a config)");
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
  write_through_draft(path, bytes, std::rename);
}

void create_file_atomically(const fs::path& path, std::string_view bytes) {
  write_through_draft(path, bytes, rename_unless_taken);
}

OpenFile open_temporary_file(const fs::path& folder) {
  const fs::path path = folder / ("csqld-" + unique_token());
  const int descriptor = open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
  OpenFile file(descriptor < 0 ? nullptr : fdopen(descriptor, "w+b"));
  if (!file || unlink(path.c_str()) != 0) {
    fail_to("create", path);
  }
  return file;
}

LockFile::LockFile(fs::path path) : path_(std::move(path)) {
  // It gets its name once it is locked, or another daemon could take it for abandoned.
  const fs::path draft = fs::path(path_).replace_extension(".tmp");
  file_.reset(std::fopen(draft.c_str(), "wbe"));
  if (!file_ || flock(fileno(file_.get()), LOCK_EX) != 0 || std::rename(draft.c_str(), path_.c_str()) != 0) {
    fail_to("lock", path_);
  }
}

LockFile::~LockFile() {
  unlink(path_.c_str());
}

bool LockFile::is_held(const fs::path& path) {
  const OpenFile file(std::fopen(path.c_str(), "rbe"));
  if (file ? flock(fileno(file.get()), LOCK_SH | LOCK_NB) != 0 : errno != ENOENT) {
    return true;
  }
  unlink(path.c_str());
  return false;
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
