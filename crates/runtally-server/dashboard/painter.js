// The same drawing on a canvas or as an SVG file.

import { download, h } from "./dom.js";
import { ink, themeChanges } from "./theme.js";

const FONT_PX = 11;
const FONT = 'system-ui, -apple-system, "Segoe UI", Roboto, sans-serif';

/** @typedef {{ stroke?: string, fill?: string, width?: number, opacity?: number, dash?: number }} Style */
/** @typedef {{ left: number, top: number, right: number, bottom: number }} Box */
/**
 * @typedef {object} Painter
 * @property {number} width
 * @property {number} height
 * @property {(points: ArrayLike<number>, style: Style) => void} path Through x, y, x, y…, with a gap at a point that is not finite.
 * @property {(x: number, y: number, radius: number, style: Style) => void} circle
 * @property {(text: string, x: number, y: number, align: "start" | "center" | "end", color: string) => void} text
 * @property {(box: Box, draw: () => void) => void} within
 */

/** @param {ArrayLike<number>} points @param {(x: number, y: number, isFirst: boolean) => void} visit */
function walk(points, visit) {
  for (let at = 0, isFirst = true; at < points.length; at += 2) {
    const isThere = Number.isFinite(points[at] + points[at + 1]);
    if (isThere) visit(points[at], points[at + 1], isFirst);
    isFirst = !isThere;
  }
}

/** @param {CanvasRenderingContext2D} context @param {number} width @param {number} height @returns {Painter} */
function onCanvas(context, width, height) {
  Object.assign(context, {
    font: `${FONT_PX}px ${FONT}`,
    textBaseline: "middle",
    lineJoin: "bevel",
  });
  /** @param {Style} style @param {() => void} trace */
  const shape = ({ stroke, fill, width = 1, opacity = 1, dash }, trace) => {
    context.beginPath();
    trace();
    Object.assign(context, {
      strokeStyle: stroke,
      fillStyle: fill,
      lineWidth: width,
      globalAlpha: opacity,
    });
    context.setLineDash(dash ? [dash] : []);
    if (fill) context.fill();
    if (stroke) context.stroke();
  };
  return {
    width,
    height,
    path: (points, style) =>
      shape(style, () =>
        walk(points, (x, y, isFirst) => (isFirst ? context.moveTo(x, y) : context.lineTo(x, y))),
      ),
    circle: (x, y, radius, style) => shape(style, () => context.arc(x, y, radius, 0, 2 * Math.PI)),
    text: (text, x, y, textAlign, fillStyle) =>
      Object.assign(context, { textAlign, fillStyle, globalAlpha: 1 }).fillText(text, x, y),
    within({ left, top, right, bottom }, draw) {
      context.save();
      context.beginPath();
      context.rect(left, top, right - left, bottom - top);
      context.clip();
      draw();
      context.restore();
    },
  };
}

/** A canvas that is drawn again when its size or the theme changes. @param {AbortSignal} signal @param {(painter: Painter) => void} draw */
export function surface(signal, draw) {
  const canvas = h("canvas", { "aria-hidden": "true" });
  const redraw = () => {
    const [width, height, context] = [
      canvas.clientWidth,
      canvas.clientHeight,
      canvas.getContext("2d"),
    ];
    if (!width || !height || !context) return;
    [canvas.width, canvas.height] = [
      Math.round(width * devicePixelRatio),
      Math.round(height * devicePixelRatio),
    ];
    context.scale(devicePixelRatio, devicePixelRatio);
    draw(onCanvas(context, width, height));
  };
  const resizes = new ResizeObserver(redraw);
  resizes.observe(canvas);
  signal.addEventListener("abort", () => resizes.disconnect());
  themeChanges.addEventListener("change", redraw, { signal });
  return { canvas, redraw };
}

/** @param {Element | null} parent @param {string} tag @param {Record<string, string | number | undefined>} attributes */
function svg(parent, tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined) element.setAttribute(name, String(value));
  parent?.append(element);
  return element;
}

/** @param {string} title @param {{ label: string, color: string }[]} legend @param {(painter: Painter) => void} draw */
export function downloadSvg(title, legend, draw) {
  const [width, height, top, perRow] = [900, 480, 32, 4];
  const whole = top + height + 18 * Math.ceil(legend.length / perRow) + 8;
  const root = svg(null, "svg", {
    viewBox: `0 ${-top} ${width} ${whole}`,
    width,
    height: whole,
    "font-family": FONT,
    "font-size": FONT_PX,
  });
  svg(root, "rect", { y: -top, width, height: whole, fill: ink("card") });
  let parent = root;
  /** @param {Style} style */
  const styled = ({ stroke, fill = "none", width, opacity, dash }) => ({
    stroke,
    fill,
    opacity,
    "stroke-width": width,
    "stroke-dasharray": dash,
    "stroke-linejoin": "bevel",
  });
  /** @type {Painter} */
  const painter = {
    width,
    height,
    path(points, style) {
      let d = "";
      walk(
        points,
        (x, y, isFirst) => (d += `${isFirst ? "M" : "L"}${x.toFixed(1)} ${y.toFixed(1)}`),
      );
      svg(parent, "path", { d, ...styled(style) });
    },
    circle: (cx, cy, r, style) => svg(parent, "circle", { cx, cy, r, ...styled(style) }),
    // XML has no way to hold most control characters.
    text: (text, x, y, align, fill) =>
      svg(parent, "text", {
        x,
        y: y + 4,
        fill,
        "text-anchor": align === "center" ? "middle" : align,
      }).append(text.replace(/\p{Cc}/gu, " ")),
    within({ left, top, right, bottom }, draw) {
      const [x, y, width, height] = [left, top, right - left, bottom - top];
      parent = svg(root, "svg", { x, y, width, height, viewBox: `${x} ${y} ${width} ${height}` });
      draw();
      parent = root;
    },
  };
  painter.text(title, 16, -top / 2, "start", ink("text"));
  root.lastElementChild?.setAttribute("font-size", "15");
  draw(painter);
  legend.forEach(({ label, color }, index) => {
    const [x, y] = [
      20 + ((width - 20) / perRow) * (index % perRow),
      height + 9 + 18 * Math.floor(index / perRow),
    ];
    painter.circle(x, y, 4, { fill: color });
    painter.text(label.slice(0, 34), x + 9, y, "start", ink("text"));
  });
  download(`${title}.svg`, "image/svg+xml", new XMLSerializer().serializeToString(root));
}
