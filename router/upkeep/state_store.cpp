#include "router/upkeep/state_store.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "router/io/files.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

std::optional<std::filesystem::path> state_file(const Settings& settings, const TableSettings& table) {
  const auto folder = state_folder(settings.state);
  if (!folder) {
    return std::nullopt;
  }
  // Unrelated configs share the user's folder, so there a table is known by its store as well as its name.
  const bool shared = settings.state.type == StateSettings::Type::UserFolder;
  const std::string store =
      shared ? fmt::format(".{:016x}", hash_bytes(settings.backends.at(table.backend).identity())) : "";
  return *folder / "tables" / (percent_encode(table.name) + store + ".json");
}

// A table's name need not be a valid name for a collection.
std::string record_name(const TableSettings& table) {
  return fmt::format("{:016x}", hash_bytes(table.name));
}

}  // namespace

Task<std::optional<TableState>> read_state(const Snapshot& snapshot, const TableSettings& table,
                                           const Budget& budget) {
  const Settings& settings = snapshot.settings();
  std::optional<TableState::Record> record;
  if (settings.state.type == StateSettings::Type::Backend) {
    const Call call{budget};
    const std::string name = record_name(table);
    record = co_await snapshot.backend(settings.state.backend).read_record(name, call);
  } else if (const auto file = state_file(settings, table)) {
    const std::function<void()> read = [&] {
      if (const auto bytes = read_file(*file)) {
        try {
          record = nlohmann::json::parse(*bytes).get<TableState::Record>();
        } catch (const nlohmann::json::exception&) {
          throw std::runtime_error(file->string() + " is damaged");
        }
      }
    };
    co_await offload(read);
  }
  co_return record ? std::optional(TableState::from_record(*record)) : std::nullopt;
}

Task<> write_state(const Snapshot& snapshot, const TableSettings& table, const TableState& state,
                   const Budget& budget) {
  const Settings& settings = snapshot.settings();
  TableState::Record record = state.to_record();
  record["table"] = table.name;
  if (settings.state.type == StateSettings::Type::Backend) {
    const Call call{budget};
    const std::string name = record_name(table);
    co_await snapshot.backend(settings.state.backend).write_record(name, record, call);
  } else if (const auto file = state_file(settings, table)) {
    const std::function<void()> write = [&] {
      write_file_atomically(*file, nlohmann::json(record).dump(2) + "\n");
    };
    co_await offload(write);
  }
}

}  // namespace csqld
