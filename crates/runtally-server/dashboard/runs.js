// The runs that match the filter, as far as they have been loaded, and which of them are shown.

import * as api from "./api.js";
import * as fields from "./fields.js";
import { naturally } from "./format.js";
import * as live from "./live.js";
import { colorOf } from "./theme.js";
import * as url from "./url.js";

const FIRST_PAGE = 200;
const LATER_PAGE = 2000;
/** Up to so many rows are all loaded again when a run changes, which keeps their order right. */
const RELOADED = 1000;
const SHOWN_BY_DEFAULT = 100;
const DEFAULT_PARAMS = 12;
const DEFAULT_METRICS = 4;

/** The filter, with the ranges that are brushed. */
export function wholeFilter() {
  const conditions = [url.get("filter").trim(), ...brushes().map(conditionOf)].filter(Boolean);
  return conditions.length > 1
    ? conditions.map((it) => `(${it})`).join(" AND ")
    : (conditions[0] ?? "");
}

/** @typedef {{ key: string, range?: [number, number], among?: unknown[] }} Brush */

/** @returns {Brush[]} */
export function brushes() {
  return url.all("brush").flatMap((text) => {
    try {
      const brush = JSON.parse(text);
      return typeof brush.key === "string" && Array.isArray(brush.range ?? brush.among)
        ? [brush]
        : [];
    } catch {
      return [];
    }
  });
}

/** @param {string} key @param {Brush | null} brush */
export function setBrush(key, brush) {
  const all = [...brushes().filter((it) => it.key !== key), ...(brush ? [brush] : [])];
  url.set({ brush: all.map((it) => JSON.stringify(it)) }, { isAStep: true });
}

/** @param {Brush} brush */
export function conditionOf({ key, range, among }) {
  const field = fields.inFilter(key);
  return range
    ? `${field} >= ${range[0]} AND ${field} <= ${range[1]}`
    : `${field} IN (${among?.map(fields.literal).join(", ")})`;
}

/** @param {Iterable<string>} ids */
export function filterOfIds(ids) {
  return `run_id IN (${[...ids].map(fields.literal).join(", ")})`;
}

export class Runs extends EventTarget {
  /** @type {api.Row[]} */
  rows = [];
  /** Those that the shown runs have. @type {string[]} */
  metrics = [];
  /** The same, with those first that most likely tell how a run went. @type {string[]} */
  results = [];
  /** @type {string | null} */
  cursor = null;
  /** @type {unknown} */
  error = null;
  damaged = 0;
  isLoaded = false;
  /** What `rows` answer, so that a page which comes late is not added to another search's. */
  #search = "";
  #isStale = false;
  #isExtending = false;
  #reload;

  /** @param {AbortSignal} signal @param {boolean} hasColumns Whether rows need their metrics. */
  constructor(signal, hasColumns) {
    super();
    this.hasColumns = hasColumns;
    this.#reload = api.latest(
      signal,
      (signal) => this.#load(signal),
      (error) => this.#fail(error),
    );
    url.watch(
      ["filter", "brush", "sort", "desc", "group", "deleted", "column", "show", "hide", "only"],
      signal,
      this.#reload,
    );
    live.onChange(signal, (changed) => this.#refresh(changed));
  }

  /** Calls `listener` whenever the rows have changed. @param {AbortSignal} signal @param {() => unknown} listener */
  watch(signal, listener) {
    this.addEventListener("change", listener, { signal });
  }

  /** The ids of the runs that charts show. */
  shown() {
    const first = url.get("only")
      ? []
      : this.rows.slice(0, SHOWN_BY_DEFAULT).map((row) => row.run_id);
    const hidden = new Set(url.all("hide"));
    return [...new Set([...first, ...url.all("show")])].filter((id) => !hidden.has(id));
  }

  /** @param {string} id @param {boolean} isShown */
  show(id, isShown) {
    const isByDefault =
      !url.get("only") && this.rows.slice(0, SHOWN_BY_DEFAULT).some((row) => row.run_id === id);
    url.set({
      show: url.toggled("show", id, isShown && !isByDefault),
      hide: url.toggled("hide", id, !isShown && isByDefault),
    });
  }

