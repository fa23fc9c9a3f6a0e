// The box for the filter, with completion and errors in place.

import { ApiError } from "./api.js";
import { fill, h, messageOf } from "./dom.js";
import * as fields from "./fields.js";
import * as url from "./url.js";

const MAX_SUGGESTIONS = 10;
const OPERATORS = ["=", "!=", "<", "<=", ">", ">=", "IN", "LIKE", "IS NULL"];
const WORD = /(?:'[^']*'?|`[^`]*`?|(?:min|max|last)\([^\s)]*\)?|[^\s()'`,=<>!])+|[=<>!]+/gi;

/**
 * What could stand at the end of `text`, and how much of that it would replace.
 * @param {string} text @param {import("./runs.js").Runs} runs
 */
function suggest(text, runs) {
  /** @type {string[]} */
  const words = [...(text.match(WORD) ?? [])];
  const typed = words.length && text.endsWith(words[words.length - 1]) ? (words.pop() ?? "") : "";
  const clause = words.slice(
    words.map((word) => /^(and|or|not)$/i.test(word)).lastIndexOf(true) + 1,
  );
  const key = runs.keys().find((it) => fields.inFilter(it) === clause[0]);
  const values = () =>
    key && !fields.metricOf(key)
      ? runs.rows.slice(0, 2000).flatMap((row) => fields.valueOf(row, key) ?? [])
      : [];
  const all = [
    () => runs.keys().map(fields.inFilter),
    () => OPERATORS,
    () => values().map(fields.literal),
  ][clause.length]?.() ?? ["AND", "OR"];
  const fitting = [...new Set(all)].filter((it) => it.toLowerCase().includes(typed.toLowerCase()));
  return { typed, options: fitting.includes(typed) ? [] : fitting.slice(0, MAX_SUGGESTIONS) };
}

/** @param {import("./runs.js").Runs} runs @param {AbortSignal} signal */
export function filterBox(runs, signal) {
  const list = h("ul", {
    id: "suggestions",
    role: "listbox",
    "aria-label": "Suggestions",
    hidden: true,
  });
  const refusal = h("p", { id: "filter-problem", class: "problem", role: "alert" });
  const input = h("input", {
    role: "combobox",
    "aria-label": "Filter",
    "aria-controls": list.id,
    "aria-describedby": refusal.id,
    "aria-expanded": "false",
    placeholder: "Filter runs, as in params.lr < 0.1 AND metrics.loss < 1",
    autocomplete: "off",
    spellcheck: "false",
    oninput: () => (input.value ? offer() : apply()),
    onclick: offer,
    onblur: () => show([]),
    onkeydown: onKey,
  });
  /** @type {string[]} */
  let options = [];
  let [typed, active] = ["", -1];

  /** @param {string[]} some */
  function show(some, at = -1) {
    [options, active, list.hidden] = [some, at, !some.length];
    input.setAttribute("aria-expanded", String(!list.hidden));
    input.setAttribute("aria-activedescendant", at < 0 ? "" : `suggestion-${at}`);
    fill(
      list,
      some.map((option, index) =>
        h(
          "li",
          {
            id: `suggestion-${index}`,
            role: "option",
            class: "clip",
            "aria-selected": String(index === at),
            onpointerdown: (event) => (event.preventDefault(), accept(option)),
          },
          option,
        ),
      ),
    );
  }

  function offer() {
    const found = suggest(input.value.slice(0, input.selectionStart ?? undefined), runs);
    typed = found.typed;
    show(found.options);
  }

  /** @param {string} option */
  function accept(option) {
    const end = input.selectionStart ?? input.value.length;
    input.setRangeText(`${option} `, end - typed.length, end, "end");
    offer();
  }

  function apply() {
    show([]);
    url.set({ filter: input.value.trim() }, { isAStep: true });
  }

  /** @param {KeyboardEvent} event */
  function onKey(event) {
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (move && !options.length) offer();
    else if (move)
      show(options, (Math.max(active, -move) + move + options.length) % options.length);
    else if (event.key === "Escape") show([]);
    else if (event.key === "Enter" && active < 0) apply();
    else if (event.key === "Enter" || (event.key === "Tab" && options.length && typed))
      accept(options[Math.max(active, 0)]);
    else return;
    event.preventDefault();
  }

  url.watch(["filter"], signal, () => (input.value = url.get("filter")));
  runs.watch(signal, () => {
    const isOurs = runs.error instanceof ApiError && runs.error.code === "invalid_filter";
    const [, column, why] = /column (\d+): (.*)/s.exec(messageOf(runs.error)) ?? [];
    // Beside a brush, the filter is sent in parentheses.
    const [text, at] = [
      [...url.get("filter")],
      Number(column) - 1 - Number(url.all("brush").length > 0),
    ];
    input.setAttribute("aria-invalid", String(isOurs));
    fill(
      refusal,
      isOurs && column
        ? [
            h(
              "code",
              {},
              text.slice(0, at).join(""),
              h("mark", {}, text.slice(at).join("") || "…"),
            ),
            why,
          ]
        : Boolean(runs.error) && messageOf(runs.error),
    );
  });
  addEventListener(
    "keydown",
    (event) => {
      if (
        event.key !== "/" ||
        (event.target instanceof Element && event.target.closest("input, textarea, select"))
      )
        return;
      event.preventDefault();
      input.focus();
    },
    { signal },
  );
  return h("div", { class: "filter" }, input, list, refusal);
}
