// However a table is partitioned, and whichever way it is read, it answers as one naive scan of its rows
// does.
#include "tests/support/partitioning.hpp"

#include <map>
#include <set>

#include "tests/support/checks.hpp"
#include "tests/support/memory_engine.hpp"

namespace csqld::testing {
namespace {

using RowList = std::vector<const Row*>;

struct NaiveLess {
  bool operator()(const Value& a, const Value& b) const { return naive_compare(a, b) < 0; }
};

ValueRows ids_of(const RowList& rows, std::size_t offset = 0, std::size_t limit = SIZE_MAX) {
  ValueRows ids;
  for (std::size_t i = offset; i < rows.size() && ids.size() < limit; ++i) {
    ids.push_back({rows[i]->id});
  }
  return ids;
}

ValueRows sorted(ValueRows rows) {
  std::ranges::sort(rows);
  return rows;
}

RowList at_most_per_value(RowList rows, const std::string& key, std::size_t count) {
  std::map<Value, std::size_t, NaiveLess> taken;
  std::erase_if(rows, [&](const Row* row) { return taken[row->metadata[key]]++ >= count; });
  return rows;
}

// The vectors are small whole numbers, so distances are exact and ties are many.
RowList by_distance(RowList rows, const Vector& query) {
  std::ranges::stable_sort(rows, {}, [&](const Row* row) {
    float distance = 0;
    for (std::size_t i = 0; i < query.size(); ++i) {
      distance += (query[i] - row->embedding[i]) * (query[i] - row->embedding[i]);
    }
    return distance;
  });
  return rows;
}

std::string vector_sql(const Vector& vector) {
  std::string sql = "VECTOR ";
  append_json_vector(sql, vector);
  return sql;
}

class Trial {
 public:
  explicit Trial(unsigned seed)
      : generator_(seed),
        rows_(generator_.rows(seed % 4 == 0 ? 600 : 150)),
        partitioning_(partition_randomly(generator_, rows_)),
        engine_(partitioning_.table, partitioning_.collections, seed % 2 == 0 ? 1000 : 16, seed % 3 == 0) {
    std::ranges::sort(rows_, {}, &Row::id);
    engine_.run("ANALYZE t");
  }

  void filter() {
    const Sample where = generator_.condition();
    const std::string sql = "SELECT id FROM t WHERE " + where.sql;
    CAPTURE(partitioning_.table, sql);
    const ValueRows all = engine_.run(sql);
    REQUIRE(sorted(all) == ids_of(passing(where)));
    const auto at = [&](std::size_t i) {
      return all.begin() + static_cast<std::ptrdiff_t>(std::min(i, all.size()));
    };
    REQUIRE(engine_.run(sql + " LIMIT 9 OFFSET 14") == ValueRows(at(14), at(23)));
  }

  void order() {
    const Sample where = generator_.condition(2);
    const std::string key = generator_.pick(Generator::keys());
    const bool descending = generator_.below(2) == 0;
    const bool nulls_first = generator_.below(4) == 0;
    const std::size_t per_color = generator_.below(3);
    const std::size_t limit = 1 + generator_.below(30);
    RowList rows = passing(where);
    std::ranges::stable_sort(rows, [&](const Row* a, const Row* b) {
      const Value& x = a->metadata[key];
      const Value& y = b->metadata[key];
      const bool reversed = x.is_absent() || y.is_absent() ? nulls_first : descending;
      return naive_compare(x, y) == (reversed ? 1 : -1);
    });
    expect(fmt::format("SELECT id FROM t WHERE {} ORDER BY {} {} NULLS {} {} LIMIT {} OFFSET 2", where.sql,
                       key, descending ? "DESC" : "ASC", nulls_first ? "FIRST" : "LAST",
                       per_color > 0 ? fmt::format("LIMIT {} BY color", per_color) : "", limit),
           ids_of(per_color > 0 ? at_most_per_value(rows, "color", per_color) : rows, 2, limit));
  }

  void search() {
    const Sample where = generator_.condition(2);
    const Vector query = generator_.vector();
    const std::size_t k = 1 + generator_.below(12);
    const bool one_per_year = generator_.below(3) == 0;
    const RowList rows = by_distance(passing(where), query);
    const std::string sql =
        fmt::format("SELECT id FROM t USING EMBEDDING ({}) WHERE {} TOPK {} {}", vector_sql(query), where.sql,
                    k, one_per_year ? "LIMIT 1 BY year" : "");
    for (const auto strategy :
         {std::optional<Strategy>(), {Strategy::Direct}, {Strategy::RankFirst}, {Strategy::SearchFirst}}) {
      CAPTURE(strategy ? name_of(*strategy) : "auto");
      expect(sql, ids_of(one_per_year ? at_most_per_value(rows, "year", 1) : rows, 0, k), strategy);
    }
  }

