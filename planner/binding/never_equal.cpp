#include "planner/binding/never_equal.hpp"

#include <fmt/format.h>

#include "parser/base/text.hpp"
#include "planner/binding/misspelling.hpp"

namespace csqld {
namespace {

using Form = KeyProbe::Form;
using Problem = std::optional<std::string>;

std::string name_of(const Column& column, const std::optional<Origin>& origin) {
  if (!origin) {
    return abbreviate(column.to_sql());
  }
  const Column& stored = origin->column;
  return fmt::format("{} of table {}", stored.name.empty() ? stored.to_sql() : abbreviate(stored.name),
                     origin->table->name());
}

std::string name_of(const Lineage& lineage) {
  return name_of(lineage.column, only_origin(lineage));
}

std::optional<MadeUpId> made_up_id_in(const Lineage& lineage) {
  const auto is_made_up = [](const Origin& origin) { return made_up_id(origin).has_value(); };
  return lineage.computed.none() && !lineage.origins.empty() &&
                 std::ranges::all_of(lineage.origins, is_made_up)
             ? made_up_id(lineage.origins.front())
             : std::nullopt;
}

bool have_like_ids(const Lineage& a, const Lineage& b) {
  const auto shapes_in = [](const Lineage& lineage) {
    std::vector<std::vector<Kinds>> shapes;
    for (const Origin& origin : lineage.origins) {
      for (const Collection& collection : origin.table->collections) {
        if (std::ranges::count(shapes, collection.info.id_parts) == 0) {
          shapes.push_back(collection.info.id_parts);
        }
      }
    }
    return shapes;
  };
  const auto of_a = shapes_in(a);
  return std::ranges::find_first_of(of_a, shapes_in(b)) != of_a.end();
}

bool has_only_uuids(const Lineage& lineage) {
  const auto is_uuid = [](const Origin& origin) {
    const auto spelling = spelling_of(origin);
    return spelling && spelling->form == Spelling::Uuid && spelling->is_everywhere;
  };
  return lineage.computed.none() && !lineage.origins.empty() && std::ranges::all_of(lineage.origins, is_uuid);
}

bool has_only_keys(const Lineage& lineage) {
  const auto is_key = [](const Origin& origin) { return origin.column.source == Column::Source::Key; };
  return !lineage.is_cast_to_text && !lineage.origins.empty() && std::ranges::all_of(lineage.origins, is_key);
}

// Each test ends, in a sound statement, at a sample or at the first row. Only a refusal reads them all.
class MatchChecker {
 public:
  MatchChecker(const KeyChecker& keys, Matching matching) : keys_(keys), matching_(matching) {}

  std::optional<Kinds> kinds_instead_of(Kinds wanted, const Lineage& lineage) const {
    const auto is_there = [&](const std::pair<Kind, Form>& scalar) {
      return (wanted & only(scalar.first)).any() && has(lineage, scalar.first, scalar.second);
    };
    if (lineage.origins.empty() || (wanted & only(Kind::Array)).any() ||
        std::ranges::any_of(kScalars, is_there)) {
      return std::nullopt;
    }
    const Kinds found = scalars_in(lineage);
    return found.any() && is_sure_of(lineage) ? std::optional(found) : std::nullopt;
  }

  Problem check(const Lineage& a, const Lineage& b) const {
    Problem problem = either_way(&MatchChecker::by_made_up_id, a, b);
    problem = problem ? problem : by_kinds(a, b);
    for (const Test test : {&MatchChecker::by_uuids, &MatchChecker::by_lists}) {
      problem = problem ? problem : either_way(test, a, b);
    }
    return problem;
  }

 private:
  using Test = Problem (MatchChecker::*)(const Lineage&, const Lineage&) const;
  static constexpr std::array<std::pair<Kind, Form>, 3> kScalars = {
      {{Kind::Number, Form::Number}, {Kind::String, Form::String}, {Kind::Boolean, Form::Boolean}}};

