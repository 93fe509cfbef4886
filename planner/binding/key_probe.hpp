#pragma once

#include "parser/syntax/syntax.hpp"

namespace csqld {

// Whether some row of a table has a value of one form in a key, or in its id.
struct KeyProbe {
  enum class Form : std::uint8_t {
    Any,
    Scalar,
    Boolean,
    Number,
    String,
    StoredUuid,
    UpperCaseUuid,
    BareUuid,  // in lower case and with no dashes, as a hash is
    AnyUuid,
    CompositeId,
  };

  std::string table;
  std::optional<std::string> key;  // none for the id
  Form form = Form::Any;
  bool is_of_a_sample = false;  // it looks only at the first few rows that have the key

  // Gives a row if so.
  syntax::Select select() const;
  auto operator<=>(const KeyProbe&) const = default;
};

}  // namespace csqld
