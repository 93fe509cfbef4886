#pragma once

#include <string_view>

#include "config/settings/settings.hpp"

namespace csqld {

// Logs go to standard error from a thread of their own, one line each whatever text they quote.
// The level and the format may be set again at any time.
void configure_logging(const LogSettings& settings);
void flush_logs();

struct QueryLogEntry {
  std::string_view request_id;
  std::string_view outcome;
  double elapsed_ms = 0;
  std::string_view query;
  std::string_view error;
};

// A slow or failed query is a warning; any other shows only at the level "debug".
void log_query(const QueryLogEntry& entry, bool slow, bool failed);

}  // namespace csqld
