// Has worker.py make the vectors, in a process that is started at the first use and then kept.

#include <fmt/core.h>

#include "parser/values/value_text.hpp"
#include "router/embedders/embedder.hpp"
#include "router/io/child_process.hpp"
#include "router/io/json_reader.hpp"
#include "router/io/workers.hpp"
#include "worker_script.hpp"

namespace csqld {
namespace {

class PythonEmbedder final : public Embedder {
 public:
  using Embedder::Embedder;

 private:
  // Queries get their turn between the batches of a long load.
  Task<std::vector<Vector>> embed(std::span<const std::string> texts, Purpose purpose,
                                  const Call& call) override {
    std::vector<Vector> vectors;
    while (vectors.size() < texts.size()) {
      const auto batch =
          texts.subspan(vectors.size(), std::min(settings().batch_size, texts.size() - vectors.size()));
      const std::function<void()> work = [&] {
        read_reply(ask(request_for(batch, purpose), call.budget), batch.size(), vectors);
      };
      const Gate::Permit permit = co_await turn_.enter(call.budget);
      co_await offload(work, call.budget);
    }
    co_return vectors;
  }

  std::string request_for(std::span<const std::string> texts, Purpose purpose) const {
    Value::Array prefixed;
    for (const std::string& text : texts) {
      prefixed.emplace_back(prefix_for(purpose) + text);
    }
    return fmt::format(R"({{"function":{},"is_query":{},"texts":{}}})",
                       settings().type == EmbedderSettings::Type::MiniLm ? "null" : settings().record,
                       purpose == Purpose::Query, to_json(Value(std::move(prefixed))));
  }

  [[noreturn]] void fail(ErrorCode code, std::string_view problem) const {
    throw Error(code, fmt::format("embedder {}: {}", settings().name, problem));
  }

  void start() {
    const std::string chosen = environment_variable("CSQLD_PYTHON");
    try {
      worker_.emplace(
          std::vector<std::string>{chosen.empty() ? "python3" : chosen, "-c", std::string(kWorkerScript)});
    } catch (const std::system_error& error) {
      fail(
          ErrorCode::InvalidConfig,
          fmt::format("it needs Python, and {}; install Python 3, or name it in CSQLD_PYTHON", error.what()));
    }
  }

  std::string ask(const std::string& request, const Budget& budget) {
    // A large model takes longer to load than a query waits, so only a long silence counts as a hang.
    constexpr std::chrono::minutes kLongestSilence{2};
    if (worker_ && worker_->time_behind() > kLongestSilence) {
      worker_.reset();
    }
    for (bool is_new = !worker_;; is_new = true) {
      if (is_new) {
        start();
      }
      if (auto reply = worker_->ask(request, budget)) {
        return std::move(*reply);
      }
      const std::string ending = worker_->stop();
      worker_.reset();
      if (is_new) {
        fail(ErrorCode::BackendFailed, "its Python worker ended with " + ending);
      }
    }
  }

  void read_reply(const std::string& reply, std::size_t expected, std::vector<Vector>& vectors) const {
    try {
      const JsonDocument document(reply);
      if (const auto lack = find_member(document.root(), "lacks")) {
        fail(ErrorCode::InvalidConfig, text_of(*lack, "lacks"));
      }
      if (const auto error = find_member(document.root(), "error")) {
        fail(ErrorCode::BackendFailed, text_of(*error, "error"));
      }
      const auto made = array_of(member(document.root(), "vectors"), "vectors");
      if (made.size() != expected) {
        throw MalformedJson("it has another number of vectors than there were texts");
      }
      for (const JsonElement vector : made) {
        if (vectors.emplace_back(vector_of(vector, "a vector")).empty()) {
          throw MalformedJson("a text got no vector");
        }
      }
    } catch (const MalformedJson& error) {
      fail(ErrorCode::BackendFailed, fmt::format("its reply is malformed: {}", error.what()));
    }
  }

  Gate turn_;
  std::optional<LineServer> worker_;
};

}  // namespace

std::shared_ptr<Embedder> make_python_embedder(const EmbedderSettings& settings) {
  return std::make_shared<PythonEmbedder>(settings);
}

}  // namespace csqld
