import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { assertAccessible, chart, eventually, saved, scenario, shows, sweep } from "./harness.mjs";

const PIXEL = Buffer.from("R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw==", "base64");
const TABS = ["overview", "charts", "media", "system", "output", "files", "history"];

const card = (page, title) =>
  page.locator(".card", { has: page.getByRole("heading", { name: title, exact: true }) });
const tab = (page, name) => page.getByLabel("Parts of the run").getByRole("link", { name }).click();

async function furnished(site) {
  const files = {
    "output.log": "\u001b[32mgo\u001b[0m\n10%\r100%\n",
    "pic_1.gif": PIXEL,
    "pic_20.gif": Buffer.concat([PIXEL, Buffer.of(0)]),
  };
  const manifest = {
    name: "full",
    params: { opt: { lr: 0.1 } },
    command: ["python", "train.py"],
    source: { commit: "abc" },
  };
  const run = await site.run(
    manifest,
    { loss: [2, 1, 3], "system/cpu_percent": [55] },
    { files, isOpen: true },
  );
  const table = { columns: ["x", "y"], data: [[1, "one"]] };
  await site.call("PUT", `runs/${run}/artifacts/t.json?key=answers&step=3&kind=table`, table);
  await site.call("POST", `runs/${run}/end`);
  site.program("run", "tag", run, "stage=paper");
  return run;
}

scenario("a run's page has all of it, also from the link that MLflow prints", async (site) => {
  const run = await furnished(site);
  const page = await site.open(`#/experiments/0/runs/${run}`);
  await shows(card(page, "Parameters").locator("tr"), ["opt.lr 0.1"]);
  await shows(card(page, "Source").locator("tr"), ["command python train.py", "source.commit abc"]);
  await shows(card(page, "Metrics").locator("tbody tr"), ["loss 3 3 1 3 3"]);
  await tab(page, "System");
  await shows(chart(page, "system/cpu_percent").getByRole("listitem"), ["full 55"]);
  await tab(page, "Output");
  await shows(page.locator("pre"), ["go 100%"]);
  await tab(page, "History");
  await shows(page.locator("tbody td:nth-child(n+3):not(:has(code))"), [
    "began",
    "",
    "set tag",
    "stage = paper",
    "after a seal",
  ]);
  await tab(page, "Files");
  assert.equal(
    await saved(page, page.getByRole("link", { name: "output.log" })),
    "\u001b[32mgo\u001b[0m\n10%\r100%\n",
  );

  await tab(page, "Media");
  await shows(card(page, "answers").locator("tr"), ["x y", "1 one"]);
  const image = (page) => page.locator(".media img").evaluate((it) => [it.alt, it.naturalWidth]);
  await eventually(() => image(page), ["pic_20.gif", 1]);
  await page.getByRole("slider").press("ArrowLeft");
  await eventually(() => image(page), ["pic_1.gif", 1]);
  const again = await site.open(page.url());
  await eventually(() => image(again), ["pic_1.gif", 1]);
});

scenario("the seal is verified, and a changed file is named", async (site) => {
  const run = await site.run({ name: "r" }, { loss: [1] }, { files: { "model.bin": "weights" } });
  const page = await site.open(`#/run/${run}`);
  await shows(card(page, "Seal").locator("code"), [
    (await site.call("GET", `runs/${run}`)).tracking_store_hash,
  ]);
  await page.getByRole("button", { name: "Verify" }).click();
  await shows(card(page, "Seal").locator("b"), ["Intact."]);

  const blobs = readdirSync(join(site.folder, ".runtally/blobs"), {
    recursive: true,
    withFileTypes: true,
  }).filter((it) => it.isFile());
  const blob = blobs
    .map((it) => join(it.parentPath, it.name))
    .find((path) => readFileSync(path, "utf8") === "weights");
  writeFileSync(blob, "changed");
  await page.getByRole("button", { name: "Verify" }).click();
  await shows(card(page, "Seal").locator("b"), ["Damaged."]);
  assert.match(await card(page, "Seal").getByRole("listitem").innerText(), /model\.bin/);
});

scenario("a damaged file does not download, however the browser resumes", async (site) => {
  const content = Buffer.alloc(5_000_000, "weights");
  const run = await site.run({ name: "a" }, {}, { files: { "model.bin": content } });
  const folder = join(site.folder, ".runtally/blobs/artifacts");
  content[3_000_000] ^= 1;
  writeFileSync(join(folder, readdirSync(folder)[0]), content);

  const page = await site.open(`/#/run/${run}/files`);
  const link = page.getByRole("link", { name: "model.bin" });
  const [download] = await Promise.all([page.waitForEvent("download"), link.click()]);
  assert.notEqual(await download.failure(), null);
});

