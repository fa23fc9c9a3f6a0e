// Drawing lines, with their bands and their marks.

import { drawAxes } from "./axes.js";
import { extent } from "./scale.js";

/**
 * @typedef {object} Line
 * @property {string} key
 * @property {string} label
 * @property {string} color
 * @property {number[]} x
 * @property {number[]} y
 * @property {number[]} [smoothed]
 * @property {number[]} [low]
 * @property {number[]} [high]
 * @property {number[]} [resumes]
 */
/**
 * @typedef {object} Look
 * @property {string} axis
 * @property {import("./scale.js").Kind} kind
 * @property {boolean} [logX]
 * @property {boolean} [logY]
 * @property {[number, number] | null} [window]
 * @property {string | null} [emphasis] The key of a line that stands out.
 */

/** A thin line is drawn many times faster, and a crowd reads better so. */
const CROWD = 12;

/** @param {import("./painter.js").Painter} painter @param {Line[]} lines @param {Look} look */
export function drawLines(
  painter,
  lines,
  { axis, kind, logX = false, logY = false, window, emphasis },
) {
  const domain =
    window && !(logX && window[0] <= 0)
      ? window
      : extent(
          lines.map((line) => line.x),
          logX,
        );
  /** @param {Line} line @param {number[] | undefined} values */
  const inView = (line, values = []) =>
    window ? values.filter((_, at) => line.x[at] >= domain[0] && line.x[at] <= domain[1]) : values;
  const values = lines.flatMap((line) =>
    [line.y, line.low, line.high].map((each) => inView(line, each)),
  );
  const { x, y, box } = drawAxes(
    painter,
    { domain, isLog: logX, kind, title: axis },
    { domain: extent(values, logY), isLog: logY },
  );
  const stands = lines.find((line) => line.key === emphasis);

  /** @param {Line} line @param {number[]} values */
  const placed = (line, values) => {
    const points = new Float64Array(2 * values.length);
    values.forEach(
      (value, at) => ([points[2 * at], points[2 * at + 1]] = [x.at(line.x[at]), y.at(value)]),
    );
    return points;
  };
  /** @param {Line} line */
  const opacityOf = (line) => (stands && line !== stands ? 0.15 : 1);
  const inOrder = [
    ...lines.filter((line) => line !== stands).reverse(),
    ...(stands ? [stands] : []),
  ];
  painter.within({ ...box, left: box.left - 3, right: box.right + 3 }, () => {
    for (const line of inOrder) {
      const opacity = 0.2 * opacityOf(line);
      if (line.low?.length && line.high)
        painter.path(outline(placed(line, line.high), placed(line, line.low), box.bottom), {
          fill: line.color,
          stroke: line.color,
          opacity,
        });
      else if (line.smoothed?.length)
        painter.path(placed(line, line.y), { stroke: line.color, opacity });
    }
    for (const line of inOrder) {
      const [points, opacity] = [placed(line, drawn(line)), opacityOf(line)];
      painter.path(points, {
        stroke: line.color,
        opacity,
        width: line === stands ? 2 : lines.length > CROWD ? 1 : 1.5,
      });
      line.y.forEach((value, at) => {
        const [left, isAlone] = [
          points[2 * at],
          ![points[2 * at - 1], points[2 * at + 3]].some(Number.isFinite),
        ];
        if (!Number.isFinite(value))
          painter.path([left - 4, box.top, left + 4, box.top, left, box.top + 7], {
            fill: line.color,
            opacity,
          });
        else if (isAlone && Number.isFinite(left + points[2 * at + 1]))
          painter.circle(left, points[2 * at + 1], 2.5, { fill: line.color, opacity });
      });
      for (const at of line.resumes ?? [])
        painter.path([x.at(at), box.top, x.at(at), box.bottom], {
          stroke: line.color,
          opacity,
          dash: 4,
        });
    }
  });
  return { x, y };
}

/** Along `upper` and back along `lower`. @param {Float64Array} upper @param {Float64Array} lower @param {number} floor */
function outline(upper, lower, floor) {
  const [there, back] = [/** @type {number[]} */ ([]), /** @type {number[]} */ ([])];
  for (let at = 0; at < upper.length; at += 2) {
    if (!Number.isFinite(upper[at] + upper[at + 1])) continue;
    there.push(upper[at], upper[at + 1]);
    back.push(Number.isFinite(lower[at + 1]) ? lower[at + 1] : floor, lower[at]);
  }
  return there.concat(back.reverse());
}

/** The index of the point of `line` that is nearest to `position`. @param {Line} line @param {number} position */
export function nearest({ x }, position) {
  let [low, high] = [0, x.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    [low, high] = x[middle] < position ? [middle, high] : [low, middle];
  }
  return position - x[low] <= x[high] - position ? low : high;
}

/** The values of its full stroke. @param {Line} line */
export function drawn(line) {
  return line.smoothed?.length ? line.smoothed : line.y;
}
