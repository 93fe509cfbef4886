#include "parser/syntax/parse.hpp"

#include "parser/base/error.hpp"
#include "parser/syntax/grammar.hpp"

namespace csqld {
namespace {

template <class Rule>
void read_into(TreeBuilder& builder, std::string_view text) {
  if (const auto bad = find_invalid_utf8(text)) {
    throw Error(ErrorCode::SyntaxError, "the text is not UTF-8", bad);
  }
  tao::pegtl::memory_input<tao::pegtl::tracking_mode::lazy, tao::pegtl::eol::lf_crlf, const char*> input(
      text.data(), text.size(), "");
  tao::pegtl::parse<Rule, grammar::action>(input, builder);
}

}  // namespace

syntax::Statement parse_statement(std::string_view text, const Parameters& parameters,
                                  const ParseLimits& limits) {
  TreeBuilder builder(text, parameters, limits);
  read_into<grammar::whole_statement>(builder, text);
  return builder.take_statement();
}

syntax::Expression parse_condition(std::string_view text) {
  const Parameters none;
  TreeBuilder builder(text, none, {});
  read_into<grammar::whole_condition>(builder, text);
  return builder.pop();
}

}  // namespace csqld
