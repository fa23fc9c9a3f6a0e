// The server's public API, and the types of what it gives.

import { afterAnyClick } from "./dom.js";

/** @typedef {number | "NaN" | "Infinity" | "-Infinity"} Real */
/** @typedef {{ value: Real | null, last: Real, min: Real, max: Real }} Extremes */
/**
 * @typedef {object} Row
 * @property {string} run_id
 * @property {string | null} name
 * @property {string | null} project
 * @property {string} status
 * @property {boolean} lost
 * @property {boolean} deleted
 * @property {string | null} note
 * @property {string} created_at
 * @property {string | null} started_at
 * @property {string | null} ended_at
 * @property {Record<string, unknown>} params
 * @property {Record<string, unknown>} tags
 * @property {string | null} group
 * @property {Record<string, Extremes>} metrics
 */
/** @typedef {{ runs: Row[], cursor: string | null, damaged: { message: string }[] }} Page */
/**
 * @typedef {object} Artifact
 * @property {string} artifact_id
 * @property {string | null} name
 * @property {number} artifact_size_bytes
 * @property {string} artifact_digest
 * @property {Record<string, unknown>} metadata
 * @property {string} status
 * @property {string} created_at
 * @property {string | null} collected_at
 */
/**
 * @typedef {Omit<Row, "metrics" | "group"> & {
 *   tracking_store_hash: string | null, metric_events: number, segment_count: number,
 *   forked_from: { run_id: string, step: number } | null,
 *   manifest: Record<string, unknown>, end_metadata: Record<string, unknown> | null,
 *   metrics: (Extremes & { name: string, aggregation: string, quantile_p: number | null, count: number })[],
 *   artifacts: Artifact[], amended_after_seal: string[],
 * }} Details
 */
/** @typedef {Record<string, string | number | boolean | string[] | null | undefined>} Query */

export class ApiError extends Error {
  /** @param {string} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** Tells when the server wants a login. */
export const refusals = new EventTarget();

/** @param {string[]} path @param {Query} [query] */
export function address(path, query = {}) {
  const params = new URLSearchParams();
  for (const [key, values] of Object.entries(query)) {
    for (const value of [values].flat())
      if (value || value === 0) params.append(key, String(value));
  }
  return `api/v1/${path.map(encodeURIComponent).join("/")}${params.size ? "?" : ""}${params}`;
}

/** @param {string} url @param {RequestInit} [init] */
export async function request(url, init) {
  const response = await fetch(url, init).catch((why) => {
    throw init?.signal?.aborted ? why : new ApiError("unreachable", "The server does not answer.");
  });
  if (response.ok) return response;
  if (response.status === 401) refusals.dispatchEvent(new Event("login"));
  const { error } = await response.json().catch(() => ({}));
  throw new ApiError(
    error?.code ?? "unreachable",
    error?.message ?? `The server answered ${response.status}.`,
  );
}

/** @param {string[]} path @param {Query} [query] @param {AbortSignal} [signal] @returns {Promise<any>} */
export async function get(path, query, signal) {
  const answer = await (await request(address(path, query), { signal })).json();
  await afterAnyClick();
  signal?.throwIfAborted();
  return answer;
}

/** @param {string[]} path @param {object} body @returns {Promise<any>} */
export async function post(path, body) {
  const init = {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
  };
  return (await request(address(path), init)).json();
}

/** @param {string} run @param {Artifact} artifact */
export function contentOf(run, artifact) {
  return address(["runs", run, "artifacts", artifact.artifact_id]);
}

/**
 * Makes `work` such that a new call abandons the one before, as does `lifetime`.
 * @param {AbortSignal} lifetime
 * @param {(signal: AbortSignal) => Promise<unknown>} work
 * @param {(error: unknown) => unknown} onError
 */
export function latest(lifetime, work, onError) {
  let current = new AbortController();
  lifetime.addEventListener("abort", () => current.abort());
  return async () => {
    current.abort();
    const { signal } = (current = new AbortController());
    if (!lifetime.aborted) await work(signal).catch((error) => signal.aborted || onError(error));
  };
}
