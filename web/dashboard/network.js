// Whether the network can commit, its members, and the conditions that need the operator.

import { $, html, setText, sync } from "./dom.js";
import { NONE, count, duration, gigabytes, moment, plural, sentence } from "./format.js";

export function showNetwork(status) {
  showVerdict(status);
  sync($("members"), status.members, memberRow);
  sync($("alerts"), status.conditions, conditionBox);
  setText($("disk"), status.free_disk_bytes === null ? "" : `${gigabytes(status.free_disk_bytes)} free on this node’s disk`);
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

/** A remedy sets commands and settings in backticks. */
const withCode = (text) => text.split("`").map((part, at) => (at % 2 === 1 ? html("code", {}, part) : part));

/** The page for payments shows only what is critical. */
function conditionBox({ severity, title, subject, detail, remedy, evidence }) {
  const proof =
    evidence &&
    html("details", {}, html("summary", {}, "Evidence"), html("pre", {}, JSON.stringify(evidence)));
  return html(
    "div",
    severity === "warning" ? { class: "notice warn", "data-page": "node" } : { class: "notice" },
    html("strong", {}, subject ? `${title}: ${subject}` : title),
    html("p", {}, ...withCode(sentence(detail))),
    html("p", {}, ...withCode(remedy)),
    proof,
  );
}
