#include "config/settings/proxy.hpp"

#include <map>
#include "tests/support/catch.hpp"

#include "parser/base/error.hpp"
#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

// The proxy's address, or "direct".
std::string first_hop(std::string_view url, const std::map<std::string, std::string>& variables) {
  const auto proxy = proxy_for(Url::parse(url), [&](const std::string& name) {
    return variables.contains(name) ? variables.at(name) : "";
  });
  return proxy ? proxy->address.to_string() : "direct";
}

TEST_CASE("a host may begin with an address") {
  const Url url = Url::parse("http://10.0.0.1.example:8000/x");
  CHECK(url.address.to_string() == "10.0.0.1.example:8000");
  CHECK(url.path == "/x");
  CHECK(Url::parse("http://10.0.0.1:8000").address.is_numeric());
  CHECK(first_hop("http://store", {{"HTTP_PROXY", "1:2@10.0.0.1.example:3"}}) == "10.0.0.1.example:3");
}

TEST_CASE("no part of a proxy's password is taken for its host") {
  CHECK(first_hop("http://store", {{"HTTP_PROXY", "ann:a@b@proxy:3"}}) == "proxy:3");
  CHECK_THROWS_AS(first_hop("http://store", {{"HTTP_PROXY", "ann:1/b@proxy:3"}}), Error);
}

TEST_CASE("each scheme has its own proxy, and this machine has none") {
  const std::map<std::string, std::string> both = {
      {"HTTP_PROXY", "plain:1"}, {"HTTPS_PROXY", "http://upper:2"}, {"https_proxy", "http://lower:3/"}};
  CHECK(first_hop("http://a.example", both) == "plain:1");
  CHECK(first_hop("https://a.example", both) == "lower:3");
  CHECK(first_hop("https://a.example", {{"HTTP_PROXY", "plain:1"}}) == "direct");
  for (const char* url :
       {"http://localhost:1", "http://127.8.0.1", "https://[::1]", "http://0.0.0.0", "http://a.localhost"}) {
    CHECK(first_hop(url, both) == "direct");
  }
  CHECK(first_hop("http://127.0.0.1.example", both) == "plain:1");
}

TEST_CASE("NO_PROXY takes names, domains, ports and blocks of addresses") {
  const auto exempts = [](const std::string& list, std::string_view url) {
    return first_hop(url, {{"HTTP_PROXY", "p:1"}, {"NO_PROXY", list}}) == "direct";
  };
  for (const char* list :
       {"*", "db.corp.example", "x, .corp.example", "*.corp.example", "CORP.example", "corp.example:8000"}) {
    CHECK(exempts(list, "http://db.corp.example:8000"));
  }
  for (const char* list : {"", ",", "orp.example", "corp.example:80", "db", "0.0.0.0/0"}) {
    CHECK_FALSE(exempts(list, "http://db.corp.example:8000"));
  }
  CHECK(exempts("192.0.2.128/25", "http://192.0.2.200"));
  CHECK_FALSE(exempts("192.0.2.128/25,2.100", "http://192.0.2.100"));
  CHECK(exempts("2001:db8::/32", "http://[2001:db8::5]"));
  CHECK(exempts("2001:db8::5", "http://[2001:db8::5]"));
}

TEST_CASE("a proxy that cannot be used is an error that does not quote it") {
  for (const char* proxy : {"socks5://u:hush@p:1", "https://u:hush@p", "http://u:hush@p:0", "hush hush"}) {
    const std::string message = message_from([&] { first_hop("http://a.example", {{"HTTP_PROXY", proxy}}); });
    CHECK_THAT(message, Catch::Matchers::StartsWith("HTTP_PROXY") && !has_text("hush"));
  }
}

}  // namespace
}  // namespace csqld::testing
