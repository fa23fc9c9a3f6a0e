// Images, tables, histograms and text, each with a slider for its step.

import * as api from "./api.js";
import { drawAxes } from "./axes.js";
import { card, fill, h, problem, table } from "./dom.js";
import * as format from "./format.js";
import { surface } from "./painter.js";
import { filesOf, textOf } from "./run-files.js";
import { extent } from "./scale.js";
import { ink } from "./theme.js";
import * as url from "./url.js";

const IMAGE = /\.(png|jpe?g|gif|webp|bmp|avif)$/i;
const MAX_ROWS = 1000;
const MAX_JSON_BYTES = 64 << 20;

/** By key and by step. An image that was saved as a plain file has its step in its name. @param {api.Details} run */
function mediaOf(run) {
  /** @type {Map<string, Map<number, api.Artifact[]>>} */
  const all = new Map();
  for (const file of filesOf(run)) {
    const { key, step } = file.metadata;
    const isLogged = typeof key === "string" && typeof step === "number";
    if (!isLogged && !IMAGE.test(file.name ?? "")) continue;
    const [, before, digits, after] = /^(.*?)(\d+)(\D*)$/s.exec(file.name ?? "") ?? [];
    const [name, at] = isLogged
      ? [key, step]
      : digits
        ? [`${before}#${after}`, Number(digits)]
        : [file.name ?? "", 0];
    const steps = all.get(name) ?? new Map();
    all.set(name, steps.set(at, [...(steps.get(at) ?? []), file]));
  }
  return all;
}

/** @param {{ counts: number[], edges: number[] }} histogram @param {AbortSignal} signal */
function bars({ counts, edges }, signal) {
  const { canvas } = surface(signal, (painter) => {
    const { x, y } = drawAxes(
      painter,
      { domain: extent([edges], false), isLog: false },
      { domain: extent([[0], counts], false), isLog: false },
    );
    counts.forEach((count, at) => {
      const [left, right] = [x.at(edges[at]), x.at(edges[at + 1]) - 1];
      painter.path([left, y.at(0), left, y.at(count), right, y.at(count), right, y.at(0)], {
        fill: ink("accent"),
      });
    });
  });
  const label = `${format.counted(
    counts.reduce((a, b) => a + b, 0),
    "value",
  )} from ${format.number(edges[0])} to ${format.number(edges[counts.length])}`;
  return h(
    "div",
    { class: "plot grow", role: "img", "aria-label": label, style: { width: "100%" } },
    canvas,
  );
}

/** @param {any} value */
function cell(value) {
  const isAnImage = typeof value?.image === "string" && value.image.startsWith("data:image/");
  return isAnImage
    ? h("img", { src: value.image, alt: format.setting(value.caption) })
    : format.setting(value);
}

/** @param {string} run @param {api.Artifact} file @param {AbortSignal} signal */
async function shown(run, file, signal) {
  const { kind, caption } = file.metadata;
  if (IMAGE.test(file.name ?? "")) {
    return h(
      "figure",
      {},
      h("img", { src: api.contentOf(run, file), alt: file.name }),
      h("figcaption", { class: "soft" }, format.setting(caption)),
    );
  }
  if ((kind !== "table" && kind !== "histogram") || file.artifact_size_bytes > MAX_JSON_BYTES) {
    return h("pre", { class: "grow" }, await textOf(run, file, signal));
  }
  const content = await (await api.request(api.contentOf(run, file), { signal })).json();
  if (kind === "histogram") return bars(content, signal);
  const rows = content.data.slice(0, MAX_ROWS).map((/** @type {unknown[]} */ row) => row.map(cell));
  return h(
    "div",
    { class: "grow" },
    table(file.name ?? "", content.columns.map(format.setting), rows),
    h(
      "p",
      { class: "soft" },
      `${rows.length < content.data.length ? `The first ${MAX_ROWS} of ` : ""}${format.counted(content.data.length, "row")}`,
    ),
  );
}

/** @param {string} run @param {string} name @param {Map<number, api.Artifact[]>} files @param {AbortSignal} signal */
function panel(run, name, files, signal) {
  const steps = [...files.keys()].sort((a, b) => a - b);
  const [content, label] = [h("div", { class: "row" }), h("output")];
  const slider = h("input", {
    type: "range",
    min: 0,
    max: steps.length - 1,
    "aria-label": `Step of ${name}`,
    "data-key": name,
    oninput: () =>
      url.set({ step: slider.value === slider.max ? "" : String(steps[Number(slider.value)]) }),
  });
  // All sliders go together: each shows its last step that is not beyond the one chosen.
  url.watch(
    ["step"],
    signal,
    api.latest(
      signal,
      async (signal) => {
        const at = Math.max(
          0,
          steps.filter((step) => !url.get("step") || step <= Number(url.get("step"))).length - 1,
        );
        slider.value = String(at);
        slider.setAttribute("aria-valuetext", (label.textContent = `step ${steps[at]}`));
        fill(
          content,
          await Promise.all((files.get(steps[at]) ?? []).map((file) => shown(run, file, signal))),
        );
      },
      (why) => fill(content, problem(why)),
    ),
  );
  return card(name, steps.length > 1 && h("div", { class: "row" }, slider, label), content);
}

/** @param {import("./run-view.js").Shown} shown */
export function mediaTab({ run, watch, signal }) {
  const box = h("div", { class: "cards media" });
  let life = new AbortController();
  watch(
    () => run().artifacts.length,
    () => {
      life.abort();
      life = new AbortController();
      const panels = [...mediaOf(run())].map(([name, files]) =>
        panel(run().run_id, name, files, AbortSignal.any([signal, life.signal])),
      );
      fill(
        box,
        panels.length
          ? panels
          : h("p", { class: "soft" }, "This run has no images, tables, histograms or text."),
      );
    },
  );
  return box;
}
