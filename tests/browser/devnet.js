// Four real node processes, which a test can stop and start one by one.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const READ_TOKEN = "a-read-only-token-for-tests";

/** Retries `check` until it passes, and fails with its last error if it never does. */
export async function eventually(check) {
  for (const deadline = Date.now() + 40_000; ; await sleep(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export class Node {
  #process = null;

  constructor(entry) {
    Object.assign(this, entry);
    process.on("exit", () => this.#process?.kill("SIGKILL"));
  }

  /** Starts it, and waits until `route` answers. */
  async start(route = "/v1/status") {
    const env = { ...process.env, QAAT_HTTP__READ_TOKEN: READ_TOKEN, QAAT_LOG__LEVEL: "error" };
    const stdio = ["ignore", "ignore", "inherit"];
    this.#process = spawn(process.env.BINARY, ["node", "--config", this.config], { env, stdio });
    await eventually(() => this.call("GET", route));
  }

  freeze() {
    this.#process.kill("SIGSTOP");
  }

  async stop(signal = "SIGTERM") {
    if (this.#process?.kill(signal)) await once(this.#process, "exit");
  }

  async call(method, route, body) {
    const headers = { Authorization: `Bearer ${this.token}` };
    const response = await fetch(this.url + route, { method, headers, body: JSON.stringify(body) });
    const answer = await response.json();
    assert.ok(response.ok, answer.detail);
    return answer;
  }

  pay(to, amount, memo = "") {
    return this.call("POST", "/v1/transfers", { to, amount, memo });
  }
}

export async function startDevnet() {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "qaat-browser-"));
  const flags = ["--dir", dir, "--base-port", `${randomInt(20_000, 30_000)}`, "--balance", "250000"];
  execFileSync(process.env.BINARY, ["devnet", "--init-only", ...flags]);
  const entries = JSON.parse(fs.readFileSync(path.join(dir, "devnet.json"))).nodes;
  const nodes = entries.map((entry) => new Node(entry));
  process.on("exit", () => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

  await Promise.all(nodes.map((node) => node.start()));
  await Promise.all(nodes.map((node) => eventually(() => node.call("GET", "/readyz"))));
  return { dir, nodes };
}
