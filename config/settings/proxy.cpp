#include "config/settings/proxy.hpp"

#include <arpa/inet.h>

#include <boost/url/parse.hpp>
#include <charconv>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {
namespace {

// As in curl, the name in lower case wins.
std::string variable(const Environment& environment, const std::string& name) {
  const std::string lower = environment(ascii_lower(name));
  return std::string(trim(lower.empty() ? environment(name) : lower));
}

// Whether the host is an address within a block such as 10.0.0.0/8.
bool is_in_block(const std::string& host, std::string_view block) {
  const std::size_t slash = block.find('/');
  const std::string base(block.substr(0, slash));
  const int family = host.find(':') == std::string::npos ? AF_INET : AF_INET6;
  std::array<unsigned char, 16> ours{};
  std::array<unsigned char, 16> theirs{};
  std::size_t bits = 0;
  if (slash == std::string_view::npos ||
      std::from_chars(block.begin() + slash + 1, block.end(), bits).ptr != block.end() ||
      bits > (family == AF_INET ? 32U : 128U) || inet_pton(family, host.c_str(), ours.data()) != 1 ||
      inet_pton(family, base.c_str(), theirs.data()) != 1) {
    return false;
  }
  for (std::size_t bit = 0; bit < bits; ++bit) {
    if (((ours.at(bit / 8) ^ theirs.at(bit / 8)) & (0x80U >> (bit % 8))) != 0) {
      return false;
    }
  }
  return true;
}

bool is_exempt(const Address& address, std::string_view entry) {
  if (entry == "*" || entry == address.host || is_in_block(address.host, entry)) {
    return true;
  }
  entry.remove_prefix(std::min(entry.size(), entry.find_first_not_of("*.")));
  try {
    const Address listed = Address::parse(entry, address.port);
    return listed.port == address.port &&
           (listed.host == address.host ||
            (!address.is_numeric() && address.host.ends_with("." + listed.host)));
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

std::optional<Proxy> proxy_for(const Url& url, const Environment& environment) {
  const std::string name = url.secure ? "HTTPS_PROXY" : "HTTP_PROXY";
  const std::string text = variable(environment, name);
  const std::string& host = url.address.host;
  if (text.empty() || url.address.is_loopback() || host == "0.0.0.0" || host == "::" ||
      host == "localhost." || host.ends_with(".localhost") || host.starts_with("::ffff:127.")) {
    return std::nullopt;
  }
  std::string exempt = ascii_lower(variable(environment, "NO_PROXY"));
  std::ranges::replace(exempt, ' ', ',');
  if (std::ranges::any_of(split(exempt, ','),
                          [&](std::string_view entry) { return is_exempt(url.address, entry); })) {
    return std::nullopt;
  }
  std::string whole = text.find("://") == std::string::npos ? "http://" + text : text;
  while (whole.find('@') != whole.rfind('@')) {
    whole.replace(whole.find('@'), 1, "%40");
  }
  whole = with_host_escaped(whole);
  try {
    if (const auto parts = boost::urls::parse_uri(whole);
        parts && parts->scheme_id() == boost::urls::scheme::http && parts->encoded_path().size() <= 1 &&
        !parts->has_query() && !parts->has_fragment()) {
      return Proxy{Address::parse(std::string_view(parts->encoded_host_and_port()), 80),
                   parts->has_userinfo() ? parts->user() + ":" + parts->password() : ""};
    }
  } catch (const Error& error) {
    throw Error(ErrorCode::InvalidConfig, name + ": " + error.what());
  }
  throw Error(ErrorCode::InvalidConfig,
              name + " must be http://[USER:PASSWORD@]HOST:PORT; to do without it, add the host to NO_PROXY");
}

}  // namespace csqld
