// Controls that show and set one key of the URL.

import { button, dialog, fill, h } from "./dom.js";
import * as fields from "./fields.js";
import * as url from "./url.js";

const MAX_CHOICES = 300;

/** @param {string} text @param {string} key @param {AbortSignal} signal */
export function toggle(text, key, signal) {
  const element = button(text, () => url.set({ [key]: url.get(key) ? "" : "1" }));
  url.watch([key], signal, () =>
    element.setAttribute("aria-pressed", String(Boolean(url.get(key)))),
  );
  return element;
}

/**
 * @param {string} label @param {(value: string) => unknown} onChoice
 * @returns {{ element: HTMLElement, update: (options: [string, string][], value: string) => void }}
 */
export function chooser(label, onChoice) {
  const select = h("select", { "aria-label": label, onchange: () => onChoice(select.value) });
  let before = "";
  return {
    element: h("label", {}, label, select),
    update(options, value) {
      const some = options.slice(0, MAX_CHOICES);
      if (!some.some(([it]) => it === value))
        some.push(options.find(([it]) => it === value) ?? [value, value]);
      // Filling it again would close it under the user's pointer.
      if (before !== JSON.stringify(some))
        fill(
          select,
          some.map(([it, text]) => h("option", { value: it }, text)),
        );
      before = JSON.stringify(some);
      select.value = value;
    },
  };
}

/** @param {string[]} keys @returns {[string, string][]} */
export function fieldOptions(keys) {
  return keys.map((key) => [key, fields.title(key)]);
}

/** Lets the user choose among fields. @param {string} title @param {string} key @param {string[]} all @param {string[]} first */
export function pickFields(title, key, all, first) {
  let chosen = first;
  const list = h("div", { class: "choices" });
  const search = h("input", {
    type: "search",
    placeholder: "Search fields",
    "aria-label": "Search fields",
    oninput: show,
  });
  /** @param {string} field */
  const flip = (field) => {
    chosen = chosen.includes(field) ? chosen.filter((it) => it !== field) : [...chosen, field];
    url.set({ [key]: chosen });
  };
  function show() {
    const wanted = search.value.toLowerCase();
    const found = [...new Set([...first, ...all])].filter((it) =>
      fields.inFilter(it).toLowerCase().includes(wanted),
    );
    fill(
      list,
      found.slice(0, MAX_CHOICES).map((field) =>
        h(
          "label",
          {},
          h("input", {
            type: "checkbox",
            checked: chosen.includes(field),
            onchange: () => flip(field),
          }),
          fields.inFilter(field),
        ),
      ),
    );
  }
  show();
  dialog(title, (close) =>
    h(
      "form",
      { method: "dialog" },
      search,
      list,
      h(
        "div",
        { class: "row" },
        h("button", { class: "primary" }, "Done"),
        button("Reset", () => (url.set({ [key]: [] }), close())),
      ),
    ),
  );
}
