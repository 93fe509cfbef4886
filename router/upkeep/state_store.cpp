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

// Where format 1 kept it. A table's name need not be a valid name for a collection.
std::string first_format_name(const TableSettings& table) {
  return fmt::format("{:016x}", hash_bytes(table.name));
}

TableState::Record parse_record(const std::string& text, const std::string& source) {
  try {
    return nlohmann::json::parse(text).get<TableState::Record>();
  } catch (const nlohmann::json::exception&) {
    throw std::runtime_error(source + " is damaged");
  }
}

}  // namespace

std::string state_version(const JournalView& view, const TableSettings& table) {
  const auto found = view.state.tables.find(table.name);
  return found == view.state.tables.end() ? std::string() : found->second;
}

Task<std::optional<TableState::Record>> read_state(const Snapshot& snapshot, const JournalView& view,
                                                   const TableSettings& table, const Budget& budget) {
  const Settings& settings = snapshot.settings();
  std::optional<TableState::Record> record;
  if (const std::string version = state_version(view, table); !version.empty()) {
    record = parse_record(*view.texts.at(version), "its record in the journal");
  } else if (settings.state.type == StateSettings::Type::Backend) {
    const Call call{budget};
    const std::string name = first_format_name(table);
    record = co_await snapshot.backend(settings.state.backend).records().take_over_state(name, call);
  } else if (const auto file = state_file(settings, table)) {
    const std::function<void()> read = [&] {
      if (const auto bytes = read_file(*file)) {
        record = parse_record(*bytes, file->string());
      }
    };
    co_await offload(read);
  }
  co_return record;
}

Task<std::optional<std::string>> write_state(const Snapshot& snapshot, Journal& journal,
                                             const TableSettings& table, const TableState& state,
                                             const std::string& version, const Budget& budget) {
  const Settings& settings = snapshot.settings();
  TableState::Record record = state.to_record();
  record["table"] = table.name;
  const std::string text = nlohmann::json(record).dump(2) + "\n";
  if (settings.state.type == StateSettings::Type::Backend) {
    co_return co_await journal.replace_table(table.name, version, text, budget);
  }
  if (const auto file = state_file(settings, table)) {
    const std::function<void()> write = [&] { write_file_atomically(*file, text); };
    co_await offload(write);
  }
  co_return version;
}

}  // namespace csqld
