// Light and dark, and the colour of each run. Both are this browser's, and so not in the URL.

/** Each stands out on both backgrounds, and the first ten from each other. */
const PALETTE = [
  "#3b7be8",
  "#ef7b1e",
  "#22a565",
  "#e0444f",
  "#9a62e0",
  "#14a8bd",
  "#d9559f",
  "#b39a12",
  "#96684a",
  "#74808f",
  "#6f6cf5",
  "#d9a066",
  "#7cb32e",
  "#f08a7c",
  "#bf4bd1",
  "#2b8a85",
  "#62b2ee",
  "#b8512a",
  "#5d8a3a",
  "#b48ac4",
];
const REMEMBERED = 2000;

export const themeChanges = new EventTarget();
const system = matchMedia("(prefers-color-scheme: dark)");

/** A browser may deny a page its storage. @param {string} key @param {string} [value] */
function stored(key, value) {
  try {
    if (value !== undefined) localStorage.setItem(key, value);
    return localStorage.getItem(key);
  } catch {
    return value ?? null;
  }
}

/** @param {string | null} theme */
function apply(theme) {
  document.documentElement.dataset.theme = theme ?? (system.matches ? "dark" : "light");
  themeChanges.dispatchEvent(new Event("change"));
}

apply(stored("theme"));
system.addEventListener("change", () => apply(stored("theme")));

export function switchTheme() {
  apply(stored("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark"));
}

/** @param {"text" | "soft" | "grid" | "line" | "card" | "accent"} name */
export function ink(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** @type {Map<string, number>} */
const given = new Map(JSON.parse(stored("colors") ?? "[]"));
let turn = ([...given.values()].at(-1) ?? -1) + 1;

addEventListener("pagehide", () => stored("colors", JSON.stringify([...given].slice(-REMEMBERED))));

/** Colours go round in the order in which runs are first seen, so that neighbours differ. @param {string} key */
export function colorOf(key) {
  if (!given.has(key)) given.set(key, turn++);
  return PALETTE[(given.get(key) ?? 0) % PALETTE.length];
}

/** @type {Map<string | null, number>} */
const groups = new Map();

/** @param {string | null} group */
export function colorOfGroup(group) {
  if (!groups.has(group)) groups.set(group, groups.size);
  return PALETTE[(groups.get(group) ?? 0) % PALETTE.length];
}
