#pragma once

#include "parser/syntax/expression_grammar.hpp"

namespace csqld::grammar {

using Verb = syntax::Statement::Type;

struct by : need<key<"BY">, "BY"> {};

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
struct keywords_clause
    : seq<key<"USING">, clause_word<"KEYWORDS">, opening, value, then<&B::keywords>, closing> {};
struct using_clause
    : seq<clause_word<"USING">, need<key<"EMBEDDING">, "EMBEDDING or KEYWORDS">,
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

struct ranked : need<expression, "a column"> {};
struct order_key
    : seq<ranked, then<&B::order_key>, opt<sor<key<"ASC">, on<key<"DESC">, &B::descending>>>,
          opt<key<"NULLS">, need<sor<on<key<"FIRST">, &B::nulls_first>, key<"LAST">>, "FIRST or LAST">>> {};
struct count : need<literal, "a whole number"> {};

struct ordering_clause : sor<seq<on<key<"LIMIT">, &B::begin_limit>, count, then<&B::limit_count>,
                                 sor<seq<key<"BY">, ranked, then<&B::limit_by>>,
                                     seq<comma, count, then<&B::offset_and_limit>>, then<&B::limit>>>,
                             seq<clause_word<"OFFSET">, count, then<&B::offset>>,
                             seq<clause_word<"ORDER">, by, list<order_key, comma>>> {};
struct where_clause : sor<seq<clause_word<"WHERE">, condition, then<&B::where>>,
                          seq<clause_word<"WHERE_DOCUMENT">, condition, then<&B::where_document>>> {};
struct clause
    : sor<where_clause, keywords_clause, using_clause, ordering_clause,
          seq<clause_word<"TOPK">, count, then<&B::top_k>>,
          seq<clause_word<"GROUP">, by, list<seq<ranked, then<&B::group_key>>, comma>>,
          seq<clause_word<"HAVING">, condition, then<&B::having>>,
          seq<clause_word<"SIMILARITY">, need<token<on<space_name, &B::similarity>>, "COSINE, L2 or IP">>,
          seq<clause_word<"WITH">, need<seq<key<"SCORE">, key<"THRESHOLD">>, "SCORE THRESHOLD">, value,
              then<&B::threshold>>,
          rerank_clause> {};

// Tables and joins

struct name_with_dots : list<plus<word_character>, plus<one<'-', '.', '/'>, not_at<one<'-', '*'>>>> {};
struct table_name : sor<quoted, backticked, seq<not_at<reserved>, name_with_dots>> {};
struct table : need<token<on<table_name, &B::table>>, "a table's name"> {};

template <Text Word>
using set_operator = seq<key<Word>, opt<sor<key<"ALL">, key<"DISTINCT">>>, at<sor<bare<"SELECT">, one<'('>>>>;
struct other_set_operator : sor<set_operator<"INTERSECT">, set_operator<"EXCEPT">> {};
struct before_set_operator : at<sor<set_operator<"UNION">, other_set_operator>> {};
struct join_word
    : seq<key<"JOIN">, at<sor<one<'(', '\'', '"', '`'>, seq<not_at<reserved>, word_character>>>> {};
template <Text Side>
using outer_join = seq<key<Side>, opt<key<"OUTER">>, join_word>;
struct inner_join : seq<opt<key<"INNER">>, join_word> {};
struct unmatched_join : seq<sor<key<"CROSS">, key<"NATURAL">>, join_word> {};
struct filtering_join : seq<opt<key<"LEFT">>, sor<key<"SEMI">, key<"ANTI">>, join_word> {};
struct other_join : seq<sor<key<"OUTER">, key<"ASOF">, key<"POSITIONAL">>, opt<key<"LEFT">>, join_word> {};
struct before_join : at<sor<inner_join, outer_join<"LEFT">, outer_join<"RIGHT">, outer_join<"FULL">,
                            unmatched_join, filtering_join, other_join>> {};

struct table_alias : token<on<plain_name, &B::table_alias>> {};
template <class NoAlias>
using table_reference =
    seq<sor<seq<on<symbol<'('>, &B::begin_derived_table>, nested<need<query, "SELECT">>,
                then<&B::derived_table>, closing>,
            table>,
        opt<sor<seq<key<"AS">, need<table_alias, "a name">>,
                seq<not_at<sor<reserved, NoAlias, before_join, before_set_operator>>, table_alias>>>>;
struct unsupported_join
    : sor<unsupported<outer_join<"RIGHT">,
                      "RIGHT JOIN is not supported; swap the tables, and write LEFT JOIN">,
          unsupported<
              outer_join<"FULL">,
              "FULL JOIN is not supported; write a LEFT JOIN, and add the other table's unmatched rows with "
              "UNION ALL and NOT EXISTS">,
          unsupported<filtering_join, "SEMI and ANTI joins are written EXISTS (SELECT ...) and NOT EXISTS">,
          unsupported<other_join, "this kind of join is not supported; there are JOIN and LEFT JOIN">,
          unsupported<
              unmatched_join,
              "CROSS and NATURAL joins are not supported; write JOIN ... ON a = b, or (SELECT ...) for one "
              "value">> {};
struct join : seq<sor<on<inner_join, &B::begin_join, false>, on<outer_join<"LEFT">, &B::begin_join, true>,
                      unsupported_join>,
                  table_reference<bare<"ON">>,
                  opt<unsupported<seq<key<"USING">, one<'('>>,
                                  "JOIN ... USING (key) is not supported; write ON a.key = b.key">>,
                  need<key<"ON">, "ON">, condition, then<&B::join_condition>> {};
struct from : seq<key<"FROM">, table_reference<failure>,
                  opt<unsupported<one<','>, "a list of tables is not supported; write JOIN ... ON a = b">>,
                  star<not_at<eof>, sor<clause, join>>> {};

// Queries

struct every_column
    : sor<open<symbol<'*'>, Node::Star>,
          seq<at<plus<sor<plain_word, backticked, double_quoted>, one<'.'>>, one<'*'>>,
              open<success, Node::Star>,
              plus<on<sor<backticked, double_quoted, plain_word>, &B::further_name>, one<'.'>>,
              symbol<'*'>>> {};
struct item_alias
    : sor<seq<key<"AS">,
              need<token<on<sor<backticked, quoted, seq<not_at<bare<"FROM">>, plain_word>>, &B::item_alias>>,
                   "a name">>,
          seq<not_at<sor<bare<"FROM">, before_set_operator>>, token<on<column_name, &B::item_alias>>>> {};
struct item : sor<on<seq<every_column, close>, &B::item>,
                  seq<need<on<expression, &B::item>, "a column or *">, opt<not_at<one<','>>, item_alias>>> {};
struct foreign_quantifier
    : sor<unsupported<seq<key<"ON">, one<'('>>,
                      "DISTINCT ON is not supported; write ORDER BY ... LIMIT 1 BY key">,
          unsupported<seq<key<"TOP">, digit>, "TOP is not supported; end the query with LIMIT n">> {};
struct without_from : sor<plus<clause>, at<sor<eof, one<';', ')'>, before_set_operator>>> {};
struct select
    : seq<on<key<"SELECT">, &B::begin_select>, opt<on<key<"DISTINCT">, &B::distinct>>,
          opt<foreign_quantifier>, list<item, comma>, need<sor<from, without_from>, "a comma or FROM">> {};
struct branch : sor<select, seq<at<one<'('>>, nested<seq<symbol<'('>, need<query, "SELECT">>>, closing,
                                then<&B::enclose>, star<ordering_clause>>> {};
struct further_branch
    : sor<seq<key<"UNION">, sor<seq<key<"ALL">, need<branch, "SELECT">, then<&B::unite, false>>,
                                seq<opt<key<"DISTINCT">>, need<branch, "SELECT">, then<&B::unite, true>>>>,
          unsupported<
              other_set_operator,
              "INTERSECT and EXCEPT are not supported; write IN (SELECT ...) or NOT IN (SELECT ...)">> {};
struct branches : seq<branch, star<before_word<"UNION", "INTERSECT", "EXCEPT">, further_branch>> {};
struct named_select
    : seq<need<token<on<plain_name, &B::begin_named_select>>, "a name">,
          opt<symbol<'('>, list<need<token<on<plain_name, &B::named_column>>, "a name">, comma>, closing>,
          need<key<"AS">, "AS">, opt<opt<key<"NOT">>, key<"MATERIALIZED">>, opening,
          nested<need<query, "SELECT">>, then<&B::named_select>, closing> {};
struct with_clause
    : seq<on<key<"WITH">, &B::begin_with>,
          opt<unsupported<seq<key<"RECURSIVE">, plain_name>,
                          "WITH RECURSIVE is not supported; for a fixed depth, join the table to itself">>,
          list<named_select, comma>> {};
struct query : sor<branches, seq<with_clause, need<branches, "SELECT">, then<&B::end_with>>> {};

// Statements

struct cell : seq<opt<key<"VECTOR">, at<sor<one<'['>, parameter>>>,
                  need<on<expression, &B::cell>, "a value, a list or a parameter">> {};
struct target : seq<need<column, "a column">, then<&B::target>> {};
struct value_row
    : seq<need<on<symbol<'('>, &B::begin_row>, "(">, list<cell, comma>, need<symbol<')'>, "a comma or )">> {};
struct changed_table : seq<table, then<&B::changed_table>> {};
struct changed_alias
    : opt<sor<seq<key<"AS">, need<table_alias, "a name">>, seq<not_at<bare<"SET">>, table_alias>>> {};
struct changed_rows : star<where_clause> {};
template <Text Word, syntax::Change::Type Type>
using change_word = on<key<Word>, &B::begin_change, Type>;
struct change
    : sor<seq<change_word<"INSERT", syntax::Change::Type::Insert>, need<key<"INTO">, "INTO">, changed_table,
              opt<symbol<'('>, not_at<sor<before_query, one<'('>>>, list<target, comma>,
                  need<symbol<')'>, "a comma or )">>,
              need<sor<seq<key<"VALUES">, list<value_row, comma>>, query>, "VALUES or SELECT">>,
          seq<change_word<"UPDATE", syntax::Change::Type::Update>, changed_table, changed_alias,
              need<on<key<"SET">, &B::begin_row>, "SET">,
              list<seq<target, need<symbol<'='>, "=">, cell>, comma>, changed_rows>,
          seq<change_word<"DELETE", syntax::Change::Type::Delete>, need<key<"FROM">, "FROM">, changed_table,
              changed_alias, changed_rows>> {};

template <class Rule, Verb Type>
using verb = on<Rule, &B::verb, Type>;
struct options : opt<key<"WITH">, list<option, comma>> {};
struct statement
    : sor<query, verb<change, Verb::Change>,
          seq<verb<key<"EXPLAIN">, Verb::Explain>, opt<verb<key<"ANALYZE">, Verb::ExplainAnalyze>>,
              need<sor<query, change>, "SELECT, INSERT, UPDATE or DELETE">>,
          seq<key<"SHOW">,
              need<
                  sor<verb<key<"TABLES">, Verb::ShowTables>, verb<key<"FUNCTIONS">, Verb::ShowFunctions>,
                      seq<verb<key<"COLLECTIONS">, Verb::ShowCollections>, need<key<"FROM">, "FROM">, table>>,
                  "TABLES, COLLECTIONS or FUNCTIONS">>,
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
