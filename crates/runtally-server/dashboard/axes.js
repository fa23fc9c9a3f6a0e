// The frame of a chart with two axes.

import { number } from "./format.js";
import { Scale } from "./scale.js";
import { ink } from "./theme.js";

/** @typedef {{ domain: [number, number], isLog: boolean, kind?: import("./scale.js").Kind, title?: string, names?: string[], marks?: number[] }} Axis */

const PX_A_LETTER = 6.4;

/** @param {Scale} scale @param {Axis} axis @param {number} apart */
export function ticksOf(scale, { names, marks }, apart) {
  const marked = marks?.map((value) => ({ at: scale.at(value), text: number(value) }));
  if (marked?.every(({ at }, index) => !index || Math.abs(at - marked[index - 1].at) >= apart / 2))
    return marked;
  if (!names) return scale.ticks(apart);
  const stride = Math.ceil(
    (names.length * apart) / 2 / Math.abs(scale.pixels[1] - scale.pixels[0]),
  );
  const short = names.map((name, at) => ({
    at: scale.at(at),
    text: name.length > 16 ? `${name.slice(0, 15)}…` : name,
  }));
  return short.filter((_, at) => at % stride === 0);
}

/**
 * Draws the grid and the labels, and gives the scales of what is to be drawn on it.
 * @param {import("./painter.js").Painter} painter @param {Axis} across @param {Axis} up @param {number} [inset] Room beside the first and the last.
 */
export function drawAxes(painter, across, up, inset = 0) {
  const [soft, grid] = [ink("soft"), ink("grid")];
  const [top, bottom, right] = [up.title ? 22 : 8, painter.height - 34, painter.width - 12];
  const y = new Scale(up.domain, [bottom - 6, top + 8], up.isLog);
  const levels = ticksOf(y, up, 42);
  const left = 12 + PX_A_LETTER * Math.max(3, ...levels.map(({ text }) => text.length));
  const x = new Scale(across.domain, [left + inset, right - inset], across.isLog, across.kind);
  for (const { at, text } of levels) {
    painter.path([left, Math.round(at) + 0.5, right, Math.round(at) + 0.5], { stroke: grid });
    painter.text(text, left - 6, at, "end", soft);
  }
  for (const { at, text } of ticksOf(x, across, across.kind === "time" ? 110 : 76)) {
    painter.path([Math.round(at) + 0.5, bottom, Math.round(at) + 0.5, bottom + 4], {
      stroke: ink("line"),
    });
    painter.text(
      text,
      Math.min(at, painter.width - (text.length * PX_A_LETTER) / 2),
      bottom + 13,
      "center",
      soft,
    );
  }
  painter.path([left, bottom + 0.5, right, bottom + 0.5], { stroke: ink("line") });
  painter.text(across.title ?? "", right, bottom + 27, "end", soft);
  painter.text(up.title ?? "", 4, 9, "start", soft);
  return { x, y, box: { left, top, right, bottom } };
}
