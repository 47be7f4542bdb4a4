// Paying a list, after a preview. The node reads the file and names each batch's idempotency key, so
// the same list pays nobody twice, whether it comes again from here or from `qaat pay`.

import { call, patiently } from "./api.js";
import { $, confirmed, html, onPress, report, setEnabled, setText, sync } from "./dom.js";
import { count, fullMoment, money, plural, sentence } from "./format.js";
import { refresh } from "./live.js";

const ROWS_SHOWN = 200;
const STATES = { due: ["", "to pay"], paid: ["good", "paid before"], cancelled: ["bad", "cancelled"] };

/** The file's bytes as they were when it was chosen. */
let file = null;
/** The node's answer for the file and the options as they stand, or null while there is none. */
let preview = null;
/** The newest request for one. An older one that is still running is dropped. */
let loading = null;
/** The rows that were in doubt, each with the person's word: "paid", "unpaid" or none yet. */
const words = new Map();
let asset = "";

export const showPayouts = (balance) => (asset = balance.asset);

/** Row numbers as `2,5-9`. */
function ranges(word) {
  const rows = [...words.keys()].filter((row) => words.get(row) === word).sort((a, b) => a - b);
  const isFirst = (row) => words.get(row - 1) !== word;
  const lasts = rows.filter((row) => words.get(row + 1) !== word);
  return rows.filter(isFirst).map((first, at) => `${first}-${lasts[at]}`).join(",");
}

function options() {
  const typed = [...$("list-options").querySelectorAll("[name]")].map(({ name, value }) => [name, value.trim()]);
  const given = [...typed, ["paid", ranges("paid")], ["unpaid", ranges("unpaid")]].filter(([, value]) => value);
  return new URLSearchParams(given.map(([name, value]) => [name, value === '""' ? "" : value]));
}

function stateCell({ row, state, earlier_at }) {
  const earlier = earlier_at && html("p", { class: "hint" }, `${words.has(row) ? "resembles a payment of " : ""}${fullMoment(earlier_at)}`);
  if (!words.has(row)) return html("td", {}, html("span", { class: `pill ${STATES[state][0]}` }, STATES[state][1]), earlier);
  const choices = [["", "In doubt…"], ["paid", "Skip it"], ["unpaid", "Pay it"]];
  const select = html(
    "select",
    { "aria-label": `Row ${row} resembles an earlier payment`, change: () => settle([row], select.value) },
    ...choices.map(([value, text]) => html("option", { value }, text)),
  );
  select.value = words.get(row);
  return html("td", {}, select, earlier);
}

const tableRow = (row) =>
  html(
    "tr",
    {},
    html("td", { class: "hint" }, `${row.row}`),
    html("td", {}, html("bdi", {}, row.to)),
    html("td", { class: "memo text" }, html("bdi", {}, row.memo)),
    html("td", { class: "number" }, money(row.amount)),
    stateCell(row),
  );

const having = (state) => preview.rows.filter((row) => row.state === state);

function show() {
  const { rows, notes, due_total, batches } = preview;
  const [due, paid, doubts] = ["due", "paid", "doubt"].map((state) => having(state).length);
  const others = [paid > 0 && `${count(paid)} paid before`, doubts > 0 && `${count(doubts)} in doubt`].filter(Boolean);
  $("list-summary").replaceChildren(
    html("strong", {}, `${plural(due, "payment")} to make, `, money(due_total), ` ${asset} in all`),
    others.map((text) => `; ${text}`).join(""),
  );
  const cut = rows.length > ROWS_SHOWN ? [`${ROWS_SHOWN} of ${count(rows.length)} rows are shown`] : [];
  setText($("list-notes"), [...notes, ...cut].map(sentence).join(" "));
  const needsEye = (row) => words.has(row.row) || row.state === "cancelled";
  const shown = [...rows.filter(needsEye), ...rows.filter((row) => !needsEye(row))].slice(0, ROWS_SHOWN);
  sync($("list-rows"), shown.map((row) => ({ ...row, word: words.get(row.row) })), tableRow);
  setText($("list-pay"), `Review ${plural(due, "payment")}`);
  setEnabled($("list-pay"), batches.length > 0);
  $("list-skip-all").hidden = $("list-pay-all").hidden = doubts === 0;
  $("list-preview").hidden = false;
}

async function load() {
  const ticket = (loading = Symbol());
  preview = null;
  setEnabled($("list-pay"), false);
  report($("list-result"), "Reading the list…");
  try {
    const answer = await call("POST", `payouts/preview?${options()}`, { body: file, ...patiently() });
    if (loading !== ticket) return;
    preview = answer;
    for (const { row } of having("doubt")) words.set(row, "");
    show();
    report($("list-result"), preview.obstacle ? `Nothing is paid yet: ${preview.obstacle}.` : "", "warn");
  } catch (error) {
    if (loading !== ticket) return;
    if (error.code === "queue_full") return void setTimeout(() => loading === ticket && load(), 500);
    $("list-preview").hidden = true;
    report($("list-result"), `Nothing is paid. ${error.message}`, "bad");
  }
}

function settle(rows, word) {
  for (const row of rows) words.set(row, word);
  return load();
}

function clear() {
  file = preview = loading = null;
  words.clear();
  $("list-file").value = "";
  $("list-preview").hidden = true;
}

async function pay() {
  const { rows, batches, due_total } = preview;
  const due = having("due").length;
  const total = html("p", { class: "figure" }, money(due_total), " ", html("span", { class: "asset" }, asset));
  if (!(await confirmed(`Send ${plural(due, "payment")}`, "They cannot be cancelled or taken back.", total))) return;
  const controls = [...$("payout-list").querySelectorAll("input, select, button")];
  for (const control of controls) control.disabled = true;
  let [sent, isPending] = [0, false];
  try {
    for (const batch of batches) {
      report($("list-result"), `Paying… ${count(sent)} of ${count(due)}`);
      const transfers = batch.rows.map((at) => rows[at]).map(({ to, amount, memo }) => ({ to, amount, memo }));
      const headers = { "Idempotency-Key": batch.idempotency_key, Prefer: `wait=${isPending ? 0 : 15}` };
      const answer = await call("POST", "transfers/batch", { body: { transfers }, headers });
      isPending = answer.transfers.some(({ committed_at }) => committed_at === null);
      sent += batch.rows.filter((at) => rows[at].state === "due").length;
    }
    const what = `${plural(due, "payment")}, ${due_total} ${asset} in all`;
    report($("list-result"), isPending ? `Accepted ${what}. They will commit.` : `Made ${what}.`, isPending ? "warn" : "good");
  } catch (error) {
    const advice = "Choose the same file again, with the same options, to go on: it pays nobody twice.";
    report($("list-result"), `${error.message} At least ${count(sent)} of ${count(due)} are accepted. ${advice}`, "warn");
  }
  for (const control of controls) control.disabled = false;
  clear();
  refresh();
}

export function startPayouts() {
  $("list-file").addEventListener("change", async ({ target }) => {
    const [chosen] = target.files;
    if (!chosen) return clear();
    file = new Blob([await chosen.arrayBuffer()]);
    words.clear();
    load();
  });
  $("list-options").addEventListener("change", () => {
    words.clear();
    if (file) load();
  });
  const settleRest = (word) => () => settle([...words.keys()].filter((row) => !words.get(row)), word);
  onPress($("list-skip-all"), $("list-result"), settleRest("paid"));
  onPress($("list-pay-all"), $("list-result"), settleRest("unpaid"));
  onPress($("list-pay"), $("list-result"), pay);
  onPress($("list-clear"), $("list-result"), clear);
}
