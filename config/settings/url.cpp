#include "config/settings/url.hpp"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <charconv>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {
namespace {

bool is_unreserved(char c) {
  return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '-' || c == '.' || c == '_' || c == '~';
}

}  // namespace

Address Address::parse(std::string_view text, std::uint16_t default_port) {
  Address address{{}, default_port};
  bool valid = true;
  const std::size_t colon = text.ends_with(']') ? std::string_view::npos : text.rfind(':');
  if (colon != std::string_view::npos) {
    const auto read = std::from_chars(text.begin() + colon + 1, text.end(), address.port);
    valid = read.ec == std::errc() && read.ptr == text.end();
    text = text.substr(0, colon);
  }
  const bool bracketed = text.starts_with('[') && text.ends_with(']');
  address.host = ascii_lower(bracketed ? text.substr(1, text.size() - 2) : text);
  if (!valid || address.port == 0 || address.host.empty() ||
      !(bracketed ? address.is_numeric() : std::ranges::all_of(address.host, is_unreserved))) {
    throw Error(ErrorCode::InvalidConfig, "expected HOST:PORT, with a port from 1 to 65535");
  }
  return address;
}

std::string Address::to_string() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

bool Address::is_numeric() const {
  in6_addr bytes{};
  return inet_pton(AF_INET, host.c_str(), &bytes) == 1 || inet_pton(AF_INET6, host.c_str(), &bytes) == 1;
}

bool Address::is_loopback() const {
  return host == "localhost" || host == "::1" || (host.starts_with("127.") && is_numeric());
}

Url Url::parse(std::string_view text) {
  Url url;
  url.secure = text.starts_with("https://");
  if (!url.secure && !text.starts_with("http://")) {
    throw Error(ErrorCode::InvalidConfig, "a URL starts with http:// or https://");
  }
  if (std::ranges::any_of(text, [](char c) { return c <= ' ' || c == '@' || c == '?' || c == '#'; })) {
    throw Error(ErrorCode::InvalidConfig, "the URL may not hold blanks, credentials or a query");
  }
  text.remove_prefix(text.find("//") + 2);
  while (text.ends_with('/')) {
    text.remove_suffix(1);
  }
  const std::size_t slash = std::min(text.find('/'), text.size());
  url.address = Address::parse(text.substr(0, slash), url.secure ? 443 : 80);
  url.path = text.substr(slash);
  return url;
}

std::string Url::to_string() const {
  return fmt::format("{}://{}{}", secure ? "https" : "http", address.to_string(), path);
}

std::string percent_encode(std::string_view text) {
  if (std::ranges::all_of(text, is_unreserved)) {
    return std::string(text);
  }
  std::string encoded;
  for (const char c : text) {
    if (is_unreserved(c)) {
      encoded += c;
    } else {
      encoded += fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return encoded;
}

std::string percent_decode(std::string_view text) {
  std::string decoded;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const std::string_view digits = text.substr(at + 1, 2);
    unsigned char byte = 0;
    if (text[at] == '%' && digits.size() == 2 &&
        std::from_chars(digits.begin(), digits.end(), byte, 16).ptr == digits.end()) {
      decoded += static_cast<char>(byte);
      at += 2;
    } else {
      decoded += text[at];
    }
  }
  return decoded;
}

}  // namespace csqld
