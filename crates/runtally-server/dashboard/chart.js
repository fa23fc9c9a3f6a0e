// A chart of lines, with the cursor that all charts share, zoom and exports.

import { button, dot, download, fill, h } from "./dom.js";
import * as format from "./format.js";
import { drawLines, drawn, nearest } from "./lines.js";
import { downloadSvg, surface } from "./painter.js";
import { shown } from "./scale.js";

/** @typedef {import("./lines.js").Line} Line */
/**
 * @typedef {object} Options
 * @property {string} title
 * @property {() => import("./lines.js").Look} look
 * @property {() => Promise<Line[]>} exported The lines with all their points.
 * @property {(window: [number, number] | null) => void} [onZoom]
 * @property {import("./dom.js").Child} [action]
 */

const IN_THE_LEGEND = 4;
const IN_THE_TIP = 8;
const LEAST_DRAG_PX = 6;

const cursorMoves = new EventTarget();
/** @type {number | null} */
let cursor = null;

/** @param {number | null} position */
function moveCursor(position) {
  cursor = position;
  cursorMoves.dispatchEvent(new Event("move"));
}

/** @param {HTMLElement} tip @param {number} x @param {number} y */
export function placeTip(tip, x, y) {
  tip.hidden = false;
  tip.style.left = `${x + 16 + tip.offsetWidth < innerWidth ? x + 16 : Math.max(0, x - 16 - tip.offsetWidth)}px`;
  tip.style.top = `${Math.max(0, Math.min(y + 12, innerHeight - tip.offsetHeight - 8))}px`;
}

/** @param {Line} line @param {number} at */
function valueText(line, at) {
  const raw = format.number(line.y[at]);
  return line.smoothed?.length ? `${format.number(line.smoothed[at])} (${raw})` : raw;
}

/** What the chart has marked on `line`. @param {Line} line */
function marks(line) {
  const hasNan = line.y.some((it) => !Number.isFinite(it));
  return [
    ...(hasNan ? [["▾", "has NaN or infinity"]] : []),
    ...(line.resumes?.length ? [["┆", "was resumed"]] : []),
  ];
}

/** @param {string} title @param {string} axis @param {Line[]} lines */
function downloadCsv(title, axis, lines) {
  const extras = /** @type {const} */ (["smoothed", "low", "high"]).filter((name) =>
    lines.some((line) => line[name]?.length),
  );
  const rows = lines.flatMap((line) =>
    line.x.map((x, at) => [
      line.label,
      x,
      line.y[at],
      ...extras.map((name) => line[name]?.[at] ?? ""),
    ]),
  );
  download(`${title}.csv`, "text/csv", format.csv([["line", axis, title, ...extras], ...rows]));
}

