// Requests to the daemon. Paths are relative, so the console works behind a path prefix.

import { parseJson } from "./exact_json.js";
import { askForToken, currentToken } from "./token.js";

class ApiError extends Error {
  constructor({ code, message, line, column }) {
    super(message);
    this.code = code;
    this.position = line ? { line, column } : null;
  }
}

async function exchange(path, { body, signal }, token) {
  const headers = { Accept: "application/json" };
  if (token !== null) {
    headers.Authorization = `Bearer ${token}`;
  }
  if (body) {
    headers["Content-Type"] = "application/json";
  }
  try {
    const method = body ? "POST" : "GET";
    const response = await fetch(path, { method, headers, body: JSON.stringify(body), signal, cache: "no-store" });
    return { status: response.status, text: await response.text() };
  } catch {
    signal?.throwIfAborted();
    throw new ApiError({ code: "no_answer", message: "The daemon cannot be reached, or its answer was cut short." });
  }
}

function decode({ status, text }) {
  let answer;
  try {
    answer = parseJson(text);
  } catch {
    // A proxy in front of the daemon sends error pages of its own.
    throw new ApiError({ code: "bad_answer", message: `The answer, with HTTP status ${status}, is not JSON.` });
  }
  if (status !== 200) {
    throw new ApiError(answer?.error?.code ? answer.error : { code: "bad_answer", message: `HTTP status ${status}.` });
  }
  return answer;
}

async function request(path, options = {}) {
  for (;;) {
    const token = currentToken();
    const reply = await exchange(path, options, token);
    const mayRetry = reply.status === 401 && (token !== currentToken() || (await askForToken()));
    if (!mayRetry) {
      return decode(reply);
    }
  }
}

export const runStatement = (query, fields = {}, signal = undefined) =>
  request("v1/query", { body: { query, ...fields }, signal });

export const fetchTables = async () => (await request("v1/tables")).tables;

export const fetchJobs = async () => (await request("v1/jobs")).jobs;
