// The form that pays, after a review. An attempt keeps its idempotency key until the node has said
// yes or no to it, through retries, reloads and a new sign-in, so it can never pay twice.

import { readAmount } from "./amount.js";
import { call } from "./api.js";
import { $, confirmed, html, isEnabled, onPress, report, setEnabled, setText, sync } from "./dom.js";
import { money } from "./format.js";
import { refresh } from "./live.js";

const ATTEMPT = `qaat-attempt ${location.pathname}`;
const FIELDS = ["to", "amount", "memo"];
/** Statuses that settle an attempt. Any other leaves open what an earlier try of it did. */
const REFUSALS = [400, 413, 422];

/** The accepted transfer whose commit is still to be shown. */
let pending = null;
/** The node's last answer for the balance, which also describes the asset. */
let funds = null;

const openAttempt = () => JSON.parse(sessionStorage.getItem(ATTEMPT));

function newAttempt(body) {
  const random = [...crypto.getRandomValues(new Uint8Array(16))];
  return { key: `dashboard-${random.map((byte) => byte.toString(16).padStart(2, "0")).join("")}`, body };
}

/** Shows a payment exactly as it will be sent, and asks whether to send it. */
function review({ to, amount, memo }) {
  const fact = (name, ...value) => [html("dt", {}, name), html("dd", {}, ...value)];
  return confirmed(
    "Send this payment",
    "It cannot be cancelled or taken back.",
    html("p", { class: "figure" }, money(amount), " ", html("span", { class: "asset" }, funds.asset)),
    html(
      "dl",
      {},
      ...fact("To", html("strong", {}, to)),
      ...(memo ? fact("Memo", html("bdi", {}, memo)) : []),
      ...fact("Your balance now", money(funds.balance), ` ${funds.asset}`),
    ),
  );
}

/** An attempt at what the form holds, or null if it is unusable or the operator declines. */
async function reviewedAttempt() {
  const body = Object.fromEntries(FIELDS.map((name) => [name, $(`pay-${name}`).value]));
  try {
    body.amount = readAmount(body.amount, funds.decimals);
  } catch (error) {
    report($("pay-result"), `Not paid. ${error.message}`, "bad");
    $("pay-amount").focus();
    return null;
  }
  report($("pay-result"), "");
  return (await review(body)) ? newAttempt(body) : null;
}

/** While an attempt is open, the form shows it and can only send it again. */
function showAttempt() {
  const attempt = openAttempt();
  if (attempt) for (const name of FIELDS) $(`pay-${name}`).value = attempt.body[name];
  $("pay-fields").disabled = attempt !== null;
  $("pay-discard").hidden = attempt === null;
  setText($("pay-submit"), attempt ? "Try again" : "Review");
}

function showDoubt(cause) {
  const advice = "This payment may have been made. Trying again is safe: it will not pay twice.";
  report($("pay-result"), `${cause} ${advice}`, "warn");
}

function showTransfer(transfer) {
  const what = `${transfer.amount} to ${transfer.to}`;
  pending = ["committed", "cancelled"].includes(transfer.status) ? null : transfer;
  if (pending) report($("pay-result"), `Accepted ${what}. It is pending, and will commit.`, "warn");
  else if (transfer.status === "cancelled") report($("pay-result"), `Not paid: ${what} was cancelled.`, "bad");
  else report($("pay-result"), `Paid ${what}.`, "good");
}

async function submit(event) {
  event.preventDefault();
  if (!isEnabled($("pay-submit"))) return;
  pending = null;
  const attempt = openAttempt() ?? (await reviewedAttempt());
  if (!attempt) return;
  setEnabled($("pay-submit"), false);
  report($("pay-result"), "Paying…");
  try {
    sessionStorage.setItem(ATTEMPT, JSON.stringify(attempt));
    const headers = { "Idempotency-Key": attempt.key, Prefer: "wait=3" };
    showTransfer(await call("POST", "transfers", { body: attempt.body, headers }));
    sessionStorage.removeItem(ATTEMPT);
    $("pay-amount").value = $("pay-memo").value = "";
  } catch (error) {
    if (error.code === "key_in_gap") {
      sessionStorage.removeItem(ATTEMPT);
      report($("pay-result"), `Paid. ${error.message}`, "warn");
    } else if (REFUSALS.includes(error.status) || ["cancelled", "limit_exceeded"].includes(error.code)) {
      sessionStorage.removeItem(ATTEMPT);
      report($("pay-result"), `Not paid. ${error.message}`, "bad");
    } else {
      showDoubt(error.message);
    }
  }
  setEnabled($("pay-submit"), true);
  showAttempt();
  refresh();
}

async function discard() {
  const consequence = "The payment may have been made. Look in the history before you enter it again.";
  if (!(await confirmed("Stop trying", consequence))) return;
  sessionStorage.removeItem(ATTEMPT);
  $("pay").reset();
  showAttempt();
}

export function startPay() {
  $("pay").addEventListener("submit", submit);
  onPress($("pay-discard"), $("pay-result"), discard);
  if (openAttempt()) showDoubt("The page closed before the node answered.");
}

export function showPay({ members }, balance) {
  funds = balance;
  const isFirst = $("pay-to").length === 0;
  const names = ["", ...members.filter(({ leaving }) => !leaving).map(({ name }) => name)];
  sync($("pay-to"), names, (name) => html("option", { value: name }, name || "Choose…"));
  if (isFirst) showAttempt();
  const watched = pending;
  if (!watched) return;
  call("GET", `transfers/${watched.id}`).then(
    (transfer) => pending === watched && showTransfer(transfer),
    () => {},
  );
}
