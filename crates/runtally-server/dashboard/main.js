// The frame of the page, and which view its URL stands for.

import * as api from "./api.js";
import { button, fill, h, problem } from "./dom.js";
import * as live from "./live.js";
import { runView } from "./run-view.js";
import { enter, loginPage, logOut, session } from "./session.js";
import { spendView } from "./spend-view.js";
import { switchTheme } from "./theme.js";
import * as url from "./url.js";
import { workspace } from "./workspace.js";

const VIEWS = ["Charts", "Runs", "Compare", "Spend"];
const RETRY_MS = 2000;

const loggedIn = new AbortController();

/** @param {AbortSignal} signal */
function view(signal) {
  const [first, second, third, fourth] = url.path();
  if (first === "run" && second) return { name: "", page: runView(second, third, signal) };
  // MLflow's client prints links of this form.
  if (first === "experiments" && third === "runs" && fourth)
    return { name: "", page: runView(fourth, undefined, signal) };
  const name = VIEWS.find((it) => it.toLowerCase() === first) ?? VIEWS[0];
  return {
    name,
    page: name === "Spend" ? spendView(signal) : workspace(name.toLowerCase(), signal),
  };
}

async function start() {
  await enter();
  const [nav, banner] = [
    h("nav", { class: "tabs", "aria-label": "Views" }),
    h("div", { class: "banner", role: "status" }),
  ];
  const top = h(
    "header",
    {},
    h(
      "div",
      { class: "top" },
      h(
        "div",
        { class: "brand" },
        h("img", { src: "ui/icon.svg", alt: "", width: 22, height: 22 }),
        h("span", {}, "Runtally"),
      ),
      nav,
      session.token_name !== null && [
        h("span", { class: "soft" }, `${session.token_name} (${session.role})`),
        button("Log out", logOut, { class: "quiet" }),
      ],
      button("◐", switchTheme, {
        class: "quiet",
        "aria-label": "Switch between light and dark",
        style: { fontSize: "17px" },
      }),
    ),
    banner,
  );
  // Listening comes first, so that nothing can change unseen between a read and the stream.
  await live.connect(loggedIn.signal, (isConnected) =>
    fill(banner, !isConnected && "The connection to the server is lost. Trying again…"),
  );
  let life = new AbortController();
  url.watch(["/"], loggedIn.signal, () => {
    life.abort();
    life = new AbortController();
    const { name, page } = view(AbortSignal.any([life.signal, loggedIn.signal]));
    document.title = [name, "Runtally"].filter(Boolean).join(" · ");
    fill(
      nav,
      VIEWS.map((it) =>
        h(
          "a",
          { href: `#/${it.toLowerCase()}`, "aria-current": it === name && "page", "data-key": it },
          it,
        ),
      ),
    );
    if (!loggedIn.signal.aborted) fill(document.body, top, page);
  });
}

api.refusals.addEventListener("login", () => {
  if (!loggedIn.signal.aborted) fill(document.body, loginPage());
  loggedIn.abort();
});

start().catch((why) => {
  if (loggedIn.signal.aborted) return;
  fill(
    document.body,
    h("main", {}, h("section", { class: "card alone" }, h("h1", {}, "Runtally"), problem(why))),
  );
  const retry = () =>
    api.get(["session"]).then(
      () => location.reload(),
      () => setTimeout(retry, RETRY_MS),
    );
  setTimeout(retry, RETRY_MS);
});
