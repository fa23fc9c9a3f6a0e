// A run's fields, each known by a key such as `params:lr`, `min:loss` or `run:status`.

import * as format from "./format.js";

/** @typedef {import("./api.js").Row} Row */

const REDUCTIONS = /** @type {const} */ (["last", "min", "max"]);
/** @type {Record<string, string>} */
const ATTRIBUTES = {
  run_name: "Name",
  status: "Status",
  project: "Project",
  created: "Created",
  end_time: "Ended",
};

export const ATTRIBUTE_KEYS = Object.keys(ATTRIBUTES).map((name) => `run:${name}`);

/** @param {string} key */
function parts(key) {
  const colon = key.indexOf(":");
  return { kind: key.slice(0, colon), name: key.slice(colon + 1) };
}

/** The metric that `key` is about, if any. @param {string} key */
export function metricOf(key) {
  const { kind, name } = parts(key);
  return REDUCTIONS.some((it) => it === kind) ? name : "";
}

/** @param {string} metric */
export function keysOfMetric(metric) {
  return REDUCTIONS.map((kind) => `${kind}:${metric}`);
}

/** @param {string} text @param {string} quote */
function quoted(text, quote) {
  return quote + text.replaceAll(quote, quote + quote) + quote;
}

/** As the filter language has it. @param {string} key */
export function inFilter(key) {
  const { kind, name } = parts(key);
  const safe = /^\w[\w./]*$/.test(name) ? name : quoted(name, "`");
  if (kind === "run") return name;
  if (kind === "last") return `metrics.${safe}`;
  return metricOf(key) ? `${kind}(metrics.${safe})` : `${kind}.${safe}`;
}

/** @param {unknown} value */
export function literal(value) {
  return typeof value === "number" ? String(value) : quoted(format.setting(value), "'");
}

/** @param {string} key */
export function title(key) {
  const { kind, name } = parts(key);
  if (kind === "run") return ATTRIBUTES[name] ?? name;
  if (kind === "tags") return `#${name}`;
  return kind === "min" || kind === "max" ? `${kind} ${name}` : name;
}

/** @param {Pick<Row, "name" | "run_id">} row */
export function labelOf(row) {
  return row.name ?? row.run_id;
}

/** @template T @param {Record<string, T>} entries @param {string} name */
function own(entries, name) {
  return Object.hasOwn(entries, name) ? entries[name] : undefined;
}

/** @param {Row} row @param {string} key @returns {unknown} */
export function valueOf(row, key) {
  const { kind, name } = parts(key);
  if (kind === "params" || kind === "tags") return own(row[kind], name) ?? undefined;
  if (kind === "last" || kind === "min" || kind === "max") {
    // The plain column is `metrics.NAME`, which is the last value only unless the run says otherwise.
    const figure = own(row.metrics, name)?.[kind === "last" ? "value" : kind];
    return figure === undefined || figure === null ? undefined : Number(figure);
  }
  const attributes = {
    run_name: labelOf(row),
    status: row.status,
    project: row.project,
    created: row.created_at,
    end_time: row.ended_at,
  };
  return own(attributes, name) ?? undefined;
}

/** @param {Row} row @param {string} key */
export function textOf(row, key) {
  const value = valueOf(row, key);
  if (value === undefined) return "";
  if (key === "run:created" || key === "run:end_time") return format.time(String(value));
  return metricOf(key) ? format.number(Number(value)) : format.setting(value);
}

/** @param {Row[]} rows @param {"params" | "tags"} kind */
export function keysIn(rows, kind) {
  const names = new Set(rows.flatMap((row) => Object.keys(row[kind])));
  return [...names].sort(format.naturally).map((name) => `${kind}:${name}`);
}

/** @param {Row[]} rows @param {string} key */
export function differs(rows, key) {
  const first = rows.length && textOf(rows[0], key);
  return rows.some((row) => textOf(row, key) !== first);
}

/** What people look at first comes first. @param {string[]} metrics */
export function byInterest(metrics) {
  /** @param {string} name */
  const rank = (name) =>
    name.startsWith("system/") ? 2 : /loss|acc|reward|score|map|f1/i.test(name) ? 0 : 1;
  return [...metrics].sort((a, b) => rank(a) - rank(b));
}

/** Those that most of `rows` have come first. @param {Row[]} rows @param {string[]} keys */
export function byPresence(rows, keys) {
  const counted = keys.map((key) => ({
    key,
    count: rows.filter((row) => valueOf(row, key) !== undefined).length,
  }));
  return counted.sort((a, b) => b.count - a.count).map(({ key }) => key);
}
