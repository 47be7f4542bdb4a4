// One visit to the dashboard, in order: each test starts from the state that the last one left.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { after, afterEach, test } from "node:test";
import { fileURLToPath } from "node:url";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { Node, READ_TOKEN, eventually, startDevnet } from "./devnet.js";

const SHOTS = fileURLToPath(new URL("../../target/browser/", import.meta.url));
const DESKTOP = { width: 1280, height: 900 };
const HOSTILE_MEMO = `<img src=x onerror="document.title='run'"><b>bold</b>`;

const { dir, nodes } = await startDevnet();
const [home, second, third, fourth] = nodes;
const args = ["--disable-gpu", "--disable-quic"];
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args });
const context = await browser.newContext({ viewport: DESKTOP });
const page = await context.newPage();

const faults = [];
context.on("weberror", (error) => faults.push(error.error().stack));
context.on("console", (line) => /Content Security|Trusted/.test(line.text()) && faults.push(line.text()));
context.on("request", (request) => {
  if (!nodes.some(({ url }) => request.url().includes(url))) faults.push(`loaded ${request.url()}`);
});
afterEach(() => assert.deepEqual(faults.splice(0), []));
after(() => Promise.all([browser.close(), ...nodes.map((node) => node.stop())]));

const shows = (selector, pattern, tab = page) =>
  eventually(async () => {
    assert.ok(await tab.isVisible(selector), `${selector} is not visible`);
    assert.match(await tab.innerText(selector), pattern);
  });
const rows = (count) => eventually(async () => assert.equal(await page.locator("#history tr").count(), count));
const shoot = (name) => page.screenshot({ path: `${SHOTS}${name}.png`, fullPage: true });

async function accessible(tab = page) {
  await tab.evaluate(axe.source);
  const { violations } = await tab.evaluate(() => globalThis.axe.run({ preload: false }));
  assert.deepEqual(violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ target }) => target)}`), []);
}

async function review(to, amount, memo) {
  await page.selectOption("#pay-to", to);
  await page.fill("#pay-amount", amount);
  await page.fill("#pay-memo", memo);
  await page.click("#pay-submit");
}

async function pay(to, amount, memo) {
  await review(to, amount, memo);
  await page.click("#confirm-yes");
}

async function confirm(button) {
  await page.click(button);
  await page.click("#confirm-yes");
}

async function save(button, name) {
  const [download] = await Promise.all([page.waitForEvent("download"), page.click(button)]);
  await download.saveAs(path.join(dir, name));
  return path.join(dir, name);
}

test("signs in with the right token only, and keeps it from scripts", async () => {
  await page.goto(home.url);
  await page.fill("#token", "not-the-token-of-this-node");
  await page.keyboard.press("Enter");
  await shows("#sign-in-result", /token is not this node's/);
  await accessible();
  await shoot("sign-in");

  const named = await page.innerText("#sign-in code >> nth=0");
  await page.fill("#token", fs.readFileSync(path.join(path.dirname(home.config), named), "utf8"));
  await page.keyboard.press("Enter");
  await shows("#health", /The network can commit\s+It can take 1 more failure/);
  await shows("#balance", /^250000\.00$/);
  // The first backup lacks the read token that the node was started with.
  await shows("#alerts", /A lost disk could lose money[^]*qaat backup/);
  execFileSync(process.env.BINARY, ["backup", "--config", home.config, "--out", `${dir}/home.backup`]);
  await shows("#backups", /Covered\s+The last was taken .* It would restore everything now/);
  const [cookie] = await context.cookies();
  assert.deepEqual([cookie.httpOnly, cookie.sameSite, cookie.path], [true, "Strict", "/v1"]);
  const readable = await page.evaluate(() => JSON.stringify([localStorage, sessionStorage]));
  assert.ok(!readable.includes(home.token) && !cookie.value.includes(home.token));
});

test("a link signs in to a second node, which leaves the first alone", async () => {
  const tab = await context.newPage();
  await tab.goto(`${second.url}/#token=${READ_TOKEN}`);
  await shows("#node-name", /node-1/, tab);
  assert.equal(tab.url(), `${second.url}/`);
  await shows("#read-only", /Read-only/, tab);
  for (const control of ["#pay", "#sweep", "#rotate"]) assert.ok(await tab.isHidden(control), control);
  await tab.click("#sign-out");
  await shows("#gate", /Sign in/, tab);

  // Another port of this host is the same site, so the browser sends the cookie with this.
  await tab.goto(`${second.url}/healthz`);
  const forged = tab.waitForResponse(`${home.url}/v1/transfers`);
  const body = JSON.stringify({ to: "node-1", amount: "1" });
  await tab.evaluate(
    ([url, body]) => void fetch(url, { method: "POST", mode: "no-cors", credentials: "include", body }).catch(() => {}),
    [`${home.url}/v1/transfers`, body],
  );
  assert.equal((await forged).status(), 401);
  await tab.close();

  await page.reload();
  await shows("#balance", /^250000\.00$/);
});

