#pragma once

#include "router/operators/execution.hpp"
#include "router/statements/result_sink.hpp"

namespace csqld {

using ValueSink = std::function<Task<>(ValueRows&)>;

// Runs one SELECT, and gives the sink its result in order, a batch at a time. If `tolerant`, a collection
// that fails is noted and passed over. The texts of its searches must have been embedded.
Task<> run_select(Execution& execution, const Query& query, bool tolerant, const ValueSink& sink);

}  // namespace csqld
