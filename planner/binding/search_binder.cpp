#include "planner/binding/search_binder.hpp"

#include <fmt/core.h>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "planner/binding/key_checker.hpp"
#include "planner/binding/scope.hpp"

namespace csqld {
namespace {

constexpr std::size_t kDefaultTopK = 10;
constexpr std::size_t kMostSources = 1'000;
constexpr double kUsualRrfConstant = 60;

void refuse_without_embedding(const syntax::Select& select) {
  const auto check = [](const auto& clause, std::string_view name, std::string_view hint = "") {
    if (clause) {
      refuse(clause->offset,
             fmt::format("{} needs USING EMBEDDING (TEXT '...') or (VECTOR [...]){}", name, hint));
    }
  };
  if (!select.keywords) {
    check(select.top_k, "TOPK", ", or USING KEYWORDS; to cap a plain query, use LIMIT");
  }
  check(select.similarity, "SIMILARITY");
  check(select.threshold, "WITH SCORE THRESHOLD");
  check(select.rerank, "RERANK");
}

// A model goes by its name with or without its publisher's.
bool is_same_model(std::string_view a, std::string_view b) {
  return equals_ignoring_case(a.substr(a.rfind('/') + 1), b.substr(b.rfind('/') + 1));
}

EmbedderPtr choose_embedder(const syntax::Source& source, const Table& table, const Settings& settings) {
  const std::string& own = table.settings->embedder;
  if (!source.model || (!own.empty() && source.model == settings.embedders.at(own).model)) {
    return embedder_of(table, settings, source.offset);
  }
  if (const auto named = settings.embedders.find(*source.model); named != settings.embedders.end()) {
    return borrowed(named->second);
  }
  std::vector<std::string> known;
  for (const auto& [name, embedder] : settings.embedders) {
    if (embedder.model == *source.model) {
      return borrowed(embedder);
    }
    known.push_back(fmt::format("{} ({})", name, embedder.model));
  }
  std::string problem = fmt::format(R"(no embedder or model is named '{}'; "embedders" in the config has {})",
                                    abbreviate(*source.model), known.empty() ? "none" : join(known, ", "));
  try {
    EmbedderPtr embedder = embedder_of(table, settings, source.offset);
    if (is_same_model(embedder->model, *source.model)) {
      return embedder;
    }
    problem += own.empty() ? ", and without MODEL it would be " + abbreviate(embedder->model) : "";
  } catch (const StaleCatalog& error) {
    problem += error.subject().collections.empty() ? std::string(", and ") + error.what() : "";
  }
  refuse(source.offset, problem);
}

void check_k(std::size_t k, std::string_view origin, std::size_t offset, const Limits& limits) {
  if (k > limits.max_k) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("{} asks for {} rows, and a search gives at most {} (limits.max_k)", origin, k,
                            limits.max_k),
                offset);
  }
}

std::size_t choose_k(const syntax::Select& select, const Limits& limits) {
  std::size_t k = kDefaultTopK;
  if (select.top_k) {
    k = select.top_k->value;
    check_k(k, "TOPK", select.top_k->offset, limits);
  }
  if (select.limit) {
    const std::size_t reach = select.limit->value + select.offset_rows;
    check_k(reach, "LIMIT with OFFSET", select.limit->offset, limits);
    k = std::max(k, reach);
  }
  return k;
}

Mmr bind_mmr(const syntax::Rerank& rerank, std::size_t k, const Limits& limits) {
  Mmr mmr{0.5, 4 * k};
  for (const auto& [name, value, offset] : rerank.options) {
    if (name == "lambda" && value.is_number() && value.number() >= 0 && value.number() <= 1) {
      mmr.lambda = value.number();
    } else if (name == "candidates" && value.is_integer() && value.integer() > 0) {
      mmr.candidates = std::max(k, static_cast<std::size_t>(value.integer()));
      check_k(mmr.candidates, "candidates", offset, limits);
    } else {
      refuse(offset, "MMR takes lambda, a number from 0 to 1, and candidates, a whole number from 1");
    }
  }
  return mmr;
}

