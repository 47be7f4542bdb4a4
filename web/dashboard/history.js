// The history: one page at a time, with filters, receipts and an export.

import { call, download, query } from "./api.js";
import { $, html, onPress, report, setEnabled, sync } from "./dom.js";
import { fullMoment, moment, money } from "./format.js";
import { isPaymentsPage } from "./pages.js";

const rowsAPage = () => (isPaymentsPage() ? 15 : 8);
/** The node searches a bounded part of the history in one call. A page takes at most this many. */
const CALLS_A_PAGE = 20;
const TYPING_PAUSE_MS = 250;
const TONES = { committed: "good", received: "good", redeemed: "" };

/** The cursor of each page up to the one shown; the first page has none. */
let trail = [null];
let next = null;
/** The newest load. An older one that is still running is dropped. */
let loading = null;
/** What the account looked like when the page was loaded. */
let loadedFor = null;

/** The days are the browser's own, as are the times that the page shows. */
function filters() {
  const both = { search: $("search").value.trim(), direction: $("direction").value };
  if (!isPaymentsPage()) return both;
  const time = (id, clock) => $(id).value && new Date(`${$(id).value}T${clock}`).toISOString();
  return { ...both, since: time("since", "00:00"), until: time("until", "23:59:59.999"), status: $("state").value };
}

async function fetchPage(cursor, isWanted) {
  const [wanted, rows, transfers] = [filters(), rowsAPage(), []];
  for (let calls = 0; calls < CALLS_A_PAGE && isWanted(); calls++) {
    const page = await call("GET", `transfers?${query({ ...wanted, cursor, limit: rows - transfers.length })}`);
    transfers.push(...page.transfers);
    cursor = page.next_cursor;
    if (cursor === null || transfers.length === rows) break;
  }
  return { transfers, cursor };
}

function emptyNote() {
  if (next !== null) return "No match so far. Older searches further back.";
  return Object.values(filters()).some(Boolean) ? "No transfer matches." : "No transfers yet.";
}

async function load(pages) {
  const ticket = (loading = Symbol());
  try {
    const { transfers, cursor } = await fetchPage(pages.at(-1), () => loading === ticket);
    if (loading !== ticket) return;
    [trail, next] = [pages, cursor];
    sync($("history"), transfers, row);
    report($("history-result"), transfers.length > 0 ? "" : emptyNote());
    setEnabled($("newer"), trail.length > 1);
    setEnabled($("older"), next !== null);
  } catch (error) {
    if (loading !== ticket) return;
    loadedFor = null;
    report($("history-result"), error.message, "bad");
  }
  loading = null;
}

export const reloadHistory = () => load([null]);

/** Loads the page again if the account has moved. A search or a status is costly, so its results hold still. */
export function followHistory({ sequence_number, queued, proof, counters }, balance) {
  const account = JSON.stringify([sequence_number, queued, proof.stage, counters.payments_in, balance]);
  if (account === loadedFor || loading || $("search").value || filters().status) return;
  loadedFor = account;
  load(trail);
}

export function startHistory() {
  let typing;
  $("search").addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(reloadHistory, TYPING_PAUSE_MS);
  });
  for (const id of ["direction", "since", "until", "state"]) $(id).addEventListener("change", reloadHistory);
  addEventListener("hashchange", () => setTimeout(reloadHistory));
  onPress($("export"), $("history-result"), () =>
    download(`transfers?${query({ ...filters(), format: "csv" })}`, `history-${$("node-name").textContent}.csv`),
  );
  onPress($("older"), $("history-result"), () => load([...trail, next]));
  onPress($("newer"), $("history-result"), () => load(trail.slice(0, -1)));
}

function receiptButton({ id }) {
  const button = html("button", { class: "link" }, "Receipt");
  onPress(button, $("history-result"), () => download(`transfers/${id}/receipt`, `receipt-${id}.json`));
  return button;
}

function row(transfer) {
  const { created_at, direction, status, has_details } = transfer;
  const [word, member, sign] = direction === "in" ? ["from ", transfer.from, "+"] : ["to ", transfer.to, "−"];
  const memo = has_details ? html("bdi", {}, transfer.memo) : html("em", { class: "hint" }, "No details");
  const time = (page, format) => html("time", { datetime: created_at, "data-page": page }, format(created_at));
  const author = transfer.token && transfer.token !== "full" ? html("p", { class: "hint" }, `by ${transfer.token}`) : null;
  const paidAt = transfer.paid_at ? `, paid ${fullMoment(transfer.paid_at)} by the payer’s clock` : "";
  return html(
    "tr",
    { title: `Transfer ${transfer.id}${paidAt}` },
    html("td", { class: "time hint" }, time("node", moment), time("payments", fullMoment)),
    html("td", { class: "member text" }, html("span", { class: "hint" }, word), html("bdi", {}, member)),
    html("td", { class: "memo text" }, memo),
    html("td", { class: "reference", "data-page": "payments" }, html("code", {}, transfer.reference ?? ""), author),
    html("td", { class: `amount number ${direction === "in" ? "credit" : ""}` }, sign, money(transfer.amount)),
    html("td", {}, html("span", { class: `pill ${TONES[status] ?? (status === "cancelled" ? "bad" : "warn")}` }, status)),
    html("td", { class: "number" }, status in TONES && has_details ? receiptButton(transfer) : null),
  );
}
