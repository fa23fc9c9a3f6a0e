// Opens a dashboard, and prints the seconds until a chart has every run, and the bytes fetched.
//
// Usage: first_chart.mjs runtally|tensorboard URL RUNS

import { execFileSync } from "node:child_process";
import { createRequire } from "node:module";

const { chromium } = createRequire(import.meta.url)("playwright-core");
const [which, url, runs] = process.argv.slice(2);
const executablePath = execFileSync("which", [process.env.CHROMIUM ?? "chromium"], {
  encoding: "utf8",
}).trim();
const browser = await chromium.launch({ executablePath });
const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
page.setDefaultTimeout(300_000);

let bytes = 0;
const network = await page.context().newCDPSession(page);
await network.send("Network.enable");
network.on("Network.loadingFinished", ({ encodedDataLength }) => (bytes += encodedDataLength));

/** @returns {Promise<unknown>} */
async function drawn() {
  if (which === "runtally") return page.locator(`figure[data-lines="${runs}"]`).waitFor();
  await (await page.waitForResponse(/timeseries\/timeSeries/)).finished();
  await page
    .locator("scalar-card line-chart canvas, scalar-card line-chart svg path")
    .first()
    .waitFor();
  return page.locator("scalar-card mat-spinner").waitFor({ state: "detached" });
}

const began = performance.now();
await Promise.all([drawn(), page.goto(url, { waitUntil: "commit" })]);
await page.evaluate(
  () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))),
);
console.log((performance.now() - began) / 1000, bytes);
if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
await browser.close();
