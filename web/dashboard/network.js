// Whether the network can commit, its members, and the alerts.

import { $, html, setText, sync } from "./dom.js";
import { NONE, count, duration, gigabytes, moment, plural, sentence } from "./format.js";

const ALERT_TITLES = {
  lost_note: "A payment to this account was lost",
  recovery: "A loss needs your decision",
  equivocation: "A member signed two conflicting updates",
  storage: "Storage trouble",
  webhook: "A webhook is failing",
  old_data: "This node started from an old copy of its data",
};

export function showNetwork(status) {
  showVerdict(status);
  sync($("members"), status.members, memberRow);
  const failing = status.webhooks.filter(({ problem }) => problem);
  const behind = ({ name, behind_since, problem }) =>
    ({ kind: "webhook", member: name, detail: `${problem}. Entries since ${moment(behind_since)} wait for it` });
  sync($("alerts"), [...status.alerts, ...failing.map(behind)], alertBox);
  setText($("disk"), status.free_disk_bytes === null ? "" : `${gigabytes(status.free_disk_bytes)} free on this node’s disk`);
  $("halted").hidden = status.ready;
  setText($("halted"), status.ready ? "" : `Payments cannot commit now. ${sentence(status.not_ready)}`);
}

function verdict({ ready, not_ready, reachable_voters, quorum }) {
  const spare = reachable_voters - quorum;
  if (!ready) return ["bad", "Payments cannot commit", sentence(not_ready)];
  const margin =
    spare > 0
      ? `It can take ${plural(spare, "more failure")}.`
      : "It can take no more failures: one more would pause payments.";
  return [spare > 0 ? "good" : "warn", "The network can commit", margin];
}

function showVerdict(status) {
  const { quorum, reachable_voters } = status;
  const voters = status.members.filter(({ voter }) => voter);
  const [tone, headline, margin] = verdict(status);
  $("health").className = `card ${tone}`;
  setText($("verdict"), headline);
  setText($("margin"), margin);
  setText($("quorum"), `${reachable_voters} of ${voters.length} can vote · ${quorum} needed`);
  const seats = voters.map((_, seat) => ({ seat, up: seat < reachable_voters }));
  sync($("voters"), seats, ({ seat, up }) =>
    html("span", { class: `${up ? "up" : ""} ${seat < quorum ? "" : "spare"}` }),
  );
}

function connection({ is_self, voter, linked, connected, voting }) {
  if (voter ? voting : connected) return ["good", is_self ? "This node" : "Connected"];
  if (!voter) return ["", linked ? "Away" : "Through the voters"];
  return connected || is_self ? ["warn", "Not voting"] : ["bad", "Unreachable"];
}

function memberRow(member) {
  const [tone, state] = connection(member);
  const figure = (label, text) => html("td", { class: "number", "data-label": label }, text);
  const ofPeer = (text) => (member.is_self ? NONE : text);
  const problem = member.problem && html("p", { class: "hint" }, html("bdi", {}, member.problem));
  const since = member.away_since && html("p", { class: "hint" }, `since ${moment(member.away_since)}`);
  const roles = [!member.voter && "does not vote", member.leaving && "leaving"].filter(Boolean);
  const role = roles.length > 0 ? html("p", { class: "hint" }, roles.join(", ")) : null;
  return html(
    "tr",
    {},
    html("td", { class: "text" }, html("strong", {}, html("bdi", {}, member.name)), role),
    html("td", { class: "text" }, html("span", { class: `pill dot ${tone}` }, state), since, problem),
    figure("Version", member.version ?? NONE),
    figure("Sequence", count(member.sequence_number)),
    figure("Round trip", ofPeer(duration(member.round_trip_ms))),
    figure("Lag", ofPeer(count(member.lag))),
    figure("Backlog", ofPeer(count(member.backlog))),
  );
}

function alertBox({ kind, member, detail, evidence }) {
  const title = ALERT_TITLES[kind] ?? "A fault needs attention";
  const proof =
    evidence &&
    html("details", {}, html("summary", {}, "Evidence"), html("pre", {}, JSON.stringify(evidence)));
  return html(
    "div",
    { class: "notice" },
    html("strong", {}, member ? `${title}: ${member}` : title),
    html("p", {}, sentence(detail)),
    proof,
  );
}
