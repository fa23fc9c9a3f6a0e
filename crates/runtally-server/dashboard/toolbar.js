// The filter, the order and the groups, which three views share.

import { chooser, fieldOptions, toggle } from "./controls.js";
import { button, fill, h } from "./dom.js";
import * as fields from "./fields.js";
import { filterBox } from "./filter.js";
import { brushes, conditionOf, setBrush } from "./runs.js";
import * as url from "./url.js";

/** @param {import("./runs.js").Runs} runs @param {AbortSignal} signal */
export function toolbar(runs, signal) {
  const sort = chooser("Sort", (sort) => url.set({ sort }));
  const group = chooser("Group", (group) => url.set({ group }));
  const descending = toggle("Descending", "desc", signal);
  const chips = h("div", { class: "row" });
  const update = () => {
    const groupable = runs
      .keys()
      .filter((key) => /^(params:|tags:|run:(project|status|run_name))/.test(key));
    sort.update([["", "Newest first"], ...fieldOptions(runs.keys())], url.get("sort"));
    group.update([["", "None"], ...fieldOptions(groupable)], url.get("group"));
    descending.hidden = !url.get("sort");
    chips.hidden = !brushes().length;
    fill(
      chips,
      brushes().map((brush) => {
        const text = `${fields.title(brush.key)}: ${brush.range?.join(" to ") ?? brush.among?.join(", ")} ×`;
        return button(text, () => setBrush(brush.key, null), {
          title: `Remove ${conditionOf(brush)}`,
          "aria-pressed": "true",
        });
      }),
    );
  };
  runs.watch(signal, update);
  url.watch(["sort", "group", "brush"], signal, update);
  return h(
    "div",
    { class: "toolbar row", role: "search" },
    filterBox(runs, signal),
    chips,
    sort.element,
    descending,
    group.element,
  );
}