double bind_rrf(const syntax::Rerank& rerank) {
  double constant = kUsualRrfConstant;
  for (const auto& [name, value, offset] : rerank.options) {
    if (name != "k" || !value.is_number() || value.number() < 0) {
      refuse(offset, "RRF takes only k, a number from 0");
    }
    constant = value.number();
  }
  return constant;
}

void bind_keywords(const syntax::Select& select, const Table& table, Search& search) {
  constexpr std::size_t kLongestText = 20'000;
  const auto& [text, offset] = select.keywords.value();
  if (text.size() > kLongestText) {
    throw Error(ErrorCode::LimitExceeded, fmt::format("KEYWORDS takes at most {} bytes", kLongestText),
                offset);
  }
  if (table.lacks(Column::Source::Document)) {
    throw StaleCatalog({table.name()}, ErrorCode::InvalidQuery,
                       describe_lack(table, Column::builtin(Column::Source::Document)), offset);
  }
  if (select.threshold) {
    refuse(select.threshold->offset, std::string(kNoThresholdWithKeywords));
  }
  if (select.rerank && select.rerank->method == syntax::Rerank::Method::Mmr) {
    refuse(select.rerank->offset, "MMR does not go with USING KEYWORDS; for varied rows, use LIMIT n BY");
  }
  search.keywords = std::make_shared<const KeywordTerms>(text, table.settings->language);
  if (!select.sources.empty()) {
    search.rrf_constant = kUsualRrfConstant;
  }
}

}  // namespace

std::optional<Search> bind_search(const syntax::Select& select, const Table* table, const Settings& settings,
                                  bool similarity_is_a_hint) {
  if (select.sources.empty()) {
    refuse_without_embedding(select);
    if (!select.keywords) {
      return std::nullopt;
    }
  }
  if (table == nullptr) {
    refuse(select.keywords ? select.keywords->offset : select.sources.front().offset,
           "a search ranks the rows of the first table after FROM; put USING in the SELECT that "
           "reads one");
  }
  if (select.sources.size() > kMostSources) {
    throw Error(ErrorCode::LimitExceeded, fmt::format("a BATCH takes at most {} sources", kMostSources),
                select.sources[kMostSources].offset);
  }
  Search search;
  search.k = choose_k(select, settings.limits);
  search.similarity = similarity_is_a_hint ? std::nullopt : select.similarity;
  search.table_offset = select.from.value().name.offset;
  for (const syntax::Source& source : select.sources) {
    if (source.text) {
      search.sources.push_back({{}, *source.text, choose_embedder(source, *table, settings), source.offset});
    } else {
      search.sources.push_back({source.vector, {}, nullptr, source.offset});
    }
  }
  if (select.keywords) {
    bind_keywords(select, *table, search);
  }
  if (select.threshold) {
    search.distances = ValueSet::of_range({Kind::Number, {}, Bound{select.threshold->value}});
  }
  if (select.rerank && select.rerank->method == syntax::Rerank::Method::Mmr) {
    search.mmr = bind_mmr(*select.rerank, search.k, settings.limits);
  } else if (select.rerank && (select.batch || select.keywords)) {
    search.rrf_constant = bind_rrf(*select.rerank);
  } else if (select.rerank) {
    refuse(select.rerank->offset,
           "RRF fuses the lists of several searches; it needs USING EMBEDDING BATCH (...), or USING KEYWORDS "
           "too");
  }
  return search;
}

void watch_for_cut(Search& search, const Table& table) {
  search.is_aggregated = true;
  search.may_look_past_k = !search.mmr && !search.rrf_constant &&
                           std::ranges::all_of(table.collections, [&](const Collection& collection) {
                             return search.k < collection.backend->limits.max_results;
                           });
}

}  // namespace csqld
