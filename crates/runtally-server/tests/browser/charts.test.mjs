import assert from "node:assert/strict";
import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { chart, eventually, saved, scenario, shows, sweep } from "./harness.mjs";

const legend = (page, metric) => chart(page, metric).getByRole("listitem");
const exported = (page, metric, format) =>
  saved(page, page.getByLabel(`Export ${metric} as ${format}`));

scenario("an empty store says how to log, and then runs and points appear", async (site) => {
  const page = await site.open("/");
  await page.getByText(`export MLFLOW_TRACKING_URI=${site.url}`).waitFor();
  const run = await site.run({ name: "live" }, { loss: [3] }, { isOpen: true });
  await shows(legend(page, "loss"), ["live 3"]);
  await site.log(run, [
    { name: "loss", step: 1, value: 2.5 },
    { name: "new", step: 1, value: 7 },
  ]);
  await shows(legend(page, "loss"), ["live 2.5"]);
  await shows(legend(page, "new"), ["live 7"]);
});

scenario("a lost connection says so, and catches up", async (site) => {
  const run = await site.run({ name: "live" }, { loss: [3] }, { isOpen: true });
  const page = await site.open("/");
  await shows(legend(page, "loss"), ["live 3"]);
  site.expected = /net::ERR_/;
  await site.stop();
  await shows(page.locator(".banner"), ["The connection to the server is lost. Trying again…"]);
  site.program("run", "rename", run, "back");
  await site.start();
  await shows(legend(page, "loss"), ["back 3"]);
  await shows(page.locator(".banner"), [""]);
});

scenario("the cursor is shared, and a link restores axis, smoothing and choice", async (site) => {
  await sweep(site);
  const page = await site.open("/");
  await shows(legend(page, "loss"), ["c 7", "b 1.5", "a 2"]);
  await shows(page.locator("summary"), ["Metrics1", "val1"]);
  await shows(legend(page, "val/epoch"), ["c 30", "b 30", "a 30"]);
  await chart(page, "val/epoch").getByRole("group").press("Home");
  await shows(legend(page, "loss"), ["c 9", "b 2", "a 4"]);
  const colors = (dots) => dots.evaluateAll((all) => all.map((it) => it.style.background));
  assert.deepEqual(
    await colors(chart(page, "loss").locator(".legend .dot")),
    await colors(page.locator("aside .dot")),
  );

  await page.getByLabel("Show c").uncheck();
  await page.getByLabel("Show b").uncheck();
  await page.getByLabel("Search metrics").fill("^lo");
  await page.getByLabel("Axis").selectOption("metrics.val/epoch");
  await page.getByLabel("Smoothing").fill("0.5");
  await page.getByRole("button", { name: "Log y" }).click();
  const again = await site.open(page.url());
  await shows(again.locator("figure .legend li"), ["a 2.5714"]);
  assert.equal(
    await again.getByRole("button", { name: "Log y" }).getAttribute("aria-pressed"),
    "true",
  );
  const rows = (await exported(again, "loss", "CSV")).split("\n").slice(0, 3);
  assert.deepEqual(rows, [
    '"line","val/epoch","loss","smoothed"',
    '"a",10,4,4',
    `"a",20,3,${2.5 / 0.75}`,
  ]);
});

scenario(
  "one spike in a million points shows, and zooming fetches its neighbours",
  async (site) => {
    const value = (step) => (step === 654_321 ? 100 : step % 7);
    const rows = Array.from({ length: 1_000_000 }, (_, step) => `${step},${value(step)}\n`);
    writeFileSync(join(site.folder, "long.csv"), `step,loss\n${rows.join("")}`);
    site.program("import", "long.csv");
    const page = await site.open("#/charts?big=loss");
    await shows(legend(page, "loss"), [`long ${value(999_999)}`]);
    const isSpikePainted = (canvas) => {
      const { data } = canvas
        .getContext("2d")
        .getImageData(canvas.width * 0.64, 30, canvas.width * 0.04, 1);
      return data.some((alpha, at) => at % 4 === 3 && alpha > 100);
    };
    assert.ok(await page.locator("canvas").evaluate(isSpikePainted));

    const { x, y, width } = await page.locator("canvas").boundingBox();
    await page.mouse.move(x + width * 0.6, y + 99);
    await page.mouse.down();
    await page.mouse.move(x + width * 0.7, y + 99);
    const [request] = await Promise.all([page.waitForRequest(/chart\?.*from=/), page.mouse.up()]);
    const [from, to] = ["from", "to"].map((end) =>
      Number(new URL(request.url()).searchParams.get(end)),
    );
    assert.ok(from > 550_000 && from < 654_321 && to > 654_321 && to < 750_000);

    await page.goto(`${site.url}/#/charts?zoom=654320&zoom=654322`);
    await eventually(
      async () => {
        await chart(page, "loss").getByRole("group").press("End");
        return (await page.locator(".tip").innerText()).replace(/\s+/g, " ");
      },
      `step 654322 long ${value(654_322)}`,
    );
  },
);