scenario("a token logs in, a reader is offered no edits, and revoking logs out", async (site) => {
  const { a } = await sweep(site);
  const token = (name, role) => site.program("token", "create", "--name", name, "--role", role);
  const [reader, writer] = [token("viewer", "read"), token("editor", "write")];
  site.expected = /status of 401|net::ERR_INCOMPLETE/;
  const logIn = async (page, secret) => {
    await page.getByLabel("Token").fill(secret);
    await page.keyboard.press("Enter");
  };
  const page = await site.open("#/runs?filter=params.lr<1");
  await logIn(page, "rtk_wrong");
  await shows(page.getByRole("alert"), ["the token is unknown or revoked"]);
  await assertAccessible(page);
  await logIn(page, reader);
  await shows(page.locator(".runs .name"), ["b", "a"]);
  assert.equal(
    await page.evaluate(() => document.cookie + JSON.stringify(localStorage).includes("rtk_")),
    "false",
  );
  await page.goto(`${site.url}/#/run/${a}`);
  await shows(page.locator(".run-head"), ["a success"]);

  await page.getByRole("button", { name: "Log out" }).click();
  await logIn(page, writer);
  await shows(page.locator(".run-head"), ["a success Edit"]);
  site.program("token", "revoke", "editor");
  await shows(page.getByRole("heading"), ["Log in to Runtally"]);
});

scenario("markup in any name stays text, and an HTML file does not run", async (site) => {
  const evil = "<img src=x onerror=alert(1)>";
  const files = { [evil]: "x", "page.html": "<script>alert(2)</script>", "output.log": evil };
  const manifest = { name: evil, project: evil, params: { [evil]: evil }, tags: { [evil]: evil } };
  const run = await site.run(manifest, { [evil]: [1, 2] }, { files });
  await site.run({ name: "=cmd()", params: { [evil]: "other" } }, { [evil]: [3, 4] });
  await site.call("POST", `runs/${run}/amendments`, { amendments: [{ note: evil }] });

  const page = await site.open("/");
  await shows(chart(page, evil).getByRole("listitem"), ["=cmd() 4", `${evil} 2`]);
  assert.doesNotMatch(await saved(page, page.getByLabel("as SVG")), /<img/);
  assert.match(await saved(page, page.getByLabel("as CSV")), /\n"'=cmd\(\)",0,3\n/);
  const field = encodeURIComponent(`params:${evil}`);
  for (const place of [
    `runs?group=${field}&sort=${field}`,
    "compare",
    ...TABS.map((name) => `run/${run}/${name}`),
  ]) {
    await page.goto(`${site.url}/#/${place}`);
    await page.getByText(evil).locator("visible=true").first().waitFor();
    assert.equal(await page.locator("main img").count(), 0, place);
  }

  await tab(page, "Files");
  await page.getByLabel("View page.html").click();
  await shows(page.locator("pre"), [files["page.html"]]);
  const visit = () =>
    page.goto(`${site.url}/api/v1/runs/${run}/artifacts/page.html`).catch(() => {});
  assert.equal(await saved(page, { click: visit }), files["page.html"]);

  site.expected = /TrustedHTML|Content Security Policy/;
  await assert.rejects(
    page.evaluate((markup) => (document.body.innerHTML = markup), evil),
    /TrustedHTML/,
  );
});

for (const [colorScheme, width] of [
  ["light", 1400],
  ["dark", 390],
]) {
  scenario(
    `axe finds nothing serious, and nothing overflows: ${colorScheme}, ${width} wide`,
    async (site) => {
      const page = await site.open("/", { colorScheme, viewport: { width, height: 800 } });
      const check = async (sign) => {
        await page.locator(sign).first().waitFor();
        await assertAccessible(page);
        assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width);
      };
      await check("pre");
      await sweep(site);
      const run = await furnished(site);
      site.program("budget", "create", "--unit", "usd", "--total", "1");
      const signs = [".facts", ".legend li", ".media img", ".legend li", "pre", "td a", "td code"];
      const places = [
        ["charts", ".legend li"],
        ["compare", ".axes button"],
        ["spend", ".figures b"],
        ...TABS.map((name, at) => [`run/${run}/${name}`, signs[at]]),
        ["runs?group=params:lr", ".group"],
      ];
      for (const [place, sign] of places) {
        await page.goto(`${site.url}/#/${place}`);
        await check(sign);
      }
      await page.getByLabel("Filter").click();
      await check("[role=option]");
      await page.keyboard.press("Escape");
      await page.getByLabel("Edit a").click();
      await check("dialog");
    },
  );
}
