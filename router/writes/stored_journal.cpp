#include "router/writes/stored_journal.hpp"

#include "router/io/files.hpp"
#include "router/io/workers.hpp"
#include "router/writes/folder_records.hpp"
#include "router/writes/journal_format.hpp"

namespace csqld {
namespace {

class StoredJournal final : public JournalStore {
 public:
  StoredJournal(const Directory& directory, const std::string& instance) : directory_(directory) {
    if (const auto folder = state_folder(directory.current()->settings().state)) {
      folder_ = make_folder_records(*folder / "journal", instance);
    }
  }

  Task<std::string> last_signal(const Budget& budget) override {
    std::string signal;
    if (keeps_state()) {
      const Use use = begin(budget);
      signal = co_await use.records.last_signal(use.call);
    }
    co_return signal;
  }

  Task<> signal(const Budget& budget) override {
    const Use use = begin(budget);
    co_await use.records.signal(use.call);
  }

  Task<Log> read_from(std::uint64_t number, const Budget& budget) override {
    Log log;
    if (keeps_state()) {
      const Use use = begin(budget);
      const RecordStore::Log records = co_await use.records.read_from(number, use.call);
      for (const auto& [stored, bytes] : records) {
        log[stored] = decode_journal_state(bytes);
      }
    }
    co_return log;
  }

  Task<> append(const JournalState& state, const Budget& budget) override {
    const Use use = begin(budget);
    const std::string bytes = encode_journal_state(state);
    co_await use.records.append(state.number, bytes, use.call);
  }

  Task<> trim_below(std::uint64_t number, const Budget& budget) override {
    const Use use = begin(budget);
    co_await use.records.trim_below(number, use.call);
  }

  Task<> put_entry(const std::string& name, const EntryPtr& entry, const Budget& budget) override {
    std::string bytes;
    const std::function<void()> encode = [&] { bytes = encode_journal_entry(*entry); };
    co_await offload_if(entry->bytes() > kLarge, encode, budget);
    co_await put_text(name, bytes, budget);
  }

  Task<EntryPtr> get_entry(const std::string& name, const Budget& budget) override {
    const std::optional<std::string> bytes = co_await get_text(name, budget);
    EntryPtr entry;
    const std::function<void()> decode = [&] { entry = bytes ? decode_journal_entry(*bytes) : nullptr; };
    co_await offload_if(bytes && bytes->size() > kLarge, decode, budget);
    co_return entry;
  }

  Task<> put_text(const std::string& name, const std::string& text, const Budget& budget) override {
    const Use use = begin(budget, 1 + (text.size() >> 21U));
    co_await use.records.put(name, text, use.call);
  }

  Task<std::optional<std::string>> get_text(const std::string& name, const Budget& budget) override {
    const Use use = begin(budget);
    co_return co_await use.records.get(name, use.call);
  }

  Task<std::vector<std::string>> stored_names(const Budget& budget) override {
    std::vector<std::string> names;
    if (keeps_state()) {
      const Use use = begin(budget);
      names = co_await use.records.names(use.call);
    }
    co_return names;
  }

  Task<> remove(const std::vector<std::string>& names, const Budget& budget) override {
    const Use use = begin(budget);
    co_await use.records.remove(names, use.call);
  }

  Task<bool> has_ended(const std::string& instance) override {
    const Budget unlimited;
    const Use use = begin(unlimited);
    co_return co_await use.records.has_ended(instance);
  }

 private:
  static constexpr std::size_t kLarge = std::size_t{64} << 10U;

  // A reload may replace the backend, so its snapshot is held for the call.
  struct Use {
    SnapshotPtr snapshot;
    RecordStore& records;
    Call call;
  };

  bool keeps_state() const {
    return directory_.current()->settings().state.type != StateSettings::Type::Memory;
  }

  Use begin(const Budget& budget, std::size_t timeouts = 1) const {
    if (!keeps_state()) {
      throw Error(ErrorCode::Unavailable, "this daemon keeps no state, so it has no journal to write with");
    }
    const SnapshotPtr snapshot = directory_.current();
    const Settings& settings = snapshot->settings();
    // What one query reads of the journal serves all, so it is not on that query's account.
    const Budget own{budget.deadline, budget.stop};
    return {snapshot, folder_ ? *folder_ : snapshot->backend(settings.state.backend).records(),
            Call{own.at_most(static_cast<Clock::rep>(timeouts) * settings.limits.timeout)}};
  }

  const Directory& directory_;
  std::unique_ptr<RecordStore> folder_;
};

}  // namespace

std::unique_ptr<JournalStore> make_journal_store(const Directory& directory, const std::string& instance) {
  return std::make_unique<StoredJournal>(directory, instance);
}

}  // namespace csqld