scenario("NaN and resuming are marked", async (site) => {
  const run = await site.run({ name: "r" }, { loss: [5, "NaN", 4, 9] });
  await site.call("POST", `runs/${run}/resume`, { from_step: 2 });
  await site.log(
    run,
    [3, 4].map((step) => ({ name: "loss", step, value: 1 })),
  );
  await site.call("POST", `runs/${run}/end`);
  await site.call("POST", `runs/${run}/resume`);
  await site.log(run, [{ name: "loss", step: 5, value: 0.5 }]);
  const page = await site.open("/");
  await shows(legend(page, "loss"), ["r 0.5 ▾ ┆"]);
  assert.deepEqual(
    (await site.call("GET", `chart?metric=loss&run=${run}`)).lines[0].resumes,
    [3, 5],
  );
  assert.equal((await exported(page, "loss", "SVG")).match(/stroke-dasharray/g).length, 2);
});

scenario("a group has all of its runs, also those beyond the table's page", async (site) => {
  const rows = Array.from({ length: 250 }, (_, run) => `r${run},0,${run}\nr${run},1,${2 * run}\n`);
  writeFileSync(join(site.folder, "all.csv"), `run,step,loss\n${rows.join("")}`);
  site.program("import", "all.csv", "--project", "p");
  const page = await site.open("#/charts?group=run:project");
  await shows(legend(page, "loss"), ["p (250 runs) 249"]);
  assert.equal(
    await exported(page, "loss", "CSV"),
    '"line","step","loss","low","high"\n"p (250 runs)",0,124.5,0,249\n"p (250 runs)",1,249,0,498\n',
  );
});

scenario("5,000 metrics cost only the charts on screen", async (site) => {
  await site.run(
    { name: "wide" },
    Object.fromEntries(Array.from({ length: 5000 }, (_, n) => [`layer/m${n}`, [n]])),
  );
  const page = await site.open("/");
  await shows(legend(page, "layer/m0"), ["wide 0"]);
  await page.locator(".slot").last().scrollIntoViewIfNeeded();
  await shows(legend(page, "layer/m4999"), ["wide 4999"]);
  assert.ok((await page.locator("canvas").count()) <= 12);
  assert.ok(
    (await page.evaluate(
      () =>
        performance.getEntriesByType("resource").filter((it) => it.name.includes("chart?")).length,
    )) <= 24,
  );
});

scenario("ui follows a log as one run, which stays open until its end is seen", async (site) => {
  const log = join(site.folder, "logs/mine.csv");
  mkdirSync(join(site.folder, "logs"));
  writeFileSync(log, "step,loss\n0,9\n");
  await site.stop();
  await site.start(["ui", "--no-browser", "logs"]);
  const page = await site.open("/");
  await shows(legend(page, "loss"), ["mine 9"]);
  for (const step of [1, 2, 3]) {
    appendFileSync(log, `${step},${9 - step}\n`);
    await shows(legend(page, "loss"), [`mine ${9 - step}`]);
  }
  await page.close();
  await site.stop("SIGTERM");
  const runs = () =>
    JSON.parse(site.program("--json", "run", "list")).map((it) => [it.status, it.metric_events]);
  assert.deepEqual(runs(), [["active", 4]]);
  site.program("import", "logs");
  assert.deepEqual(runs(), [["success", 4]]);
  assert.match(site.program("artifact", "get", "mine", "mine.csv", "-o", "-"), /3,6$/);
});
