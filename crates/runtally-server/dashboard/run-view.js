// The page of one run.

import * as api from "./api.js";
import { dot, fill, h, problem } from "./dom.js";
import { editButton } from "./edit.js";
import { labelOf } from "./fields.js";
import { naturally } from "./format.js";
import * as live from "./live.js";
import { mediaTab } from "./media.js";
import { metricGrid } from "./metric-grid.js";
import { filesTab, outputTab } from "./run-files.js";
import { historyTab, overviewTab } from "./run-overview.js";
import { statusOf } from "./table.js";
import { colorOf } from "./theme.js";
import * as url from "./url.js";

/**
 * @typedef {object} Shown
 * @property {() => api.Details} run
 * @property {EventTarget} changes
 * @property {(part: () => unknown, listener: () => unknown) => void} watch Calls `listener` now, and when `part` has changed.
 * @property {AbortSignal} signal
 */

/** @param {boolean} ofTheSystem @returns {(shown: Shown) => Node[]} */
function chartsTab(ofTheSystem) {
  return ({ run, changes, signal }) => {
    const names = () =>
      [...new Set(run().metrics.map((it) => it.name))].filter(
        (name) => name.startsWith("system/") === ofTheSystem,
      );
    return metricGrid(
      () => names().sort(naturally),
      () => ({ run: [run().run_id] }),
      changes,
      signal,
    );
  };
}

/** @type {Record<string, (shown: Shown) => Node | Node[]>} */
const TABS = {
  Overview: overviewTab,
  Charts: chartsTab(false),
  Media: mediaTab,
  System: chartsTab(true),
  Output: outputTab,
  Files: filesTab,
  History: historyTab,
};

/** @param {string} id @param {string | undefined} tab @param {AbortSignal} signal */
export function runView(id, tab, signal) {
  const name = Object.keys(TABS).find((it) => it.toLowerCase() === tab) ?? "Overview";
  const [head, changes] = [h("div", { class: "row run-head" }), new EventTarget()];
  const links = Object.keys(TABS).map((it) =>
    h(
      "a",
      {
        href: `${url.runLink(id)}/${it.toLowerCase()}`,
        "aria-current": it === name && "page",
        "data-key": `tab ${it}`,
      },
      it,
    ),
  );
  const page = h(
    "div",
    { class: "page" },
    head,
    h("nav", { class: "tabs", "aria-label": "Parts of the run" }, links),
  );
  /** @type {api.Details | undefined} */
  let details;

  const reload = api.latest(
    signal,
    async (loading) => {
      /** @type {api.Details} */
      const run = await api.get(["runs", id], {}, loading);
      const isFirst = !details;
      details = run;
      document.title = `${labelOf(run)} · Runtally`;
      fill(
        head,
        dot(colorOf(run.run_id)),
        h("h1", {}, labelOf(run)),
        statusOf(run),
        run.deleted && h("span", { class: "chip" }, "deleted"),
        run.project && h("span", { class: "chip" }, run.project),
        h("span", { class: "grow" }),
        editButton(run, ""),
      );
      changes.dispatchEvent(new Event("change"));
      if (isFirst)
        page.append(...[TABS[name]({ run: () => details ?? run, changes, watch, signal })].flat());
    },
    (why) => details || fill(head, h("h1", {}, "This run cannot be shown"), problem(why)),
  );

  /** @type {Shown["watch"]} */
  function watch(part, listener) {
    let before = JSON.stringify(part());
    changes.addEventListener(
      "change",
      () => before !== (before = JSON.stringify(part())) && listener(),
      { signal },
    );
    listener();
  }

  reload();
  live.onChange(signal, (changed) =>
    !changed || changed.has(details?.run_id ?? id) ? reload() : undefined,
  );
  return h("main", {}, page);
}
