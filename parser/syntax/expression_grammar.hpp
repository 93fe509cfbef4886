#pragma once

#include "parser/syntax/tokens.hpp"

// Expressions and conditions. None of their words is reserved unless ChromaSQL reserves it, so each is known
// by what follows it: DATE is a type before a string, and a key elsewhere.
namespace csqld::grammar {

using B = TreeBuilder;
using Node = syntax::Expression::Type;

struct query;
struct expression;
struct negation;
struct unary;

struct comma : symbol<','> {};
struct opening : need<symbol<'('>, "("> {};
struct closing : need<symbol<')'>, ")"> {};
template <class Rule>
using nested = seq<then<&B::descend>, Rule, then<&B::ascend>>;
// Makes a node of the last so many operands.
template <Node Type, std::size_t Operands>
using reduce = then<&B::reduce, Type, Operands>;
// A node with any number of operands lies between these.
template <class Rule, Node Type>
using open = on<Rule, &B::open, Type>;
using close = then<&B::close>;

struct operand : need<expression, "a value"> {};
struct argument : seq<operand, then<&B::argument>> {};
struct condition : need<expression, "a condition"> {};

// Literals

struct single_quoted : quoted_by<'\''> {};
struct bare_literal
    : sor<seq<not_at<alpha>,
              sor<on<single_quoted, &B::string>, on<number, &B::number>, on<parameter, &B::parameter>>>,
          seq<before_word<"TRUE", "FALSE", "NULL">,
              sor<on<bare<"TRUE">, &B::boolean, true>, on<bare<"FALSE">, &B::boolean, false>,
                  on<bare<"NULL">, &B::null>>>> {};
struct literal : token<sor<bare_literal, on<double_quoted, &B::string>>> {};
struct value : need<literal, "a value"> {};
struct pushed_literal : seq<literal, then<&B::push_literal>> {};
struct element : seq<operand, then<&B::element>> {};
struct bracketed_elements
    : nested<seq<opt<not_at<one<']'>>, list<element, comma>>, need<symbol<']'>, "a comma or ]">>> {};
struct list_literal : seq<open<symbol<'['>, Node::List>, bracketed_elements, close> {};

// Columns and calls

struct column
    : token<seq<
          on<column_name, &B::first_name>,
          star<one<'.'>, need<on<sor<backticked, double_quoted, plain_word>, &B::further_name>, "a key">>>> {
};
struct call_arguments
    : sor<seq<open<symbol<'*'>, Node::Star>, close, then<&B::argument>>,
          seq<opt<on<key<"DISTINCT">, &B::distinct_argument>>,
              list<argument, sor<comma, on<sor<key<"FROM">, key<"FOR">>, &B::worded_separator>>>>> {};
struct aggregate_filter : seq<at<key<"FILTER">, one<'('>>, key<"FILTER">, opening,
                              need<key<"WHERE">, "WHERE">, nested<condition>, closing, then<&B::filter>> {};
struct window
    : unsupported<
          seq<key<"OVER">, sor<one<'('>, seq<not_at<reserved>, plain_word>>>,
          "window functions are not supported; for the first rows of each group write LIMIT n BY key, and "
          "for a group's total join a SELECT with GROUP BY"> {};
struct call : seq<on<symbol<'('>, &B::open_call>, nested<opt<not_at<one<')'>>, call_arguments>>,
                  need<symbol<')'>, "a comma or )">, close, opt<aggregate_filter>, opt<window>> {};

// Forms with words of their own

struct type_word : token<plus<word_character>> {};
struct type
    : seq<need<on<sor<seq<key<"DOUBLE">, key<"PRECISION">>, type_word>, &B::open_cast>, "a type">,
          opt<symbol<'('>, list<seq<value, then<&B::push_literal>, then<&B::argument>>, comma>, closing>,
          close> {};
struct cast : seq<sor<key<"CAST">, key<"TRY_CAST">>, symbol<'('>, nested<operand>, need<key<"AS">, "AS">,
                  type, closing> {};
struct extract : seq<on<seq<key<"EXTRACT">, symbol<'('>>, &B::open_extract>,
                     need<token<on<sor<single_quoted, plus<alpha>>, &B::unit>>, "a unit, such as year">,
                     need<key<"FROM">, "FROM">, nested<argument>, closing, close> {};
struct before_literal : at<sor<one<'\''>, parameter>> {};
struct typed_literal
    : seq<on<seq<token<sor<bare<"DATE">, bare<"TIMESTAMP">, bare<"TIMESTAMPTZ">>>, before_literal>,
             &B::literal_type>,
          literal, then<&B::typed_literal>> {};
template <Text Unit>
using unit_word = seq<word<Unit>, opt<one<'s', 'S'>>, not_at<word_character>>;
struct interval_unit
    : token<on<sor<unit_word<"YEAR">, unit_word<"MONTH">, unit_word<"WEEK">, unit_word<"DAY">,
                   unit_word<"HOUR">, unit_word<"MINUTE">, unit_word<"SECOND">>,
               &B::interval_unit>> {};
struct interval : seq<open<seq<key<"INTERVAL">, at<sor<before_literal, digit, one<'('>>>>, Node::Interval>,
                      sor<pushed_literal, seq<opening, nested<operand>, closing>>, then<&B::argument>,
                      opt<interval_unit>, close> {};
// What can follow a key, and cannot begin a value.
struct after_a_key : sor<seq<not_at<sor<bare<"TRUE">, bare<"FALSE">, bare<"NULL">>>, reserved>,
                         whole_word<"ASC">, whole_word<"DESC">, whole_word<"NULLS">, whole_word<"LIKE">,
                         whole_word<"ILIKE">, whole_word<"CONTAINS">, whole_word<"HAS">, whole_word<"REGEX">,
                         whole_word<"THEN">, whole_word<"ELSE">, whole_word<"END">, whole_word<"UNION">,
                         seq<opt<sor<key<"LEFT">, key<"INNER">>>, whole_word<"JOIN">>> {};
struct case_word
    : seq<token<whole_word<"CASE">>, at<sor<one<'(', '[', '\'', '"', '`'>, parameter, word_character>>,
          not_at<after_a_key>> {};
struct branch_of_case : seq<key<"WHEN">, operand, then<&B::when>, need<key<"THEN">, "THEN">, argument> {};
struct choice
    : seq<sor<open<seq<case_word, at<bare<"WHEN">>>, Node::Case>,
              seq<open<case_word, Node::CaseOf>, nested<argument>>>,
          nested<seq<need<plus<branch_of_case>, "WHEN">, sor<seq<key<"ELSE">, argument>, then<&B::no_else>>>>,
          need<key<"END">, "WHEN, ELSE or END">, close> {};

struct before_query : at<sor<bare<"SELECT">, bare<"WITH">>> {};
struct subquery : seq<then<&B::begin_subquery>, nested<query>, then<&B::attach_subquery>> {};
struct exists : seq<open<seq<key<"EXISTS">, symbol<'('>>, Node::Exists>, need<before_query, "SELECT">,
                    subquery, closing, close> {};
struct parenthesized
    : sor<seq<open<seq<symbol<'('>, before_query>, Node::Select>, subquery, closing, close>,
          seq<at<one<'('>>, nested<seq<symbol<'('>, operand, need<symbol<')'>, "AND, OR or )">>>>> {};

template <Text Name, Pattern::Operator Operator>
using match_word = on<key<Name>, &B::open_match, Operator>;
struct document_test : seq<at<sor<key<"CONTAINS">, key<"LIKE">, key<"ILIKE">, key<"REGEX">>,
                              sor<one<'\'', '"'>, parameter, digit>>,
                           then<&B::implied_document>> {};

struct worded_form : seq<before_word<"CAS", "TRY_CAST", "EXTRACT", "EXISTS", "DATE", "TIMESTAMP", "INTERVAL",
                                     "CONTAINS", "LIKE", "ILIKE", "REGEX">,
                         sor<choice, cast, extract, exists, typed_literal, interval, document_test>> {};
struct primary
    : sor<seq<token<bare_literal>, then<&B::push_literal>>,
          seq<at<one<'(', '['>>, sor<parenthesized, list_literal>>, worded_form, seq<column, opt<call>>> {};

// Operators, from the tightest

template <class Symbol, class Operand>
using infix = seq<at<Symbol>, on<Symbol, &B::open_operator>, blanks, need<Operand, "a value">,
                  then<&B::argument>, close>;
struct postfix
    : seq<primary, star<at<one<':', '[', '-'>>,
                        sor<seq<symbol<':', ':'>, type>,
                            seq<symbol<'['>, nested<operand>, need<symbol<']'>, "]">, then<&B::subscript>>,
                            seq<token<seq<string<'-', '>'>, opt<one<'>'>>>>,
                                need<pushed_literal, "a key in quotes">, then<&B::subscript>>>>> {};
struct unary
    : sor<postfix,
          seq<on<symbol<'-'>, &B::open_minus>, nested<need<unary, "a value">>, then<&B::argument>, close>> {};
struct product : seq<unary, star<infix<one<'*', '/', '%'>, unary>>> {};
struct sum : seq<product, star<infix<one<'+', '-'>, product>>> {};
struct concatenation : seq<sum, star<infix<two<'|'>, sum>>> {};

// Tests

struct compared : seq<need<concatenation, "a value">, then<&B::as_literal>> {};
struct in_list
    : need<sor<seq<token<on<parameter, &B::parameter>>, then<&B::push_literal>, then<&B::element>>,
               seq<symbol<'['>, bracketed_elements>,
               seq<symbol<'('>,
                   sor<seq<before_query, subquery>, nested<opt<not_at<one<')'>>, list<element, comma>>>>,
                   closing>>,
           "a list in parentheses"> {};
// Elsewhere the backslash of '\' would escape the quote.
struct escape_clause
    : seq<at<key<"ESCAPE">, sor<one<'\'', '"'>, parameter>>, key<"ESCAPE">,
          sor<token<on<seq<string<'\'', '\\', '\''>, not_at<one<'\''>>>, &B::backslash>>, literal>,
          then<&B::push_literal>, then<&B::argument>> {};
struct worded_test
    : sor<seq<on<key<"IN">, &B::open_in>, in_list, close>,
          seq<key<"BETWEEN">, compared, need<key<"AND">, "AND">, compared, reduce<Node::Between, 3>>,
          seq<sor<match_word<"LIKE", Pattern::Operator::Like>, match_word<"ILIKE", Pattern::Operator::ILike>>,
              compared, then<&B::argument>, opt<escape_clause>, close>,
          seq<sor<match_word<"CONTAINS", Pattern::Operator::Contains>,
                  match_word<"HAS", Pattern::Operator::Has>, match_word<"REGEX", Pattern::Operator::Regex>>,
              compared, then<&B::argument>, close>> {};
template <class Symbol, Node Type>
using comparison = seq<Symbol, compared, reduce<Type, 2>>;
struct foreign_operator
    : sor<unsupported<
              seq<one<'<'>, one<'=', '-', '#'>, one<'>'>>,
              "operators between vectors are not supported; write USING EMBEDDING (VECTOR [...]), and use "
              "the column distance">,
          unsupported<two<'@'>,
                      "the operator @@ is not supported; write USING KEYWORDS ('words'), or document "
                      "CONTAINS 'word'">,
          unsupported<seq<opt<one<'!'>>, one<'~'>>, "the operator ~ is not supported; write REGEX">> {};
struct symbolic_test
    : sor<comparison<sor<symbol<'=', '='>, symbol<'='>>, Node::Equal>, foreign_operator,
          seq<comparison<sor<symbol<'!', '='>, symbol<'<', '>'>>, Node::Equal>, reduce<Node::Not, 1>>,
          comparison<symbol<'<', '='>, Node::LessOrEqual>, comparison<symbol<'<'>, Node::Less>,
          comparison<symbol<'>', '='>, Node::GreaterOrEqual>, comparison<symbol<'>'>, Node::Greater>> {};
struct test
    : sor<seq<at<one<'=', '!', '<', '>', '@', '~'>>, symbolic_test>,
          seq<before_word<"NOT", "IN", "BETWEEN", "LIKE", "ILIKE", "CONTAINS", "HAS", "REGEX">,
              sor<seq<key<"NOT">, need<worded_test, "IN, BETWEEN, CONTAINS, HAS, LIKE, ILIKE or REGEX">,
                      reduce<Node::Not, 1>>,
                  worded_test>>> {};
struct is_what
    : need<
          sor<seq<at<sor<bare<"NULL">, bare<"TRUE">, bare<"FALSE">>>, pushed_literal, reduce<Node::Equal, 2>>,
              seq<comparison<seq<key<"DISTINCT">, key<"FROM">>, Node::Same>, reduce<Node::Not, 1>>>,
          "NULL, TRUE, FALSE or DISTINCT FROM"> {};
struct is_test : seq<key<"IS">, sor<seq<key<"NOT">, is_what, reduce<Node::Not, 1>>, is_what>> {};
// Either would be taken for an alias.
struct null_word
    : unsupported<sor<whole_word<"ISNULL">, whole_word<"NOTNULL">>, "write IS NULL, or IS NOT NULL"> {};
struct tested : seq<concatenation, opt<test>, opt<before_word<"IS", "NOTNULL">, sor<is_test, null_word>>> {};

struct negation : sor<seq<at<whole_word<"NOT">>, nested<seq<key<"NOT">, need<negation, "a condition">>>,
                          reduce<Node::Not, 1>>,
                      tested> {};
template <class Term, Text Word, Node Type>
using junction = seq<Term, star<key<Word>, need<Term, "a condition">, then<&B::join, Type>>>;
struct conjunction : junction<negation, "AND", Node::And> {};
struct expression : junction<conjunction, "OR", Node::Or> {};

}  // namespace csqld::grammar
