// One field against another, with a point for each run.

import { drawAxes } from "./axes.js";
import { placeTip } from "./chart.js";
import { dimension } from "./dimension.js";
import { dot, fill, h } from "./dom.js";
import * as fields from "./fields.js";
import { surface } from "./painter.js";
import { colorOf, ink } from "./theme.js";
import * as url from "./url.js";

const NEAR_PX = 12;

/** @param {AbortSignal} signal */
export function scatterPlot(signal) {
  /** @type {{ rows: import("./api.js").Row[], keys: string[], isIn: boolean[] }} */
  let data = { rows: [], keys: [], isIn: [] };
  /** @type {number[][]} */
  let places = [];

  /** @param {import("./painter.js").Painter} painter */
  function draw(painter) {
    const [across, up] = data.keys.map((key) => dimension(data.rows, key));
    if (!up) return [];
    const [{ x, y }, card, soft] = [drawAxes(painter, across, up, 14), ink("card"), ink("soft")];
    return data.rows.map((row, at) => {
      const [left, top] = [x.at(across.values[at]), y.at(up.values[at])];
      const style = data.isIn[at]
        ? { fill: colorOf(row.run_id), stroke: card }
        : { fill: soft, opacity: 0.15 };
      if (Number.isFinite(left + top))
        painter.circle(left, top, data.rows.length > 200 ? 3 : 5, style);
      return [left, top];
    });
  }

  /** @param {MouseEvent} event */
  function rowAt({ offsetX, offsetY }) {
    const distances = places
      .map(([x, y]) => Math.hypot(x - offsetX, y - offsetY))
      .map((it) => (it <= NEAR_PX ? it : Infinity));
    return Number.isFinite(Math.min(...distances))
      ? data.rows[distances.indexOf(Math.min(...distances))]
      : undefined;
  }

  const { canvas, redraw } = surface(signal, (painter) => (places = draw(painter)));
  const tip = h("div", { class: "tip", hidden: true });
  const plot = h(
    "div",
    {
      class: "plot",
      role: "img",
      "aria-label": "Scatter plot. The table below has the same runs.",
      onpointerleave: () => (tip.hidden = true),
      onclick(/** @type {MouseEvent} */ event) {
        const row = rowAt(event);
        if (row) url.set({}, { path: url.runLink(row.run_id).slice(1) });
      },
      onpointermove(/** @type {PointerEvent} */ event) {
        const row = rowAt(event);
        tip.hidden = !row;
        if (!row) return;
        fill(
          tip,
          h("div", {}, dot(colorOf(row.run_id)), h("span", { class: "clip" }, fields.labelOf(row))),
          data.keys.map((key) =>
            h(
              "div",
              {},
              h("span", { class: "soft clip" }, fields.title(key)),
              h("b", {}, fields.textOf(row, key)),
            ),
          ),
        );
        placeTip(tip, event.clientX, event.clientY);
      },
    },
    canvas,
    tip,
  );

  return {
    elements: [plot],
    drawWhole: draw,
    /** @param {import("./api.js").Row[]} rows @param {string[]} keys @param {boolean[]} isIn */
    show(rows, keys, isIn) {
      data = { rows, keys, isIn };
      redraw();
    },
  };
}