  /** The keys of every field that is known. */
  keys() {
    const some = this.rows.slice(0, LATER_PAGE);
    return [
      ...fields.ATTRIBUTE_KEYS,
      ...fields.keysIn(some, "params"),
      ...fields.keysIn(some, "tags"),
      ...this.metrics.flatMap(fields.keysOfMetric),
    ];
  }

  /** The keys of the table's columns after the name. */
  columns() {
    if (url.all("column").length) return url.all("column");
    const some = this.rows.slice(0, FIRST_PAGE);
    const params = fields.byPresence(some, fields.keysIn(some, "params"));
    const differing = params.filter((key) => fields.differs(some, key));
    const metrics = this.results.slice(0, DEFAULT_METRICS).map((name) => `last:${name}`);
    return [
      "run:status",
      "run:created",
      ...metrics,
      ...[...new Set([...differing, ...params])].slice(0, DEFAULT_PARAMS),
    ];
  }

  /** Loads the next page, if there is one. */
  async extend() {
    if (!this.cursor || this.#isExtending) return;
    const [search, cursor] = [this.#search, this.cursor];
    this.#isExtending = true;
    try {
      /** @type {api.Page} */
      const page = await api.get(["table"], { ...JSON.parse(search), limit: LATER_PAGE, cursor });
      if (search === this.#search && cursor === this.cursor)
        [this.rows, this.cursor] = [this.rows.concat(page.runs), page.cursor];
      this.#isExtending = false;
      this.#tell();
    } catch (error) {
      this.#fail(error);
      this.#isExtending = false;
    }
  }

  #query() {
    const [group, sort] = [url.get("group"), url.get("sort")];
    const order = sort
      ? `${fields.inFilter(sort)} ${url.get("desc") ? "DESC" : "ASC"}`
      : "created DESC";
    return {
      filter: wholeFilter(),
      order_by: [group && fields.inFilter(group), order],
      group_by: group && fields.inFilter(group),
      deleted: Boolean(url.get("deleted")),
      metric: this.hasColumns ? [...new Set(this.columns().map(fields.metricOf))] : [],
    };
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    do {
      const search = JSON.stringify(this.#query());
      if (this.#isStale || search !== this.#search || this.error) {
        const limit =
          search === this.#search
            ? Math.max(FIRST_PAGE, Math.min(this.rows.length, RELOADED))
            : FIRST_PAGE;
        /** @type {api.Page} */
        const page = await api.get(["table"], { ...JSON.parse(search), limit }, signal);
        [this.rows, this.cursor, this.damaged, this.#search] = [
          page.runs,
          page.cursor,
          page.damaged.length,
          search,
        ];
        for (const row of this.rows.slice(0, SHOWN_BY_DEFAULT).reverse()) colorOf(row.run_id);
      }
      const run = this.shown().length
        ? this.shown()
        : this.rows.slice(0, SHOWN_BY_DEFAULT).map((row) => row.run_id);
      /** @type {Record<string, number>} */
      const counts = await api.get(["metric-names"], { run }, signal);
      this.metrics = Object.keys(counts).sort(naturally);
      this.results = fields.byInterest([...this.metrics].sort((a, b) => counts[b] - counts[a]));
      [this.error, this.#isStale] = [null, false];
      // The default columns depend on the metrics that have just come.
    } while (JSON.stringify(this.#query()) !== this.#search);
    this.isLoaded = true;
    this.#tell();
  }

  /** @param {live.Changed} changed */
  async #refresh(changed) {
    if (!changed || this.rows.length <= RELOADED) {
      this.#isStale = true;
      return this.#reload();
    }
    const search = this.#search;
    const query = {
      ...JSON.parse(search),
      filter: filterOfIds([...changed].slice(0, SHOWN_BY_DEFAULT)),
    };
    /** @type {api.Page | void} */
    const page = await api.get(["table"], query).catch((error) => this.#fail(error));
    if (!page || search !== this.#search) return;
    const [asked, now] = [
      new Set([...changed].slice(0, SHOWN_BY_DEFAULT)),
      new Map(page.runs.map((row) => [row.run_id, row])),
    ];
    this.rows = this.rows.flatMap((row) =>
      asked.has(row.run_id) ? (now.get(row.run_id) ?? []) : row,
    );
    this.#tell();
  }

  /** @param {unknown} error */
  #fail(error) {
    this.error = error;
    this.#tell();
  }

  #tell() {
    this.dispatchEvent(new Event("change"));
  }
}
