#include "router/backends/postgres/nearest.hpp"

#include <fmt/format.h>

#include <cmath>

#include "router/backends/backend.hpp"

namespace csqld::postgres {
namespace {

// pgvector's index filters after it has searched, gives up after a while, and leaves out zero vectors. So a
// list that may lack rows for one of those reasons is asked for again, in a form that no index can serve.
class NearestCursor final : public TableCursor {
 public:
  NearestCursor(Pool& pool, Space space, std::shared_ptr<const TableScan> scan, const CursorOptions& options)
      : TableCursor(pool, std::move(scan), options), space_(space) {}

  Task<Rows> next(std::size_t /*wanted*/, const Call& call) override {
    Page page(call);
    done_ = true;
    relation().require_usable();
    if (!relation().vectors) {
      co_return Rows();
    }
    page.rows.reserve(std::min(options_.depth, kMostCandidates));
    if (relation().vectors->may_have_index) {
      co_await search(true, page, call);
    }
    const auto is_beyond_zeros = [&](const Row& row) {
      return !row.distance.is_number() || (space_ == Space::Cosine && row.distance.number() >= 1);
    };
    if (page.rows.size() < options_.depth || std::ranges::any_of(page.rows, is_beyond_zeros)) {
      co_await search(false, page, call);
    }
    if (!std::ranges::all_of(page.rows, &Value::is_number, &Row::distance)) {
      throw Error(ErrorCode::BackendFailed, "a vector is too long for pgvector to measure a distance to it");
    }
    if (!std::ranges::is_sorted(page.rows, {}, &Row::distance)) {
      std::ranges::sort(page.rows, {}, &Row::distance);
    }
    require_unique_ids(page.rows);
    co_return std::move(page.rows);
  }

 private:
  static constexpr std::size_t kMostCandidates = 1'000;  // that pgvector's index takes

  Statement index_settings() const {
    Statement statement = scan_->is_worth_preparing() ? relation().check_of_policies()
                                                      : Statement{.sql = "SELECT false", .is_prepared = true};
    const auto raised = [&](std::string_view name, std::size_t least) {
      return fmt::format(
          "set_config('{0}', greatest(nullif(current_setting('{0}', true), '')::int8, {1})::text, true)",
          name, statement.parameters.count(least));
    };
    constexpr std::size_t kUsualCandidates = 40;
    // Whether the index is the best way depends on the values, so no plan is kept.
    statement.sql +=
        ", set_config('plan_cache_mode', 'force_custom_plan', true), " +
        raised("hnsw.ef_search", std::clamp(2 * options_.depth, kUsualCandidates, kMostCandidates));
    if (const std::size_t lists = relation().vectors.value().index_lists; lists > 0) {
      statement.sql += ", " + raised("ivfflat.probes", static_cast<std::size_t>(std::ceil(std::sqrt(lists))));
    }
    if (relation().vectors.value().index_can_go_on) {
      statement.sql +=
          ", set_config('hnsw.iterative_scan', 'relaxed_order', true)"
          ", set_config('ivfflat.iterative_scan', 'relaxed_order', true)";
    }
    return statement;
  }

  Statement nearest_rows(bool by_index) const {
    static constexpr std::array<std::string_view, 3> kOperators = {"<=>", "<->", "<#>"};
    const Relation::Vectors& vectors = relation().vectors.value();
    const std::string column = relation().attributes[vectors.column].sql();
    Statement statement{.parameters = scan_->parameters,
                        .is_prepared = by_index && scan_->is_worth_preparing()};
    const std::string sought = relation().attributes[vectors.column].type_name == "vector"
                                   ? statement.parameters.vector(options_.nearest->numbers)
                                   : statement.parameters.add(options_.nearest->json());
    const auto distance_as = [&](const std::string& cast) {
      return fmt::format("({0}{4} OPERATOR({1}.{2}) {3}{4})", column, vectors.schema,
                         kOperators.at(static_cast<std::size_t>(space_)), sought, cast);
    };
    std::string distance = distance_as({});
    const auto fits_half = [](float x) { return std::abs(x) <= 65'504; };
    const bool by_cast =
        by_index && !vectors.index_cast.empty() && std::ranges::all_of(options_.nearest->numbers, fits_half);
    const std::string order = by_cast
                                  ? distance_as(fmt::format("::{}.{}", vectors.schema, vectors.index_cast))
                                  : std::to_string(reader_.width() + 1);
    if (!by_index && space_ == Space::Cosine) {
      const bool is_zero = std::ranges::all_of(options_.nearest->numbers, [](float x) { return x == 0; });
      distance = fmt::format(
          "coalesce(nullif({0}, 'NaN'), CASE WHEN {1} OR {2}.vector_norm({3}::{2}.vector) = 0 THEN 1 END)",
          distance, is_zero, vectors.schema, column);
    } else if (!by_index) {
      distance += " + 0";
    }
    statement.sql =
        fmt::format("{}, {}{} AND {} IS NOT NULL ORDER BY {} LIMIT {}", reader_.select(), distance,
                    scan_->source(), column, order, statement.parameters.count(options_.depth));
    return statement;
  }

  Value distance_in(const Result& result) const {
    const double theirs = result.is_null(reader_.width()) ? NAN : result.real(reader_.width());
    const double ours = space_ == Space::L2 ? theirs * theirs : theirs + (space_ == Space::Ip ? 1 : 0);
    return std::isfinite(ours) ? Value(at_float_precision(ours)) : Value();
  }

  Task<> search(bool by_index, Page& page, const Call& call) {
    std::vector<Statement> statements;
    if (by_index) {
      statements.push_back(index_settings());
    }
    statements.emplace_back(nearest_rows(by_index)).on_row = [&](const Result& result) {
      page.is_cut = page.is_cut || (page.is_full() && options_.fields.any());
      if (!page.is_cut) {
        page.add(reader_.read(result));
        page.rows.back().distance = distance_in(result);
      }
    };
    try {
      co_await ask("query", statements, page, call);
    } catch (const Refusal& refusal) {
      // A vector of another dimension than a column's that declares none.
      throw Error(refusal.is_about_data() ? ErrorCode::InvalidQuery : refusal.code(), refusal.what());
    }
    if (page.is_cut) {
      throw ReplyTooLarge(std::nullopt);
    }
  }

  Space space_;
};

}  // namespace

std::unique_ptr<Cursor> open_search(Pool& pool, Space space, std::shared_ptr<const TableScan> scan,
                                    const CursorOptions& options) {
  return std::make_unique<NearestCursor>(pool, space, std::move(scan), options);
}

}  // namespace csqld::postgres
