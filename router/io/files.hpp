#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "config/settings/settings.hpp"

// The state folder. These block, so they are not for an I/O thread. They throw on failure.
namespace csqld {

// XDG_STATE_HOME, or its default.
std::filesystem::path user_state_folder();

// Nothing if state is not kept in files.
std::optional<std::filesystem::path> state_folder(const StateSettings& settings);

// Why the folder cannot be written, and what to do, if the settings need it. It leaves nothing behind.
std::optional<std::string> state_folder_problem(const Settings& settings);

// Nothing if there is no such file.
std::optional<std::string> read_file(const std::filesystem::path& path);

// After a crash or a power cut the file is whole: as it was, or as given.
void write_file_atomically(const std::filesystem::path& path, std::string_view bytes);

// The same, but it leaves a file that exists as it is.
void create_file_atomically(const std::filesystem::path& path, std::string_view bytes);

void remove_file_durably(const std::filesystem::path& path);

struct CloseFile {
  void operator()(FILE* file) const { static_cast<void>(std::fclose(file)); }
};
using OpenFile = std::unique_ptr<FILE, CloseFile>;

// A file that has no name, and so is gone once it is closed.
OpenFile open_temporary_file(const std::filesystem::path& folder = std::filesystem::temp_directory_path());

// A file that is locked for as long as this lives, or its process does.
class LockFile {
 public:
  explicit LockFile(std::filesystem::path path);
  LockFile(const LockFile&) = delete;
  LockFile& operator=(const LockFile&) = delete;
  ~LockFile();

  // Removes one that is not.
  static bool is_held(const std::filesystem::path& path);

 private:
  std::filesystem::path path_;
  OpenFile file_;
};

// Text that no other process, or other call, has made.
std::string unique_token();

}  // namespace csqld
