// The state of the view, all of which is in the URL after `#`.

const changes = new EventTarget();

function current() {
  const [path, ...query] = location.hash.slice(1).split("?");
  return { path: path || "/", params: new URLSearchParams(query.join("?")) };
}

let now = current();

function announce() {
  now = current();
  changes.dispatchEvent(new Event("change"));
}

addEventListener("hashchange", announce);

/** The parts of the path. */
export function path() {
  return now.path
    .split("/")
    .filter(Boolean)
    .map((part) => new URLSearchParams(`=${part}`).get("") ?? "");
}

/** @param {string} key */
export function get(key) {
  return now.params.get(key) ?? "";
}

/** @param {string} key */
export function all(key) {
  return now.params.getAll(key);
}

/**
 * @param {Record<string, string | string[]>} values An empty one is removed.
 * @param {{ path?: string, isAStep?: boolean }} [options] The back button undoes a step.
 */
export function set(values, { path = now.path, isAStep = path !== now.path } = {}) {
  const params = new URLSearchParams(now.params);
  for (const [key, value] of Object.entries(values)) {
    params.delete(key);
    for (const each of [value].flat().filter(Boolean)) params.append(key, each);
  }
  history[isAStep ? "pushState" : "replaceState"](
    null,
    "",
    `#${path}${params.size ? "?" : ""}${params}`,
  );
  announce();
}

/** `key`'s values with or without `value`. @param {string} key @param {string} value @param {boolean} [isIn] */
export function toggled(key, value, isIn = !all(key).includes(value)) {
  return [...all(key).filter((it) => it !== value), ...(isIn ? [value] : [])];
}

/**
 * Calls `listener` now, and whenever one of `keys` changes. The key `/` stands for the path.
 * @param {string[]} keys @param {AbortSignal} signal @param {() => unknown} listener
 */
export function watch(keys, signal, listener) {
  const read = () => JSON.stringify(keys.map((key) => (key === "/" ? now.path : all(key))));
  let before = read();
  const check = () => {
    if (before === read()) return;
    before = read();
    listener();
  };
  changes.addEventListener("change", check, { signal });
  listener();
}

/** @param {string} id */
export function runLink(id) {
  return `#/run/${encodeURIComponent(id)}`;
}

// A link to another page keeps the filter and the rest.
addEventListener("click", (event) => {
  const href = event.target instanceof Element && event.target.closest("a")?.getAttribute("href");
  if (!href || !href.startsWith("#/") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  set({}, { path: href.slice(1) });
});
