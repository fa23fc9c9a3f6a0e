// What a run is, its seal, and how it has been changed.

import * as api from "./api.js";
import { button, card, facts, fill, h, problem, table } from "./dom.js";
import * as format from "./format.js";
import * as url from "./url.js";

/** @typedef {import("./run-view.js").Shown} Shown */

const MAX_METRICS = 500;

/** @param {unknown} value @param {string} [prefix] @returns {[string, string][]} */
function flat(value, prefix = "") {
  const isNested = typeof value === "object" && value !== null && !Array.isArray(value);
  if (!isNested) return prefix ? [[prefix, format.setting(value)]] : [];
  return Object.entries(value).flatMap(([key, inner]) =>
    flat(inner, prefix ? `${prefix}.${key}` : key),
  );
}

/** @param {api.Details} run */
function sealCard({ run_id, tracking_store_hash: seal }) {
  const result = h("div", { role: "status" });
  const expect = h("input", {
    class: "grow",
    "aria-label": "A seal that you kept",
    placeholder: "Against a seal that you kept elsewhere, if you have one",
    style: { maxWidth: "560px" },
    spellcheck: "false",
  });
  const verify = button(
    "Verify",
    async () => {
      verify.disabled = true;
      fill(result, "Recomputing from every point and file…");
      try {
        /** @type {{ ok: boolean, damage: { message: string }[], runs: { collected: string[] }[] }} */
        const { ok, damage, runs } = await api.get(["runs", run_id, "verify"], {
          expect: expect.value.trim(),
        });
        const lacking = runs[0]?.collected.length
          ? ` The content of ${format.counted(runs[0].collected.length, "file")} has been collected.`
          : "";
        fill(
          result,
          ok
            ? h(
                "p",
                { class: "good" },
                h("b", {}, "Intact. "),
                `The server has recomputed all that is stored of this run.${lacking}`,
              )
            : h(
                "div",
                { class: "problem" },
                h("b", {}, "Damaged."),
                h(
                  "ul",
                  {},
                  damage.map(({ message }) => h("li", {}, message)),
                ),
              ),
        );
      } catch (why) {
        fill(result, problem(why));
      }
      verify.disabled = false;
    },
    { class: "primary" },
  );
  return card(
    "Seal",
    seal ? h("code", {}, seal) : h("p", { class: "soft" }, "The run is sealed when it ends."),
    h("div", { class: "row" }, verify, seal && expect),
    result,
  );
}

/** @param {api.Details} run */
function about(run) {
  const { started_at, ended_at, forked_from, manifest } = run;
  const command = Array.isArray(manifest.command) ? manifest.command.join(" ") : "";
  const others = Object.entries(manifest).filter(
    ([key]) => !["name", "project", "params", "tags", "attempt", "command"].includes(key),
  );
  /** @type {[string, import("./dom.js").Child][]} */
  const own = [
    ["Id", h("code", {}, run.run_id)],
    ["Started", format.time(started_at, true)],
    [
      "Took",
      started_at &&
        ended_at &&
        format.duration((Date.parse(ended_at) - Date.parse(started_at)) / 1000),
    ],
    ["Points", run.metric_events.toLocaleString("en")],
    ["Resumed", run.segment_count > 1 && format.counted(run.segment_count - 1, "time")],
    [
      "Fork of",
      forked_from &&
        h(
          "a",
          { href: url.runLink(forked_from.run_id) },
          `${forked_from.run_id} at step ${forked_from.step}`,
        ),
    ],
    ["Note", run.note && h("p", { class: "note" }, run.note)],
    ...flat(run.end_metadata, "end"),
  ];
  return [
    card("Run", facts(own.filter(([, value]) => value))),
    card(
      "Source",
      facts([
        ...(command ? /** @type {[string, Node][]} */ ([["command", h("code", {}, command)]]) : []),
        ...flat(Object.fromEntries(others)),
      ]),
    ),
    card("Tags", facts(flat(run.tags))),
  ];
}

/** @param {Shown} shown */
export function overviewTab({ run, watch }) {
  const column = () => h("div", { class: "sections" });
  const [seal, left, right] = [h("div"), column(), column()];
  watch(
    () => run().tracking_store_hash,
    () => fill(seal, sealCard(run())),
  );
  watch(run, () => {
    const metrics = run().metrics.filter(({ name }) => !name.startsWith("system/"));
    const rows = metrics
      .slice(0, MAX_METRICS)
      .map((it) => [
        it.name,
        it.value === null ? "" : format.number(Number(it.value)),
        ...[it.last, it.min, it.max, it.count].map((value) => format.number(Number(value))),
      ]);
    fill(left, about(run()));
    fill(
      right,
      card(
        "Metrics",
        table("Metrics", ["Metric", "Value", "Last", "Min", "Max", "Points"], rows, 1),
        metrics.length > MAX_METRICS &&
          h("p", { class: "soft" }, `The first ${MAX_METRICS} of ${metrics.length}.`),
      ),
      card("Parameters", facts(flat(run().params))),
    );
  });
  return [seal, h("div", { class: "cards" }, left, right)];
}

/**
 * @typedef {object} Happening
 * @property {"segment" | "amendment"} kind
 * @property {string} at
 * @property {string | null} author
 * @property {boolean} after_seal
 * @property {string} [action]
 * @property {string | null} [key]
 * @property {unknown} [value]
 * @property {string} [status]
 * @property {number | null} [from_step]
 * @property {string | null} [tracking_store_hash]
 */

/** @param {Happening} it @param {number} index */
function happening(it, index) {
  const what =
    it.kind === "amendment"
      ? it.action?.replaceAll("_", " ")
      : index === 0
        ? "began"
        : `resumed${typeof it.from_step === "number" ? ` from step ${it.from_step}` : ""}`;
  const detail =
    it.kind === "amendment"
      ? [it.key, format.setting(it.value)].filter(Boolean).join(" = ")
      : h("span", {}, `${it.status} `, h("code", {}, it.tracking_store_hash?.slice(0, 16)));
  return [format.time(it.at, true), it.author, what, detail, it.after_seal ? "after a seal" : ""];
}

/** @param {Shown} shown */
export function historyTab({ run, watch, signal }) {
  const box = h("div");
  const load = api.latest(
    signal,
    async (signal) => {
      /** @type {Happening[]} */
      const all = await api.get(["runs", run().run_id, "history"], {}, signal);
      fill(
        box,
        card(
          "Every change, in a hash chain",
          table("History", ["When", "Who", "What", "Detail", "Sealed"], all.map(happening)),
        ),
      );
    },
    (why) => fill(box, problem(why)),
  );
  watch(() => ({ ...run(), metrics: [], metric_events: 0 }), load);
  return box;
}
