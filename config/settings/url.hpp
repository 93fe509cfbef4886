#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace csqld {

struct Address {
  std::string host;  // an IPv6 address has no brackets here
  std::uint16_t port = 0;

  // "host:port" or "[::1]:port". Throws if it is neither, unless a default port is given.
  static Address parse(std::string_view text, std::uint16_t default_port = 0);
  std::string to_string() const;
  bool is_loopback() const;
  bool is_numeric() const;
  bool operator==(const Address&) const = default;
};

struct Url {
  bool secure = false;
  Address address;
  std::string path;   // without a closing slash
  std::string query;  // with its question mark, if any

  // Throws unless it is http or https with no credentials. The message never quotes the text.
  static Url parse(std::string_view text, bool may_have_query = false);
  // Without the query, which may hold a key.
  std::string to_string() const;
  bool operator==(const Url&) const = default;
};

// For Boost.URL to parse, which in 1.81 ends a host such as 10.0.0.1.nip.io after its fourth number unless
// its first digit is escaped.
std::string with_host_escaped(std::string_view text);

std::string percent_encode(std::string_view text);
std::string percent_decode(std::string_view text);

}  // namespace csqld
