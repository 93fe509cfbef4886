#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/load/row_source.hpp"

namespace csqld::client {
namespace {

// Cuts JSON Lines, an array, or objects that follow one another into the text of each object.
class ObjectSplitter {
 public:
  explicit ObjectSplitter(TextInput& input) : input_(&input) {}

  // False at the end of the file.
  bool seek_object() {
    while (!input_->at_end() && input_->peek() != '{') {
      skip_between_objects();
    }
    if (input_->at_end() && open_array_line_ != 0) {
      input_->fail(open_array_line_, "the array that begins here is never closed; is the file cut short?");
    }
    return !input_->at_end();
  }

  std::string take_object() {
    const std::size_t line = input_->line();
    std::string text;
    std::size_t depth = 0;
    while (!input_->at_end() && text.size() < kLongestRowBytes) {
      const char c = input_->take();
      text += c;
      if (c == '"') {
        take_rest_of_string(text);
      } else if (c == '{') {
        ++depth;
      } else if (c == '}' && --depth == 0) {
        return text;
      }
    }
    input_->fail(line, "the JSON has an object that is not closed");
  }

 private:
  void skip_between_objects() {
    const std::size_t line = input_->line();
    const char c = input_->take();
    // Files that were joined each bring a byte-order mark.
    if (c == ' ' || c == '\t' || c == '\n' || c == ',' ||
        (c == '\xEF' && input_->take_if('\xBB') && input_->take_if('\xBF'))) {
      return;
    }
    if (c == '#' || (c == '/' && input_->take_if('/'))) {
      input_->take_line();
    } else if (c == (open_array_line_ == 0 ? '[' : ']')) {
      open_array_line_ = c == '[' ? line : 0;
    } else {
      input_->fail(line, "a row must be a JSON object, but here stands " + cited(c + input_->take_line()));
    }
  }

  void take_rest_of_string(std::string& text) {
    for (bool escaped = false; !input_->at_end() && input_->peek() != '\n';) {
      text += input_->take();
      if (text.back() == '"' && !escaped) {
        return;
      }
      escaped = !escaped && text.back() == '\\';
    }
    input_->fail(input_->line(), "the JSON has a string that is not closed on its line");
  }

  TextInput* input_;
  std::size_t open_array_line_ = 0;
};

std::string id_text(JsonElement id) {
  if (id.is_int64() || id.is_uint64()) {
    return simdjson::minify(id);
  }
  if (!id.is_string()) {
    throw MalformedJson("the id must be a string or a whole number");
  }
  return std::string(text_of(id, "the id"));
}

class JsonRows final : public RowSource {
 public:
  JsonRows(TextInput& input, const LoadOptions& options)
      : input_(&input), options_(&options), objects_(input) {}

  std::optional<FileRow> next() override {
    if (!objects_.seek_object()) {
      require_seen(options_->document_column, saw_document_);
      require_seen(options_->embedding_column, saw_embedding_);
      return std::nullopt;
    }
    const std::size_t line = input_->line();
    const std::string text = objects_.take_object();
    try {
      return convert(parse(text).root()).build(line);
    } catch (const MalformedJson& error) {
      input_->fail(line, error.what());
    }
  }

  void rewind() override {
    input_->rewind();
    objects_ = ObjectSplitter(*input_);
    ids_ = {};
  }

 private:
  static JsonDocument parse(const std::string& text) {
    try {
      return JsonDocument(text);
    } catch (const MalformedJson& error) {
      // Python writes these without complaint.
      if (text.find("NaN") != std::string::npos || text.find("Infinity") != std::string::npos) {
        throw MalformedJson(fmt::format("{}; JSON has no NaN or Infinity, so write null", error.what()));
      }
      throw;
    }
  }

  RowBuilder convert(JsonElement object) {
    const std::string_view id_name = name_or(options_->id_column, "id");
    const bool generates = options_->generate_ids;
    const auto metadata = find_member(object, "metadata");
    RowBuilder row;
    for (const auto [name, value] : object_of(object, "a row")) {
      const bool is_document = name == name_or(options_->document_column, "document");
      const bool is_embedding = name == name_or(options_->embedding_column, "embedding");
      saw_document_ = saw_document_ || is_document;
      saw_embedding_ = saw_embedding_ || is_embedding;
      if (value.is_null()) {
        continue;
      }
      const bool is_id = name == id_name && !generates;
      if (is_id) {
        row.set_id(id_text(value));
      }
      if (is_document || is_embedding) {
        row.add_field(is_document ? "document" : "embedding", simdjson::minify(value));
      } else if (name == "metadata" || name == "_uri" || (name == "uri" && metadata)) {
        row.add_field(name == "_uri" ? "uri" : name, simdjson::minify(value));
      } else if (!is_id && !metadata) {
        row.add_metadata(name, simdjson::minify(value));
      } else if (!is_id) {
        throw MalformedJson(
            fmt::format(R"(the field {} stands beside "metadata"; move it inside, or name it with )"
                        "--id-column, --document-column or --embedding-column",
                        cited(name)));
      }
    }
    if (generates) {
      row.set_id(ids_.id_for(simdjson::minify(object)));
    }
    if (!row.has_id()) {
      throw MalformedJson(
          fmt::format("the row has no {}; name the field of the ids with --id-column, or give --generate-ids",
                      cited(id_name)));
    }
    saw_row_ = true;
    return row;
  }

  // A slip in an option would otherwise turn every document into metadata.
  void require_seen(const std::string& field, bool seen) const {
    if (saw_row_ && !field.empty() && !seen) {
      throw Failure(ExitCode::Refused,
                    fmt::format("{}: no row has the field {}", input_->name(), cited(field)));
    }
  }

  TextInput* input_;
  const LoadOptions* options_;
  ObjectSplitter objects_;
  IdGenerator ids_;
  bool saw_row_ = false;
  bool saw_document_ = false;
  bool saw_embedding_ = false;
};

}  // namespace

std::unique_ptr<RowSource> open_json_rows(TextInput& input, const LoadOptions& options) {
  return std::make_unique<JsonRows>(input, options);
}

}  // namespace csqld::client