/** @param {Options} options @param {AbortSignal} signal */
export function lineChart({ title, look, exported, onZoom, action }, signal) {
  /** @type {Line[]} */
  let lines = [];
  /** @type {ReturnType<typeof drawLines> | undefined} */
  let scales;
  /** @type {number | null} */
  let dragFrom = null;
  const { canvas, redraw } = surface(signal, (painter) => {
    scales = lines.length ? drawLines(painter, lines, look()) : undefined;
    showCursor();
  });
  const [mark, selection] = [
    h("div", { class: "cursor", hidden: true }),
    h("div", { class: "selection", hidden: true }),
  ];
  const [message, legend, tip] = [
    h("p", { class: "soft" }),
    h("ul", { class: "legend" }),
    h("div", { class: "tip", hidden: true }),
  ];
  const plot = h(
    "div",
    {
      class: "plot",
      tabindex: 0,
      role: "group",
      "aria-label": `${title}. The arrows move the cursor${onZoom ? ", + and - zoom, and 0 shows all" : ""}.`,
      onpointermove: onMove,
      onpointerup: onRelease,
      onkeydown: onKey,
      onpointerleave: leave,
      onpointercancel: leave,
      onblur: leave,
      ondblclick: () => onZoom?.(null),
      onpointerdown(/** @type {PointerEvent} */ event) {
        if (onZoom && event.button === 0) dragFrom = pixelOf(event);
        plot.setPointerCapture(event.pointerId);
      },
    },
    canvas,
    mark,
    selection,
    message,
    tip,
  );

  /** @param {PointerEvent} event */
  function pixelOf({ clientX }) {
    const [left, right] = scales?.x.pixels ?? [0, 0];
    return Math.max(left, Math.min(right, clientX - plot.getBoundingClientRect().left));
  }

  /** A line has no value beyond its ends. @param {Line} line */
  function indexAtCursor(line) {
    if (cursor === null || !scales) return line.x.length - 1;
    const [at, pixel] = [nearest(line, cursor), scales.x.at(cursor)];
    const isBeyond = cursor < line.x[0] || cursor > line.x[line.x.length - 1];
    return isBeyond && Math.abs(scales.x.at(line.x[at]) - pixel) > LEAST_DRAG_PX ? -1 : at;
  }

  function showCursor() {
    const pixel = cursor !== null && scales ? scales.x.at(cursor) : NaN;
    mark.hidden = !scales || !(pixel >= scales.x.pixels[0] && pixel <= scales.x.pixels[1]);
    mark.style.left = `${pixel}px`;
    const some = lines.slice(0, lines.length > IN_THE_LEGEND ? IN_THE_LEGEND - 1 : IN_THE_LEGEND);
    fill(
      legend,
      some.map((line) =>
        h(
          "li",
          {},
          dot(line.color),
          h("span", { class: "clip", title: line.label }, line.label),
          h(
            "b",
            {},
            indexAtCursor(line) < 0 ? "–" : format.number(drawn(line)[indexAtCursor(line)]),
          ),
          marks(line).map(([sign, title]) => h("abbr", { class: "soft", title }, sign)),
        ),
      ),
      some.length < lines.length &&
        h("li", { class: "soft" }, `and ${lines.length - some.length} more`),
    );
  }

  /** @param {number} x @param {number} y In the window. */
  function showTip(x, y) {
    if (!scales || cursor === null) return;
    const [scale, height] = [scales.y, y - plot.getBoundingClientRect().top];
    const found = lines
      .map((line) => ({ line, at: indexAtCursor(line) }))
      .filter(({ at }) => at >= 0)
      .map(({ line, at }) => {
        const pixel = scale.at(drawn(line)[at]);
        return { line, at, pixel: Number.isFinite(pixel) ? pixel : 0 };
      });
    const close = found
      .sort((a, b) => Math.abs(a.pixel - height) - Math.abs(b.pixel - height))
      .slice(0, IN_THE_TIP);
    if (!close.length) return void (tip.hidden = true);
    const { axis, kind } = look();
    const heading = h(
      "div",
      { class: "soft" },
      `${axis} ${shown(close[0].line.x[close[0].at], kind)}`,
    );
    fill(
      tip,
      heading,
      close
        .sort((a, b) => a.pixel - b.pixel)
        .map(({ line, at }) =>
          h(
            "div",
            {},
            dot(line.color),
            h("span", { class: "clip" }, line.label),
            h("b", {}, valueText(line, at)),
            Boolean(line.low?.length) &&
              h(
                "span",
                { class: "soft" },
                `${format.number(line.low?.[at] ?? NaN)} to ${format.number(line.high?.[at] ?? NaN)}`,
              ),
          ),
        ),
    );
    placeTip(tip, x, y);
  }

  /** @param {PointerEvent} event */
  function onMove(event) {
    if (!scales) return;
    const pixel = pixelOf(event);
    moveCursor(scales.x.valueAt(pixel));
    showTip(event.clientX, event.clientY);
    selection.hidden = dragFrom === null;
    Object.assign(selection.style, {
      left: `${Math.min(pixel, dragFrom ?? 0)}px`,
      width: `${Math.abs(pixel - (dragFrom ?? 0))}px`,
    });
  }

  /** @param {PointerEvent} event */
  function onRelease(event) {
    if (dragFrom !== null && Math.abs(pixelOf(event) - dragFrom) >= LEAST_DRAG_PX)
      zoomTo(dragFrom, pixelOf(event));
    [dragFrom, selection.hidden] = [null, true];
  }

  /** @param {number[]} pixels */
  function zoomTo(...pixels) {
    const [from, to] = [Math.min(...pixels), Math.max(...pixels)].map((pixel) =>
      Number(scales?.x.valueAt(pixel).toPrecision(13)),
    );
    if (from < to) onZoom?.([from, to]);
  }

  /** @param {KeyboardEvent} event */
  function onKey(event) {
    if (!scales || event.ctrlKey || event.metaKey) return;
    const [left, right] = scales.x.pixels;
    const [here, span] = [cursor === null ? (left + right) / 2 : scales.x.at(cursor), right - left];
    const target = {
      ArrowLeft: here - span / 50,
      ArrowRight: here + span / 50,
      Home: left,
      End: right,
    }[event.key];
    if (target !== undefined) {
      moveCursor(scales.x.valueAt(Math.max(left, Math.min(right, target))));
      showTip(plot.getBoundingClientRect().left + target, plot.getBoundingClientRect().top);
    } else if (event.key === "+" || event.key === "=")
      zoomTo((left + here) / 2, (here + right) / 2);
    else if (event.key === "-") zoomTo(left - span / 2, right + span / 2);
    else if (event.key === "0") onZoom?.(null);
    else return;
    event.preventDefault();
  }

  function leave() {
    [dragFrom, selection.hidden, tip.hidden] = [null, true, true];
    moveCursor(null);
  }

  /** @param {unknown} why */
  const say = (why) => fill(message, why instanceof Error ? why.message : String(why));
  const exports = {
    SVG: () => downloadSvg(title, lines, (painter) => drawLines(painter, lines, look())),
    CSV: () => exported().then((all) => downloadCsv(title, look().axis, all), say),
  };
  cursorMoves.addEventListener("move", showCursor, { signal });
  const heading = h(
    "header",
    {},
    h("h2", { class: "clip grow", title }, title),
    action,
    Object.entries(exports).map(([text, save]) =>
      button(text, save, { class: "quiet", "aria-label": `Export ${title} as ${text}` }),
    ),
  );
  return {
    element: h(
      "figure",
      { class: "card chart", "aria-label": title, style: { margin: 0 } },
      heading,
      plot,
      legend,
    ),
    plot,
    redraw,
    /** @param {Line[]} some @param {unknown} [remark] What to say in their place. */
    show(some, remark = "") {
      lines = some;
      say(remark);
      redraw();
    },
  };
}
