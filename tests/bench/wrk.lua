-- Posts the JSON given as the script's argument, and ends with the result as one line of JSON.

function init(args)
  wrk.method = "POST"
  wrk.headers["Content-Type"] = "application/json"
  wrk.body = args[1]
end

function done(summary, latency)
  local errors = summary.errors
  local failures = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format(
    '{"requests": %d, "duration_us": %d, "median_us": %d, "failures": %d}',
    summary.requests, summary.duration, latency:percentile(50), failures))
end
