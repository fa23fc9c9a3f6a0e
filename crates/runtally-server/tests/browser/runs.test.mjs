import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { eventually, saved, scenario, shows, sweep } from "./harness.mjs";

const names = (page) => page.locator(".runs .name a");
const button = (page, name) => page.getByRole("button", { name, exact: true });

scenario("a filter is completed, applied, and wrong in its place", async (site) => {
  await sweep(site);
  const page = await site.open("#/runs");
  await shows(names(page), ["c", "b", "a"]);
  await page.keyboard.press("/");
  await page.keyboard.type("opti");
  await shows(page.getByRole("listbox").getByRole("option"), ["params.optimizer"]);
  await page.keyboard.press("Tab");
  await page.keyboard.type("= ");
  await shows(page.getByRole("listbox").getByRole("option"), ["'adam'", "'sgd'"]);
  for (const key of ["ArrowDown", "ArrowDown", "Enter", "Enter"]) await page.keyboard.press(key);
  await shows(names(page), ["b", "a"]);

  site.expected = /status of 400/;
  await page.getByLabel("Filter").fill("metrics.loss < AND x");
  await page.keyboard.press("Enter");
  await shows(page.locator(".filter mark"), ["AND x"]);
  await page.goBack();
  await shows(page.locator(".filter mark"), []);
  assert.equal(await page.getByLabel("Filter").inputValue(), "params.optimizer = 'sgd'");
});

scenario("columns are chosen, sorted and grouped, and a link restores them", async (site) => {
  await sweep(site);
  const page = await site.open("#/runs");
  await button(page, "Columns").click();
  for (const field of ["created", "status", "metrics.val/epoch", "min(metrics.loss)"])
    await page.getByLabel(field, { exact: true }).click();
  await button(page, "Done").click();
  await button(page, "Only differing").click();
  await button(page, "min loss").click();
  await page.getByLabel("Group").selectOption("params:optimizer");
  const rows = [
    "Name loss lr optimizer min loss ↑",
    "▾optimizer = adam 1",
    "c Edit 7 1 adam 7",
    "▾optimizer = sgd 2",
    "b Edit 1.5 0.01 sgd 1",
    "a Edit 2 0.001 sgd 2",
  ];
  await shows(page.locator(".runs tr"), rows);
  await shows((await site.open(page.url())).locator(".runs tr"), rows);
});

scenario("a long table has only the rows on screen, and loads on", async (site) => {
  const trials = Array.from(
    { length: 450 },
    (_, number) => `${number},${number},${number},COMPLETE\n`,
  );
  writeFileSync(join(site.folder, "trials.csv"), `number,value,params_x,state\n${trials.join("")}`);
  site.program("import", "trials.csv");
  const page = await site.open("#/runs?sort=params:x");
  await shows(page.locator(".list-bar [role=status]"), ["200+ runs, 100 shown"]);
  await eventually(async () => {
    await page.locator(".runs").evaluate((it) => it.scrollTo(0, it.scrollHeight));
    return names(page).last().innerText();
  }, "trials-449");
  assert.ok((await names(page).count()) < 50);
});

scenario("a run is renamed, tagged, noted, deleted and restored", async (site) => {
  const { b } = await sweep(site);
  await site.call("POST", `runs/${b}/amendments`, {
    amendments: [{ set_tag: ["kept", 1] }, { set_tag: ["old", 2] }],
  });
  const page = await site.open("#/runs");
  await button(page, "Edit b").click();
  await page.getByLabel("Name").fill("winner");
  await page.getByLabel("Tags").fill("kept=1\nstage=paper\nbest");
  await page.getByLabel("Note").fill("the one");
  await button(page, "Save").click();
  await shows(names(page), ["c", "winner", "a"]);
  const { tags, note } = await site.call("GET", `runs/${b}`);
  assert.deepEqual([tags, note], [{ best: true, kept: 1, stage: "paper" }, "the one"]);

  await button(page, "Edit winner").click();
  await button(page, "Delete").click();
  await shows(names(page), ["c", "a"]);
  await button(page, "Deleted").click();
  await shows(names(page), ["winner"]);
  await button(page, "Edit winner").click();
  await button(page, "Restore").click();
  await shows(names(page), []);
});

scenario("runs are compared, and a brush on a log axis filters the table", async (site) => {
  await sweep(site);
  const page = await site.open("#/compare");
  await shows(page.getByRole("group", { name: "Parameters that differ" }).locator("tr"), [
    "Parameter c b a",
    "lr 1 0.01 0.001",
    "optimizer adam sgd sgd",
  ]);
  assert.equal(
    await saved(page, button(page, "Export Scatter as CSV")),
    '"run","params.lr","metrics.loss"\n"c",1,7\n"b",0.01,1.5\n"a",0.001,2\n',
  );
  const scatter = await page.getByRole("img", { name: "Scatter plot" }).boundingBox();
  await page.mouse.move(scatter.x + scatter.width - 26, scatter.y + 30);
  await shows(page.locator(".tip:visible"), ["c lr 1 loss 7"]);

  // Only on a log axis is 0.01 a third of the way up.
  const { x, y, width, height } = await page.locator(".parallel").boundingBox();
  await page.mouse.move(x + width / 8, y + height * 0.4);
  await page.mouse.down();
  await page.mouse.move(x + width / 8, y + height * 0.75);
  await page.mouse.up();
  await shows(names(page), ["b"]);
  await shows(names(await site.open(page.url())), ["b"]);
  await page.getByRole("button", { name: /^lr: .* ×$/ }).click();
  await shows(names(page), ["c", "b", "a"]);
});

scenario("spend is shown by model and by run, as it happens", async (site) => {
  const budget = site.program("budget", "create", "--unit", "usd", "--total", "20");
  const spend = (verb, run, call, amount, ...more) =>
    site.program("budget", verb, budget, "--run", run, "--call", call, "--amount", amount, ...more);
  spend("reserve", "one", "1", "3", "--model", "large");
  spend("commit", "one", "1", "2.5");
  spend("reserve", "two", "2", "1", "--model", "small");
  const page = await site.open("#/spend");
  await shows(page.locator(".figures p"), ["Spent $2.50", "Held $1.00", "Remaining $16.50"]);
  spend("commit", "two", "2", "0.0004");
  spend("reserve", "two", "3", "4", "--model", "large");
  await shows(page.getByRole("group", { name: "Spend by Model" }).locator("tbody tr"), [
    "large 2 $4.00 $2.50",
    "small 1 $0.00 $0.0004",
  ]);
  await shows(page.getByRole("group", { name: "Spend by Run" }).locator("tbody tr"), [
    "one 1 $0.00 $2.50",
    "two 2 $4.00 $0.0004",
  ]);
  await shows(page.locator(".legend li"), ["spent 2.5004", "held 4", "remaining 13.5"]);
});
