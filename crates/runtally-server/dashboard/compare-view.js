// How parameters and results go together.

import * as api from "./api.js";
import { chooser, fieldOptions, pickFields } from "./controls.js";
import { dimension, isBrushed, logButton } from "./dimension.js";
import { button, card, dot, download, fill, h, messageOf, table } from "./dom.js";
import * as fields from "./fields.js";
import { counted, csv, setting } from "./format.js";
import * as live from "./live.js";
import { downloadSvg } from "./painter.js";
import { parallelCoordinates } from "./parallel.js";
import { brushes } from "./runs.js";
import { scatterPlot } from "./scatter.js";
import { runTable } from "./table.js";
import { colorOf } from "./theme.js";
import * as url from "./url.js";

const MAX_RUNS = 2000;
const DEFAULT_AXES = 6;
const RUNS_SIDE_BY_SIDE = 8;

/** @param {api.Row[]} rows */
function differences(rows) {
  const keys = fields.keysIn(rows, "params");
  const differing = keys.filter((key) => fields.differs(rows, key));
  if (rows.length < 2) return h("p", { class: "soft" }, "Tick two runs or more in the table.");
  const heads = rows.map((row) =>
    h("span", {}, dot(colorOf(row.run_id)), " ", fields.labelOf(row)),
  );
  return [
    differing.length > 0 &&
      table(
        "Parameters that differ",
        ["Parameter", ...heads],
        differing.map((key) => [
          fields.title(key),
          ...rows.map((row) => fields.textOf(row, key) || "–"),
        ]),
      ),
    h(
      "p",
      { class: "soft" },
      `Of the first ${rows.length} runs that are ticked, which agree in ${counted(keys.length - differing.length, "parameter")}.`,
    ),
  ];
}

/** @param {import("./runs.js").Runs} runs @param {AbortSignal} signal */
export function compareView(runs, signal) {
  /** All that match the filter, whether they are brushed or not. @type {api.Row[]} */
  let rows = [];
  let asked = "";
  const [parallel, scatter] = [parallelCoordinates(signal), scatterPlot(signal)];
  const [remark, logs, differing] = [h("p", { class: "soft" }), [h("span"), h("span")], h("div")];
  const choosers = ["x", "y"].map((key) =>
    chooser(key.toUpperCase(), (field) => url.set({ [key]: field })),
  );

  const results = () => runs.results.slice(0, 2).map((name) => `last:${name}`);
  const varied = () =>
    fields
      .byPresence(rows, fields.keysIn(rows, "params"))
      .filter((key) => !/seed/i.test(key) && fields.differs(rows, key));
  const spread = (/** @type {string} */ key) =>
    new Set(rows.map((row) => fields.textOf(row, key))).size;
  const mostVaried = () =>
    varied()
      .slice(0, DEFAULT_AXES)
      .sort((a, b) => spread(b) - spread(a))[0];
  const axes = () =>
    url.get("dim") ? url.all("dim") : [...varied().slice(0, DEFAULT_AXES), ...results()];
  const plotted = () => [
    url.get("x") || mostVaried() || "run:run_name",
    url.get("y") || results()[0] || "run:run_name",
  ];
  const query = () => {
    const metric = [
      ...new Set([...axes(), ...plotted(), ...brushes().map((it) => it.key)].map(fields.metricOf)),
    ];
    return {
      filter: url.get("filter"),
      deleted: Boolean(url.get("deleted")),
      limit: MAX_RUNS,
      metric,
    };
  };

  function show() {
    const brushed = brushes().map((brush) => ({ brush, on: dimension(rows, brush.key) }));
    const isIn = rows.map((_, at) => brushed.every(({ brush, on }) => isBrushed(on, brush, at)));
    parallel.show(rows, axes(), isIn);
    scatter.show(rows, plotted(), isIn);
    plotted().forEach((key, at) => {
      choosers[at].update(fieldOptions(runs.keys()), key);
      fill(logs[at], button(...logButton(dimension(rows, key))));
    });
    const among = `${isIn.filter(Boolean).length} of ${rows.length === MAX_RUNS ? "the newest " : ""}${counted(rows.length, "run")}`;
    remark.textContent = `${among}. Drag along an axis to filter, and click it to undo that.`;
    const known = new Map(
      [...rows, ...runs.rows.slice(0, MAX_RUNS)].map((row) => [row.run_id, row]),
    );
    fill(
      differing,
      differences(
        runs
          .shown()
          .flatMap((id) => known.get(id) ?? [])
          .slice(0, RUNS_SIDE_BY_SIDE),
      ),
    );
  }

  const reload = api.latest(
    signal,
    async (signal) => {
      asked = JSON.stringify(query());
      rows = (await api.get(["table"], query(), signal)).runs;
      show();
    },
    (why) => (remark.textContent = messageOf(why)),
  );
  const update = () => runs.isLoaded && (asked === JSON.stringify(query()) ? show() : reload());
  runs.watch(signal, update);
  url.watch(["dim", "x", "y", "flip", "brush"], signal, update);
  live.onChange(signal, reload);

  /** @param {string} title @param {() => string[]} keys @param {(painter: import("./painter.js").Painter) => unknown} draw */
  const exports = (title, keys, draw) => {
    const cell = (/** @type {unknown} */ value) =>
      typeof value === "number" ? value : setting(value);
    const all = () => [
      ["run", ...keys().map(fields.inFilter)],
      ...rows.map((row) => [
        fields.labelOf(row),
        ...keys().map((key) => cell(fields.valueOf(row, key))),
      ]),
    ];
    return [
      button("SVG", () => downloadSvg(title, [], draw), {
        class: "quiet",
        "aria-label": `Export ${title} as SVG`,
      }),
      button("CSV", () => download(`${title}.csv`, "text/csv", csv(all())), {
        class: "quiet",
        "aria-label": `Export ${title} as CSV`,
      }),
    ];
  };
  return h(
    "div",
    { class: "page" },
    h(
      "section",
      { class: "card taller" },
      h(
        "div",
        { class: "row" },
        h("h2", {}, "Parallel coordinates"),
        h("span", { class: "grow" }),
        button("Axes", () => pickFields("Axes", "dim", runs.keys(), axes())),
        exports("Parallel coordinates", axes, parallel.drawWhole),
      ),
      parallel.elements,
      remark,
    ),
    h(
      "div",
      { class: "cards" },
      h(
        "section",
        { class: "card tall" },
        h(
          "div",
          { class: "row" },
          h("h2", {}, "Scatter"),
          h("span", { class: "grow" }),
          choosers[0].element,
          logs[0],
          choosers[1].element,
          logs[1],
          exports("Scatter", plotted, scatter.drawWhole),
        ),
        scatter.elements,
      ),
      card("Parameters that differ", differing),
    ),
    h("section", { class: "card framed" }, runTable(runs, signal)),
  );
}
