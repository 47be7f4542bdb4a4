// The update in flight, and the recent ones.

import { $, html, setText, sync } from "./dom.js";
import { NONE, count, duration, plural, size } from "./format.js";

const STAGES = ["witness", "proof", "votes", "certified"];
const RECENT_ROWS = 9;

let status = null;
/** The furthest state seen. A poll can arrive after an event that is newer than it. */
let latest = null;
let frame = null;

function isBehind(update, other) {
  const order =
    update.sequence_number - other.sequence_number ||
    STAGES.indexOf(update.stage) - STAGES.indexOf(other.stage) ||
    update.voters.length - other.voters.length;
  return order < 0;
}

export function showUpdate(update) {
  if (update && !(latest && isBehind(update, latest))) latest = update;
  if (status) frame ??= requestAnimationFrame(drawFlight);
}

export function showUpdates(fresh) {
  const idle = fresh.proof.stage === "idle";
  // A restart, or a second idle poll in a row, shows that what is held is no longer in flight.
  if (fresh.started_at !== status?.started_at || (idle && status.proof.stage === "idle")) latest = null;
  status = fresh;
  showUpdate(idle ? status.recent[0] : status.proof);
  sync($("recent"), status.recent.slice(0, RECENT_ROWS), recentRow);
  $("no-updates").hidden = status.recent.length > 0;
}

function summary() {
  const queue = status.queued > 0 ? [`${plural(status.queued, "payment")} pending`] : [];
  if (!latest) return ["Idle. The next payment starts an update.", ...queue].join(" · ");
  return [
    `${latest.stage === "certified" ? "Idle. Last was no." : "No."} ${count(latest.sequence_number)}`,
    `shape ${latest.shape}`,
    `known only here: ${plural(latest.payments, "payment")} in ${plural(latest.notes_out, "note")}, ${count(latest.notes_in)} redeemed`,
    ...queue,
  ].join(" · ");
}

function stages() {
  const { witness_ms = null, proof_ms = null, votes_ms = null, voters = [] } = latest ?? {};
  const reached = STAGES.indexOf(latest?.stage);
  const certified = latest?.stage === "certified";
  return [
    ["Witness", witness_ms, "Inputs"],
    ["Proof", proof_ms, latest?.proof_bytes ? size(latest.proof_bytes) : "Zero knowledge"],
    ["Votes", votes_ms, `${Math.min(voters.length, status.quorum)} of ${status.quorum}`],
    ["Certified", certified ? witness_ms + proof_ms + votes_ms : null, certified ? "In all" : "Final"],
  ].map(([name, ms, note], index) => {
    const state = certified || index < reached ? "done" : index === reached ? "active" : "waiting";
    return { name, note, state, time: state === "active" ? "Running" : duration(ms) };
  });
}

function drawFlight() {
  frame = null;
  setText($("flight-summary"), summary());
  sync($("stages"), stages(), ({ name, note, state, time }) =>
    html("li", { class: state }, name, html("strong", {}, time), html("span", { class: "hint" }, note)),
  );
  const voters = status.members.filter(({ voter }) => voter);
  const ballots = voters.map(({ name }) => ({ name, voted: latest?.voters.includes(name) }));
  sync($("ballots"), ballots, ({ name, voted }) =>
    html("li", { class: voted ? "pill good" : "pill" }, voted ? `✓ ${name} voted` : name),
  );
}

function recentRow(update) {
  const times = [update.witness_ms, update.proof_ms, update.votes_ms];
  const figures = [size(update.proof_bytes), ...times.map((ms) => (ms === null ? NONE : count(ms)))];
  return html(
    "tr",
    { title: `Shape ${update.shape}, ${plural(update.payments, "payment")}` },
    html("td", {}, count(update.sequence_number)),
    ...figures.map((figure) => html("td", { class: "number" }, figure)),
  );
}