test("works under a prefix that a proxy adds", async (t) => {
  const proxy = http.createServer((request, response) => {
    const [, route] = request.url.match(/^\/our\/pay(\/.*)/) ?? [];
    if (!route) return response.writeHead(404).end();
    const forward = http.request(home.url + route, { method: request.method, headers: request.headers });
    forward.on("response", (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)));
    forward.on("error", () => response.destroy());
    response.on("close", () => forward.destroy());
    request.pipe(forward);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const tab = await browser.newPage();
  t.after(() => tab.close().then(() => proxy.close()));
  await tab.goto(`http://127.0.0.1:${proxy.address().port}/our/pay/#token=${home.token}`);
  await shows("#balance", /^250000\.00$/, tab);
  assert.equal((await tab.context().cookies())[0].path, "/our/pay/v1");
});

test("pays by keyboard, and shows the update and the memo as text", async () => {
  await page.focus("#pay-to");
  for (const key of ["ArrowDown", "ArrowDown", "Tab"]) await page.keyboard.press(key);
  await page.keyboard.type("12,5");
  await page.keyboard.press("Tab");
  await page.keyboard.insertText(HOSTILE_MEMO);
  await page.keyboard.press("Enter");
  await shows("#confirm", /12\.50 QAT\s+To\s+node-1\s+Memo\s+<img src/);
  for (const key of ["Tab", "Enter"]) await page.keyboard.press(key);
  await shows("#pay-result", /Paid 12\.50 to node-1/);
  await shows("#balance", /^249987\.50$/);
  await shows("#stages", /Witness\s+<?\d+ m?s[^]*Proof\s+\d+ m?s\s+[\d.]+ kB[^]*3 of 3\s+Certified\s+\d+ m?s/);
  await shows("#ballots", /node-0 voted/);
  await shows("#recent", /^1\s+[\d.]+ kB/);
  await shows("#history", /committed/);
  assert.equal(await page.innerText("#history .memo"), HOSTILE_MEMO);
  await page.waitForSelector("#latency circle");
});

test("saves a receipt that verifies offline", async () => {
  const receipt = await save("#history button", "saved-receipt.json");
  const network = await save("#network-file", "saved-network.json");
  assert.match(`${execFileSync(process.env.BINARY, ["verify", receipt, "--network", network])}`, /12\.50/);
});

test("names the cause of a refused payment", async () => {
  await review("node-2", "1,250", "");
  await shows("#pay-result", /Not paid.*thousands or decimals\. Write 1250 or 1\.25\./);
  await pay("node-2", "1.000.000", "");
  await shows("#pay-result", /Not paid.*more than/);
});

test("sends nothing until the review is accepted", async () => {
  const sent = [];
  const record = (request) => request.method() === "POST" && sent.push(request.url());
  page.on("request", record);
  await review("node-2", "40.000,00", "Invoice 1043");
  await shows("#confirm", /40000\.00 QAT\s+To\s+node-2[^]*249987\.50 QAT/);
  await accessible();
  await page.screenshot({ path: `${SHOTS}review.png` });
  await page.setViewportSize({ width: 360, height: 740 });
  await page.screenshot({ path: `${SHOTS}review-phone.png` });
  await page.setViewportSize(DESKTOP);
  // Neither the second half of a double click nor a second Enter accepts it.
  await page.dispatchEvent("#confirm-yes", "click", { detail: 2 });
  await page.keyboard.press("Enter");
  await page.waitForSelector("#confirm", { state: "hidden" });
  assert.equal(await page.inputValue("#pay-amount"), "40.000,00");
  page.off("request", record);
  assert.deepEqual(sent, []);
});

test("reads either decimal mark, and never guesses", async () => {
  const read = (typed, decimals) =>
    page.evaluate(async (given) => {
      const { readAmount } = await import("/dashboard/amount.js");
      try {
        return readAmount(...given);
      } catch (error) {
        return error.message;
      }
    }, [typed, decimals]);
  for (const [typed, decimals, amount] of [
    [" 100 ", 2, "100.00"],
    [",5", 2, "0.50"],
    ["0,125", 3, "0.125"],
    ["1.2340", 3, "1.234"],
    ["1234,500", 2, "1234.50"],
    ["40,000.00", 2, "40000.00"],
    ["40\u202f000,00", 2, "40000.00"],
    ["1’250.5", 2, "1250.50"],
    ["1,000,000", 0, "1000000"],
    ["184467440737095516,15", 2, "184467440737095516.15"],
  ]) {
    assert.equal(await read(typed, decimals), amount, typed);
  }
  assert.match(await read("40.000", 2), /Write 40 or 40000\.$/);
  assert.match(await read("5,000", 0), /Write 5000 or 5\.$/);
  assert.match(await read("1,234", 2), /Write 1234\.$/);
  assert.match(await read("1.234", 3), /Write 1\.2340 or 1234\.$/);
  assert.match(await read("0,001", 2), /too many decimals/);
  for (const typed of ["", " ", ".", "5.", "-1", "1e3", "1,2,3", "12 50", "1,23.45", "1.000,000.5", "$5", "٣"]) {
    assert.match(await read(typed, 2), /not a number/, typed);
  }
});

test("pays once when the answer is lost and the page is reloaded", async () => {
  const loseAnswer = (route) => route.fetch().then(() => route.abort());
  await page.route("**/v1/transfers", loseAnswer, { times: 1 });
  await pay("node-2", "87.50", "Lost answer");
  await shows("#pay-result", /may have been made/);
  await page.reload();
  await shows("#pay-submit", /Try again/);
  await page.click("#pay-submit");
  await shows("#pay-result", /Paid 87\.50 to node-2/);
  assert.equal((await home.call("GET", "/v1/balance")).balance, "249900.00");
});

test("stays small under a flood of payments, and pages and searches them", async () => {
  const transfers = Array.from({ length: 2000 }, (_, n) => ({ to: "node-3", amount: "1", memo: `Payout ${n}` }));
  await home.call("POST", "/v1/transfers/batch", { transfers });
  await shows("#history", /^.*Payout 1999/);
  assert.ok((await page.locator("*").count()) < 1000);
  await page.click("#older");
  await shows("#history", /^.*Payout 1991/);
  await page.fill("#search", "12,50");
  await rows(1);
  await shows("#history", /bold/);
  await page.fill("#search", "löst ANSWER");
  await shows("#history", /^[^\n]*Lost answer[^]*87\.50/);
  await rows(1);
  await page.selectOption("#direction", "in");
  await shows("#history-result", /No transfer matches/);
  await page.fill("#search", "");
  await page.selectOption("#direction", "");
  await rows(8);
});

test("shows money arriving, and sweeps it", async () => {
  await second.pay("node-0", "1040", "Invoice 1042");
  await shows("#unredeemed", /^1040\.00$/);
  await confirm("#sweep");
  await shows("#history", /^.*Invoice 1042[^]*redeemed/);
  await shows("#unredeemed", /^0\.00$/);
});

test("admits a newcomer, after showing its fingerprint and any risk", async () => {
  const qaat = (...words) => execFileSync(process.env.BINARY, words, { cwd: dir, encoding: "utf8" });
  const [fingerprint] = qaat("init", "--dir", "shop", "--name", "shop").match(/[0-9a-f]{64}/);
  const invite = await save("#invite", "invite.json");
  qaat("join", invite, "--config", "shop/qaat.toml", "--out", "request.json");
  await page.click("#propose summary");
  await page.setInputFiles("#edit-request", invite);
  await page.click("#edit-add");
  await shows("#roster-result", /invite\.json is not a request/);
  await page.setInputFiles("#edit-request", path.join(dir, "request.json"));
  await page.click("#edit-add");
  await page.click("#draft-review");
  await shows("#confirm", new RegExp(`Add shop\\s+Fingerprint ${fingerprint}[^]*1 may fail`));
  await accessible();
  await shoot("roster-review");
  await page.click("#confirm-yes");
  await shows("#changes", /Approved by node-0\. Waiting for node-1, node-2, node-3/);
  const [{ id }] = (await home.call("GET", "/v1/roster")).changes;
  for (const node of [second, third]) await eventually(() => node.call("POST", `/v1/roster/changes/${id}/approval`));
  await shows("#members", /shop\s+does not vote\s+Away/);
  await shows("#quorum", /4 of 4/);
  await shows("#pay-to", /shop/);

  await second.call("POST", "/v1/roster/changes", { demote: ["node-3"], force: true });
  await page.click("#changes button");
  await shows("#confirm", /despite the risk[^]*would tolerate 0 failed voters/);
  await page.click("#confirm-yes");
  await page.click("#changes button:text('Withdraw approval')");
  await shows("#changes", /Approved by node-1\./);
  await page.click("#propose summary");
});

test("is accessible and fits, in light, in dark and on a phone", async () => {
  for (const [name, colorScheme, viewport] of [
    ["phone", "light", { width: 360, height: 740 }],
    ["dark", "dark", DESKTOP],
    ["light", "light", DESKTOP],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    await shoot(name);
    await accessible();
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), viewport.width, name);
  }
});

