// Hearing of runs that change, and of a lost connection.

import * as api from "./api.js";

const RETRY_MS = 1000;
const GATHER_MS = 50;

/** @typedef {Set<string> | null} Changed The ids of some runs, or `null` if any may have changed. */

/** @type {Set<(changed: Changed) => void>} */
const listeners = new Set();
/** @type {Set<string>} */
let gathered = new Set();

/**
 * Calls `listener` with what has changed, but never while its last call is still at work.
 * @param {AbortSignal} signal @param {(changed: Changed) => Promise<unknown> | undefined} listener
 */
export function onChange(signal, listener) {
  /** @type {Changed | undefined} */
  let waiting;
  let isBusy = false;
  /** @param {Changed} changed */
  const hear = async (changed) => {
    waiting =
      changed === null || waiting === null ? null : new Set([...(waiting ?? []), ...changed]);
    if (isBusy) return;
    isBusy = true;
    while (waiting !== undefined && !signal.aborted) {
      const next = waiting;
      waiting = undefined;
      const began = performance.now();
      await listener(next);
      // What is slow to read is read less often, so that one page cannot keep a server busy.
      await new Promise((done) => setTimeout(done, performance.now() - began));
    }
    isBusy = false;
  };
  listeners.add(hear);
  signal.addEventListener("abort", () => listeners.delete(hear));
}

/** @param {Changed} changed */
export function announce(changed) {
  for (const listener of listeners) listener(changed);
}

/** @param {AbortSignal} signal @param {(isConnected: boolean) => void} onState */
export function connect(signal, onState) {
  /** @type {EventSource | undefined} */
  let source;
  let mayHaveMissed = false;
  const open = () => {
    source?.close();
    // A browser has only six connections to a server, for all of its tabs.
    if (document.hidden || signal.aborted) return void (mayHaveMissed = true);
    source = new EventSource(api.address(["events"]));
    source.addEventListener("ready", () => {
      onState(true);
      if (mayHaveMissed) announce(null);
      mayHaveMissed = true;
    });
    source.addEventListener("run", ({ data }) => {
      if (!gathered.size) setTimeout(tellWhatIsGathered, GATHER_MS);
      gathered.add(JSON.parse(data).run_id);
    });
    source.addEventListener("error", () => {
      source?.close();
      onState(false);
      mayHaveMissed = true;
      // Asking who we are shows the login if that is why.
      api
        .get(["session"])
        .catch(() => {})
        .finally(() => setTimeout(open, RETRY_MS));
    });
  };
  document.addEventListener("visibilitychange", open, { signal });
  signal.addEventListener("abort", open);
  return new Promise((ready) => {
    open();
    if (!source) ready(undefined);
    for (const event of ["ready", "error"]) source?.addEventListener(event, ready);
  });
}

function tellWhatIsGathered() {
  const changed = gathered;
  gathered = new Set();
  announce(changed);
}
