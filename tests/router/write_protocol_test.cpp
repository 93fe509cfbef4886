#include "tests/support/catch.hpp"

#include "router/writes/journal_format.hpp"
#include "tests/support/write_simulation.hpp"

namespace csqld::testing {

TEST_CASE("no schedule of writes, failures and kills loses, doubles or tears a row") {
  // `./dev simulate` runs many more, without a sanitizer.
  const std::uint64_t schedules = 100;
  SimulationReport total;
  for (std::uint64_t seed = 0; seed < schedules; ++seed) {
    const SimulationReport report = simulate_writes(seed);
    INFO("seed " << seed);
    REQUIRE(report.fault == "");
    total.add(report);
  }
  CHECK(total.writes_acknowledged > 3 * schedules);
  CHECK(total.writes_failed > schedules / 2);
  CHECK(total.reads > 5 * schedules);
  CHECK(total.kills > schedules / 2);
}

TEST_CASE("the simulation catches each flaw that is planted in it") {
  const Flaw flaw = GENERATE(Flaw::DoubtsGoUnnoticed, Flaw::NoTimeToSettle, Flaw::LogOverwrites,
                             Flaw::ReadersIgnoreNotice, Flaw::ReadersIgnorePins, Flaw::ReadersIgnoreNewRows,
                             Flaw::NoReadBack, Flaw::NoReplay, Flaw::TransactionsAreNotAwaited,
                             Flaw::OutcomeIsForgotten, Flaw::ReceiptsAreIgnored, Flaw::OldRowsGoUnchecked);
  std::uint64_t seed = 0;
  while (seed < 500 && simulate_writes(seed, flaw).fault.empty()) {
    ++seed;
  }
  INFO("flaw " << static_cast<int>(flaw));
  CHECK(seed < 500);
}

TEST_CASE("a journal entry is read back whole, and not at all if a byte has changed") {
  const Row row{
      .id = std::string("a\0b", 3),
      .document = "text",
      .metadata = Metadata({{"whole", 1.0}, {"big", INT64_MAX}, {"tags", Value(Value::Array{"x"})}}),
      .embedding = {0.1F, -3e38F},
      .uri = "file:///a"};
  const std::string bytes =
      encode_journal_entry({Places({7, UINT64_MAX}), Places({7}), {{row.id, {{7, row}}}, {"gone", {}}}});
  const EntryPtr entry = decode_journal_entry(bytes);
  REQUIRE(entry);
  CHECK(entry->scope() == Places({7, UINT64_MAX}));
  CHECK(entry->find("gone")->copies.empty());
  const Row& read = entry->find(row.id)->copies.at(0).row;
  CHECK(read.metadata.to_json() == R"({"big":9223372036854775807,"tags":["x"],"whole":1.0})");
  CHECK(std::tie(read.document, read.embedding, read.uri) == std::tie(row.document, row.embedding, row.uri));
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    std::string damaged = bytes;
    damaged[at] = static_cast<char>(damaged[at] ^ 0x40);
    CAPTURE(at);
    CHECK(decode_journal_entry(bytes.substr(0, at)) == nullptr);
    CHECK(decode_journal_entry(damaged) == nullptr);
  }
}

}  // namespace csqld::testing
