// Budgets: what is spent, held and left, over time, and by model, key, run and day.

import * as api from "./api.js";
import { lineChart } from "./chart.js";
import { button, card, fill, h, problem, table } from "./dom.js";
import * as url from "./url.js";

/**
 * @typedef {object} Budget
 * @property {string} id
 * @property {string | null} name
 * @property {string | null} parent
 * @property {string} owner
 * @property {string} unit
 * @property {number | null} total
 * @property {number | null} per_day
 * @property {number | null} per_week
 * @property {number | null} per_month
 * @property {number | null} remaining_total
 * @property {number} spent
 * @property {number} reserved
 * @property {number | null} remaining
 * @property {string | null} standing_denial
 */
/** @typedef {{ name: string | null, spent: number, held: number, estimated: number, calls: number, unknown?: number }} Share */
/** @typedef {{ timeline: { at: string, spent: number, held: number, total: number | null }[], by_model: Share[], by_key: Share[], by_run: Share[], by_day: Share[] }} Spending */

const LOOK_EVERY_MS = 1500;
const MAX_SHARES = 200;
const COLORS = { spent: "#3b7be8", held: "#ef7b1e", remaining: "#22a565" };

/** @param {number | null} amount @param {string} unit */
function money(amount, unit) {
  if (amount === null) return "no limit";
  if (unit !== "nanousd") return `${amount.toLocaleString("en")} ${unit}`;
  return (amount / 1e9).toLocaleString("en", {
    style: "currency",
    currency: "USD",
    maximumFractionDigits: Math.abs(amount) < 1e9 ? 6 : 2,
  });
}

/** @param {Budget} budget */
function limits({ total, per_day, per_week, per_month, unit }) {
  const all = { "in all": total, "a day": per_day, "a week": per_week, "a month": per_month };
  const set = Object.entries(all).filter(([, amount]) => amount !== null);
  return set.map(([span, amount]) => `${money(amount, unit)} ${span}`).join(", ") || "none";
}

/** @param {Share} share @param {string} unit */
function spentOn({ spent, unknown }, unit) {
  if (!unknown) return money(spent, unit);
  return spent ? `${money(spent, unit)} + unknown` : "unknown";
}

/** @param {number} spent @param {number} held @param {number} whole */
function meter(spent, held, whole) {
  /** @param {number} part @param {string} background */
  const bar = (part, background) =>
    h("span", { style: { width: `${(100 * part) / (whole || 1)}%`, background } });
  return h("div", { class: "meter" }, bar(spent, COLORS.spent), bar(held, COLORS.held));
}

/** @param {string} noun @param {Share[]} shares @param {string} unit */
function sharesCard(noun, shares, unit) {
  const most = shares.reduce((most, it) => Math.max(most, it.spent + it.held), 0);
  const rows = shares
    .slice(0, MAX_SHARES)
    .map((it) => [
      it.name ?? "not stated",
      meter(it.spent, it.held, most),
      it.calls,
      money(it.held, unit),
      spentOn(it, unit),
    ]);
  return card(
    `By ${noun.toLowerCase()}`,
    table(`Spend by ${noun}`, [noun, "Share", "Calls", "Held", "Spent"], rows, 2),
    shares.length > MAX_SHARES &&
      h("p", { class: "soft" }, `The first ${MAX_SHARES} of ${shares.length}.`),
  );
}

/** Each amount holds until the next moment. @param {Budget} budget @param {Spending["timeline"]} timeline */
function linesOf({ remaining, remaining_total, unit }, timeline) {
  const corners = timeline.flatMap((it, at) =>
    at ? [{ ...timeline[at - 1], at: it.at }, it] : [it],
  );
  /** @param {keyof typeof COLORS} key @param {(moment: (typeof corners)[0]) => number} amount */
  const line = (key, amount, moments = corners) => ({
    key,
    label: key === "remaining" && remaining !== remaining_total ? "remaining in all" : key,
    color: COLORS[key],
    x: moments.map((it) => Date.parse(it.at) / 1000),
    y: moments.map((it) => amount(it) / (unit === "nanousd" ? 1e9 : 1)),
  });
  const limited = corners.slice(corners.map((it) => it.total).lastIndexOf(null) + 1);
  return [
    line("spent", (it) => it.spent),
    line("held", (it) => it.held),
    ...(limited.length
      ? [line("remaining", (it) => Number(it.total) - it.spent - it.held, limited)]
      : []),
  ];
}