test("gives those who pay a page with references, dates, an export and statements", async () => {
  await page.click("#pages >> text=Payments");
  await shows("#history", /^.*\d{4}.*Invoice 1042\s+node-1\/\d+\/0\/p/);
  for (const panel of ["#flight", "#members", "#keys"]) assert.ok(await page.isHidden(panel), panel);
  await page.fill("#search", "Lost answer");
  await rows(1);
  const exported = fs.readFileSync(await save("#export", "history.csv"), "utf8");
  assert.match(exported, /^\ufeffcreated_at,.*\n.*,out,node-2,-87\.50,QAT,Lost answer,.*\n$/);
  await page.fill("#search", "");
  await page.fill("#until", "2001-01-01");
  await shows("#history-result", /No transfer matches/);
  await page.fill("#until", "");

  await page.fill("#statement-from", "2001-01-01");
  await shows("#statement", /Opening balance\s+250000\.00\s+Closing balance\s+248940\.00[^]*before the account opened/);
  const lines = fs.readFileSync(await save("#statement-csv", "statement.csv"), "utf8").trim().split("\n");
  assert.equal(lines.length, 1 + 2003);
  assert.match(fs.readFileSync(await save("#statement-camt", "statement.xml"), "utf8"), /^<\?xml[^]*<\/Document>\n$/);
});

