#include <fmt/core.h>

#include <algorithm>

#include "config/catalog/advice.hpp"
#include "config/catalog/table_embedder.hpp"
#include "parser/base/text.hpp"
#include "router/io/files.hpp"
#include "router/io/http/connection.hpp"
#include "router/upkeep/embedder_check.hpp"
#include "router/upkeep/reload.hpp"
#include "server/cli/commands.hpp"
#include "server/output/display_text.hpp"

namespace csqld {
namespace {

// Changes nothing: it neither creates collections nor records a layout.
class Checker {
 public:
  explicit Checker(Settings settings)
      : sources_(initial_sources(std::make_shared<const Settings>(std::move(settings)))) {
    sources_.integrity.clear();
  }

  Task<> run() {
    const Settings& settings = *sources_.settings;
    if (!settings.listener.certificate.empty()) {
      make_server_tls(settings.listener.certificate, settings.listener.private_key);
    }
    if (const auto problem = state_folder_problem(settings)) {
      report(false, *problem);
    }
    const auto services = std::make_shared<const Services>(make_services(settings, make_backend));
    for (const auto& entry : services->backends) {
      co_await list(entry.first, *entry.second);
    }
    const Snapshot snapshot{std::make_shared<const Catalog>(sources_), services};
    const Catalog& catalog = *snapshot.catalog;
    for (const auto& [name, table] : catalog.tables()) {
      check_table(*table, *services);
      warn(hidden_collection_advice(catalog, *table));
      if (table->settings->writable) {
        warn(table->is_unwritten ? outside_rows_advice(catalog, *table) : unruled_collections_advice(*table));
      }
    }
    const std::vector<std::string> names = catalog.table_names({});
    for (std::size_t at = 0, exposed = 0; at < names.size(); ++at) {
      const auto table = catalog.find(names[at]);
      if (catalog.tables().contains(names[at]) || ++exposed <= kMostExposedTried) {
        co_await check_embedder(snapshot, *table);
      }
    }
  }

  bool passed() const { return passed_; }

 private:
  static constexpr std::size_t kMostExposedTried = 50;

  // Only one that the config names can fail the check: a table may never be searched by TEXT.
  Task<> check_embedder(const Snapshot& snapshot, const Table& table) {
    constexpr std::size_t kCollectionsTried = 3;
    const bool is_named = !table.settings->embedder.empty();
    const Call call{Budget::of(snapshot.settings().limits.timeout)};
    const OnUnread on_unread = rethrow_unread(table);
    const std::string line = fmt::format("table {}: ", table.name());
    try {
      const EmbedderPtr settings = embedder_of(table, snapshot.settings());
      const auto embedder = co_await snapshot.embedder(*settings, call.budget);
      std::size_t matches = 0;
      for (auto next = table.collections.begin();
           next != table.collections.end() && matches < kCollectionsTried; ++next) {
        if (!next->info.dimension || (!is_named && !is_guess_for(*settings, next->info))) {
          continue;
        }
        const EmbedderVerdict verdict =
            co_await compare_with_stored(snapshot, *next, *embedder, call, on_unread);
        if (verdict.outcome == EmbedderVerdict::Outcome::Differs) {
          throw Error(ErrorCode::InvalidConfig,
                      fmt::format("the embedder {} did not make the vectors of {}: {}", settings->name,
                                  next->name, verdict.evidence));
        }
        matches += verdict.outcome == EmbedderVerdict::Outcome::Matches ? 1 : 0;
      }
      if (matches > 0) {
        report(true, line + fmt::format("the embedder {} gives its stored vectors", settings->name));
      } else if (is_named && !table.one_per_dimension.empty()) {
        warn(line + fmt::format("it has no document to try the embedder {} on", settings->name));
      }
    } catch (const Error& error) {
      if (is_named) {
        report(false, line + error.what());
      } else {
        warn(line + "TEXT will be refused: " + error.what());
      }
    }
  }

  void report(bool good, const std::string& line) {
    passed_ = passed_ && good;
    fmt::print(good ? stdout : stderr, "{:6} {}\n", good ? "ok" : "FAILED", escape_controls(line));
  }

  static void warn(const std::optional<std::string>& advice) {
    if (advice) {
      fmt::print("{:6} {}\n", "note", escape_controls(*advice));
    }
  }

  Task<> list(const std::string& name, Backend& backend) {
    constexpr std::chrono::seconds kPatience{10};
    const Call call{Budget::of(kPatience)};
    try {
      Listing listing = co_await backend.list(call);
      co_await backend.check_exists(listing, call);
      report(true, fmt::format("backend {}: {}", name, counted(listing.collections.size(), "collection")));
      sources_.listings[name] = std::make_shared<const Listing>(std::move(listing));
    } catch (const Error& error) {
      report(false, fmt::format("backend {}: {}", name, error.what()));
    }
  }

  void check_table(const Table& table, const Services& services) {
    if (std::ranges::any_of(table.backends, [&](const std::string& name) {
          return !sources_.listings.at(name)->failure.empty();
        })) {
      return;
    }
    std::vector<std::string> missing;
    for (const Collection& collection : table.collections) {
      if (collection.exists()) {
        continue;
      }
      const Backend& backend = *services.backends.at(collection.backend->name);
      if (const auto refusal = backend.refusal_to_create(collection.info.name);
          refusal && table.settings->writable) {
        report(false, fmt::format("table {}: the collection {} cannot be created: {}", table.name(),
                                  collection.name, *refusal));
      } else {
        missing.push_back(collection.name);
      }
    }
    std::string line =
        fmt::format("table {}: {}", table.name(), counted(table.collections.size(), "collection"));
    if (!missing.empty()) {
      line += fmt::format("; {}: {}", table.settings->writable ? "to be created" : "missing",
                          abbreviate(join(missing, ", "), 400));
    }
    if (table.one_per_space.size() > 1 || table.one_per_dimension.size() > 1) {
      line += "; they differ in space or dimension, so those that hold rows may not be searchable together";
    }
    report(missing.empty() || table.settings->writable, line);
  }

  Catalog::Sources sources_;
  bool passed_ = true;
};

}  // namespace

int run_check(const SourceFlags& source, bool offline) {
  Settings settings = settings_from(source);
  settings.check_exposure();
  fmt::print("{:6} {} is valid\n", "ok",
             source.config_file.empty() ? "the command line" : escape_controls(source.config_file));
  if (offline) {
    return 0;
  }
  Checker checker(std::move(settings));
  asio::io_context loop;
  run_to_end(loop, checker.run());
  return checker.passed() ? 0 : 1;
}

}  // namespace csqld
