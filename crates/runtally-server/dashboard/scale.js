// From values to pixels, and the values that an axis shows.

import * as format from "./format.js";

/** @typedef {"number" | "duration" | "time"} Kind */

const CLOCK_STEPS = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400,
];

/** The least and the greatest that a scale can show. @param {Iterable<number>[]} lists @param {boolean} isLog @returns {[number, number]} */
export function extent(lists, isLog) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (!Number.isFinite(value) || (isLog && value <= 0)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  if (low > high) return isLog ? [1, 10] : [0, 1];
  if (low < high) return [low, high];
  return isLog
    ? [low / 2, low * 2]
    : [low - (Math.abs(low) / 10 || 1), low + (Math.abs(low) / 10 || 1)];
}

/** @param {number} value @param {Kind} kind */
export function shown(value, kind) {
  return kind === "time"
    ? format.time(value * 1000, true)
    : kind === "duration"
      ? format.duration(value)
      : format.number(value);
}

export class Scale {
  /** @param {[number, number]} domain @param {[number, number]} pixels @param {boolean} isLog @param {Kind} [kind] */
  constructor(domain, pixels, isLog, kind = "number") {
    this.domain = domain;
    this.pixels = pixels;
    this.isLog = isLog;
    this.kind = kind;
    this.start = this.#straight(domain[0]);
    this.slope = (pixels[1] - pixels[0]) / (this.#straight(domain[1]) - this.start);
  }

  /** Halved, so that the widest range of floats is finite. @param {number} value */
  #straight(value) {
    return this.isLog ? Math.log10(value) : value / 2;
  }

  /** Not finite for a value that has no place. @param {number} value */
  at(value) {
    return this.pixels[0] + (this.#straight(value) - this.start) * this.slope;
  }

  /** @param {number} pixel */
  valueAt(pixel) {
    const straight = this.start + (pixel - this.pixels[0]) / this.slope;
    return this.isLog ? 10 ** straight : straight * 2;
  }

  /** Round values, about so many pixels apart. @param {number} apart @returns {{ at: number, text: string }[]} */
  ticks(apart) {
    const [low, high] = this.domain;
    const count = Math.max(2, Math.abs(this.pixels[1] - this.pixels[0]) / apart);
    const { values, step } =
      this.isLog && high / low >= 10 ? this.#powers(count) : this.#even(count);
    return values
      .filter((it) => it >= low && it <= high)
      .map((value) => ({ at: this.at(value), text: this.#text(value, step) }));
  }

  /** @param {number} count */
  #powers(count) {
    const [first, last] = [
      Math.floor(Math.log10(this.domain[0])),
      Math.ceil(Math.log10(this.domain[1])),
    ];
    const stride = Math.ceil((last - first) / count);
    const factors = Math.log10(this.domain[1] / this.domain[0]) * 2.5 <= count ? [1, 2, 5] : [1];
    const powers = Array.from(
      { length: Math.floor((last - first) / stride) + 1 },
      (_, index) => first + index * stride,
    );
    return {
      values: powers.flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`))),
      step: 0,
    };
  }

  /** @param {number} count */
  #even(count) {
    const [low, high] = this.domain;
    const rough = Math.max(high / count - low / count, this.kind === "time" ? 1 : 0);
    const decimal = (/** @type {number} */ it) =>
      [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(it))).find((n) => n * 1.25 >= it) ??
      it;
    const step =
      this.kind === "number" || rough < 1
        ? decimal(rough)
        : (CLOCK_STEPS.find((it) => it >= rough) ?? 86_400 * decimal(rough / 86_400));
    const offset = this.kind === "time" ? new Date(low * 1000).getTimezoneOffset() * 60 : 0;
    const first = Math.ceil((low - offset) / step);
    return {
      values: Array.from({ length: Math.ceil(count * 1.3) + 1 }, (_, n) =>
        Number(((first + n) * step + offset).toPrecision(15)),
      ),
      step,
    };
  }

  /** @param {number} value @param {number} step */
  #text(value, step) {
    const full = shown(value, this.kind);
    if (this.kind === "time")
      return step >= 86_400
        ? full.slice(0, 10)
        : step >= 21_600
          ? full.slice(5, 16)
          : full.slice(11, step >= 60 ? 16 : 19);
    if (this.kind === "duration") return full;
    const size = Math.abs(value);
    const [unit, suffix] = size >= 1e9 ? [1e9, "G"] : size >= 1e6 ? [1e6, "M"] : [1e3, "k"];
    if (size >= 1e3 && size < 1e12 && (step || size) >= unit / 10)
      return `${Number((value / unit).toPrecision(6))}${suffix}`;
    return size && (size < 1e-4 || size >= 1e12) ? value.toExponential() : String(value);
  }
}
