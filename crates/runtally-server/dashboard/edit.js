// Renaming, tagging, noting and deleting a run.

import * as api from "./api.js";
import { button, dialog, h, messageOf } from "./dom.js";
import { labelOf } from "./fields.js";
import { setting } from "./format.js";
import { announce } from "./live.js";
import { mayEdit } from "./session.js";

/** @typedef {Pick<api.Row, "run_id" | "name" | "note" | "tags" | "deleted">} Editable */

/** Nothing, for a reader. @param {Editable} run @param {string} look */
export function editButton(run, look) {
  const props = {
    class: look,
    "aria-label": `Edit ${labelOf(run)}`,
    "data-key": `edit ${run.run_id}`,
  };
  return mayEdit() && button("Edit", () => dialog("Edit run", (close) => form(run, close)), props);
}

/** Only what differs from `before`, so that a tag which is left alone keeps its type. @param {Map<string, string>} before @param {string} text */
function tagChanges(before, text) {
  const lines = text.split("\n").filter((line) => line.trim());
  const known = new Map([...before].map(([key, line]) => [line, key]));
  const kept = new Set(lines.flatMap((line) => known.get(line) ?? []));
  const set = lines
    .filter((line) => !known.has(line))
    .map((line) => {
      const [key, ...value] = line.split("=");
      kept.add(key.trim());
      return { set_tag: [key.trim(), value.length ? value.join("=").trim() : true] };
    });
  return [
    ...[...before.keys()].filter((key) => !kept.has(key)).map((key) => ({ remove_tag: key })),
    ...set,
  ];
}

/** @param {Editable} run @param {() => void} close */
function form(run, close) {
  const before = new Map(
    Object.entries(run.tags).map(([key, it]) => [
      key,
      (it === true ? key : `${key}=${setting(it)}`).replace(/[\r\n]+/g, " "),
    ]),
  );
  const name = h("input", { value: run.name, required: run.name !== null });
  const tags = h("textarea", { rows: 4, spellcheck: "false" }, [...before.values()].join("\n"));
  const note = h("textarea", { rows: 3 }, run.note);
  const refusal = h("p", { class: "problem", role: "alert" });
  /** @param {unknown[]} amendments */
  const amend = (amendments) =>
    api.post(["runs", run.run_id, "amendments"], { amendments }).then(
      () => (close(), announce(new Set([run.run_id]))),
      (why) => (refusal.textContent = messageOf(why)),
    );
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const texts = [
      name.value !== name.defaultValue && { name: name.value },
      note.value !== note.defaultValue && { note: note.value },
    ];
    amend([...texts.filter(Boolean), ...tagChanges(before, tags.value)]);
  };
  if (run.deleted) {
    return h(
      "form",
      {},
      h("p", {}, `${labelOf(run)} is deleted.`),
      refusal,
      h(
        "div",
        { class: "row" },
        button("Restore", () => amend(["restore"]), { class: "primary" }),
        button("Cancel", close),
      ),
    );
  }
  return h(
    "form",
    { onsubmit },
    h("label", { class: "stacked" }, "Name", name),
    h("label", { class: "stacked" }, "Tags, one a line, as key or key=value", tags),
    h("label", { class: "stacked" }, "Note", note),
    h(
      "p",
      { class: "soft" },
      "Changes go into the run's history, and leave its seal as it is. A deleted run can be restored.",
    ),
    refusal,
    h(
      "div",
      { class: "row" },
      h("button", { class: "primary" }, "Save"),
      button("Cancel", close),
      h("span", { class: "grow" }),
      button("Delete", () => amend(["delete"]), { class: "danger" }),
    ),
  );
}
