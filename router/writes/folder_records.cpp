#include "router/writes/folder_records.hpp"

#include <fmt/core.h>

#include <mutex>

#include "router/io/files.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

class FolderRecords final : public RecordStore {
 public:
  FolderRecords(std::filesystem::path folder, std::string instance)
      : folder_(std::move(folder)), instance_(std::move(instance)) {}

  Task<Log> read_from(std::uint64_t number, const Call& /*call*/) override {
    Log log;
    const std::function<void()> read = [&] {
      for (const std::uint64_t stored : numbers()) {
        if (auto bytes = stored >= number ? read_file(log_file(stored)) : std::nullopt) {
          log[stored] = std::move(*bytes);
        }
      }
    };
    co_await perform(read);
    co_return log;
  }

  Task<> append(std::uint64_t number, const std::string& bytes, const Call& /*call*/) override {
    const std::function<void()> write = [&] { create(log_file(number), bytes); };
    co_await perform(write);
  }

  Task<> trim_below(std::uint64_t number, const Call& /*call*/) override {
    const std::function<void()> trim = [&] {
      for (const std::uint64_t stored : numbers()) {
        if (stored < number) {
          std::filesystem::remove(log_file(stored));
        }
      }
    };
    co_await perform(trim);
  }

  Task<> put(const std::string& name, const std::string& bytes, const Call& /*call*/) override {
    const std::function<void()> write = [&] { create(file_of(name, kEntry), bytes); };
    co_await perform(write);
  }

  Task<std::optional<std::string>> get(const std::string& name, const Call& /*call*/) override {
    std::optional<std::string> bytes;
    const std::function<void()> read = [&] { bytes = read_file(file_of(name, kEntry)); };
    co_await perform(read);
    co_return bytes;
  }

  Task<std::vector<std::string>> names(const Call& /*call*/) override {
    std::vector<std::string> found;
    const std::function<void()> list = [&] { found = stems(kEntry); };
    co_await perform(list);
    co_return found;
  }

  Task<> remove(const std::vector<std::string>& names, const Call& /*call*/) override {
    const std::function<void()> remove_all = [&] {
      for (const std::string& name : names) {
        std::filesystem::remove(file_of(name, kEntry));
      }
    };
    co_await perform(remove_all);
  }

  Task<bool> has_ended(const std::string& instance) override {
    bool ended = false;
    const std::function<void()> test = [&] { ended = !LockFile::is_held(file_of(instance, kLock)); };
    co_await perform(test);
    co_return ended;
  }

 private:
  static constexpr std::string_view kState = ".state";
  static constexpr std::string_view kEntry = ".entry";
  static constexpr std::string_view kLock = ".lock";

  static Task<> perform(const std::function<void()>& work) {
    try {
      co_await offload(work);
    } catch (const std::system_error& error) {
      throw Error(ErrorCode::Unavailable,
                  fmt::format(R"(the journal is out of reach; see "state" in the config: {})", error.what()));
    }
  }

  std::filesystem::path file_of(const std::string& name, std::string_view extension) const {
    return folder_ / percent_encode(name).append(extension);
  }
  std::filesystem::path log_file(std::uint64_t number) const {
    return file_of(fmt::format("{:012}", number), kState);
  }

  std::vector<std::string> stems(std::string_view extension) const {
    std::vector<std::string> found;
    if (std::error_code absent; std::filesystem::is_directory(folder_, absent)) {
      for (const auto& file : std::filesystem::directory_iterator(folder_)) {
        if (file.path().extension() == extension) {
          found.push_back(file.path().stem());
        }
      }
    }
    return found;
  }

  std::vector<std::uint64_t> numbers() const {
    std::vector<std::uint64_t> found;
    for (const std::string& stem : stems(kState)) {
      found.push_back(std::strtoull(stem.c_str(), nullptr, 10));
    }
    return found;
  }

  void create(const std::filesystem::path& file, std::string_view bytes) {
    // Entries hold users' rows.
    if (std::filesystem::create_directories(folder_)) {
      std::filesystem::permissions(folder_, std::filesystem::perms::owner_all);
    }
    if (const std::scoped_lock lock(mutex_); !lock_) {
      for (const std::string& other : stems(kLock)) {
        LockFile::is_held(file_of(other, kLock));
      }
      lock_.emplace(file_of(instance_, kLock));
    }
    create_file_atomically(file, bytes);
  }

  std::filesystem::path folder_;
  std::string instance_;
  std::mutex mutex_;
  std::optional<LockFile> lock_;
};

}  // namespace

std::unique_ptr<RecordStore> make_folder_records(std::filesystem::path folder, std::string instance) {
  return std::make_unique<FolderRecords>(std::move(folder), std::move(instance));
}

}  // namespace csqld
