#pragma once

#include "parser/syntax/tokens.hpp"

namespace csqld::grammar {

using B = TreeBuilder;
using Test = syntax::Condition::Type;
using Verb = syntax::Statement::Type;

struct comma : symbol<','> {};
struct opening : need<symbol<'('>, "("> {};
struct closing : need<symbol<')'>, ")"> {};
struct by : need<key<"BY">, "BY"> {};

// Values

struct literal : token<sor<on<quoted, &B::string>, on<number, &B::number>, on<parameter, &B::parameter>,
                           on<bare<"TRUE">, &B::boolean, true>, on<bare<"FALSE">, &B::boolean, false>,
                           on<bare<"NULL">, &B::null>>> {};
struct value : need<literal, "a value"> {};

// Columns and aggregates

struct column : token<seq<on<plain_name, &B::first_name>,
                          star<one<'.'>, need<on<sor<backticked, plain_word>, &B::further_name>, "a key">>>> {
};
struct needed_column : need<column, "a column"> {};

template <Text Name, syntax::Function Function>
using function = on<seq<key<Name>, symbol<'('>>, &B::function, Function>;
struct aggregate : seq<sor<function<"COUNT", syntax::Function::Count>, function<"MIN", syntax::Function::Min>,
                           function<"MAX", syntax::Function::Max>, function<"SUM", syntax::Function::Sum>,
                           function<"AVG", syntax::Function::Avg>>,
                       sor<on<sor<symbol<'*'>, token<number>>, &B::all_rows>,
                           seq<opt<on<key<"DISTINCT">, &B::distinct_argument>>, needed_column>>,
                       closing, then<&B::end_function>> {};
struct expression : sor<aggregate, column> {};

// Predicates

struct select;
struct condition;
struct negation;

template <class Rule>
using nested = seq<then<&B::descend>, Rule, then<&B::ascend>>;
template <class Rule, Test Type>
using begin = on<Rule, &B::begin_test, Type>;
template <Text Name, Pattern::Operator Operator>
using match_word = on<key<Name>, &B::begin_match, Operator>;

struct subquery : seq<at<bare<"SELECT">>, nested<select>, then<&B::attach_subquery>> {};
struct operand : seq<value, then<&B::operand>> {};
struct listed : seq<value, then<&B::list_values>> {};
struct in_list
    : need<sor<seq<token<on<parameter, &B::parameter>>, then<&B::list_values>>,
               seq<symbol<'('>, sor<subquery, opt<not_at<one<')'>>, list<listed, comma>>>, closing>>,
           "a list in parentheses"> {};
struct match_operator
    : sor<match_word<"CONTAINS", Pattern::Operator::Contains>, match_word<"HAS", Pattern::Operator::Has>,
          match_word<"LIKE", Pattern::Operator::Like>, match_word<"ILIKE", Pattern::Operator::ILike>,
          match_word<"REGEX", Pattern::Operator::Regex>> {};
struct worded_test : sor<seq<begin<key<"IN">, Test::Equal>, in_list>,
                         seq<begin<key<"BETWEEN">, Test::Between>, operand, need<key<"AND">, "AND">, operand>,
                         seq<match_operator, operand>> {};
struct equality_operand : sor<seq<literal, then<&B::operand>>, seq<column, then<&B::other_column>>, value> {};
struct null_test : seq<need<on<key<"NULL">, &B::null>, "NULL or NOT NULL">, then<&B::operand>> {};

struct test
    : sor<seq<begin<sor<symbol<'=', '='>, symbol<'='>>, Test::Equal>, equality_operand>,
          seq<begin<sor<symbol<'!', '='>, symbol<'<', '>'>>, Test::Equal>, equality_operand,
              then<&B::negate>>,
          seq<sor<begin<symbol<'<', '='>, Test::LessOrEqual>, begin<symbol<'<'>, Test::Less>,
                  begin<symbol<'>', '='>, Test::GreaterOrEqual>, begin<symbol<'>'>, Test::Greater>>,
              operand>,
          seq<begin<key<"IS">, Test::Equal>, sor<seq<key<"NOT">, null_test, then<&B::negate>>, null_test>>,
          seq<key<"NOT">, need<worded_test, "IN, BETWEEN, CONTAINS, HAS, LIKE, ILIKE or REGEX">,
              then<&B::negate>>,
          worded_test> {};

struct document_test
    : seq<at<sor<key<"CONTAINS">, key<"LIKE">, key<"ILIKE">, key<"REGEX">>, sor<one<'\'', '"', ':'>, number>>,
          then<&B::implied_document>, match_operator, operand> {};
struct exists
    : seq<on<seq<key<"EXISTS">, symbol<'('>>, &B::begin_exists>, need<subquery, "SELECT">, closing> {};
struct primary
    : sor<seq<at<one<'('>>, nested<seq<symbol<'('>, condition, need<symbol<')'>, "AND, OR or )">>>>, exists,
          document_test, on<key<"TRUE">, &B::constant_test, true>, on<key<"FALSE">, &B::constant_test, false>,
          seq<expression, need<test, "a comparison, such as =, <, IN, BETWEEN, IS NULL, CONTAINS or LIKE">>> {
};
struct negation : sor<seq<at<bare<"NOT">>, nested<seq<key<"NOT">, negation>>, then<&B::negate>>,
                      need<primary, "a condition">> {};

template <class Term, Text Word, Test Type>
using junction = seq<then<&B::begin_junction>, list<Term, key<Word>>, then<&B::end_junction, Type>>;
struct conjunction : junction<negation, "AND", Test::And> {};
struct condition : junction<conjunction, "OR", Test::Or> {};

// Clauses

template <Text Word>
using clause_word = on<key<Word>, &B::begin_clause>;

struct model : seq<key<"MODEL">, value> {};
struct vector_elements
    : seq<symbol<'['>,
          list<seq<plain_elements, blanks, need<token<on<number, &B::vector_element>>, "a number">>, comma>,
          need<symbol<']'>, "a comma or ]">> {};
struct source : need<sor<seq<on<key<"TEXT">, &B::begin_source>, value, then<&B::source_text>,
                             opt<model, then<&B::source_model>>>,
                         seq<on<key<"VECTOR">, &B::begin_source>,
                             need<sor<vector_elements,
                                      seq<token<on<parameter, &B::parameter>>, then<&B::source_vector>>>,
                                  "numbers in [brackets]">>>,
                     "TEXT or VECTOR"> {};
struct using_clause
    : seq<clause_word<"USING">, need<key<"EMBEDDING">, "EMBEDDING">,
          sor<seq<on<key<"BATCH">, &B::batch>, opening, list<source, comma>>, seq<opening, source>>, closing,
          opt<model, then<&B::default_model>>> {};

struct option : seq<need<token<on<plain_word, &B::begin_option>>, "an option's name">, need<symbol<'='>, "=">,
                    value, then<&B::option_value>> {};
struct rerank_clause
    : seq<clause_word<"RERANK">, by,
          need<sor<on<key<"MMR">, &B::rerank, syntax::Rerank::Method::Mmr>,
                   on<key<"RRF">, &B::rerank, syntax::Rerank::Method::Rrf>>,
               "MMR or RRF">,
          opt<symbol<'('>, opt<not_at<one<')'>>, list<option, comma>>, closing>, then<&B::rerank_options>> {};

struct ranked : need<sor<expression, seq<literal, then<&B::constant>>>, "a column"> {};
struct order_key
    : seq<ranked, then<&B::order_key>, opt<sor<key<"ASC">, on<key<"DESC">, &B::descending>>>,
          opt<key<"NULLS">, need<sor<on<key<"FIRST">, &B::nulls_first>, key<"LAST">>, "FIRST or LAST">>> {};
struct count : need<literal, "a whole number"> {};

struct clause : sor<seq<clause_word<"WHERE">, condition, then<&B::where>>, using_clause,
                    seq<clause_word<"WHERE_DOCUMENT">, condition, then<&B::where_document>>,
                    seq<clause_word<"TOPK">, count, then<&B::top_k>>,
                    seq<on<key<"LIMIT">, &B::begin_limit>, count,
                        sor<seq<key<"BY">, needed_column, then<&B::limit_by>>, then<&B::limit>>>,
                    seq<clause_word<"OFFSET">, count, then<&B::offset>>,
                    seq<clause_word<"ORDER">, by, list<order_key, comma>>,
                    seq<clause_word<"GROUP">, by, list<seq<ranked, then<&B::group_key>>, comma>>,
                    seq<clause_word<"HAVING">, condition, then<&B::having>>,
                    seq<clause_word<"SIMILARITY">,
                        need<token<on<sor<bare<"COSINE">, bare<"L2">, bare<"IP">>, &B::similarity>>,
                             "COSINE, L2 or IP">>,
                    seq<clause_word<"WITH">, need<seq<key<"SCORE">, key<"THRESHOLD">>, "SCORE THRESHOLD">,
                        value, then<&B::threshold>>,
                    rerank_clause> {};

// Statements

struct item
    : sor<on<symbol<'*'>, &B::star_item>,
          seq<need<sor<expression, seq<literal, then<&B::constant>>>, "a column or *">, then<&B::item>,
              opt<key<"AS">, need<token<on<sor<backticked, quoted, seq<not_at<bare<"FROM">>, plain_word>>,
                                           &B::item_alias>>,
                                  "a name">>>> {};
struct table
    : need<token<on<sor<quoted, backticked,
                        seq<not_at<reserved>,
                            list<plus<word_character>, plus<one<'-', '.', '/'>, not_at<one<'-', '*'>>>>>>,
                    &B::table>>,
           "a table's name"> {};
struct table_alias : token<on<plain_name, &B::table_alias>> {};
struct select : seq<on<key<"SELECT">, &B::begin_select>, opt<on<key<"DISTINCT">, &B::distinct>>,
                    list<item, comma>, need<key<"FROM">, "a comma or FROM">, table,
                    opt<sor<seq<key<"AS">, need<table_alias, "a name">>, table_alias>>, star<clause>> {};

struct list_literal : seq<on<symbol<'['>, &B::begin_list>,
                          opt<not_at<one<']'>>, list<seq<value, then<&B::list_element>>, comma>>,
                          need<symbol<']'>, "a comma or ]">, then<&B::end_list>> {};
struct cell : seq<opt<key<"VECTOR">>, need<sor<list_literal, literal>, "a value, a list or a parameter">,
                  then<&B::cell>> {};
struct target : seq<needed_column, then<&B::target>> {};
struct value_row
    : seq<need<on<symbol<'('>, &B::begin_row>, "(">, list<cell, comma>, need<symbol<')'>, "a comma or )">> {};
struct changed_table : seq<table, then<&B::changed_table>> {};
struct changed_alias
    : opt<sor<seq<key<"AS">, need<table_alias, "a name">>, seq<not_at<bare<"SET">>, table_alias>>> {};
struct changed_rows : star<sor<seq<clause_word<"WHERE">, condition, then<&B::where>>,
                               seq<clause_word<"WHERE_DOCUMENT">, condition, then<&B::where_document>>>> {};
template <Text Word, syntax::Change::Type Type>
using change_word = on<key<Word>, &B::begin_change, Type>;
struct change
    : sor<seq<change_word<"INSERT", syntax::Change::Type::Insert>, need<key<"INTO">, "INTO">, changed_table,
              opt<symbol<'('>, not_at<bare<"SELECT">>, list<target, comma>,
                  need<symbol<')'>, "a comma or )">>,
              need<sor<seq<key<"VALUES">, list<value_row, comma>>, select, seq<symbol<'('>, select, closing>>,
                   "VALUES or SELECT">>,
          seq<change_word<"UPDATE", syntax::Change::Type::Update>, changed_table, changed_alias,
              need<on<key<"SET">, &B::begin_row>, "SET">,
              list<seq<target, need<symbol<'='>, "=">, cell>, comma>, changed_rows>,
          seq<change_word<"DELETE", syntax::Change::Type::Delete>, need<key<"FROM">, "FROM">, changed_table,
              changed_alias, changed_rows>> {};

template <class Rule, Verb Type>
using verb = on<Rule, &B::verb, Type>;
struct options : opt<key<"WITH">, list<option, comma>> {};
struct statement
    : sor<select, verb<change, Verb::Change>,
          seq<verb<key<"EXPLAIN">, Verb::Explain>, opt<verb<key<"ANALYZE">, Verb::ExplainAnalyze>>,
              need<sor<select, change>, "SELECT, INSERT, UPDATE or DELETE">>,
          seq<key<"SHOW">, need<sor<verb<key<"TABLES">, Verb::ShowTables>,
                                    seq<verb<key<"COLLECTIONS">, Verb::ShowCollections>,
                                        need<key<"FROM">, "FROM">, table>>,
                                "TABLES or COLLECTIONS">>,
          seq<verb<key<"DESCRIBE">, Verb::Describe>, table>, seq<verb<key<"ANALYZE">, Verb::Analyze>, table>,
          seq<verb<key<"REBUILD">, Verb::Rebuild>, need<key<"TABLE">, "TABLE">, table, options>,
          seq<verb<key<"RELOAD">, Verb::Reload>, options>> {};

struct whole_statement
    : seq<blanks,
          need<statement,
               "SELECT, INSERT, UPDATE, DELETE, EXPLAIN, SHOW, DESCRIBE, ANALYZE, REBUILD or RELOAD">,
          sor<seq<symbol<';'>, need<eof, "one statement only">>, eof, then<&B::trailing_text>>> {};
struct whole_condition : seq<blanks, condition, need<eof, "AND, OR or the end">> {};

}  // namespace csqld::grammar
