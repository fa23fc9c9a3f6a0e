// A run's files, and what it printed. Content is only ever shown as text or saved.

import * as api from "./api.js";
import { card, fill, h, problem, table } from "./dom.js";
import * as format from "./format.js";
import * as url from "./url.js";

/** @typedef {import("./run-view.js").Shown} Shown */

const MAX_TEXT_BYTES = 1 << 20;
const MAX_FILES = 2000;
const TEXT =
  /\.(txt|log|json|jsonl|ya?ml|csv|tsv|md|py|toml|cfg|ini|html?|svg|xml|sh)$|(^|\/)MLmodel$/i;

/** Those that have content, by name. @param {api.Details} run */
export function filesOf(run) {
  const present = run.artifacts.filter((it) => it.status === "active" && !it.collected_at);
  return present.sort(
    (a, b) =>
      format.naturally(a.name ?? "", b.name ?? "") || a.created_at.localeCompare(b.created_at),
  );
}

/** Of a long file, only one end. @param {string} run @param {api.Artifact} file @param {AbortSignal} signal */
export async function textOf(run, file, signal, fromTheEnd = false) {
  const isLong = file.artifact_size_bytes > MAX_TEXT_BYTES;
  const range = fromTheEnd ? `bytes=-${MAX_TEXT_BYTES}` : `bytes=0-${MAX_TEXT_BYTES - 1}`;
  const text = await (
    await api.request(api.contentOf(run, file), { signal, headers: isLong ? { range } : {} })
  ).text();
  return !isLong
    ? text
    : fromTheEnd
      ? `[only the last MiB]\n${text}`
      : `${text}\n[only the first MiB]`;
}

/** Without colour codes, and with the last state of each progress bar. @param {string} text */
function asATerminalShows(text) {
  const plain = text
    .split("\u001b")
    .map((part, at) => (at ? part.replace(/^\[[\d;?]*[A-Za-z]/, "") : part))
    .join("");
  return plain
    .split("\n")
    .map((line) => line.split("\r").filter(Boolean).at(-1) ?? "")
    .join("\n");
}

/** @param {string} run @param {api.Artifact} file @param {string} text */
function saveLink(run, file, text) {
  return h(
    "a",
    { href: api.contentOf(run, file), download: (file.name ?? file.artifact_id).split("/").at(-1) },
    text,
  );
}

/** @param {Shown} shown */
export function outputTab({ run, watch, signal }) {
  const box = h("div", { class: "sections" });
  const logs = () =>
    filesOf(run()).filter((it) => /(^|\/)(output|cout)(\.[\w.]+)?\.(log|txt)$/.test(it.name ?? ""));
  watch(
    logs,
    api.latest(
      signal,
      async (signal) => {
        const texts = await Promise.all(
          logs().map((file) => textOf(run().run_id, file, signal, true)),
        );
        const cards = logs().map((file, at) =>
          card(
            file.name ?? "",
            h("pre", {}, asATerminalShows(texts[at] ?? "")),
            saveLink(run().run_id, file, "Download"),
          ),
        );
        fill(
          box,
          cards.length
            ? cards
            : h(
                "p",
                { class: "soft" },
                "No output is stored. The Python package and run exec store what a job prints.",
              ),
        );
      },
      (why) => fill(box, problem(why)),
    ),
  );
  return box;
}

/** @param {Shown} shown */
export function filesTab({ run, watch, signal }) {
  const [list, preview] = [h("div"), h("div")];
  /** @param {api.Artifact} file */
  const row = (file) => {
    const [name, isThere] = [file.name ?? file.artifact_id, !file.collected_at];
    const view = h(
      "button",
      {
        class: "quiet",
        "aria-label": `View ${name}`,
        onclick: () => url.set({ file: file.artifact_id }),
      },
      "View",
    );
    return [
      isThere ? saveLink(run().run_id, file, name) : name,
      h("code", {}, file.artifact_digest.slice(0, 16)),
      format.time(file.created_at),
      !isThere ? "collected" : file.status !== "active" ? file.status : TEXT.test(name) && view,
      format.bytes(file.artifact_size_bytes),
    ];
  };
  watch(
    () => run().artifacts,
    () => {
      const files = [...run().artifacts].sort((a, b) =>
        format.naturally(a.name ?? "", b.name ?? ""),
      );
      const title = `${files.length > MAX_FILES ? `The first ${MAX_FILES} of ` : ""}${format.counted(files.length, "file")}`;
      fill(
        list,
        card(
          title,
          files.length > 0 &&
            table(
              "Files",
              ["Name", "SHA-256", "Stored", "Content", "Size"],
              files.slice(0, MAX_FILES).map(row),
              4,
            ),
        ),
      );
    },
  );
  url.watch(
    ["file"],
    signal,
    api.latest(
      signal,
      async (signal) => {
        const file = run().artifacts.find((it) => it.artifact_id === url.get("file"));
        fill(
          preview,
          file && card(file.name ?? "", h("pre", {}, await textOf(run().run_id, file, signal))),
        );
        if (file) preview.scrollIntoView({ block: "nearest" });
      },
      (why) => fill(preview, problem(why)),
    ),
  );
  return [list, preview];
}
