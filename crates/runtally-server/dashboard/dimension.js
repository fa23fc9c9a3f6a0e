// A field as an axis: of numbers if all its values are such, and otherwise of names.

import * as fields from "./fields.js";
import { naturally, setting } from "./format.js";
import { extent } from "./scale.js";
import * as url from "./url.js";

/** @typedef {import("./axes.js").Axis & { key: string, values: number[], canBeLog: boolean }} Dimension */

/** A learning rate is seldom worth seeing on a linear axis. */
const LOG_FROM_RATIO = 100;
/** The axis of a sweep over so few values shows just those. */
const FEW_VALUES = 6;

/** @param {import("./api.js").Row[]} rows @param {string} key @returns {Dimension} */
export function dimension(rows, key) {
  const given = rows.map((row) => fields.valueOf(row, key));
  const title = fields.title(key);
  const isNumber = (/** @type {unknown} */ it) =>
    typeof it === "number" ||
    (typeof it === "string" && it.trim() !== "" && Number.isFinite(Number(it)));
  if (!given.every((it) => it === undefined || isNumber(it))) {
    const names = [...new Set(given.flatMap((it) => (it === undefined ? [] : setting(it))))].sort(
      naturally,
    );
    const places = new Map(names.map((name, at) => [name, at]));
    const values = given.map((it) => (it === undefined ? NaN : (places.get(setting(it)) ?? NaN)));
    return {
      key,
      title,
      names,
      values,
      domain: [-0.25, names.length - 0.75],
      isLog: false,
      canBeLog: false,
    };
  }
  const values = given.map(Number);
  const canBeLog = !values.some((it) => it <= 0);
  const [low, high] = extent([values], false);
  const isLog = canBeLog && high / low >= LOG_FROM_RATIO !== url.all("flip").includes(key);
  const distinct = [...new Set(values.filter(Number.isFinite))];
  const marks =
    distinct.length <= FEW_VALUES && !fields.metricOf(key)
      ? distinct.sort((a, b) => a - b)
      : undefined;
  return { key, title, values, marks, domain: extent([values], isLog), isLog, canBeLog };
}

/** The props of the button that switches its scale. @param {Dimension} dimension */
export function logButton({ key, title, isLog, canBeLog }) {
  return /** @type {const} */ ([
    "log",
    () => url.set({ flip: url.toggled("flip", key) }),
    {
      class: "quiet",
      "aria-pressed": String(isLog),
      "aria-label": `Log scale for ${title}`,
      "data-key": `log ${key}`,
      style: { visibility: canBeLog ? "" : "hidden" },
    },
  ]);
}

/** Whether the run at `index` is within `brush`. @param {Dimension} dimension @param {import("./runs.js").Brush} brush @param {number} index */
export function isBrushed({ values, names }, { range, among }, index) {
  return range
    ? values[index] >= range[0] && values[index] <= range[1]
    : Boolean(among?.includes(names?.[values[index]]));
}