test("pays a list after a preview, within a token's limits, and never twice", async (t) => {
  const { token } = await home.call("POST", "/v1/tokens", { name: "clerk", max_payment: "500" });
  const tab = await browser.newPage({ viewport: DESKTOP });
  t.after(() => tab.close());
  await tab.goto(`${home.url}/#token=${token}`);
  const choose = (name, text) => {
    fs.writeFileSync(path.join(dir, name), `Payee;Amount;Reference\n${text}`);
    return tab.setInputFiles("#list-file", path.join(dir, name));
  };
  await shows("#payout-list", /Pay a list/, tab);
  await choose("wrong.csv", "node-9;1;Rent");
  await shows("#list-result", /Nothing is paid.*node-9/s, tab);
  await choose("large.csv", "node-1;500,01;Rent");
  await shows("#list-result", /over this token's limit/, tab);
  await choose("may.csv", `node-1;450,50;Rent May\nnode-2;87,50;Lost answer\nnode-3;2;${HOSTILE_MEMO.replaceAll('"', "")}`);
  await shows("#list-summary", /2 payments to make, 452\.50 QAT in all; 1 in doubt/, tab);
  await shows("#list-rows", /<img src=x/, tab);
  await accessible(tab);
  await tab.screenshot({ path: `${SHOTS}payments.png`, fullPage: true });
  await tab.setViewportSize({ width: 360, height: 740 });
  await tab.screenshot({ path: `${SHOTS}payments-phone.png`, fullPage: true });
  assert.equal(await tab.evaluate(() => document.documentElement.scrollWidth), 360);
  await tab.setViewportSize(DESKTOP);
  await tab.selectOption("#list-rows select", "paid");
  await shows("#list-summary", /1 paid before$/, tab);
  await tab.click("#list-pay");
  await shows("#confirm", /Send 2 payments\?\s+452\.50/, tab);
  await tab.click("#confirm-yes");
  await shows("#list-result", /Made 2 payments, 452\.50 QAT/, tab);
  await shows("#history", /Rent May\s+node-0\S+\s+by clerk/, tab);

  await tab.setInputFiles("#list-file", path.join(dir, "may.csv"));
  await shows("#list-summary", /0 payments to make.*3 paid before/, tab);
  const again = execFileSync(process.env.BINARY, ["pay", path.join(dir, "may.csv"), "--config", home.config]);
  assert.match(`${again}`, /Made 0 payments/);
  await page.click("#pages >> text=Node");
  await shows("#health", /GB free/);
});

test("rotates keys, and warns before it closes without a silent member", async () => {
  await fourth.stop();
  await shows("#health", /no more failures/);
  await shows("#members", /node-3\s+Unreachable\s+since \d[^]*\t\d+\.\d+\.\d+\t/);
  await confirm("#rotate");
  await shows("#rotation", /Epoch 1.*waiting for node-3, shop\./);
  await page.click("#force-close");
  await shows("#confirm", /from node-3, shop .* lost for ever/);
  await page.click("#confirm-yes");
  await shows("#rotation", /Epoch 1\. No rotation/);
  await confirm("#drop-history");
  await shows("#history-result", /No transfers yet/);
});

test("shows a payment waiting for votes until a quorum is back", async () => {
  // A node begins no update without a quorum, so this voter is only frozen until one has begun.
  await review("node-1", "5", "Patient");
  third.freeze();
  await page.click("#confirm-yes");
  await shows("#stages .active", /Votes[^]*2 of 3/);
  await third.stop("SIGKILL");
  await shows("#verdict", /cannot commit/);
  await shows("#pay-result", /pending/);
  await shows("#alerts", /Too few voters can vote[^]*Ask their operators/);
  await shows("#coverage.bad", /Not covered|Unknown/);
  await shoot("no-quorum");
  await third.start();
  await shows("#pay-result", /Paid 5\.00 to node-1/);
});

test("says when it loses the node, and goes on when the node is back", async () => {
  await home.stop();
  await shows("#lost", /connection to the node is lost/);
  await shows("#verdict", /unknown/);
  await shoot("lost");
  fs.cpSync(home.data_dir, `${dir}/old-copy`, { recursive: true });
  await home.start();
  await shows("#verdict", /The network can commit/);
  assert.ok(await page.isHidden("#lost"));
});

test("calls off a stuck promotion, and its newcomer's page waits and then opens", async (t) => {
  const qaat = (...words) => execFileSync(process.env.BINARY, words, { cwd: dir });
  const address = (offset) => `127.0.0.1:${Number(new URL(home.url).port) + offset}`;
  qaat("init", "--dir", "late", "--name", "late", "--address", address(20), "--http", address(21));
  qaat("join", await save("#invite", "invite.json"), "--config", "late/qaat.toml", "--out", "late.json");
  const late = new Node({ config: `${dir}/late/qaat.toml`, url: `http://${address(21)}` });
  const tab = await browser.newPage({ viewport: DESKTOP });
  t.after(() => Promise.all([tab.close(), late.stop()]));
  await late.start("/healthz");
  await tab.goto(late.url);
  await shows("h1", /Waiting to be admitted/, tab);
  await accessible(tab);
  await late.stop();

  const edits = { add: [JSON.parse(fs.readFileSync(`${dir}/late.json`))], promote: ["late"] };
  for (const node of [home, second, third]) await node.call("POST", "/v1/roster/changes", edits);
  await page.click("#changes button:text('Call it off')");
  await shows("#changes", /Withdrawn by node-0/);
  const [{ id }] = (await home.call("GET", "/v1/roster")).changes;
  for (const node of [second, third]) await eventually(() => node.call("DELETE", `/v1/roster/changes/${id}/approval`));
  await eventually(async () => assert.equal(await page.innerText("#changes"), ""));

  await late.start("/healthz");
  await shows("#sign-in", /Sign in to this node/, tab);
  await shows("#members", /late\s+does not vote\s+Connected/);
});

// The system tests cause these two on real nodes, and check the status that reports them.
test("shows equivocation with its evidence, and storage trouble", async () => {
  const claim = (digit) => ({ sequence_number: 7, digest: digit.repeat(64), signature: digit.repeat(128) });
  const evidence = { account: 3, claims: [claim("a"), claim("b")] };
  const critical = { severity: "critical", subject: null, remedy: "Run `qaat status`.", evidence: null };
  const conditions = [
    { ...critical, kind: "equivocation", title: "Two conflicting updates", subject: "node-3", detail: "it signed update 7 in two ways", evidence },
    { ...critical, kind: "storage", title: "Storage trouble", detail: `no space left in ${HOSTILE_MEMO}`, remedy: "Free space." },
  ];
  const addAlerts = async (route) => route.fulfill({ json: { ...(await home.call("GET", "/v1/status")), conditions } });
  await page.route("**/v1/status", addAlerts);
  await shows("#alerts", /Two conflicting updates: node-3[^]*Run qaat status[^]*Storage trouble\s+No space left in <img/);
  await page.click("#alerts summary");
  await shows("#alerts", /a{64}[^]*b{64}/);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), DESKTOP.width);
  await accessible();
  await shoot("evidence");
  await page.unrouteAll({ behavior: "wait" });
  await eventually(async () => assert.doesNotMatch(await page.innerText("#alerts"), /conflicting|Storage/));
});

test("raises an alert on a node that starts from an old copy of its data", async () => {
  await home.pay("node-1", "1");
  await home.stop();
  fs.rmSync(home.data_dir, { recursive: true });
  fs.renameSync(`${dir}/old-copy`, home.data_dir);
  await home.start();
  await shows("#alerts", /old copy of its data/);
  await shows("#stranded", /cannot/);
  assert.ok(await page.isHidden("#pay"));
  await shoot("alert");
});
