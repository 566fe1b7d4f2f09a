// Calls to the API. A refusal becomes an Error that carries the problem's status and list of faults.

import { rewording } from "./wording.js";

export const session = { csrf_token: null };

/** A template tag that escapes what is put into a path. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export async function call(method, route, body, extraHeaders) {
  const isJson = body !== undefined && !(body instanceof FormData);
  const headers = { Prefer: "quiet-problems", "X-CSRF-Token": session.csrf_token ?? "", ...extraHeaders };
  if (isJson) headers["Content-Type"] = "application/json";
  const answer = await fetch(`/v1${route}`, { method, headers, body: isJson ? JSON.stringify(body) : body }).catch(() => {
    throw new Error("rankmerit cannot be reached. Is it still running?");
  });
  const type = answer.headers.get("content-type") ?? "";
  if (type.includes("problem+json")) {
    const problem = JSON.parse(await answer.text(), rewording);
    const messages = new Set(problem.errors.slice(0, 5).map((fault) => fault.message));
    throw Object.assign(new Error([...messages].join(" ")), problem);
  }
  if (!answer.ok) throw new Error(`The service answered ${answer.status}.`);
  return answer.status === 204 ? null : type.includes("json") ? JSON.parse(await answer.text(), rewording) : answer.blob();
}

/** A list repeats its parameter, and an empty value leaves it out. */
export function withQuery(route, query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return `${route}?${new URLSearchParams(given.flatMap(([key, value]) => [value].flat().map((one) => [key, one])))}`;
}

export const get = (route, query = {}) => call("GET", withQuery(route, query));

export const post = (route, body = {}, headers = {}) => call("POST", route, body, headers);
