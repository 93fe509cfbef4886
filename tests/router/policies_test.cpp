// The router's parts that decide without doing any I/O.
#include <set>

#include "config/settings/settings.hpp"
#include "router/backends/chroma/offset_pager.hpp"
#include "router/io/http/retry_policy.hpp"
#include "router/upkeep/throttle.hpp"
#include "tests/support/checks.hpp"
#include "tests/support/oracle.hpp"

namespace csqld::testing {
namespace {

using namespace std::chrono_literals;

Rows page_of(const std::vector<std::string>& stored, chroma::Page page) {
  Rows rows;
  for (std::size_t at = page.offset; at < std::min(stored.size(), page.offset + page.limit); ++at) {
    rows.emplace_back().id = stored[at];
  }
  return rows;
}

TEST_CASE("paging gives each lasting row once, whatever is deleted between pages") {
  Generator generator(4);
  for (int round = 0; round < 100; ++round) {
    BackendSettings backend;
    backend.limits.max_results = 2 + generator.below(20);
    std::vector<std::string> stored;
    stored.reserve(200);
    while (stored.size() < 200) {
      stored.push_back(std::to_string(stored.size()));
    }
    std::multiset<std::string> read;
    for (chroma::OffsetPager cursor(backend.limits.max_results, {}); !cursor.done();) {
      const chroma::Page page = cursor.next_page();
      REQUIRE(page.limit <= backend.limits.max_results);
      Rows rows = page_of(stored, page);
      cursor.accept(rows);
      std::ranges::transform(rows, std::inserter(read, read.end()), &Row::id);
      const std::size_t first = generator.below(stored.size() + 1);
      const std::size_t count =
          generator.below(4) == 0 ? std::min(generator.below(30), stored.size() - first) : 0;
      stored.erase(stored.begin() + static_cast<std::ptrdiff_t>(first),
                   stored.begin() + static_cast<std::ptrdiff_t>(first + count));
    }
    REQUIRE(std::ranges::all_of(stored, [&](const std::string& id) { return read.contains(id); }));
    REQUIRE(std::ranges::adjacent_find(read) == read.end());
  }
}

TEST_CASE("paging misses no untouched row, whatever is deleted and added again, if it is told which") {
  Generator generator(5);
  for (int round = 0; round < 300; ++round) {
    std::vector<std::string> stored(41 + generator.below(60));
    std::ranges::generate(stored, [n = 0]() mutable { return std::to_string(n++); });
    std::set<std::string> unread(stored.begin(), stored.end());
    std::vector<std::string> written;
    for (chroma::OffsetPager cursor(40, {}); !cursor.done();) {
      Rows rows = page_of(stored, cursor.next_page());
      cursor.distrust(std::exchange(written, {}));
      cursor.accept(rows);
      for (const Row& row : rows) {
        unread.erase(row.id);
      }
      // Half of them are the last ones seen, which are the likeliest to pass for an anchor.
      for (std::size_t changes = generator.below(6); changes > 0 && !stored.empty(); --changes) {
        const std::size_t at =
            generator.below(2) == 0 || rows.empty()
                ? generator.below(stored.size())
                : static_cast<std::size_t>(std::ranges::find(stored, rows.back().id) - stored.begin()) %
                      stored.size();
        written.push_back(stored[at]);
        unread.erase(stored[at]);
        stored.erase(stored.begin() + static_cast<std::ptrdiff_t>(at));
        stored.insert(stored.end(), generator.below(2), written.back());
      }
    }
    REQUIRE(unread.empty());
  }
}

TEST_CASE("paging is not misled by rows that are added again and land at their old offsets") {
  // Of the first page, five rows go and the others are added again. Five rows are unread.
  std::vector<std::string> stored(45);
  std::ranges::generate(stored, [n = 0]() mutable { return std::to_string(n++); });
  const std::vector<std::string> written(stored.begin(), stored.begin() + 40);
  std::multiset<std::string> read;
  for (chroma::OffsetPager cursor(40, {}); !cursor.done();) {
    Rows rows = page_of(stored, cursor.next_page());
    cursor.distrust(written);
    cursor.accept(rows);
    if (read.empty()) {
      stored.erase(stored.begin(), stored.begin() + 5);
      std::rotate(stored.begin(), stored.begin() + 35, stored.end());
    }
    std::ranges::transform(rows, std::inserter(read, read.end()), &Row::id);
  }
  CHECK(read.size() == 45);
  CHECK(std::ranges::adjacent_find(read) == read.end());
}

TEST_CASE("going back for unread rows skips none when earlier rows come to pass the filter") {
  // As above. Then, just before the pager goes back, rows join at the front.
  const auto read_with = [](std::size_t joiners) {
    std::vector<std::string> stored(85);
    std::ranges::generate(stored, [n = 0]() mutable { return std::to_string(n++); });
    const std::vector<std::string> written(stored.begin(), stored.begin() + 79);
    std::set<std::string> unread(stored.begin() + 79, stored.end());
    chroma::OffsetPager cursor(40, {}, 0, true);
    for (int pages = 1; !cursor.done(); ++pages) {
      const chroma::Page page = cursor.next_page();
      if (page.offset < 40 && pages > 2) {
        for (; joiners > 0; --joiners) {
          stored.insert(stored.begin(), "joiner " + std::to_string(joiners));
        }
      }
      Rows rows = page_of(stored, page);
      cursor.distrust(pages > 2 ? written : std::vector<std::string>());
      cursor.accept(rows);
      for (const Row& row : rows) {
        unread.erase(row.id);
      }
      if (pages == 2) {
        stored.erase(stored.begin() + 33, stored.begin() + 39);
        std::rotate(stored.begin() + 33, stored.begin() + 73, stored.end());
      }
    }
    return unread;
  };
  for (std::size_t joiners = 0; joiners < 20; ++joiners) {
    CAPTURE(joiners);
    CHECK(read_with(joiners).empty());
  }
  CHECK_THROWS_WITH(read_with(30), has_text("its place was lost"));
}

TEST_CASE("retries back off, honour Retry-After, and fit the deadline") {
  RetryPolicy policy;
  CHECK(policy.delay_after({1, 1, {}}, 0) == 20ms);
  CHECK(policy.delay_after({1, 1, {}}, 1) == 40ms);
  CHECK(policy.delay_after({1, 3, {}}, 1) == 640ms);
  CHECK_FALSE(policy.delay_after({1, 4, {}}, 1));
  CHECK(policy.delay_after({1, 1, 2000ms}, 1) == 2000ms);
  CHECK_FALSE(policy.delay_after({1, 1, 2000ms, 1500ms}, 1));
  CHECK(parse_retry_after("3", {}) == 3000ms);
  CHECK(parse_retry_after("Thu, 01 Jan 1970 00:00:07 GMT", {}) == 7000ms);
  CHECK_FALSE(parse_retry_after("soon", {}));
}

TEST_CASE("a sick collection uses up its own retries, not its neighbour's") {
  RetryPolicy policy;
  int retries = 0;
  while (retries < 1000 && policy.delay_after({1, 1, {}}, 0)) {
    ++retries;
  }
  CHECK(retries == 30);
  CHECK(policy.delay_after({2, 1, {}}, 0));
  policy.note_success(1);
  CHECK(policy.delay_after({1, 1, {}}, 0));
}

TEST_CASE("the repartition warning comes once a minute for each table") {
  Throttle throttle;
  const Throttle::TimePoint start;
  CHECK(throttle.allows("a", start));
  CHECK_FALSE(throttle.allows("a", start + 59s));
  CHECK(throttle.allows("b", start + 59s));
  CHECK(throttle.allows("a", start + 60s));
  CHECK_FALSE(throttle.allows("a", start + 119s));
}

}  // namespace
}  // namespace csqld::testing
