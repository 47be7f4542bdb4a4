// Signing in, and handing each fresh state to the panels.

import { showAccount, startAccount } from "./account.js";
import { call, hasSession, signIn, signOut } from "./api.js";
import { showCharts } from "./charts.js";
import { $, report, setText } from "./dom.js";
import { moment } from "./format.js";
import { followHistory, startHistory } from "./history.js";
import { watch } from "./live.js";
import { showNetwork } from "./network.js";
import { showPage } from "./pages.js";
import { showPay, startPay } from "./pay.js";
import { showPayouts, startPayouts } from "./payouts.js";
import { showRecovery, startRecovery } from "./recovery.js";
import { showRoster, startRoster } from "./roster.js";
import { followStatement, startStatement } from "./statement.js";
import { showUpdate, showUpdates } from "./updates.js";

let lastHeard = null;

function showLink(up) {
  $("link").className = `pill dot ${up ? "good" : "bad"}`;
  setText($("link"), up ? "Live" : "Offline");
  $("lost").hidden = up;
  $("panels").classList.toggle("stale", !up);
  $("panels").hidden = lastHeard === null;
  $("app").hidden = false;
}

function onState(status, balance) {
  lastHeard = Date.now();
  showLink(true);
  document.title = `${status.name} · qaat`;
  setText($("node-name"), status.name);
  const facts = [`Network ${status.network_id.slice(0, 8)}`, `${status.mode} mode`, `qaat ${status.version}`];
  setText($("node-facts"), facts.join(" · "));
  showNetwork(status);
  showRoster(status);
  showUpdates(status);
  showCharts(status);
  showAccount(status, balance);
  showRecovery(status);
  showPay(status, balance);
  showPayouts(balance);
  followHistory(status, balance);
  followStatement(status, balance);
}

function onFailure(error) {
  if (error.status === 401) return leave();
  showLink(false);
  const age = lastHeard === null ? "" : ` What you see is from ${moment(lastHeard)}.`;
  setText($("lost"), `The connection to the node is lost.${age} Trying again…`);
  $("health").className = "card warn";
  setText($("verdict"), "The network’s state is unknown");
  setText($("margin"), "This page cannot reach its node.");
}

/** Loading the page afresh leaves nothing private in it. */
async function leave() {
  $("app").hidden = true;
  await signOut();
  location.reload();
}

async function enter() {
  const { access, name } = await call("GET", "session");
  $("gate").remove();
  const [canChange, canPay] = [access === "full", access !== "read"];
  $("read-only").hidden = canPay;
  $("token-name").hidden = !name;
  setText($("token-name"), `Token ${name}`);
  startAccount();
  startRecovery();
  startHistory();
  startStatement();
  startRoster(canChange);
  if (canPay) [startPay, startPayouts].forEach((start) => start());
  for (const control of document.querySelectorAll("[data-changes]")) control.hidden = !canChange;
  for (const control of document.querySelectorAll("[data-pays]")) control.hidden = !canPay;
  // Whoever has a named token is here to pay or to book.
  const turn = () => showPage(name ? "payments" : "node");
  addEventListener("hashchange", turn);
  turn();
  watch({ onState, onUpdate: showUpdate, onFailure });
}

/** Signs in with `token`, or else goes on with the session that the browser has. */
async function open(token) {
  try {
    if (token !== null) await signIn(token.trim());
    if (hasSession()) return await enter();
  } catch (error) {
    report($("sign-in-result"), error.message, "bad");
  }
  $("gate").hidden = false;
  $("token").select();
}

/** Takes the token out of a `#token=…` link, and so out of the address bar. */
function takeLinkToken() {
  const [, token] = location.hash.match(/^#token=(.+)/) ?? [];
  if (token === undefined) return null;
  history.replaceState(null, "", location.pathname);
  try {
    return decodeURIComponent(token);
  } catch {
    return token;
  }
}

$("sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = event.target.querySelector("button");
  button.disabled = true;
  await open($("token").value);
  button.disabled = false;
});
$("sign-out").addEventListener("click", leave);
addEventListener("hashchange", () => location.hash.startsWith("#token=") && location.reload());
open(takeLinkToken());
