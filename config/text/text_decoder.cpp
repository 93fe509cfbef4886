#include "config/text/text_decoder.hpp"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>

#include "parser/base/error.hpp"

namespace csqld {
namespace {

constexpr std::size_t kEncodingSampleBytes = 128;

struct FileSignature {
  std::string_view bytes;
  std::string_view meaning;
};

// UTF-32LE's mark begins with UTF-16LE's, so it comes first.
constexpr std::array<FileSignature, 5> kByteOrderMarks = {{
    {.bytes = "\xEF\xBB\xBF", .meaning = "UTF-8"},
    {.bytes = {"\xFF\xFE\0\0", 4}, .meaning = "UTF-32LE"},
    {.bytes = {"\0\0\xFE\xFF", 4}, .meaning = "UTF-32BE"},
    {.bytes = "\xFF\xFE", .meaning = "UTF-16LE"},
    {.bytes = "\xFE\xFF", .meaning = "UTF-16BE"},
}};

constexpr std::array<FileSignature, 6> kBinaryFormats = {{
    {.bytes = "PK\x03\x04", .meaning = "a workbook or a ZIP archive; export or unpack it first"},
    {.bytes = "\xD0\xCF\x11\xE0", .meaning = "an Office document; export it as text first"},
    {.bytes = "\x1F\x8B", .meaning = "compressed with gzip; unpack it first"},
    {.bytes = "\x28\xB5\x2F\xFD", .meaning = "compressed with zstd; unpack it first"},
    {.bytes = "PAR1\x15", .meaning = "Parquet; export it as text first"},
    {.bytes = "{\\rtf", .meaning = "rich text; save it as plain text"},
}};

// JSON, CSV and SQL begin with mostly ASCII, whose high bytes are zero in the wide encodings.
std::string_view encoding_from_zeros(std::string_view sample) {
  std::array<std::size_t, 4> zeros{};
  const std::size_t groups = sample.size() / 4;
  for (std::size_t at = 0; at < groups * 4; ++at) {
    zeros.at(at % 4) += sample[at] == '\0' ? 1 : 0;
  }
  const std::size_t even = zeros[0] + zeros[2];
  const std::size_t odd = zeros[1] + zeros[3];
  if (std::max(even, odd) < 2 || 2 * std::max(even, odd) < groups) {
    return "UTF-8";
  }
  if (zeros[3] == groups && 2 * zeros[2] > groups) {
    return "UTF-32LE";
  }
  if (zeros[0] == groups && 2 * zeros[1] > groups) {
    return "UTF-32BE";
  }
  return odd > even ? "UTF-16LE" : "UTF-16BE";
}

}  // namespace

void TextDecoder::CloseConverter::operator()(void* converter) const {
  iconv_close(converter);
}

TextDecoder::Converter TextDecoder::open_converter(const std::string& encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding.c_str());
  return Converter(reinterpret_cast<std::intptr_t>(converter) == -1 ? nullptr : converter);
}

bool TextDecoder::knows(const std::string& encoding) {
  return open_converter(encoding) != nullptr;
}

TextDecoder::TextDecoder(std::string encoding, std::string advice)
    : encoding_(std::move(encoding)), advice_(std::move(advice)) {}

void TextDecoder::feed(std::string_view bytes, std::string& text) {
  pending_ += bytes;
  if (converter_ || pending_.size() >= kEncodingSampleBytes) {
    convert(text);
  }
}

void TextDecoder::finish(std::string& text) {
  convert(text);
  if (!pending_.empty()) {
    throw Error(ErrorCode::InvalidConfig,
                fmt::format("line {}: the text ends within a {} character; if it is whole, {}", line_,
                            encoding_, advice_));
  }
  // Some converters hold a letter back in case an accent follows.
  std::array<char, 16> held{};
  char* out = held.data();
  std::size_t room = held.size();
  iconv(converter_.get(), nullptr, nullptr, &out, &room);
  append_lines({held.data(), held.size() - room}, text);
}

void TextDecoder::choose_encoding() {
  const auto begins_file = [&](const FileSignature& signature) {
    return pending_.starts_with(signature.bytes);
  };
  if (const auto* format = std::ranges::find_if(kBinaryFormats, begins_file);
      format != kBinaryFormats.end()) {
    throw Error(ErrorCode::InvalidConfig, fmt::format("the file is {}", format->meaning));
  }
  if (const auto* mark = std::ranges::find_if(kByteOrderMarks, begins_file); mark != kByteOrderMarks.end()) {
    encoding_ = mark->meaning;
    pending_.erase(0, mark->bytes.size());
  } else if (encoding_.empty()) {
    encoding_ = encoding_from_zeros(std::string_view(pending_).substr(0, kEncodingSampleBytes));
  }
  converter_ = open_converter(encoding_);
  if (!converter_) {
    throw Error(ErrorCode::InvalidConfig, fmt::format("the encoding {} is not known", encoding_));
  }
}

void TextDecoder::convert(std::string& text) {
  if (!converter_) {
    choose_encoding();
  }
  std::array<char, 16384> decoded{};
  char* in = pending_.data();
  std::size_t left = pending_.size();
  for (int fault = E2BIG; fault == E2BIG;) {
    char* out = decoded.data();
    std::size_t room = decoded.size();
    fault = iconv(converter_.get(), &in, &left, &out, &room) == static_cast<std::size_t>(-1) ? errno : 0;
    append_lines({decoded.data(), decoded.size() - room}, text);
    if (fault == EILSEQ) {
      // The text around it is not quoted: a config file may hold secrets.
      throw Error(
          ErrorCode::InvalidConfig,
          fmt::format("line {}: the byte 0x{:02X} is not valid in the encoding {}; {}", line_,
                      static_cast<unsigned char>(pending_[pending_.size() - std::max<std::size_t>(left, 1)]),
                      encoding_, advice_));
    }
  }
  pending_.erase(0, pending_.size() - left);
}

void TextDecoder::append_lines(std::string_view decoded, std::string& text) {
  const auto start = static_cast<std::ptrdiff_t>(text.size());
  while (!decoded.empty()) {
    if (after_carriage_return_ && decoded.front() == '\n') {
      decoded.remove_prefix(1);
    }
    const std::size_t end = decoded.find('\r');
    text += decoded.substr(0, end);
    after_carriage_return_ = end != std::string_view::npos;
    if (!after_carriage_return_) {
      break;
    }
    text += '\n';
    decoded.remove_prefix(end + 1);
  }
  line_ += static_cast<std::size_t>(std::count(text.begin() + start, text.end(), '\n'));
}

}  // namespace csqld
