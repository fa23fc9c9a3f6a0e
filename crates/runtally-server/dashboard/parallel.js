// Parallel coordinates. Dragging along an axis filters the runs.

import { ticksOf } from "./axes.js";
import { placeTip } from "./chart.js";
import { dimension, logButton } from "./dimension.js";
import { button, dot, fill, h } from "./dom.js";
import * as fields from "./fields.js";
import { surface } from "./painter.js";
import { brushes, setBrush } from "./runs.js";
import { Scale } from "./scale.js";
import { colorOf, ink } from "./theme.js";

/** @typedef {import("./api.js").Row} Row */

const LEAST_DRAG_PX = 4;
const NEAR_PX = 6;
/** Below the axes, for the runs that lack a value. */
const MISSING_PX = 26;

/** @param {AbortSignal} signal */
export function parallelCoordinates(signal) {
  /** @type {{ rows: Row[], dimensions: import("./dimension.js").Dimension[], isIn: boolean[] }} */
  let data = { rows: [], dimensions: [], isIn: [] };
  /** @type {{ left: number, scale: Scale }[]} */
  let axes = [];
  /** @type {number[][]} */
  let paths = [];
  /** @type {{ axis: number, from: number, to: number } | null} */
  let drag = null;
  let hovered = -1;

  /** @param {import("./painter.js").Painter} painter */
  function draw(painter) {
    const { rows, dimensions, isIn } = data;
    const [top, bottom, soft] = [10, painter.height - MISSING_PX, ink("soft")];
    const placed = dimensions.map((it, at) => ({
      left: (painter.width * (at + 0.5)) / dimensions.length,
      scale: new Scale(it.domain, [bottom, top], it.isLog),
    }));
    const lines = rows.map((_, row) =>
      placed.flatMap(({ left, scale }, at) => {
        const level = scale.at(dimensions[at].values[row]);
        return [left, Number.isFinite(level) ? level : painter.height - 6];
      }),
    );
    const opacity = Math.max(0.25, Math.min(0.85, 30 / isIn.filter(Boolean).length));
    lines.forEach((path, row) => isIn[row] || painter.path(path, { stroke: soft, opacity: 0.1 }));
    lines.forEach(
      (path, row) =>
        isIn[row] &&
        painter.path(path, {
          stroke: colorOf(rows[row].run_id),
          opacity,
          width: rows.length > 200 ? 1 : 1.5,
        }),
    );
    if (hovered >= 0 && lines[hovered])
      painter.path(lines[hovered], { stroke: colorOf(rows[hovered].run_id), width: 3.5 });
    placed.forEach(({ left, scale }, at) => {
      const brush = brushes().find((it) => it.key === dimensions[at].key);
      const places =
        brush?.range ??
        brush?.among?.map((name) => dimensions[at].names?.indexOf(String(name)) ?? 0);
      const span = drag?.axis === at ? [drag.from, drag.to] : places?.map((it) => scale.at(it));
      painter.path([left, top, left, bottom], { stroke: soft });
      if (span)
        painter.path([left, Math.min(...span) - 3, left, Math.max(...span) + 3], {
          stroke: ink("accent"),
          width: 16,
          opacity: 0.35,
        });
      for (const tick of ticksOf(scale, dimensions[at], 44)) {
        painter.path([left - 7 - 6.3 * tick.text.length, tick.at, left - 4, tick.at], {
          stroke: ink("card"),
          width: 13,
          opacity: 0.8,
        });
        painter.path([left - 3, tick.at, left + 3, tick.at], { stroke: soft });
        painter.text(tick.text, left - 6, tick.at, "end", ink("text"));
      }
      if (!dimensions[at].values.every(Number.isFinite))
        painter.text("none", left - 6, painter.height - 7, "end", soft);
    });
    return { placed, lines };
  }

  const { canvas, redraw } = surface(
    signal,
    (painter) => ({ placed: axes, lines: paths } = draw(painter)),
  );
  const [heads, tip] = [h("div", { class: "axes" }), h("div", { class: "tip", hidden: true })];

  /** @param {PointerEvent} event */
  function hover({ offsetX, offsetY, clientX, clientY }) {
    const next = Math.max(
      1,
      axes.findIndex(({ left }) => left >= offsetX),
    );
    const share =
      axes.length > 1
        ? (offsetX - axes[next - 1].left) / (axes[next].left - axes[next - 1].left)
        : NaN;
    const distances = paths.map((path, row) =>
      data.isIn[row] && share >= 0 && share <= 1
        ? Math.abs(path[2 * next - 1] * (1 - share) + path[2 * next + 1] * share - offsetY)
        : Infinity,
    );
    const least = Math.min(...distances);
    hovered = least <= NEAR_PX ? distances.indexOf(least) : -1;
    const row = data.rows[hovered];
    tip.hidden = !row;
    if (!row) return;
    fill(
      tip,
      h("div", {}, dot(colorOf(row.run_id)), h("span", { class: "clip" }, fields.labelOf(row))),
      data.dimensions.map(({ key, title }) =>
        h("div", {}, h("span", { class: "soft clip" }, title), h("b", {}, fields.textOf(row, key))),
      ),
    );
    placeTip(tip, clientX, clientY);
  }

  function release() {
    if (!drag) return;
    const [{ key, names }, { scale }, isAClick] = [
      data.dimensions[drag.axis],
      axes[drag.axis],
      Math.abs(drag.to - drag.from) < LEAST_DRAG_PX,
    ];
    const [low, high] = [Math.max(drag.from, drag.to), Math.min(drag.from, drag.to)].map((pixel) =>
      scale.valueAt(pixel),
    );
    const digits = Math.min(
      15,
      3 + Math.max(0, Math.ceil(Math.log10(Math.abs(high) / (high - low)))),
    );
    const among = names?.filter((_, at) => at >= low && at <= high);
    drag = null;
    if (isAClick || among?.length === 0) setBrush(key, null);
    else
      setBrush(
        key,
        among
          ? { key, among }
          : { key, range: [Number(low.toPrecision(digits)), Number(high.toPrecision(digits))] },
      );
    redraw();
  }

  const plot = h(
    "div",
    {
      class: "plot parallel",
      role: "img",
      "aria-label":
        "Parallel coordinates. The table below has the same values, and the filter does what dragging along an axis does.",
      onpointerup: release,
      onpointerleave: () => (([hovered, tip.hidden] = [-1, true]), redraw()),
      onpointerdown(/** @type {PointerEvent} */ { offsetX, offsetY, pointerId }) {
        if (!axes.length) return;
        drag = {
          axis: Math.min(axes.length - 1, Math.floor((offsetX / plot.clientWidth) * axes.length)),
          from: offsetY,
          to: offsetY,
        };
        plot.setPointerCapture(pointerId);
      },
      onpointermove(/** @type {PointerEvent} */ event) {
        const before = hovered;
        if (drag) drag.to = event.offsetY;
        else hover(event);
        if (drag || hovered !== before) redraw();
      },
    },
    canvas,
    tip,
  );

  return {
    elements: [heads, plot],
    /** With the titles, which the page has as text. @param {import("./painter.js").Painter} painter */
    drawWhole(painter) {
      draw({ ...painter, height: painter.height - 18 }).placed.forEach(({ left }, at) =>
        painter.text(
          data.dimensions[at].title ?? "",
          left,
          painter.height - 8,
          "center",
          ink("text"),
        ),
      );
    },
    /** @param {Row[]} rows @param {string[]} keys @param {boolean[]} isIn */
    show(rows, keys, isIn) {
      data = { rows, isIn, dimensions: keys.map((key) => dimension(rows, key)) };
      fill(
        heads,
        data.dimensions.map((it) =>
          h(
            "div",
            {},
            h("div", { class: "clip", title: it.title }, it.title),
            button(...logButton(it)),
          ),
        ),
      );
      redraw();
    },
  };
}
