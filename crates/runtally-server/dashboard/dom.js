// Making elements. Text only ever becomes a text node, so users' text stays text.

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | object | ((event: any) => unknown)>} Props */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Props} [props] Attributes, listeners such as `onclick`, and `style` as an object.
 * @param {(Child | Child[])[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, props = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function")
      element.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    else if (name === "style") Object.assign(element.style, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined)
      element.setAttribute(name, String(value));
  }
  return fill(element, ...children);
}

/**
 * Replaces the children of `parent`. The focus goes to the new element with the same `data-key`.
 * @template {Element} Parent
 * @param {Parent} parent
 * @param {(Child | Child[])[]} children
 */
export function fill(parent, ...children) {
  const key =
    parent.isConnected &&
    parent.contains(document.activeElement) &&
    document.activeElement?.getAttribute("data-key");
  const nodes = document.createDocumentFragment();
  for (const child of children.flat()) {
    if (child || child === 0) nodes.append(typeof child === "number" ? String(child) : child);
  }
  parent.replaceChildren(nodes);
  const again = key && parent.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
  return parent;
}

/** @param {string} text @param {() => unknown} onclick @param {Props} [props] */
export function button(text, onclick, props = {}) {
  return h("button", { type: "button", "data-key": text, onclick, ...props }, text);
}

/** @param {string} color */
export function dot(color) {
  return h("span", { class: "dot", style: { background: color } });
}

/** @param {string} title @param {(Child | Child[])[]} children */
export function card(title, ...children) {
  return h("section", { class: "card" }, h("h2", {}, title), ...children);
}

/** @param {string} label @param {Child[]} heads @param {Child[][]} rows @param {number} [firstNumber] The columns from this one on are numbers. */
export function table(label, heads, rows, firstNumber = Infinity) {
  /** @param {"th" | "td"} tag @param {Child[]} cells */
  const row = (tag, cells) =>
    h(
      "tr",
      {},
      cells.map((cell, at) => h(tag, { class: at >= firstNumber && "number" }, cell)),
    );
  const whole = h(
    "table",
    {},
    h("thead", {}, row("th", heads)),
    h(
      "tbody",
      {},
      rows.map((cells) => row("td", cells)),
    ),
  );
  return h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, whole);
}

/** @param {[string, Child][]} pairs */
export function facts(pairs) {
  if (!pairs.length) return h("p", { class: "soft" }, "None");
  return h(
    "table",
    { class: "facts" },
    h(
      "tbody",
      {},
      pairs.map(([name, value]) =>
        h("tr", {}, h("th", { scope: "row" }, name), h("td", {}, value)),
      ),
    ),
  );
}

/** @param {unknown} error */
export function problem(error) {
  return h("p", { class: "problem", role: "alert" }, messageOf(error));
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/** Shows a form over the page. @param {string} title @param {(close: () => void) => HTMLFormElement} form */
export function dialog(title, form) {
  const box = h("dialog", { "aria-label": title, onclose: () => box.remove() });
  const content = form(() => box.close());
  content.prepend(h("h2", {}, title));
  document.body.append(fill(box, content));
  box.showModal();
}

/** @param {string} name @param {string} type @param {string} content */
export function download(name, type, content) {
  const href = URL.createObjectURL(new Blob([content], { type }));
  h("a", { href, download: name.replace(/[^\p{L}\p{N}._-]+/gu, "_") }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const LONGEST_CLICK_MS = 400;
/** @type {Promise<unknown>} */
let click = Promise.resolve();

addEventListener("pointerdown", () => {
  click = new Promise((done) => {
    setTimeout(done, LONGEST_CLICK_MS);
    addEventListener("pointerup", () => setTimeout(done), { once: true });
  });
});

/** A click is lost if its element is replaced while the button is down. */
export function afterAnyClick() {
  return click;
}