  Problem either_way(Test test, const Lineage& a, const Lineage& b) const {
    if (!matching_.for_equality) {
      return std::nullopt;
    }
    Problem problem = (this->*test)(a, b);
    problem = problem ? problem : (this->*test)(b, a);
    return problem && is_sure_of(a) && is_sure_of(b) ? problem : std::nullopt;
  }

  bool is_sure_of(const Lineage& lineage) const {
    return std::ranges::all_of(lineage.origins, [&](const Origin& origin) {
      return matching_.for_a_write ? keys_.is_fresh(origin) : keys_.confirms(origin);
    });
  }

  bool can_ask(const Lineage& lineage) const {
    return matching_.for_a_write && lineage.computed.none() &&
           std::ranges::all_of(lineage.origins, [&](const Origin& origin) { return keys_.can_ask(origin); });
  }

  bool sample_has(const Lineage& lineage, Form form) const {
    return std::ranges::any_of(lineage.origins,
                               [&](const Origin& key) { return keys_.some_row_has(key, form, true); });
  }

  bool some_row_has(const Lineage& lineage, Form form) const {
    return std::ranges::any_of(lineage.origins,
                               [&](const Origin& key) { return keys_.some_row_has(key, form, false); });
  }

  bool has_only_others(const Lineage& lineage, Form wanted, Form other) const {
    return can_ask(lineage) && !sample_has(lineage, wanted) && sample_has(lineage, other) &&
           !some_row_has(lineage, wanted);
  }

  Problem by_made_up_id(const Lineage& own, const Lineage& other) const {
    const auto made_up = made_up_id_in(own);
    if (!made_up) {
      return std::nullopt;
    }
    if (made_up_id_in(other)) {
      return have_like_ids(own, other) || own.is_cast_to_text || other.is_cast_to_text
                 ? std::nullopt
                 : Problem(fmt::format("{} and {} are not made of like columns, so they never match: {}",
                                       name_of(own), name_of(other), made_up->description));
    }
    if (made_up->is_easily_mistaken && !own.is_cast_to_text) {
      return made_up->description + ", or write id::TEXT if that id is meant";
    }
    return has_only_others(other, made_up->is_hash ? Form::BareUuid : Form::CompositeId, Form::Any)
               ? Problem(fmt::format("{} holds nothing like the id that it is compared with: {}",
                                     name_of(other), made_up->description))
               : std::nullopt;
  }

  Problem by_uuids(const Lineage& own, const Lineage& other) const {
    if (!has_only_uuids(own) || has_only_uuids(other) ||
        !has_only_others(other, Form::StoredUuid, Form::AnyUuid)) {
      return std::nullopt;
    }
    std::string_view advice = "spell the two alike";
    if (sample_has(other, Form::BareUuid)) {
      advice = "write replace(x, '-', '') for the first";
    } else if (sample_has(other, Form::UpperCaseUuid)) {
      advice = "write upper(x) for the first";
    }
    return fmt::format(
        "{} holds uuids in lower case and with dashes, and {} spells them otherwise, so they never match; {}",
        name_of(own), name_of(other), advice);
  }

  // A listing gives a list the kind of its elements.
  Problem by_lists(const Lineage& own, const Lineage& other) const {
    const bool has_only_lists = has_only_keys(own) && has_only_others(own, Form::Scalar, Form::Any);
    const auto is_scalar = [&] {
      return has_only_keys(other) ? can_ask(other) && sample_has(other, Form::Scalar) : !other.computed.all();
    };
    return has_only_lists && (matching_.by_subquery || is_scalar())
               ? Problem(
                     fmt::format("{} holds only lists or objects, which never match {}; test a list with HAS",
                                 name_of(own), name_of(other)))
               : std::nullopt;
  }

  Kinds listed_kinds(const Lineage& lineage) const {
    Kinds kinds = lineage.computed;
    for (const Origin& origin : lineage.origins) {
      kinds |= keys_.kinds_of(origin);
    }
    return lineage.is_cast_to_text && kinds.any() ? only(Kind::String) : kinds;
  }

