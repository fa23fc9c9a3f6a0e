// The table of runs. Only the rows on screen exist, and pages are loaded as it is scrolled.

import { pickFields, toggle } from "./controls.js";
import { button, dot, fill, h } from "./dom.js";
import { editButton } from "./edit.js";
import * as fields from "./fields.js";
import { counted } from "./format.js";
import { colorOf, colorOfGroup } from "./theme.js";
import * as url from "./url.js";

/** @typedef {import("./api.js").Row} Row */
/** @typedef {import("./runs.js").Runs} Runs */
/** @typedef {{ group: string | null, count: number, isOpen: boolean }} Heading */

const ROW_PX = 34;
const SPARE_ROWS = 8;
const LOAD_AHEAD_ROWS = 100;
const NAME_PX = 290;

/** Tells the charts which run the pointer is on. */
export const pointed = new EventTarget();

/** @param {Pick<Row, "status" | "lost">} row */
export function statusOf(row) {
  const word = row.lost ? "lost" : row.status;
  return h("span", { class: `status ${word}` }, word);
}

/** The rows under their groups' headings. @param {Row[]} rows @returns {(Row | Heading)[]} */
function withHeadings(rows) {
  if (!url.get("group")) return rows;
  const [folded, items] = [new Set(url.all("fold")), /** @type {(Row | Heading)[]} */ ([])];
  /** @type {Heading | undefined} */
  let heading;
  for (const row of rows) {
    if (heading?.group !== row.group)
      items.push((heading = { group: row.group, count: 0, isOpen: !folded.has(`=${row.group}`) }));
    heading.count += 1;
    if (heading.isOpen) items.push(row);
  }
  return items;
}

/** @param {string} key */
function head(key) {
  const isSorted = url.get("sort") === key;
  const direction = isSorted && (url.get("desc") ? "descending" : "ascending");
  const sort = () =>
    url.set({
      sort: direction === "descending" ? "" : key,
      desc: direction === "ascending" ? "1" : "",
    });
  const arrow = direction ? { ascending: " ↑", descending: " ↓" }[direction] : "";
  return h(
    "th",
    {
      scope: "col",
      class: fields.metricOf(key) && "number",
      "aria-sort": direction,
      style: { width: `${widthOf(key)}px` },
    },
    button(fields.title(key) + arrow, sort, {
      class: "quiet",
      title: fields.inFilter(key),
      "data-key": key,
    }),
  );
}

/** @param {string} key */
function widthOf(key) {
  const least = { "run:run_name": NAME_PX, "run:created": 150, "run:end_time": 150 }[key] ?? 104;
  return Math.max(least, Math.min(220, 36 + 7 * fields.title(key).length));
}