  void fusion() {
    const std::array queries = {generator_.vector(), generator_.vector()};
    std::map<std::string, double> scores;
    for (const Vector& query : queries) {
      const RowList rows = by_distance(passing({"", [](const Row&) { return true; }}), query);
      for (std::size_t rank = 1; rank <= 8; ++rank) {
        scores[rows[rank - 1]->id] += 1 / (3.0 + static_cast<double>(rank));
      }
    }
    std::vector<double> best;
    std::ranges::transform(scores, std::back_inserter(best), [](const auto& entry) { return entry.second; });
    std::ranges::sort(best, std::greater());
    const ValueRows got =
        engine_.run(fmt::format("SELECT id FROM t USING EMBEDDING BATCH ({}, {}) RERANK BY RRF(k = 3) TOPK 8",
                                vector_sql(queries[0]), vector_sql(queries[1])));
    REQUIRE(got.size() == 8);
    for (std::size_t i = 0; i < got.size(); ++i) {
      REQUIRE(got[i] == std::vector<Value>{got[i][0], best[i]});
      REQUIRE(scores.at(got[i][0].string()) == best[i]);
    }
  }

  void groups() {
    const Sample where =
        generator_.below(3) == 0 ? Sample{"TRUE", [](const Row&) { return true; }} : generator_.condition(1);
    const std::string key = generator_.pick(Generator::keys());
    const std::string argument = generator_.below(2) == 0 ? key : generator_.pick(Generator::keys());
    std::map<Value, RowList, NaiveLess> groups;
    for (const Row* row : passing(where)) {
      groups[row->metadata[key]].push_back(row);
    }
    ValueRows wanted;
    for (const auto& [value, rows] : groups) {
      wanted.push_back(aggregates_of(rows, argument));
      wanted.back().push_back(value);
    }
    const std::string list = fmt::format("COUNT(*), COUNT({0}), MIN({0}), MAX({0})", argument);
    expect(fmt::format("SELECT {0}, {1} FROM t WHERE {2} GROUP BY {1}", list, key, where.sql), wanted);
    expect(fmt::format("SELECT {} FROM t WHERE {}", list, where.sql),
           {aggregates_of(passing(where), argument)});
  }

  void subquery() {
    const Sample own = generator_.condition(1);
    const Sample inner = generator_.condition(1);
    const std::string key = generator_.pick(std::vector<std::string>{"serial", "label", "mixed", "tags"});
    const bool negated = generator_.below(2) == 0;
    const bool both = generator_.below(3) > 0;
    std::set<Value, NaiveLess> keys;
    for (const Row* row : passing(inner)) {
      keys.insert(row->metadata[key]);
    }
    const RowList wanted = passing({"", [&](const Row& row) {
                                      const bool found = (row.metadata[key].is_scalar() &&
                                                          keys.contains(row.metadata[key])) != negated;
                                      return both ? own.holds(row) && found : own.holds(row) || found;
                                    }});
    for (const std::string& test :
         {fmt::format("{0} IN (SELECT {0} FROM t WHERE {1})", key, inner.sql),
          fmt::format("EXISTS (SELECT 1 FROM t c WHERE {1} AND p.{0} = c.{0})", key, inner.sql)}) {
      expect(fmt::format("SELECT id FROM t p WHERE {} {} {} {} ORDER BY id", own.sql, both ? "AND" : "OR",
                         negated ? "NOT" : "", test),
             ids_of(wanted));
    }
  }

 private:
  static std::vector<Value> aggregates_of(const RowList& rows, const std::string& key) {
    std::multiset<Value, NaiveLess> values;
    for (const Row* row : rows) {
      values.insert(row->metadata[key]);
    }
    values.erase(Value());
    return {rows.size(), values.size(), values.empty() ? Value() : *values.begin(),
            values.empty() ? Value() : *values.rbegin()};
  }

  // By id.
  RowList passing(const Sample& where) const {
    RowList rows;
    for (const Row& row : rows_) {
      if (where.holds(row)) {
        rows.push_back(&row);
      }
    }
    return rows;
  }

  void expect(const std::string& sql, const ValueRows& wanted,
              std::optional<Strategy> strategy = std::nullopt) {
    CAPTURE(partitioning_.table, sql);
    REQUIRE(engine_.run(sql, strategy) == wanted);
  }

  Generator generator_;
  Rows rows_;
  Partitioning partitioning_;
  MemoryEngine engine_;
};

TEST_CASE("any partitioning of a table answers as one unpartitioned scan does") {
  const unsigned seed = GENERATE(range(1U, 17U));
  CAPTURE(seed);
  Trial trial(seed);
  for (int round = 0; round < 8; ++round) {
    for (const auto check :
         {&Trial::filter, &Trial::order, &Trial::search, &Trial::fusion, &Trial::groups, &Trial::subquery}) {
      (trial.*check)();
    }
  }
}

TEST_CASE("a sum of integers is exact or an error") {
  Rows rows(3);
  const std::array<Value, 3> values = {INT64_MAX, 1, -2};
  for (std::size_t i = 0; i < rows.size(); ++i) {
    rows[i].id = std::to_string(i);
    rows[i].metadata = Metadata({{"n", values.at(i)}});
  }
  MemoryEngine engine(R"({"collections": "c"})", {{"c", rows}}, 100);
  CHECK(engine.run("SELECT SUM(n) FROM t").at(0).at(0).integer() == INT64_MAX - 1);
  CHECK(engine.run("SELECT AVG(n), SUM(none) FROM t WHERE n < 5") == ValueRows{{-0.5, Value()}});
  CHECK_THAT(message_from([&] { engine.run("SELECT SUM(n) FROM t WHERE n > 0"); }),
             has_text("overflows a 64-bit integer"));
}

}  // namespace
}  // namespace csqld::testing
