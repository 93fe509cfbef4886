#pragma once

#include <algorithm>
#include <array>
#include <string_view>
#include <tao/pegtl.hpp>

#include "parser/base/text.hpp"
#include "parser/syntax/tree_builder.hpp"

// The grammar's tools and its words. Each token takes the blanks after it, so that an error points at
// the next thing written.
namespace csqld::grammar {

using namespace tao::pegtl;

template <std::size_t N>
struct Text {
  std::array<char, N> characters{};
  constexpr Text(const char (&literal)[N]) { std::copy_n(literal, N, characters.begin()); }
  constexpr std::string_view view() const { return {characters.data(), N - 1}; }
};

// Passes the text that Rule matched to a member of TreeBuilder, with any further arguments.
template <class Rule, auto Member, auto... Arguments>
struct on : seq<Rule> {};

template <class Rule>
struct action : nothing<Rule> {};

template <class Rule, auto Member, auto... Arguments>
struct action<on<Rule, Member, Arguments...>> {
  template <class Input>
  static void apply(const Input& input, TreeBuilder& builder) {
    (builder.*Member)(input.string_view(), Arguments...);
  }
};

template <auto Member, auto... Arguments>
using then = on<success, Member, Arguments...>;

template <Text What>
struct expected : success {
  template <apply_mode, rewind_mode, template <class...> class, template <class...> class, class Input>
  [[noreturn]] static bool match(Input& input, TreeBuilder& builder) {
    builder.expected(What.view(), input.current());
  }
};

// Most of a long vector is read in one tight loop. What that leaves is read by the ordinary rules.
struct plain_elements : success {
  template <apply_mode, rewind_mode, template <class...> class, template <class...> class, class Input>
  static bool match(Input& input, TreeBuilder& builder) {
    input.bump_in_this_line(builder.plain_vector_elements({input.current(), input.size()}));
    return true;
  }
};

// No rule backtracks over an action: once a construct has begun, the rest of it is needed.
template <class Rule, Text What>
using need = sor<Rule, expected<What>>;

struct word_character : sor<alnum, one<'_'>, utf8::range<0xC0, 0x1FFF>, utf8::range<0x3001, 0xFEFE>> {};

template <Text Word>
struct word : success {
  template <class Input>
  static bool match(Input& input) {
    constexpr std::string_view kWord = Word.view();
    const std::string_view rest(input.current(), input.size());
    if (rest.empty() || ascii_lower(rest.front()) != ascii_lower(kWord.front()) ||
        !equals_ignoring_case(rest.substr(0, kWord.size()), kWord)) {
      return false;
    }
    input.bump_in_this_line(kWord.size());
    return true;
  }
};

struct line_comment : seq<two<'-'>, until<eolf>> {};
struct block_comment
    : seq<at<string<'/', '*'>>, need<seq<bytes<2>, until<string<'*', '/'>>>, "*/ to close this comment">> {};
struct rare_blank
    : seq<at<one<'-', '/', '\xC2', '\xEF'>>, sor<line_comment, block_comment, utf8::one<0xA0, 0xFEFF>>> {};
struct blanks : seq<star<space>, star<rare_blank, star<space>>> {};

template <class Rule>
using token = seq<Rule, blanks>;
template <Text Word>
using bare = seq<word<Word>, not_at<word_character>>;
template <Text Word>
using key = token<bare<Word>>;
template <char... Characters>
using symbol = token<string<Characters...>>;

template <char Quote>
struct quoted_by
    : seq<at<one<Quote>>,
          need<seq<one<Quote>, star<sor<two<Quote>, seq<one<'\\'>, any>, not_one<Quote>>>, one<Quote>>,
               "a quote to close this string">> {};
struct quoted : sor<quoted_by<'\''>, quoted_by<'"'>> {};
struct backticked
    : seq<at<one<'`'>>,
          need<seq<one<'`'>, plus<sor<two<'`'>, not_one<'`'>>>, one<'`'>>, "a name and a closing backtick">> {
};

struct exponent : seq<one<'e', 'E'>, opt<one<'+', '-'>>, plus<digit>> {};
struct number
    : seq<opt<one<'+', '-'>>, sor<seq<plus<digit>, opt<one<'.'>, star<digit>>>, seq<one<'.'>, plus<digit>>>,
          opt<exponent>, not_at<sor<alpha, one<'_', '.'>>>> {};
struct parameter : seq<one<':'>, plus<word_character>> {};

// The language has no arithmetic, so a hyphen inside a word is part of it.
struct plain_word : list<plus<word_character>, one<'-'>> {};

struct reserved
    : seq<sor<bare<"AND">, bare<"AS">, bare<"BETWEEN">, bare<"BY">, bare<"FALSE">, bare<"FROM">,
              bare<"GROUP">, bare<"HAVING">, bare<"IN">, bare<"IS">, bare<"LIMIT">, bare<"NOT">, bare<"NULL">,
              bare<"OFFSET">, bare<"OR">, bare<"ORDER">, bare<"RERANK">, bare<"SELECT">, bare<"SIMILARITY">,
              bare<"TOPK">, bare<"TRUE">, bare<"USING">, bare<"WHERE">, bare<"WHERE_DOCUMENT">, bare<"WITH">>,
          not_at<one<'-', '.'>, word_character>> {};

struct plain_name : sor<backticked, seq<not_at<sor<digit, reserved>>, plain_word>> {};

}  // namespace csqld::grammar
