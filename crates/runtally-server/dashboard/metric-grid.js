// A chart for each metric, in sections. Only those near the screen exist.

import { chooser, toggle } from "./controls.js";
import { button, fill, h } from "./dom.js";
import { byInterest } from "./fields.js";
import { counted } from "./format.js";
import { metricChart } from "./metric-chart.js";
import * as url from "./url.js";

const NO_PREFIX = "Metrics";

/** @param {string[]} metrics */
function sectionsOf(metrics) {
  /** @type {Map<string, string[]>} */
  const sections = new Map();
  for (const metric of byInterest(metrics)) {
    const name = metric.indexOf("/") > 0 ? metric.slice(0, metric.indexOf("/")) : NO_PREFIX;
    if (!sections.has(name)) sections.set(name, []);
    sections.get(name)?.push(metric);
  }
  return [...sections];
}

/** As a regular expression, or as plain text while it is not one. @param {string} search @returns {(name: string) => boolean} */
function matcher(search) {
  const has = (/** @type {string} */ name) => name.toLowerCase().includes(search.toLowerCase());
  try {
    const pattern = new RegExp(search, "i");
    return (name) => has(name) || pattern.test(name);
  } catch {
    return has;
  }
}

/** @param {AbortSignal} signal */
function smoothing(signal) {
  const shown = h("output", { style: { width: "2.5em" } });
  const slider = h("input", {
    type: "range",
    min: 0,
    max: 0.99,
    step: 0.01,
    "aria-label": "Smoothing",
    oninput: () => fill(shown, slider.value),
    onchange: () => url.set({ smooth: Number(slider.value) ? slider.value : "" }),
  });
  url.watch(["smooth"], signal, () => fill(shown, (slider.value = url.get("smooth") || "0")));
  return h("label", {}, "Smoothing", slider, shown);
}

/**
 * @param {() => string[]} metrics
 * @param {() => import("./metric-chart.js").Source} source
 * @param {EventTarget} changes Tells when either may have changed.
 * @param {AbortSignal} signal
 */
export function metricGrid(metrics, source, changes, signal) {
  const sections = h("div", { class: "sections" });
  /** @type {Map<string, HTMLElement>} */
  const slots = new Map();
  /** @type {WeakMap<Element, AbortController>} */
  const mounted = new WeakMap();
  const near = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      if (isIntersecting === mounted.has(target)) continue;
      mounted.get(target)?.abort();
      mounted.delete(target);
      fill(target);
      if (!isIntersecting) continue;
      const life = new AbortController();
      mounted.set(target, life);
      target.append(
        metricChart(
          target.getAttribute("data-metric") ?? "",
          source,
          changes,
          AbortSignal.any([signal, life.signal]),
        ),
      );
    }
  });
  signal.addEventListener("abort", () => near.disconnect());

  /** @param {string} metric */
  function slot(metric) {
    const element = slots.get(metric) ?? h("div", { class: "slot", "data-metric": metric });
    slots.set(metric, element);
    near.observe(element);
    return element;
  }

  /** @param {[string, string[]]} section */
  function section([name, some]) {
    const ontoggle = () => url.set({ closed: url.toggled("closed", name, !details.open) });
    const details = h(
      "details",
      { class: "section", open: !url.all("closed").includes(name), ontoggle },
      h("summary", {}, name, h("span", { class: "soft" }, some.length)),
      h("div", { class: "grid" }, some.map(slot)),
    );
    return details;
  }

  const search = h("input", {
    type: "search",
    class: "grow",
    "aria-label": "Search metrics",
    style: { minWidth: "160px" },
    oninput: () => url.set({ q: search.value }),
  });
  const axis = chooser("Axis", (axis) => url.set({ axis, zoom: [] }));
  const unzoom = button("Reset zoom", () => url.set({ zoom: [] }, { isAStep: true }));
  let before = "";
  function update() {
    const found = metrics().filter(matcher(url.get("q")));
    if (search.value !== url.get("q")) search.value = url.get("q");
    search.placeholder = `Search ${counted(metrics().length, "metric")}`;
    /** @type {[string, string][]} */
    const ofMetrics = metrics().map((name) => [`metrics.${name}`, name]);
    axis.update(
      [
        ["", "Step"],
        ["relative", "Time since start"],
        ["wall", "Clock time"],
        ["progress", "Progress"],
        ...ofMetrics,
      ],
      url.get("axis"),
    );
    unzoom.hidden = !url.get("zoom");
    if (before !== JSON.stringify(found))
      fill(
        sections,
        found.length
          ? sectionsOf(found).map(section)
          : h("p", { class: "soft" }, "There is no metric to show."),
      );
    before = JSON.stringify(found);
    const big = url.all("big");
    for (const [metric, element] of slots) element.classList.toggle("big", big.includes(metric));
  }
  changes.addEventListener("change", update, { signal });
  url.watch(["q", "axis", "zoom", "big"], signal, update);
  return [
    h(
      "div",
      { class: "row" },
      search,
      axis.element,
      smoothing(signal),
      toggle("Log x", "logx", signal),
      toggle("Log y", "logy", signal),
      unzoom,
    ),
    sections,
  ];
}
