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

// SQL that others have. The message says what to write in its place.
template <class Rule, Text Message>
struct unsupported : success {
  template <apply_mode, rewind_mode, template <class...> class Action, template <class...> class Control,
            class Input>
  static bool match(Input& input, TreeBuilder& builder) {
    if (Control<at<Rule>>::template match<apply_mode::nothing, rewind_mode::required, Action, Control>(
            input, builder)) {
      builder.refuse(Message.view(), input.current());
    }
    return false;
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

struct wide_letter : sor<utf8::range<0xC0, 0x1FFF>, utf8::range<0x3001, 0xFEFE>> {};
struct word_character : sor<identifier_other, seq<at<not_range<'\0', '\x7F'>>, wide_letter>> {};

// Nearly every try fails at its first letter, so this is worth having inline.
[[gnu::always_inline]] constexpr bool begins_with_word(std::string_view text, std::string_view word) {
  if (text.size() < word.size()) {
    return false;
  }
  for (std::size_t at = 0; at < word.size(); ++at) {
    if (ascii_lower(text[at]) != ascii_lower(word[at])) {
      return false;
    }
  }
  return true;
}

template <Text Word>
struct word : success {
  template <class Input>
  [[gnu::always_inline]] static bool match(Input& input) {
    constexpr std::string_view kWord = Word.view();
    if (!begins_with_word({input.current(), input.size()}, kWord)) {
      return false;
    }
    input.bump_in_this_line(kWord.size());
    return true;
  }
};

// Takes nothing. It spares trying, one by one, rules that each begin with one of these words.
template <Text... Words>
struct before_word : success {
  template <class Input>
  [[gnu::always_inline]] static bool match(Input& input) {
    const std::string_view rest(input.current(), input.size());
    return (begins_with_word(rest, Words.view()) || ...);
  }
};

struct line_comment : seq<two<'-'>, until<eolf>> {};
struct block_comment
    : seq<at<string<'/', '*'>>, need<seq<bytes<2>, until<string<'*', '/'>>>, "*/ to close this comment">> {};
struct rare_blank : sor<line_comment, block_comment, utf8::one<0xA0, 0xFEFF>> {};
struct comments : seq<on<plus<rare_blank, star<space>>, &TreeBuilder::note_comment>> {};
struct before_rare_blank : success {
  template <class Input>
  static bool match(Input& input) {
    const char next = input.empty() ? ' ' : input.peek_char();
    return next == '-' || next == '/' || next == '\xC2' || next == '\xEF';
  }
};
struct blanks : seq<star<space>, opt<before_rare_blank, comments>> {};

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

// A hyphen inside a word is part of it, as keys such as content-type are common.
struct plain_word : list<plus<word_character>, one<'-'>> {};

// Every name is tested for this, so the words are sorted, and only those with its first letter are tried.
struct reserved_word : success {
  template <class Input>
  static bool match(Input& input) {
    static constexpr std::array<std::string_view, 25> kReserved = {
        "and",    "as",     "between",    "by",   "false", "from",   "group", "having",
        "in",     "is",     "limit",      "not",  "null",  "offset", "or",    "order",
        "rerank", "select", "similarity", "topk", "true",  "using",  "where", "where_document",
        "with"};
    static constexpr auto kFirstWith = [] {
      std::array<std::uint8_t, 256> first{};
      first.fill(kReserved.size());
      for (std::size_t at = kReserved.size(); at-- > 0;) {
        first[static_cast<unsigned char>(kReserved[at].front())] = static_cast<std::uint8_t>(at);
      }
      return first;
    }();
    const std::string_view rest(input.current(), input.size());
    const char first = rest.empty() ? ' ' : ascii_lower(rest.front());
    std::size_t longest = 0;
    for (std::size_t at = kFirstWith[static_cast<unsigned char>(first)];
         at < kReserved.size() && kReserved[at].front() == first; ++at) {
      longest = begins_with_word(rest, kReserved[at]) ? kReserved[at].size() : longest;
    }
    input.bump_in_this_line(longest);
    return longest > 0;
  }
};
struct reserved : seq<reserved_word, not_at<opt<one<'-', '.'>>, word_character>> {};
template <Text Word>
using whole_word = seq<bare<Word>, not_at<one<'-', '.'>, word_character>>;
struct double_quoted : quoted_by<'"'> {};
struct space_name : sor<bare<"COSINE">, bare<"L2">, bare<"IP">> {};
// It begins a clause, but is also the usual alias of 1 - distance.
struct similarity_as_name : seq<key<"SIMILARITY">, not_at<space_name>> {};
struct plain_name : sor<backticked, double_quoted, seq<not_at<sor<digit, reserved>>, plain_word>> {};
struct column_name : sor<plain_name, seq<at<similarity_as_name>, plain_word>> {};

}  // namespace csqld::grammar
