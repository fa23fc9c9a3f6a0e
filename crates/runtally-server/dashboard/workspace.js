// The three views of many runs, under their common toolbar.

import { compareView } from "./compare-view.js";
import { fill, h } from "./dom.js";
import { inFilter } from "./fields.js";
import { metricGrid } from "./metric-grid.js";
import { Runs, wholeFilter } from "./runs.js";
import { runTable } from "./table.js";
import { toolbar } from "./toolbar.js";
import * as url from "./url.js";

/** @param {Runs} runs @param {AbortSignal} signal */
function chartsView(runs, signal) {
  const group = () => url.get("group");
  const source = () =>
    group() ? { filter: wholeFilter(), group_by: inFilter(group()) } : { run: runs.shown() };
  const metrics = () => (group() || runs.shown().length ? runs.results : []);
  return h(
    "div",
    { class: "split" },
    h("aside", { "aria-label": "Runs" }, runTable(runs, signal)),
    h("div", { class: "page" }, metricGrid(metrics, source, runs, signal)),
  );
}

function firstRun() {
  const place = location.origin + location.pathname.replace(/\/$/, "");
  /** @param {string} title @param {string} code */
  const way = (title, code) => [h("h2", {}, title), h("pre", {}, code)];
  return h(
    "div",
    { class: "page", tabindex: 0 },
    h(
      "section",
      { class: "card alone" },
      h("h2", { style: { fontSize: "20px" } }, "Log a first run"),
      h(
        "p",
        { class: "soft" },
        "It appears here as soon as it starts. If you logged in, set RUNTALLY_TOKEN or MLFLOW_TRACKING_TOKEN too.",
      ),
      way(
        "From Python",
        `import runtally\nruntally.init(store="${place}", config={"lr": 0.01})\nfor step in range(100):\n    runtally.log({"loss": 1 / (step + 1)})`,
      ),
      way("From MLflow's client", `export MLFLOW_TRACKING_URI=${place}`),
      way("From logs that you have", `runtally --store ${place} import lightning_logs`),
      way("Or three small runs to look at", `runtally --store ${place} demo`),
    ),
  );
}

/** @param {string} name @param {AbortSignal} signal */
export function workspace(name, signal) {
  const runs = new Runs(signal, name !== "charts");
  const content =
    name === "charts"
      ? chartsView(runs, signal)
      : name === "compare"
        ? compareView(runs, signal)
        : runTable(runs, signal);
  const [heading, bar] = [h("h1", { class: "unseen" }, name), toolbar(runs, signal)];
  const frame = h("main", { "aria-busy": "true" }, heading, bar);
  let state = "loading";
  runs.watch(signal, () => {
    const hasNoRuns = !runs.rows.length && !runs.error && !wholeFilter() && !url.get("deleted");
    const now = hasNoRuns && name !== "runs" ? "empty" : "some";
    if (now !== state) {
      while (bar.nextSibling) bar.nextSibling.remove();
      frame.append(...fill(h("div"), now === "empty" ? firstRun() : content).children);
      frame.removeAttribute("aria-busy");
    }
    state = now;
  });
  return frame;
}
