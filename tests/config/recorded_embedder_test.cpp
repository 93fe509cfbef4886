#include "config/catalog/recorded_embedder.hpp"

#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

EmbedderSettings embedder_from(const std::string& name, const std::string& config, bool is_trusted) {
  const Environment environment = [](const std::string& variable) {
    return variable.ends_with("KEY") ? "k" : "";
  };
  return recorded_embedder(R"({"name":")" + name + R"(","config":)" + config + "}", is_trusted, environment);
}

TEST_CASE("a record of its provider's defaults needs no trust") {
  using Type = EmbedderSettings::Type;
  CHECK(embedder_from("default", "{}", false).type == Type::MiniLm);
  CHECK(embedder_from("ollama", R"({"url":"http://localhost:11434/","model_name":"a:b"})", false).model ==
        "a:b");
  CHECK(embedder_from("openai", R"({"api_base":null,"api_key_env_var":"OPENAI_API_KEY"})", false)
            .endpoint.api_key == "k");
  CHECK(embedder_from("sentence_transformer", R"({"model_name":"BAAI/bge-small","device":"cpu","kwargs":{}})",
                      false)
            .type == Type::ChromaFunction);
}

TEST_CASE("a record that names an address, a variable or code needs trust") {
  const auto [name, config] = GENERATE(table<std::string, std::string>({
      {"openai", R"({"api_base":"https://api.openai.com.example/v1"})"},
      {"openai", R"({"api_key_env_var":"COHERE_API_KEY"})"},
      {"openai", R"({"default_headers":{"Host":"example"}})"},
      {"ollama", R"({"url":"http://localhost:11435"})"},
      {"sentence_transformer", R"({"kwargs":{"trust_remote_code":true}})"},
      {"sentence_transformer", R"({"model_name":"/tmp/model"})"},
      {"sentence_transformer", R"({"model_name":"a/../../model"})"},
      {"jina", R"({"a_later_setting":"x"})"},
      {"someones_own", "{}"},
  }));
  CAPTURE(name, config);
  CHECK_THROWS_WITH(embedder_from(name, config, false), has_text("--trust-recorded-embedders"));
  CHECK(embedder_from(name, config, true).name == name);
}

}  // namespace
}  // namespace csqld::testing
