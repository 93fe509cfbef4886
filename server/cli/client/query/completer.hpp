#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace csqld::client {

using Names = std::vector<std::string>;

// Where completion gets its names. Keys are as DESCRIBE gives them: "id", "metadata.year".
struct NameSource {
  std::function<Names()> tables;
  std::function<Names(const std::string& table)> keys;
};

struct Completion {
  std::string insertion;  // what all the choices have in common, past what is typed
  Names choices;
};

// Completes the keyword, table or key that ends at the cursor. `before` and `after` are the text around it.
Completion complete_word(std::string_view before, std::string_view after, const NameSource& source);

}  // namespace csqld::client
