#include "config/catalog/recorded_embedder.hpp"

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {
namespace {

using Record = nlohmann::json;

struct Provider {
  std::string_view name;
  std::string_view key_variables;  // that Chroma's client reads unasked
  std::string_view defaults;       // of the settings that name an address or code, as setting=value
};

constexpr std::string_view kOpenAiUrl = "https://api.openai.com/v1";

// Those of chromadb 1.5.9. Any other name is code that someone has registered.
constexpr std::array kProviders = std::to_array<Provider>({
    {"amazon_bedrock"},
    {"baseten", "CHROMA_BASETEN_API_KEY BASETEN_API_KEY"},
    {"chroma-cloud-qwen", "CHROMA_API_KEY"},
    {"cloudflare_workers_ai", "CHROMA_CLOUDFLARE_API_KEY CLOUDFLARE_API_KEY"},
    {"cohere", "CHROMA_COHERE_API_KEY COHERE_API_KEY"},
    {"default"},
    {"google_gemini", "GEMINI_API_KEY GOOGLE_API_KEY"},
    {"google_genai", "GEMINI_API_KEY GOOGLE_API_KEY"},
    {"google_generative_ai", "GEMINI_API_KEY GOOGLE_API_KEY CHROMA_GOOGLE_GENAI_API_KEY"},
    {"google_palm", "CHROMA_GOOGLE_PALM_API_KEY GOOGLE_API_KEY"},
    {"google_vertex", "CHROMA_GOOGLE_VERTEX_API_KEY GOOGLE_API_KEY",
     "project_id=cloud-large-language-models region=us-central1"},
    {"huggingface", "CHROMA_HUGGINGFACE_API_KEY HUGGINGFACE_API_KEY"},
    {"huggingface_server"},
    {"instructor"},
    {"jina", "CHROMA_JINA_API_KEY JINA_API_KEY"},
    {"mistral", "MISTRAL_API_KEY"},
    {"morph", "MORPH_API_KEY", "api_base=https://api.morphllm.com/v1"},
    {"nomic", "NOMIC_API_KEY"},
    {"ollama", "",
     "url=http://localhost:11434 url=http://localhost:11434/api/embeddings url=http://127.0.0.1:11434"},
    {"onnx_mini_lm_l6_v2"},
    {"open_clip", "", "checkpoint=laion2b_s34b_b79k"},
    {"openai", "CHROMA_OPENAI_API_KEY OPENAI_API_KEY", "api_base=https://api.openai.com/v1 api_type=openai"},
    {"perplexity", "PERPLEXITY_API_KEY"},
    {"roboflow", "CHROMA_ROBOFLOW_API_KEY ROBOFLOW_API_KEY", "api_url=https://infer.roboflow.com"},
    {"sentence_transformer"},
    {"text2vec"},
    {"together_ai", "CHROMA_TOGETHER_AI_API_KEY TOGETHER_API_KEY"},
    {"voyageai", "CHROMA_VOYAGE_API_KEY VOYAGE_API_KEY"},
});

// These only shape the vectors.
constexpr std::string_view kHarmlessSettings =
    "device dimension dimensions embedding_type encoding_format input_type instruction instructions "
    "late_chunking "
    "normalize_embeddings normalized organization_id preferred_providers query_config task task_type timeout "
    "truncate "
    "truncation";

[[noreturn]] void refuse_record(const std::string& problem) {
  throw Error(ErrorCode::InvalidQuery, problem);
}

bool is_among_words(std::string_view word, std::string_view words) {
  return !word.empty() && std::ranges::count(split(words, ' '), word) > 0;
}

// Empty if it is missing or no string.
std::string text_in(const Record& object, const char* key) {
  const auto found = object.find(key);
  return found != object.end() && found->is_string() ? found->get<std::string>() : "";
}

std::string without_closing_slash(const std::string& url) {
  return url.substr(0, url.find_last_not_of('/') + 1);
}

// Not a path or a URL, from which a library would load whatever is there.
bool is_model_name(std::string_view name) {
  const auto is_allowed = [](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 ||
           std::string_view("/._:@-").find(c) != std::string::npos;
  };
  return std::ranges::all_of(name, is_allowed) && name.find_first_of("/.") != 0 &&
         name.find("..") == std::string::npos && name.find("//") == std::string::npos;
}

bool is_usual(const Provider& provider, const std::string& setting, const Record& value) {
  if (value.empty() || value == false || is_among_words(setting, kHarmlessSettings)) {
    return true;
  }
  if (!value.is_string()) {
    return false;
  }
  const std::string text = value.get<std::string>();
  if (setting == "model_name" || setting == "model") {
    return is_model_name(text);
  }
  return setting == "api_key_env_var"
             ? is_among_words(text, provider.key_variables)
             : is_among_words(setting + "=" + without_closing_slash(text), provider.defaults);
}

void require_usual(const std::string& name, const Record& config) {
  constexpr std::string_view kWayOut =
      R"(and anyone who can write to Chroma could have put that there. If you know it to be right, give )"
      R"(--trust-recorded-embedders ("trust_recorded_embedders": true in a config))";
  const auto* provider = std::ranges::find(kProviders, name, &Provider::name);
  if (provider == kProviders.end()) {
    refuse_record(fmt::format("{} is not one of Chroma's own, {}", abbreviate(name), kWayOut));
  }
  for (const auto& [setting, value] : config.items()) {
    if (!is_usual(*provider, setting, value)) {
      refuse_record(fmt::format("its {} is not the default of {}, {}", abbreviate(setting), name, kWayOut));
    }
  }
}

std::string as_header_value(std::string_view text) {
  if (std::ranges::any_of(trim(text), [](char c) { return static_cast<unsigned char>(c) < ' '; })) {
    refuse_record("one of its headers, or its key, holds a control character");
  }
  return std::string(trim(text));
}

void locate(Endpoint& endpoint, const std::string& url, const Environment& environment) {
  endpoint.url = Url::parse(url, true);
  endpoint.proxy = proxy_for(endpoint.url, environment);
}

std::string openai_key(const Record& config, const Environment& environment) {
  std::string variable = text_in(config, "api_key_env_var");
  const bool is_default =
      variable.empty() || variable == "OPENAI_API_KEY" || variable == "CHROMA_OPENAI_API_KEY";
  if (is_default && (variable.empty() || environment(variable).empty())) {
    variable = environment("CHROMA_OPENAI_API_KEY").empty() ? "OPENAI_API_KEY" : "CHROMA_OPENAI_API_KEY";
  }
  std::string key = as_header_value(environment(variable));
  if (key.empty()) {
    refuse_record(fmt::format("set its key in the environment variable {}", abbreviate(variable)));
  }
  return key;
}

void read_openai(EmbedderSettings& embedder, const Record& config, const Environment& environment) {
  Endpoint& endpoint = embedder.endpoint;
  // OpenAI's own client goes by this variable too.
  std::string url = text_in(config, "api_base");
  url = url.empty() ? environment("OPENAI_BASE_URL") : url;
  url = url.empty() ? std::string(kOpenAiUrl) : without_closing_slash(url);
  if (text_in(config, "api_type") == "azure") {
    url +=
        fmt::format("/openai/deployments/{}?api-version={}", percent_encode(text_in(config, "deployment_id")),
                    percent_encode(text_in(config, "api_version")));
    endpoint.headers["api-key"] = openai_key(config, environment);
  } else {
    endpoint.api_key = openai_key(config, environment);
  }
  locate(endpoint, url, environment);
  if (const std::string organization = text_in(config, "organization_id"); !organization.empty()) {
    endpoint.headers["OpenAI-Organization"] = as_header_value(organization);
  }
  const Record headers = config.value("default_headers", Record());
  for (const auto& [name, value] : headers.items()) {
    if (!value.is_string() || name.empty() || percent_encode(name) != name) {
      refuse_record("its default_headers are malformed");
    }
    endpoint.headers[name] = as_header_value(value.get<std::string>());
  }
  // Chroma's client sends it to no other model.
  if (const Record dimensions = config.value("dimensions", Record());
      dimensions.is_number_unsigned() && embedder.model.find("text-embedding-3") != std::string::npos) {
    embedder.dimensions = dimensions.get<std::size_t>();
  }
}

void read_ollama(EmbedderSettings& embedder, const Record& config, const Environment& environment) {
  constexpr std::string_view kOldPath = "/api/embeddings";
  std::string url = without_closing_slash(text_in(config, "url"));
  url.resize(url.size() - (url.ends_with(kOldPath) ? kOldPath.size() : 0));
  locate(embedder.endpoint, (url.find("://") == std::string::npos ? "http://" : "") + url + "/v1",
         environment);
}

}  // namespace

bool is_only_a_hint(std::string_view record) {
  return record.empty() || record.starts_with(R"({"name":"default")") ||
         record.starts_with(R"({"name":"chroma_langchain")");
}

bool is_same_function(const std::string& a, const std::string& b) {
  const auto essence = [](const std::string& record) {
    Record function = Record::parse(record, nullptr, false);
    for (const char* setting : {"api_key_env_var", "device", "timeout"}) {
      if (function.contains("config") && function["config"].is_object()) {
        function["config"].erase(setting);
      }
    }
    return function;
  };
  return a == b || essence(a) == essence(b);
}

EmbedderSettings recorded_embedder(const std::string& record, bool is_trusted,
                                   const Environment& environment) {
  const Record function = Record::parse(record, nullptr, false);
  const std::string name = text_in(function, "name");
  const Record config = function.contains("config") ? function.at("config") : Record::object();
  if (name.empty() || !config.is_object()) {
    refuse_record("it is malformed");
  }
  if (!is_trusted) {
    require_usual(name, config);
  }
  EmbedderSettings embedder{.name = abbreviate(name),
                            .model = text_in(config, config.contains("model") ? "model" : "model_name"),
                            .record = record};
  if (name == "openai") {
    read_openai(embedder, config, environment);
  } else if (name == "ollama") {
    read_ollama(embedder, config, environment);
  } else if (name == "default" || name == "onnx_mini_lm_l6_v2") {
    embedder.type = EmbedderSettings::Type::MiniLm;
    embedder.name = embedder.model = EmbedderSettings::kMiniLm;
  } else {
    embedder.type = EmbedderSettings::Type::ChromaFunction;
  }
  return embedder;
}

}  // namespace csqld