/** @param {AbortSignal} signal */
export function spendView(signal) {
  /** @type {import("./lines.js").Line[]} */
  let lines = [];
  let [listed, detailed] = ["", ""];
  const [list, figures, shares] = [
    h("div"),
    h("div", { class: "row figures" }),
    h("div", { class: "cards" }),
  ];
  const chart = lineChart(
    {
      title: "Over time",
      look: () => ({ axis: "time", kind: "time" }),
      exported: async () => lines,
    },
    signal,
  );
  const detail = h(
    "div",
    { class: "sections", hidden: true },
    h("div", { class: "card" }, figures),
    h("div", { class: "tall" }, chart.element),
    shares,
  );

  /** @param {Budget} it @param {Budget} chosen @param {Budget[]} all */
  const row = (it, chosen, all) => [
    button(it.name ?? it.id, () => url.set({ budget: it.id }), {
      "aria-pressed": String(it === chosen),
    }),
    all.find((other) => other.id === it.parent)?.name ?? it.parent ?? "",
    it.owner,
    it.standing_denial?.split(".").at(-1)?.replaceAll("_", " ") ??
      meter(it.spent, it.reserved, it.spent + it.reserved + Math.max(it.remaining ?? 0, 0)),
    ...[it.spent, it.reserved, it.remaining].map((amount) => money(amount, it.unit)),
    limits(it),
  ];

  const reload = api.latest(
    signal,
    async (signal) => {
      /** @type {Budget[]} */
      const budgets = await api.get(["budgets"], {}, signal);
      const chosen = budgets.find((it) => it.id === url.get("budget")) ?? budgets[0];
      if (listed !== (listed = JSON.stringify([budgets, chosen]))) {
        const heads = ["Budget", "Within", "Owner", "Used", "Spent", "Held", "Remaining", "Limits"];
        fill(
          list,
          chosen
            ? card(
                "Budgets",
                table(
                  "Budgets",
                  heads,
                  budgets.map((it) => row(it, chosen, budgets)),
                  4,
                ),
              )
            : h(
                "section",
                { class: "card alone" },
                h("h2", {}, "Cap what paid calls can cost"),
                h("pre", {}, "runtally budget create --unit usd --total 20"),
              ),
        );
      }
      if (!chosen || detailed === JSON.stringify(chosen)) return;
      /** @type {Spending} */
      const { timeline, by_model, by_key, by_run, by_day } = await api.get(
        ["budgets", chosen.id, "spending"],
        {},
        signal,
      );
      [detailed, detail.hidden] = [JSON.stringify(chosen), false];
      /** @type {[string, number | null][]} */
      const amounts = [
        ["Spent", chosen.spent],
        ["Held", chosen.reserved],
        [
          chosen.remaining === chosen.remaining_total ? "Remaining" : "Remaining for now",
          chosen.remaining,
        ],
      ];
      const estimated = by_day.reduce((sum, it) => sum + it.estimated, 0);
      if (estimated) amounts.splice(1, 0, ["Of that, estimated", estimated]);
      const shown = amounts.map(([name, amount]) => [name, money(amount, chosen.unit)]);
      const unknown = by_day.reduce((sum, it) => sum + (it.unknown ?? 0), 0);
      if (unknown) shown.push(["Calls of unknown cost", String(unknown)]);
      fill(
        figures,
        shown.map(([name, text]) =>
          h("p", {}, h("span", { class: "soft" }, name), h("b", {}, text)),
        ),
      );
      chart.show((lines = linesOf(chosen, timeline)));
      fill(
        shares,
        sharesCard("Model", by_model, chosen.unit),
        by_key.some((it) => it.name) && sharesCard("Key", by_key, chosen.unit),
        sharesCard("Run", by_run, chosen.unit),
        sharesCard("Day", by_day, chosen.unit),
      );
    },
    (why) => ((listed = ""), fill(list, problem(why))),
  );

  url.watch(["budget"], signal, reload);
  (async () => {
    while (!signal.aborted) {
      await new Promise((done) => setTimeout(done, LOOK_EVERY_MS));
      if (!document.hidden) await reload();
    }
  })();
  return h(
    "main",
    {},
    h("h1", { class: "unseen" }, "Spend"),
    h("div", { class: "page" }, list, detail),
  );
}
