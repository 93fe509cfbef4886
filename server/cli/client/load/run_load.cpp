#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/values/value.hpp"
#include "router/backends/row_lines.hpp"
#include "server/cli/client/commands.hpp"
#include "server/cli/client/load/batch_writer.hpp"
#include "server/cli/client/load/row_source.hpp"
#include "server/cli/client/private_daemon.hpp"
#include "server/cli/client/progress_bar.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld {
namespace client {
namespace {

bool holds_json(TextInput& input, const LoadOptions& options) {
  if (!options.format.empty()) {
    return options.format != "csv";
  }
  const std::string extension = ascii_lower(options.file.extension().string());
  if (extension == ".json" || extension == ".jsonl" || extension == ".ndjson") {
    return true;
  }
  while (input.take_if(' ') || input.take_if('\t') || input.take_if('\n')) {
  }
  const bool looks_like_json = input.at_end() || input.peek() == '{' || input.peek() == '[';
  input.rewind();
  return looks_like_json && extension != ".csv" && extension != ".tsv";
}

// Takes each row's hashed id and its line, which is all that a long file leaves in memory.
void warn_of_repeated_ids(std::vector<std::pair<std::uint64_t, std::size_t>> ids, const TextInput& input) {
  std::ranges::sort(ids);
  std::size_t repeats = 0;
  std::size_t first = 0;
  for (std::size_t i = 1; i < ids.size(); ++i) {
    if (ids[i].first == ids[i - 1].first) {
      first = repeats++ == 0 || ids[i].second < ids[first].second ? i : first;
    }
  }
  if (repeats > 0) {
    tell("warning",
         input.about_line(
             ids[first].second,
             fmt::format("the id is also on line {}; the later row replaces the earlier ({} in all)",
                         ids[first - 1].second, counted(repeats, "time"))));
  }
}

// Holds every row to the daemon's own rules, so that a bad one is found before any is written.
std::size_t check_rows(RowSource& rows, const TextInput& input) {
  std::vector<std::pair<std::uint64_t, std::size_t>> ids;
  ProgressBar bar;
  while (const auto row = rows.next()) {
    try {
      read_row_lines(row->json);
    } catch (const RowError& error) {
      input.fail(row->line, error.problem());
    }
    ids.emplace_back(hash_bytes(row->id), row->line);
    if (bar.is_due()) {
      bar.draw(
          {.label = "Checking", .fraction = input.fraction_read(), .detail = counted(ids.size(), "row")});
    }
  }
  bar.erase();
  const std::size_t count = ids.size();
  warn_of_repeated_ids(std::move(ids), input);
  rows.rewind();
  return count;
}

void write_rows(RowSource& rows, std::size_t total, BatchWriter& writer, const std::string& table) {
  ProgressBar bar;
  while (auto row = rows.next()) {
    writer.add(std::move(*row));
    if (bar.is_due()) {
      bar.draw({.label = "Loading " + table,
                .fraction = static_cast<double>(writer.written()) / static_cast<double>(total),
                .detail = counted(writer.written(), "row")});
    }
  }
  writer.flush();
}

ExitCode load_file(const LoadOptions& options) {
  const auto start = std::chrono::steady_clock::now();
  TextInput input(options.file, options.encoding);
  BatchWriter writer(options, input);
  if (!options.dry_run) {
    writer.check_access();
  }
  const auto rows =
      holds_json(input, options) ? open_json_rows(input, options) : open_csv_rows(input, options);
  const std::size_t total = check_rows(*rows, input);
  if (total == 0) {
    tell("warning", input.name() + ": there are no rows");
  }
  if (options.dry_run) {
    while (const auto row = rows->next()) {
      print_output(row->json + "\n");
    }
    return ExitCode::Success;
  }

  const ExitCode outcome = reporting_failure([&] {
    write_rows(*rows, total, writer, options.table);
    return ExitCode::Success;
  });
  if (outcome == ExitCode::Success) {
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    print_output(fmt::format("Loaded {} into {} in {:.1f} s\n", counted(writer.written(), "row"),
                             options.table, elapsed.count()));
  } else if (writer.written() > 0) {
    tell("note", fmt::format("{} had been written, up to line {}; loading the file again is safe",
                             counted(writer.written(), "row"), writer.last_line()));
  }
  return outcome;
}

}  // namespace
}  // namespace client

int run_load(LoadOptions options) {
  // To load is to ask for a write.
  options.connection.source.writable = true;
  if (options.dry_run) {
    options.connection.source = {};
  }
  return static_cast<int>(client::reporting_failure([&] {
    const client::PrivateDaemon daemon(options.connection);
    const client::InterruptGuard guard;
    return client::load_file(options);
  }));
}

}  // namespace csqld