/** @param {Runs} runs @param {AbortSignal} signal */
export function runTable(runs, signal) {
  const [thead, tbody, count] = [
    h("thead"),
    h("tbody"),
    h("span", { class: "soft grow", role: "status" }),
  ];
  const table = h("table", { "aria-label": "Runs" }, runs.hasColumns && thead, tbody);
  const nothing = h("p", { class: "soft", hidden: true }, "No run matches.");
  const scroller = h(
    "div",
    { class: "runs", tabindex: 0, role: "group", "aria-label": "Runs", onscroll: () => showRows() },
    table,
    nothing,
  );
  /** @type {(Row | Heading)[]} */
  let items = [];
  /** @type {string[]} */
  let columns = [];
  let [shown, range] = [new Set(runs.shown()), ""];

  /** @param {Row} row */
  function runRow(row) {
    const [id, label] = [row.run_id, fields.labelOf(row)];
    // A group's chart has every run of the group.
    const isInAGroup = !runs.hasColumns && Boolean(url.get("group"));
    /** @param {string | null} detail */
    const point = (detail) => () => pointed.dispatchEvent(new CustomEvent("change", { detail }));
    const box = h("input", {
      type: "checkbox",
      checked: shown.has(id) || isInAGroup,
      disabled: isInAGroup,
      "aria-label": `Show ${label}`,
      "data-key": `show ${id}`,
      onchange: () => runs.show(id, box.checked),
    });
    return h(
      "tr",
      { onpointerenter: point(id), onpointerleave: point(null) },
      h(
        "td",
        {},
        h(
          "div",
          { class: "name" },
          box,
          dot(colorOf(id)),
          h(
            "a",
            {
              class: "clip",
              href: url.runLink(id),
              title: row.note ? `${label}\n${row.note}` : label,
              "data-key": id,
            },
            label,
          ),
          runs.hasColumns ? editButton(row, "quiet") : row.status !== "success" && statusOf(row),
        ),
      ),
      columns.map((key) =>
        key === "run:status"
          ? h("td", {}, statusOf(row))
          : h(
              "td",
              { class: fields.metricOf(key) && "number", title: fields.textOf(row, key) },
              fields.textOf(row, key),
            ),
      ),
    );
  }

  /** @param {Heading} heading */
  function headingRow({ group, count, isOpen }) {
    const fold = () => url.set({ fold: url.toggled("fold", `=${group}`) });
    const text = `${fields.title(url.get("group"))} = ${group ?? "none"}`;
    const mayGoOn = runs.cursor && runs.rows.at(-1)?.group === group;
    return h(
      "tr",
      { class: "group" },
      h(
        "th",
        { colspan: columns.length + 1, scope: "rowgroup" },
        button(isOpen ? "▾" : "▸", fold, {
          class: "quiet",
          "aria-label": text,
          "aria-expanded": String(isOpen),
          "data-key": text,
        }),
        dot(colorOfGroup(group)),
        text,
        " ",
        h("span", { class: "soft" }, `${count}${mayGoOn ? "+" : ""}`),
      ),
    );
  }

  /** @param {number} rows */
  const spacer = (rows) =>
    rows > 0 &&
    h(
      "tr",
      { class: "spacer", "aria-hidden": "true" },
      h("td", { style: { height: `${rows * ROW_PX}px` } }),
    );

  function showRows() {
    const top = Math.min(scroller.scrollTop, items.length * ROW_PX - scroller.clientHeight);
    const first = Math.max(0, Math.floor(top / ROW_PX) - SPARE_ROWS);
    const end = Math.min(
      items.length,
      first + Math.ceil(scroller.clientHeight / ROW_PX) + 2 * SPARE_ROWS,
    );
    if (end + LOAD_AHEAD_ROWS > items.length && !runs.error) runs.extend();
    if (range === `${first} ${end}`) return;
    range = `${first} ${end}`;
    fill(
      tbody,
      spacer(first),
      items.slice(first, end).map((item) => ("run_id" in item ? runRow(item) : headingRow(item))),
      spacer(items.length - end),
    );
  }

  function update() {
    const isDull = (/** @type {string} */ key) =>
      key.startsWith("params:") && !fields.differs(runs.rows, key);
    columns = runs.hasColumns
      ? runs
          .columns()
          .filter((key) => key !== "run:run_name" && !(url.get("differing") && isDull(key)))
      : [];
    [items, shown, range] = [withHeadings(runs.rows), new Set(runs.shown()), ""];
    const all = ["run:run_name", ...columns];
    if (runs.hasColumns)
      table.style.minWidth = `${all.reduce((sum, key) => sum + widthOf(key), 0)}px`;
    fill(thead, h("tr", {}, all.map(head)));
    const total = counted(runs.rows.length, "run").replace(" ", runs.cursor ? "+ " : " ");
    count.textContent = !runs.isLoaded
      ? ""
      : [
          total,
          shown.size !== runs.rows.length && `${shown.size} shown`,
          runs.damaged && `${runs.damaged} damaged`,
        ]
          .filter(Boolean)
          .join(", ");
    nothing.hidden = !runs.isLoaded || runs.rows.length > 0;
    showRows();
  }

  runs.watch(signal, update);
  url.watch(["differing", "fold"], signal, update);
  url.watch(["filter", "brush", "sort", "desc", "group", "deleted"], signal, () =>
    scroller.scrollTo({ top: 0 }),
  );
  const resizes = new ResizeObserver(showRows);
  resizes.observe(scroller);
  signal.addEventListener("abort", () => resizes.disconnect());

  /** @param {string} only */
  const reset = (only) => () => url.set({ only, show: [], hide: [] });
  const bar = h(
    "div",
    { class: "list-bar row" },
    count,
    button("All", reset(""), { class: "quiet", title: "Show the first 100 runs" }),
    button("None", reset("1"), { class: "quiet", title: "Show no run, to choose some" }),
    runs.hasColumns && [
      toggle("Only differing", "differing", signal),
      toggle("Deleted", "deleted", signal),
      button("Columns", () => pickFields("Columns", "column", runs.keys(), runs.columns())),
    ],
  );
  return [bar, scroller];
}
