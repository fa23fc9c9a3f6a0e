// A server on a store of its own, and a page of a real Chromium on it.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, test } from "node:test";

const require = createRequire(import.meta.url);
const { RUNTALLY, CHROMIUM = "chromium", PATH } = process.env;
const executablePath = execFileSync("which", [CHROMIUM], { encoding: "utf8" }).trim();
const browser = await require("playwright-core").chromium.launch({ executablePath });
after(() => browser.close());

class Site {
  folder = mkdtempSync(join(tmpdir(), "dashboard-"));
  url = "";
  headers = {};
  /** What the console may say, since the test has caused it. */
  expected = /^$/;
  complaints = [];
  #contexts = [];
  #server;

  program(...words) {
    return execFileSync(RUNTALLY, words, {
      cwd: this.folder,
      env: { PATH },
      encoding: "utf8",
      stdio: "pipe",
    }).trim();
  }

  async start(words = ["serve"]) {
    const listen = this.url.replace("http://", "") || "127.0.0.1:0";
    this.#server = spawn(RUNTALLY, [...words, "--listen", listen], {
      cwd: this.folder,
      env: { PATH },
      stdio: ["ignore", "pipe", "ignore"],
    });
    [this.url] = await once(createInterface(this.#server.stdout), "line");
  }

  async stop(signal = "SIGKILL") {
    if (this.#server.kill(signal)) await once(this.#server, "exit");
  }

  async call(method, path, body) {
    const response = await fetch(`${this.url}/api/v1/${path}`, {
      method,
      headers: this.headers,
      body: Buffer.isBuffer(body) ? body : JSON.stringify(body),
    });
    const answer = await response.json();
    assert.ok(response.ok, JSON.stringify(answer));
    return answer;
  }

  /** `metrics` has each one's values from step 0 on. */
  async run(manifest, metrics = {}, { isOpen = false, files = {} } = {}) {
    const { run_id } = await this.call("POST", "runs", { manifest });
    await this.call("POST", `runs/${run_id}/start`);
    await this.log(
      run_id,
      Object.entries(metrics).flatMap(([name, values]) =>
        values.map((value, step) => ({ name, step, value })),
      ),
    );
    for (const [name, content] of Object.entries(files))
      await this.call(
        "PUT",
        `runs/${run_id}/artifacts/${encodeURIComponent(name)}`,
        Buffer.from(content),
      );
    if (!isOpen) await this.call("POST", `runs/${run_id}/end`);
    return run_id;
  }

  log(run, points) {
    return this.call("POST", `runs/${run}/points`, { points });
  }

  /** In a browser that has seen nothing of this server. */
  async open(place, options = {}) {
    const context = await browser.newContext({
      viewport: { width: 1400, height: 900 },
      ...options,
    });
    this.#contexts.push(context);
    const page = await context.newPage();
    page.on("pageerror", (error) => this.complaints.push(error.stack));
    page.on("dialog", (dialog) => this.complaints.push(`a script has run: ${dialog.message()}`));
    page.on(
      "console",
      (message) => this.expected.test(message.text()) || this.complaints.push(message.text()),
    );
    page.on(
      "request",
      (request) =>
        /^(data|blob):/.test(request.url()) ||
        request.url().startsWith(this.url) ||
        this.complaints.push(request.url()),
    );
    await page.goto(new URL(place, this.url).href);
    return page;
  }

  async close() {
    await Promise.all(this.#contexts.map((context) => context.close()));
    await this.stop();
    rmSync(this.folder, { recursive: true });
  }
}

/** A test that also fails on anything in the console, and on any request to another host. */
export function scenario(name, body) {
  test(name, async () => {
    const site = new Site();
    await site.start();
    try {
      await body(site);
    } finally {
      await site.close();
      assert.deepEqual(site.complaints, []);
    }
  });
}

/** Waits until `read` gives `expected`. */
export async function eventually(read, expected) {
  for (const deadline = Date.now() + 30_000; ; await new Promise((done) => setTimeout(done, 50))) {
    try {
      return assert.deepEqual(await read(), expected);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export function shows(locator, texts) {
  return eventually(
    async () => (await locator.allInnerTexts()).map((text) => text.replace(/\s+/g, " ").trim()),
    texts,
  );
}

export function chart(page, metric) {
  return page.getByRole("figure", { name: metric, exact: true });
}

export async function saved(page, button) {
  const [download] = await Promise.all([page.waitForEvent("download"), button.click()]);
  return readFileSync(await download.path(), "utf8");
}

export async function assertAccessible(page) {
  await page.evaluate(require("axe-core").source);
  const { violations, passes } = await page.evaluate("axe.run()");
  assert.ok(passes.length > 0);
  const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  assert.deepEqual(
    serious.map(({ id, nodes }) => `${page.url()} ${id}: ${nodes[0].html}`),
    [],
  );
}

/** Three runs, of which `a` is the oldest. */
export async function sweep(site) {
  const runs = [
    ["a", 0.001, "sgd", [4, 3, 2]],
    ["b", 0.01, "sgd", [2, 1, 1.5]],
    ["c", 1, "adam", [9, 8, 7]],
  ];
  const ids = {};
  for (const [name, lr, optimizer, loss] of runs) {
    ids[name] = await site.run(
      { name, params: { lr, optimizer, batch: 32 } },
      { loss, "val/epoch": [10, 20, 30] },
    );
  }
  return ids;
}
