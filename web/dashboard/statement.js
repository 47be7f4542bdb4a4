// A statement's balances, and its files.

import { call, download, query } from "./api.js";
import { $, html, onPress, report, sync } from "./dom.js";
import { NONE, money, sentence } from "./format.js";
import { isPaymentsPage } from "./pages.js";

/** The newest load. An older one that is still running is dropped. */
let loading = null;
/** What the account looked like when the balances were loaded. */
let loadedFor = null;

const days = () => ({ from: $("statement-from").value, to: $("statement-to").value, time_zone: $("statement-zone").value });
const currency = () => ({ currency: $("statement-currency").value.trim() });

function show(statement) {
  const figure = (amount) => (amount ? money(amount) : html("span", {}, NONE));
  sync($("opening"), [statement.opening_balance ?? ""], figure);
  sync($("closing"), [statement.closing_balance ?? ""], figure);
  sync($("statement-notices"), [...(statement.notices ?? []), statement.currency_notice].filter(Boolean), ({ detail }) => html("li", {}, sentence(detail)));
}

async function load() {
  const ticket = (loading = Symbol());
  const [statement, problem] = await call("GET", `statement?${query({ ...days(), ...currency(), limit: 1 })}`).then(
    (statement) => [statement, ""],
    (error) => [{}, days().from && days().to ? error.message : "Choose both days."],
  );
  if (loading !== ticket) return;
  show(statement);
  report($("statement-result"), problem, "bad");
}

export function followStatement({ sequence_number, ready }, balance) {
  const account = JSON.stringify([sequence_number, ready, balance]);
  if (account === loadedFor || !isPaymentsPage()) return;
  loadedFor = account;
  load();
}

export function startStatement() {
  const now = new Date();
  const two = (number) => `${number}`.padStart(2, "0");
  const month = `${now.getFullYear()}-${two(now.getMonth() + 1)}`;
  $("statement-from").value = `${month}-01`;
  $("statement-to").value = `${month}-${two(now.getDate())}`;
  const zones = new Set([Intl.DateTimeFormat().resolvedOptions().timeZone, "UTC"]);
  sync($("statement-zone"), [...zones], (zone) => html("option", {}, zone));
  $("statement").addEventListener("change", load);
  for (const [id, format, ending] of [["statement-csv", "csv", "csv"], ["statement-camt", "camt053", "xml"]]) {
    onPress($(id), $("statement-result"), () => {
      const name = `statement-${$("node-name").textContent}-${days().from}-${days().to}.${ending}`;
      return download(`statement?${query({ ...days(), ...(format === "csv" ? {} : currency()), format })}`, name);
    });
  }
}
