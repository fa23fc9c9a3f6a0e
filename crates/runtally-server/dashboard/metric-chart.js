// One metric's chart, fetched for its size and kept up to date.

import * as api from "./api.js";
import { lineChart } from "./chart.js";
import { button } from "./dom.js";
import { counted } from "./format.js";
import * as live from "./live.js";
import { pointed } from "./table.js";
import { colorOf, colorOfGroup } from "./theme.js";
import * as url from "./url.js";

/** @typedef {{ run: string[] } | { filter: string, group_by: string }} Source */
/**
 * @typedef {object} Fetched
 * @property {string | null} run_id
 * @property {string | null} label
 * @property {number} runs
 * @property {number[]} x
 * @property {number[]} resumes
 * @property {api.Real[]} y
 * @property {api.Real[]} smoothed
 * @property {api.Real[]} low
 * @property {api.Real[]} high
 */

const POINTS_A_CHART = 40_000;
const POINTS_AN_EXPORT = 2_000_000;
/** @type {Record<string, Pick<import("./lines.js").Look, "axis" | "kind">>} */
const TIME_AXES = {
  relative: { axis: "time since start", kind: "duration" },
  wall: { axis: "clock time", kind: "time" },
};

/** @returns {[number, number] | null} */
function zoom() {
  const [from, to] = url.all("zoom").map(Number);
  return Number.isFinite(from + to) && from < to ? [from, to] : null;
}

/** @param {Fetched} line @returns {import("./lines.js").Line} */
function lineOf({ run_id, label, runs, x, resumes, y, smoothed, low, high }) {
  const about =
    run_id === null
      ? {
          key: `=${label}`,
          label: `${label ?? "none"} (${counted(runs, "run")})`,
          color: colorOfGroup(label),
        }
      : { key: run_id, label: label ?? run_id, color: colorOf(run_id) };
  return {
    ...about,
    x,
    resumes,
    y: y.map(Number),
    smoothed: smoothed.map(Number),
    low: low.map(Number),
    high: high.map(Number),
  };
}

/** @param {string} metric @param {() => Source} source @param {EventTarget} sourceChanges @param {AbortSignal} signal */
export function metricChart(metric, source, sourceChanges, signal) {
  /** @type {import("./lines.js").Line[]} */
  let lines = [];
  /** @type {string | null} */
  let emphasis = null;
  let asked = "";
  const axis = () => url.get("axis") || (metric.startsWith("system/") ? "relative" : "step");
  // The zoom is in the units of the axis that was chosen.
  const followsZoom = () => axis() === (url.get("axis") || "step");
  const window = () => (followsZoom() ? zoom() : null);
  const enlarge = button("Enlarge", () => url.set({ big: url.toggled("big", metric) }), {
    class: "quiet",
    "aria-label": `Enlarge ${metric}`,
  });
  const chart = lineChart(
    {
      title: metric,
      action: enlarge,
      look: () => ({
        ...(Object.hasOwn(TIME_AXES, axis())
          ? TIME_AXES[axis()]
          : { axis: axis().replace(/^metrics\./, ""), kind: "number" }),
        logX: Boolean(url.get("logx")),
        logY: Boolean(url.get("logy")),
        window: window(),
        emphasis,
      }),
      exported: async () =>
        (await fetched({ ...query(), max_points: POINTS_AN_EXPORT }, signal)).lines,
      onZoom: (range) =>
        url.set(
          {
            zoom: range?.map(String) ?? [],
            axis: range && !followsZoom() ? axis() : url.get("axis"),
          },
          { isAStep: true },
        ),
    },
    signal,
  );

  function query() {
    const [from, to] = window() ?? [];
    const [wanted, width] = [source(), 100 * Math.ceil(chart.plot.clientWidth / 100)];
    const share = "run" in wanted ? POINTS_A_CHART / wanted.run.length : Infinity;
    const max_points = Math.round(Math.max(width, Math.min(4 * width, share)));
    return {
      metric,
      ...wanted,
      axis: axis(),
      from,
      to,
      smooth: url.get("smooth"),
      log_x: Boolean(url.get("logx")),
      max_points,
    };
  }

  /** @param {api.Query} query @param {AbortSignal} signal */
  async function fetched(query, signal) {
    /** @type {{ lines: Fetched[], notes: string[] }} */
    const answer = await api.get(["chart"], query, signal);
    return { lines: answer.lines.map(lineOf), notes: answer.notes };
  }

  const reload = api.latest(
    signal,
    async (signal) => {
      asked = JSON.stringify(query());
      const answer = await fetched(query(), signal);
      lines = answer.lines;
      chart.show(lines, answer.notes[0] ?? (lines.length ? "" : "No shown run has this metric."));
      chart.element.dataset.lines = String(lines.length);
    },
    (why) => {
      // What was drawn stays through an outage.
      if (why instanceof api.ApiError && why.code === "unreachable" && lines.length) return;
      chart.show((lines = []), why);
    },
  );
  const reloadIfAsksOtherwise = () =>
    chart.plot.clientWidth && asked !== JSON.stringify(query()) && reload();

  live.onChange(signal, async (changed) => {
    const wanted = source();
    if (!changed || !("run" in wanted) || !lines.length) return reload();
    const [run, before] = [wanted.run.filter((id) => changed.has(id)), asked];
    const answer = run.length ? await fetched({ ...query(), run }, signal).catch(() => null) : null;
    if (!answer || before !== asked) return;
    const now = new Map(
      [...lines.filter((line) => !changed.has(line.key)), ...answer.lines].map((line) => [
        line.key,
        line,
      ]),
    );
    chart.show((lines = wanted.run.flatMap((id) => now.get(id) ?? [])));
  });
  sourceChanges.addEventListener("change", reloadIfAsksOtherwise, { signal });
  url.watch(["axis", "zoom", "smooth", "logx"], signal, reloadIfAsksOtherwise);
  url.watch(["logy", "zoom"], signal, chart.redraw);
  url.watch(["big"], signal, () =>
    enlarge.setAttribute("aria-pressed", String(url.all("big").includes(metric))),
  );
  pointed.addEventListener(
    "change",
    (event) => {
      emphasis = /** @type {CustomEvent<string | null>} */ (event).detail;
      chart.redraw();
    },
    { signal },
  );
  const resizes = new ResizeObserver(reloadIfAsksOtherwise);
  resizes.observe(chart.plot);
  signal.addEventListener("abort", () => resizes.disconnect());
  return chart.element;
}
