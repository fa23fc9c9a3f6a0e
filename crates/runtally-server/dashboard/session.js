// Who is looking, and the login.

import * as api from "./api.js";
import { h, messageOf } from "./dom.js";

/** @type {{ role: string, token_name: string | null }} */
export let session = { role: "read", token_name: null };

export function mayEdit() {
  return session.role !== "read";
}

export async function enter() {
  session = await api.get(["session"]);
}

export async function logOut() {
  await api.post(["logout"], {}).finally(() => location.reload());
}

export function loginPage() {
  const token = h("input", {
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
  });
  const refusal = h("p", { class: "problem", role: "alert" });
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    api.post(["login"], { token: token.value.trim() }).then(
      () => location.reload(),
      (why) => (refusal.textContent = messageOf(why)),
    );
  };
  return h(
    "main",
    {},
    h(
      "form",
      { class: "card alone", onsubmit },
      h("h1", {}, "Log in to Runtally"),
      // A password manager files the token under this name.
      h("input", { hidden: true, autocomplete: "username", value: "runtally" }),
      h("label", { class: "stacked" }, "Token", token),
      refusal,
      h("button", { class: "primary" }, "Log in"),
      h(
        "p",
        { class: "soft" },
        "Whoever runs this server can make you one with ",
        h("code", {}, "runtally token create"),
        ". If that is you, and the server has printed a login link, open the link.",
      ),
    ),
  );
}
