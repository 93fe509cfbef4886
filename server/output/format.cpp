#include "server/output/format.hpp"

#include <algorithm>
#include <array>
#include <charconv>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

// In the order of Format.
constexpr std::array<std::string_view, 6> kFormatNames = {"json",  "ndjson", "csv",
                                                          "table", "arrays", "raw_csv"};
constexpr std::array<std::string_view, 6> kContentTypes = {
    "application/json",          "application/x-ndjson", "text/csv; charset=utf-8",
    "text/plain; charset=utf-8", "application/x-ndjson", "text/csv; charset=utf-8"};

std::string_view media_type(std::string_view with_parameters) {
  return trim(with_parameters.substr(0, with_parameters.find(';')));
}

double quality_of(std::string_view range) {
  double quality = 1;
  if (const std::size_t at = range.find("q="); at != std::string_view::npos) {
    std::from_chars(range.begin() + at + 2, range.end(), quality);
  }
  return quality;
}

}  // namespace

std::optional<Format> format_named(std::string_view name) {
  return enum_named<Format>(kFormatNames, name);
}

Format format_accepted(std::string_view accept) {
  Format best = Format::JsonObject;
  double best_quality = 0;
  for (const std::string_view range : split(accept, ',')) {
    const auto* found = std::ranges::find_if(kContentTypes, [&](std::string_view type) {
      return equals_ignoring_case(media_type(type), media_type(range));
    });
    if (found != kContentTypes.end() && quality_of(range) > best_quality) {
      best = static_cast<Format>(found - kContentTypes.begin());
      best_quality = quality_of(range);
    }
  }
  return best;
}

std::string_view content_type_of(Format format) {
  return kContentTypes.at(static_cast<std::size_t>(format));
}

std::unique_ptr<ResultWriter> make_writer(Format format) {
  if (format == Format::Csv || format == Format::RawCsv) {
    return make_csv_writer(format == Format::RawCsv);
  }
  if (format == Format::Arrays) {
    return make_arrays_writer();
  }
  return format == Format::Table ? make_table_writer() : make_json_writer(format == Format::Ndjson);
}

}  // namespace csqld
