#pragma once

#include <string>

#include "config/settings/settings.hpp"
#include "parser/values/row.hpp"

// A made-up catalogue of an ERP system's development objects, the same on every run.
namespace csqld {

inline constexpr std::size_t kDemoDimensions = 192;

// For each model, the two or three collections that hold it.
ByName<std::vector<std::string>> demo_homes();

// The 37 collections of sap_data, and `grants`: which user may see which team's objects.
ByName<Rows> generate_demo_collections();

Settings demo_settings();

// Commands to paste, for a daemon at `url`.
std::string demo_welcome(const std::string& url);

}  // namespace csqld