  // A listing may know no kind of a key, or have kept one that the key has lost.
  bool must_ask(const Lineage& lineage) const {
    return listed_kinds(lineage).count() > 1 && can_ask(lineage);
  }

  bool has(const Lineage& lineage, Kind kind, Form form) const {
    return (listed_kinds(lineage) & only(kind)).any() && (!must_ask(lineage) || some_row_has(lineage, form));
  }

  Kinds scalars_in(const Lineage& lineage) const {
    Kinds kinds;
    for (const auto& [kind, form] : kScalars) {
      kinds |= has(lineage, kind, form) ? only(kind) : Kinds();
    }
    return kinds;
  }

  Problem by_kinds(const Lineage& a, const Lineage& b) const {
    Kinds of_a = listed_kinds(a);
    Kinds of_b = listed_kinds(b);
    const auto is_opaque = [&](const Lineage& lineage, Kinds listed) {
      return listed.all() && !can_ask(lineage);
    };
    const auto is_shared = [&](const std::pair<Kind, Form>& scalar) {
      return (of_a & of_b & only(scalar.first)).any() && has(a, scalar.first, scalar.second) &&
             has(b, scalar.first, scalar.second);
    };
    if (is_opaque(a, of_a) || is_opaque(b, of_b) || std::ranges::any_of(kScalars, is_shared)) {
      return std::nullopt;
    }
    of_a = must_ask(a) ? scalars_in(a) : of_a;
    of_b = must_ask(b) ? scalars_in(b) : of_b;
    if (of_a.none() || of_b.none() || (of_a & of_b).any() || !is_sure_of(a) || !is_sure_of(b)) {
      return std::nullopt;
    }
    const auto described = [](const Lineage& lineage, Kinds kinds) {
      return lineage.is_cast_to_text ? name_of(lineage) + " is cast to text"
                                     : what_it_holds(lineage.column, only_origin(lineage), kinds);
    };
    return fmt::format("{}, and {}, so they never match; convert one, as in x::TEXT", described(a, of_a),
                       described(b, of_b));
  }

  const KeyChecker& keys_;
  Matching matching_;
};

}  // namespace

std::string kinds_in_words(Kinds kinds) {
  std::vector<std::string> words;
  for (std::size_t kind = 0; kind < kKindCount; ++kind) {
    if (kinds.test(kind)) {
      words.push_back(fmt::format("{}s", name_of(static_cast<Kind>(kind))));
    }
  }
  return join(words, " and ");
}

std::string what_it_holds(const Column& column, const std::optional<Origin>& origin, Kinds kinds) {
  return fmt::format("{} {} only {}", name_of(column, origin), origin ? "holds" : "gives",
                     kinds_in_words(kinds));
}

std::optional<Kinds> kinds_instead_of(Kinds wanted, const Lineage& lineage, const KeyChecker& keys) {
  return MatchChecker(keys, {.for_a_write = true}).kinds_instead_of(wanted, lineage);
}

std::optional<std::string> why_never_equal(const Lineages& a, const Lineages& b, const KeyChecker& keys,
                                           Matching matching) {
  const MatchChecker checker(keys, matching);
  const Lineage all_of_a = merged(a.front().column, a);
  const Lineage all_of_b = merged(b.front().column, b);
  for (const auto& [branches, other] : {std::pair(&a, &all_of_b), {&b, &all_of_a}}) {
    for (const Lineage& branch : *branches) {
      // A constant is meant to be there, whether or not it matches.
      const bool is_checked = branches->size() > 1 && branch.column.constant() == nullptr;
      if (const Problem problem = is_checked ? checker.check(branch, *other) : std::nullopt) {
        return "in one branch of a UNION, " + *problem;
      }
    }
  }
  return checker.check(all_of_a, all_of_b);
}

}  // namespace csqld
