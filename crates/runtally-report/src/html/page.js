// @ts-check
"use strict";

/** @typedef {{low: number, high: number, is_log: boolean}} Scale */
/** @typedef {{key: number, x: number[], y: (number | string)[]}} Line */
/** @typedef {{x: Scale, y: Scale, is_time: boolean, lines: Line[]}} Chart */

const TOOLTIP_ROWS = 10;
const tooltip = /** @type {HTMLElement} */ (document.getElementById("tooltip"));
const buttons = [...document.querySelectorAll("button")];

/** @type {(scale: Scale, value: number) => number} */
const share = (scale, value) => ((scale.is_log ? Math.log10(value) : value) - scale.low) / (scale.high - scale.low);

/** @type {(value: number | string) => string} */
const format = (value) => String(typeof value === "string" || Number.isInteger(value) ? value : Number(value.toPrecision(6)));

/** @type {(button: HTMLElement) => boolean} */
const isShown = (button) => button.getAttribute("aria-pressed") === "true";

/** @type {(className: string, applies: (key: number) => boolean) => void} */
const markLines = (className, applies) => {
  for (const line of document.querySelectorAll("g[data-key]")) {
    line.classList.toggle(className, applies(Number(line.getAttribute("data-key"))));
  }
};

/** @type {(chart: Chart, across: number, up: number) => HTMLTableElement} */
const valuesAt = (chart, across, up) => {
  const hits = chart.lines
    .filter((line) => line.x.length > 0 && isShown(buttons[line.key]))
    .map((line) => {
      const gaps = line.x.map((x) => Math.abs(share(chart.x, x) - across));
      const index = gaps.indexOf(Math.min(...gaps));
      const height = share(chart.y, Number(line.y[index]));
      const distance = Math.hypot(gaps[index], (Number.isFinite(height) ? height : 1) - up);
      return { key: line.key, x: line.x[index], y: line.y[index], distance };
    })
    .sort((a, b) => a.distance - b.distance);

  const table = document.createElement("table");
  for (const hit of hits.slice(0, TOOLTIP_ROWS)) {
    const position = chart.is_time ? new Date(hit.x * 1000).toISOString() : format(hit.x);
    const row = table.insertRow();
    for (const text of [buttons[hit.key].textContent, format(hit.y), `at ${position}`]) {
      row.insertCell().textContent = text;
    }
    row.cells[0].className = "key";
    row.cells[0].style.cssText = buttons[hit.key].style.cssText;
  }
  return table;
};

for (const [key, button] of buttons.entries()) {
  button.addEventListener("click", () => {
    button.setAttribute("aria-pressed", String(!isShown(button)));
    markLines("hidden", (line) => !isShown(buttons[line]));
    markLines("dimmed", () => false);
  });
  button.addEventListener("pointerenter", () => markLines("dimmed", (line) => line !== key && isShown(button)));
  button.addEventListener("pointerleave", () => markLines("dimmed", () => false));
}

for (const figure of document.querySelectorAll("figure")) {
  const chart = /** @type {Chart} */ (JSON.parse(figure.dataset.chart ?? ""));
  const area = /** @type {Element} */ (figure.querySelector(".area"));
  figure.addEventListener("pointerleave", () => (tooltip.hidden = true));
  figure.addEventListener("pointermove", ({ clientX, clientY }) => {
    const box = area.getBoundingClientRect();
    const table = valuesAt(chart, (clientX - box.left) / box.width, (box.bottom - clientY) / box.height);
    tooltip.replaceChildren(table);
    tooltip.hidden = table.rows.length === 0;
    const fits = clientX + 16 + tooltip.offsetWidth < innerWidth;
    tooltip.style.left = `${Math.max(0, fits ? clientX + 16 : clientX - 16 - tooltip.offsetWidth)}px`;
    tooltip.style.top = `${Math.max(0, Math.min(clientY + 16, innerHeight - tooltip.offsetHeight))}px`;
  });
}
