// Runs a command beside Azurite on loopback, which has the container `runtally`.
// Usage: azurite.mjs COMMAND…, with the package in NODE_PATH.

import { spawn, spawnSync } from "node:child_process";
import { createHmac } from "node:crypto";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";

const require = createRequire(import.meta.url);
const {
  EMULATOR_ACCOUNT_NAME: account,
  EMULATOR_ACCOUNT_KEY: key,
} = require("azurite/dist/src/blob/utils/constants");

/** @param {NodeJS.ReadableStream} output */
async function urlIn(output) {
  for await (const line of createInterface(output)) {
    const [url] = /http:\/\/127\.0\.0\.1:\d+/.exec(line) ?? [];
    if (url) return url;
  }
  throw new Error("Azurite did not start");
}

/** @param {string} url */
async function createContainer(url) {
  const headers = { "x-ms-date": new Date().toUTCString(), "x-ms-version": "2023-11-03" };
  const lines = Object.entries(headers).map((pair) => pair.join(":"));
  const resource = `/${account}/${account}/runtally\nrestype:container`;
  const signed = `PUT${"\n".repeat(12)}${lines.join("\n")}\n${resource}`;
  const signature = createHmac("sha256", key).update(signed).digest("base64");
  const reply = await fetch(`${url}/${account}/runtally?restype=container`, {
    method: "PUT",
    headers: { ...headers, authorization: `SharedKey ${account}:${signature}` },
  });
  if (!reply.ok) throw new Error(await reply.text());
}

const flags = "--blobHost 127.0.0.1 --blobPort 0 --inMemoryPersistence --silent --disableTelemetry";
const server = spawn("node", [require.resolve("azurite/dist/src/blob/main"), ...flags.split(" ")]);
try {
  const url = await urlIn(server.stdout);
  await createContainer(url);
  const env = { ...process.env, AZURE_STORAGE_USE_EMULATOR: "true", AZURITE_BLOB_STORAGE_URL: url };
  const [command, ...words] = process.argv.slice(2);
  process.exitCode = spawnSync(command, words, { env, stdio: "inherit" }).status ?? 1;
} finally {
  server.kill("SIGKILL");
}
