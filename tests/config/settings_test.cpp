#include "config/settings/settings.hpp"

#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

Settings settings_with(const std::string& members) {
  return parse_settings(R"({"backends": {"main": {"type": "chroma", "url": "http://127.0.0.1:8000"}} // note
                            )" +
                            members + "}",
                        "/etc/csqld");
}

Layout layout_with(const std::string& rule) {
  return parse_layout(R"({"routing": [)" + rule + "]}");
}

TEST_CASE("a config's faults are named with their path") {
  const auto fault = [](const std::string& members) { return message_from([&] { settings_with(members); }); };
  CHECK(fault(R"(, "tables": {"t": {"colections": ["a"]}})") ==
        R"(tables.t.colections: unknown key; the nearest known key is "collections")");
  CHECK(fault(R"(, "tables": {"t": {"backend": "mian", "collections": "a"}})") ==
        R"(tables.t.backend: no backend is named "mian"; did you mean main?)");
  CHECK_THAT(
      fault(
          R"(, "tables": {"t": {"routing": [{"type": "range", "key": "y", "ranges": [{"collection": "a", "from": 2, "to": 1}]}]}})"),
      Catch::Matchers::StartsWith("tables.t.routing[0].ranges[0]: "));
  CHECK(fault(R"(, "tokens": [{"token": "env:CSQLD_NOT_SET"}])") ==
        "tokens[0].token: the environment variable CSQLD_NOT_SET is not set");
  CHECK(fault(R"(, "listen": "a:1", "listen": "a:2")") == R"(the key "listen" appears twice in one object)");
  CHECK_THAT(fault(R"(, "tokens": [{"token": "hunter2)"),
             Catch::Matchers::StartsWith("line 2") && !has_text("hunter2"));
}

TEST_CASE("paths are relative to the file, and Chroma Cloud gets its quotas") {
  CHECK(settings_with(R"(, "state": {"path": "state"})").state.path == "/etc/csqld/state");
  const Settings cloud = parse_settings(
      R"({"backends": {"c": {"type": "chroma", "url": "https://api.trychroma.com", "limits": {"max_predicates": 9}}}})",
      {});
  CHECK(cloud.backends.at("c").limits.max_results == 300);
  CHECK(cloud.backends.at("c").limits.max_predicates == 9);
}

TEST_CASE("a header that could break a request, or hide a key, is refused") {
  const auto fault = [](const std::string& members) {
    return message_from([&] {
      settings_with(R"(, "embedders": {"e": {"type": "openai", "model": "m", "url": "http://127.0.0.1", )" +
                    members + "}}");
    });
  };
  CHECK_THAT(fault(R"("headers": {"a: b": "c"})"), has_text("a header's name takes"));
  CHECK_THAT(fault(R"("headers": {"a": "b\r\nc: d"})"), has_text("line breaks"));
  CHECK_THAT(fault(R"("headers": {"Content-Length": "1"})"), has_text("csqld sets this header"));
  CHECK_THAT(fault(R"("headers": {"a": "1", "A": "2"})"), has_text("given twice"));
  CHECK_THAT(fault(R"("api_key": "k", "headers": {"authorization": "x"})"), has_text("one or the other"));
}

TEST_CASE("listening beyond loopback takes tokens or consent") {
  CHECK_THROWS_AS(settings_with(R"(, "listen": "0.0.0.0:8710")").check_exposure(), Error);
  CHECK_NOTHROW(
      settings_with(R"(, "listen": "0.0.0.0:8710", "allow_unauthenticated": true)").check_exposure());
  CHECK_NOTHROW(settings_with(R"(, "listen": "[::1]:8710")").check_exposure());
}

TEST_CASE("values hash as in Apache Iceberg's specification") {
  CHECK(murmur_hash(34) == 2017239379);
  CHECK(murmur_hash("iceberg") == 1210000089);
  CHECK(murmur_hash(34.0) == murmur_hash(34));
  CHECK(murmur_hash(-0.0) == murmur_hash(0));
  CHECK(murmur_hash(true) == 1392991556);
}

TEST_CASE("only a change that could strand rows puts collections at risk") {
  using Names = std::vector<std::string>;
  const auto at_risk = [](const std::string& before, const std::string& after) {
    return collections_at_risk(layout_with(before), layout_with(after), {"a", "b", "c"});
  };
  const auto map = [](const std::string& values) {
    return R"({"type": "map", "key": "k", "values": {)" + values + "}}";
  };
  const auto hash = [](const std::string& key, const std::string& buckets) {
    return R"({"type": "hash", "keys": ")" + key + R"(", "buckets": [)" + buckets + "]}";
  };
  const auto range = [](const std::string& to) {
    return R"({"type": "range", "key": "k", "ranges": [{"collection": "a", "to": )" + to + "}]}";
  };
  CHECK(at_risk(map(R"("x": "a")"), map(R"("x": "a", "y": ["a", "c"])")).empty());
  CHECK(at_risk(map(R"("x": "a", "y": ["a", "b"])"), map(R"("x": "a", "y": "b")")) == Names{"a"});
  CHECK(at_risk(map(R"("x": "a", "y": "b")"), map(R"("x": "a")")) == Names{"b"});
  CHECK(at_risk(hash("k", R"("a", "b")"), hash("k", R"("a", "b", "c")")) == Names{"a", "b"});
  CHECK(at_risk(hash("k", R"("a", "b")"), hash("k", R"(["a", "c"], "b")")).empty());
  CHECK(at_risk(hash("k", R"("a", "b")"), hash("j", R"("a", "b")")) == Names{"a", "b"});
  CHECK(at_risk(range("5"), range("6")).empty());
  CHECK(at_risk(range("5"), range("4")) == Names{"a"});
  CHECK(at_risk(range("5"), hash("k", R"("a")")) == Names{"a"});
}

}  // namespace
}  // namespace csqld::testing
