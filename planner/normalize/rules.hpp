#pragma once

#include <optional>

#include "parser/values/predicate.hpp"

// Each rule takes a junction whose children are already normal. It gives a predicate of the same meaning
// with fewer leaves, or nothing. Each is stated for one connective and holds, mirrored, for the other.
namespace csqld::rules {

// x = 1 OR x = 2  becomes  x IN (1, 2).
std::optional<Predicate> merge_domains(const Predicate& junction);

// p AND p  becomes  p, and  p AND NOT p  FALSE.
std::optional<Predicate> remove_duplicates(const Predicate& junction);

// x = 1 AND (x = 2 OR p)  becomes  x = 1 AND p.
std::optional<Predicate> assume_siblings(const Predicate& junction);

// x = 1 AND (x = 2 AND p OR x = 3 AND q)  and  x = 1 AND x LIKE 'a%'  become FALSE.
std::optional<Predicate> fold_contradictions(const Predicate& junction);

// x > 1 AND p OR x > 2 AND p AND q  becomes  x > 1 AND p.
std::optional<Predicate> absorb_branches(const Predicate& junction);

// p AND q OR p AND r  becomes  p AND (q OR r).
std::optional<Predicate> factor_shared_terms(const Predicate& junction);

}  // namespace csqld::rules
