#include "parser/functions/functions.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <unordered_map>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

const std::map<std::string, const Function*>& functions_by_name() {
  static const auto kByName = [] {
    std::map<std::string, const Function*> by_name;
    for (const Function& function : all_functions()) {
      const std::string names = fmt::format("{} {}", function.name, function.other_names);
      for (const std::string_view name : split(names, ' ')) {
        if (!function.synopsis.empty() && !name.empty()) {
          by_name.emplace(name, &function);
        }
      }
    }
    return by_name;
  }();
  return kByName;
}

}  // namespace

void Arguments::require_room(std::size_t bytes) const {
  if (bytes > room_) {
    throw FunctionError("the values of this expression take more than an eighth of limits.max_query_bytes",
                        ErrorCode::LimitExceeded);
  }
}

std::size_t Function::fewest_arguments() const {
  return std::min(parameters.size(), parameters.find_first_of("|*"));
}

std::size_t Function::most_arguments() const {
  return parameters.ends_with('*') ? SIZE_MAX
                                   : parameters.size() - (fewest_arguments() < parameters.size() ? 1 : 0);
}

char Function::parameter(std::size_t index) const {
  return parameters.ends_with('*') ? parameters.front()
                                   : parameters[index + (index < parameters.find('|') ? 0 : 1)];
}

Kinds Function::kinds_of(std::size_t index) const {
  switch (parameter(index)) {
    case 'n':
    case 'w':
      return only(Kind::Number);
    case 's':
    case 'd':
      return only(Kind::String);
    case 'l':
      return only(Kind::String) | only(Kind::Array);
    case 'v':
      return ~(only(Kind::Absent) | only(Kind::Object));
    case 'p':
      return ~only(Kind::Absent);
    default:
      return ~Kinds();
  }
}

bool Function::accepts(std::size_t index, const Value& value) const {
  return (kinds_of(index) & only(value.kind())).any() &&
         (parameter(index) != 'w' || value.canonical().is_integer());
}

const Function* find_function(std::string_view name) {
  const auto found = functions_by_name().find(ascii_lower(name));
  return found == functions_by_name().end() ? nullptr : found->second;
}

const std::vector<std::string>& function_names() {
  static const auto kNames = [] {
    std::vector<std::string> names;
    for (const auto& [name, function] : functions_by_name()) {
      names.push_back(name);
    }
    return names;
  }();
  return kNames;
}

const Function& function_named(std::string_view name) {
  static const auto kByOwnName = [] {
    std::unordered_map<std::string_view, const Function*> by_name;
    for (const Function& function : all_functions()) {
      by_name.emplace(function.name, &function);
    }
    return by_name;
  }();
  return *kByOwnName.at(name);
}

}  // namespace csqld
