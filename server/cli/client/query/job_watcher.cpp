#include "server/cli/client/query/job_watcher.hpp"

#include <fmt/core.h>
#include <map>

#include "parser/base/text.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

Progress describe_job(JsonElement job, std::string_view kind, std::string_view table) {
  const auto count = [&](std::string_view key) {
    const auto found = find_member(job, key);
    return found ? count_of(*found, key) : 0;
  };
  static const std::map<std::string_view, std::string_view> kLabels = {{"analyze", "Analyzing"},
                                                                       {"rebuild", "Rebuilding"},
                                                                       {"insert", "Inserting into"},
                                                                       {"update", "Updating"},
                                                                       {"delete", "Deleting from"}};
  Progress progress{
      .label = fmt::format("{} {}", kLabels.contains(kind) ? kLabels.at(kind) : "Working on", table)};
  const bool by_rows = count("rows_total") > 0;
  if (const std::size_t total = count(by_rows ? "rows_total" : "collections_total"); total > 0) {
    progress.fraction =
        static_cast<double>(count(by_rows ? "rows_done" : "collections_done")) / static_cast<double>(total);
  }
  progress.detail = counted(count("rows_done"), "row");
  if (kind == "analyze" || kind == "rebuild") {
    progress.detail += fmt::format(", {} of {}", count("collections_done"),
                                   counted(count("collections_total"), "collection"));
  }
  if (kind == "rebuild" || kind == "update") {
    progress.detail += fmt::format(", {} moved", counted(count("rows_moved"), "row"));
  }
  return progress;
}

}  // namespace

std::optional<Progress> progress_of_job(std::string_view jobs, std::string_view statement) {
  const bool names_no_table = ascii_lower(statement).starts_with("reload");
  const JsonDocument document(jobs);
  std::optional<Progress> newest;
  for (const JsonElement job : array_of(member(document.root(), "jobs"), "jobs")) {
    const std::string_view table = text_of(member(job, "table"), "table");
    if (text_of(member(job, "state"), "state") == "running" &&
        (names_no_table || statement.find(table) != std::string_view::npos)) {
      newest = describe_job(job, text_of(member(job, "kind"), "kind"), table);
    }
  }
  return newest;
}

void JobWatcher::update() {
  if (!bar_.is_due()) {
    return;
  }
  const Progress unknown{.label = "Working"};
  try {
    const std::string jobs =
        daemon_.fetch({.method = "GET", .path = "/v1/jobs", .patience = std::chrono::seconds(1)});
    bar_.draw(progress_of_job(jobs, statement_).value_or(unknown));
  } catch (const std::exception&) {
    bar_.draw(unknown);
  }
}

}  // namespace csqld::client
