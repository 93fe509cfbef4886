#include "config/settings/url.hpp"

#include <fmt/core.h>

#include <boost/url/authority_view.hpp>
#include <boost/url/encode.hpp>
#include <boost/url/ipv4_address.hpp>
#include <boost/url/ipv6_address.hpp>
#include <boost/url/parse.hpp>
#include <boost/url/rfc/unreserved_chars.hpp>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {

namespace urls = boost::urls;

std::string with_host_escaped(std::string_view text) {
  const std::size_t slashes = text.find("//");
  std::size_t host = slashes == std::string_view::npos ? 0 : slashes + 2;
  if (const std::size_t end = text.find_first_of("@/?#", host); end < text.size() && text[end] == '@') {
    host = end + 1;
  }
  const bool begins_with_digit = host < text.size() && text[host] >= '0' && text[host] <= '9';
  return std::string(text).insert(host, begins_with_digit ? "%3" : "");
}

Address Address::parse(std::string_view text, std::uint16_t default_port) {
  Address address;
  const std::string escaped = with_host_escaped(text);
  const auto authority = urls::parse_authority(escaped);
  if (authority && !authority->has_userinfo()) {
    address = {ascii_lower(authority->host_address()),
               authority->has_port() ? authority->port_number() : default_port};
  }
  if (address.port == 0 || address.host.empty() ||
      !(address.is_numeric() || percent_encode(address.host) == address.host)) {
    throw Error(ErrorCode::InvalidConfig, "expected HOST:PORT, with a port from 1 to 65535");
  }
  return address;
}

std::string Address::to_string() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

bool Address::is_numeric() const {
  return urls::parse_ipv4_address(host).has_value() || urls::parse_ipv6_address(host).has_value();
}

bool Address::is_loopback() const {
  return host == "localhost" || host == "::1" || (host.starts_with("127.") && is_numeric());
}

Url Url::parse(std::string_view text, bool may_have_query) {
  const bool secure = text.starts_with("https://");
  if (!secure && !text.starts_with("http://")) {
    throw Error(ErrorCode::InvalidConfig, "a URL starts with http:// or https://");
  }
  const std::string escaped = with_host_escaped(text);
  const auto parts = urls::parse_uri(escaped);
  if (!parts || (!parts->encoded_path().empty() && !parts->is_path_absolute())) {
    throw Error(ErrorCode::InvalidConfig,
                "expected http://HOST:PORT/PATH, with no blanks or other characters that need escaping");
  }
  if (parts->has_userinfo() || (parts->has_query() && !may_have_query) || parts->has_fragment()) {
    throw Error(ErrorCode::InvalidConfig,
                may_have_query ? R"(the URL may not hold credentials or a fragment; see "headers")"
                               : R"(the URL may not hold credentials or a query; see "headers")");
  }
  std::string path(parts->encoded_path());
  path.erase(path.find_last_not_of('/') + 1);
  return {secure, Address::parse(std::string_view(parts->encoded_host_and_port()), secure ? 443 : 80), path,
          parts->has_query() ? "?" + std::string(parts->encoded_query()) : ""};
}

std::string Url::to_string() const {
  return fmt::format("{}://{}{}", secure ? "https" : "http", address.to_string(), path);
}

std::string percent_encode(std::string_view text) {
  return urls::encode(text, urls::unreserved_chars);
}

std::string percent_decode(std::string_view text) {
  const auto encoded = urls::make_pct_string_view(text);
  return encoded ? encoded->decode() : std::string(text);
}

}  // namespace csqld
