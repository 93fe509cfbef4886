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
  std::string path;  // without a closing slash

  // Throws unless it is http or https with no credentials or query. The message never quotes the text.
  static Url parse(std::string_view text);
  std::string to_string() const;
  bool operator==(const Url&) const = default;
};

std::string percent_encode(std::string_view text);
std::string percent_decode(std::string_view text);

}  // namespace csqld
