// The changes to the roster that wait, and this operator's say in them.

import { call, download } from "./api.js";
import { $, confirmed, html, onPress, report, setText, sync } from "./dom.js";
import { plural, sentence } from "./format.js";
import { refresh } from "./live.js";

const WORDS = {
  add: (name, address) => `Add ${name}${address ? ` at ${address}` : ""}`,
  move: (name, address) => `Move ${name} to ${address}`,
  promote: (name) => `Make ${name} a voter`,
  demote: (name) => `Take the vote from ${name}`,
  leave: (name) => `Refuse new payments to ${name}`,
  remove: (name) => `Remove ${name}`,
};
const LARGEST_REQUEST = 1 << 20;

let mayChange = false;
/** The edits that are not approved yet, each with its `value` in the API's body. */
let draft = [];
let latestFetch = 0;

const names = (members) => members.join(", ");

function editItem({ kind, name, address, fingerprint }) {
  const key = fingerprint && html("p", { class: "hint" }, "Fingerprint ", html("code", {}, fingerprint));
  return html("li", {}, html("strong", {}, WORDS[kind]?.(name, address) ?? `${kind} ${name}`), key ?? null);
}

function effects({ edits, voters, quorum, tolerated_faults, risks }) {
  const renewal = html("li", {}, html("strong", {}, "Share the signing key anew"));
  const margin = `${quorum} are a quorum, and ${tolerated_faults || "none"} may fail.`;
  return [
    html("ul", { class: "edits" }, ...(edits.length > 0 ? edits.map(editItem) : [renewal])),
    html("p", {}, `Afterwards ${names(voters)} vote: ${margin}`),
    ...risks.map((risk) => html("p", { class: "result bad" }, sentence(risk))),
  ];
}

function progress({ stage, automatic, approved_by, waiting_for }) {
  if (stage === "resharing") return `The signing key is being shared anew. Waiting for ${names(waiting_for)}.`;
  if (stage !== "approving") return "The voters are choosing the next roster.";
  const approvals = automatic ? "It needs no operator" : `Approved by ${names(approved_by)}`;
  return `${approvals}. Waiting for ${names(waiting_for)}.`;
}

/** Shows the change, and says whether the operator went on to approve it. */
async function approve(change, path, body = {}) {
  const force = change.risks.length > 0;
  const hasNewcomer = change.edits.some(({ fingerprint }) => fingerprint);
  const advice = hasNewcomer ? "Compare each fingerprint with its newcomer over another channel first. " : "";
  const action = force ? "Approve despite the risk" : "Approve this change";
  if (!(await confirmed(action, `${advice}It is made once a quorum of voters approve.`, ...effects(change)))) return false;
  await call("POST", path, { body: { ...body, force } });
  refresh();
  return true;
}

function changeBox({ change, me, isVoter }) {
  const path = `roster/changes/${change.id}/approval`;
  // The nodes approve the waiting part of a change, until their operators call it off.
  const isApproved = change.automatic ? !change.withdrawn_by.includes(me) : change.approved_by.includes(me);
  const withdraw = change.automatic ? "Call it off" : "Withdraw approval";
  const button = html("button", { class: isApproved ? "" : "primary" }, isApproved ? withdraw : "Approve");
  const withdrawals = `Withdrawn by ${names(change.withdrawn_by)}. A quorum calls it off.`;
  onPress(button, $("roster-result"), () => (isApproved ? call("DELETE", path).then(refresh) : approve(change, path)));
  return html(
    "li",
    {},
    html("p", { class: "hint" }, "Change ", html("code", {}, change.id.slice(0, 16))),
    ...effects(change),
    html("p", { class: "result warn" }, progress(change)),
    change.withdrawn_by.length > 0 ? html("p", { class: "result warn" }, withdrawals) : null,
    mayChange && isVoter && change.edits.length > 0 ? button : null,
  );
}

export async function showRoster({ name: me, members, roster, term, pending_changes, tolerated_faults }) {
  const voters = members.filter(({ voter }) => voter);
  const isVoter = voters.some(({ is_self }) => is_self);
  const accounts = plural(members.length - voters.length, "other account");
  const facts = `${plural(voters.length, "voter")}, of which ${tolerated_faults || "none"} may fail, and ${accounts}`;
  setText($("roster-facts"), `Roster ${roster}, term ${term}: ${facts}.`);
  $("propose").hidden = !mayChange || !isVoter;
  sync($("edit-member"), members.map(({ name }) => name), (name) => html("option", { value: name }, name));

  const fetch = ++latestFetch;
  const answer = pending_changes > 0 ? await call("GET", "roster").catch(() => null) : { changes: [] };
  if (answer && fetch === latestFetch) {
    sync($("changes"), answer.changes.map((change) => ({ change, me, isVoter })), changeBox);
  }
}

async function readRequest([file]) {
  if (!file) throw new Error("Choose the file that the newcomer’s “qaat join” wrote.");
  const bytes = new Uint8Array(await file.slice(0, LARGEST_REQUEST).arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    const request = JSON.parse(new TextDecoder(encoding).decode(bytes));
    if (request.proof) return request;
  } catch {
    // The same answer as for any other JSON.
  }
  throw new Error(`${file.name} is not a request from “qaat join”.`);
}

async function readEdit() {
  const [kind, name, address] = ["kind", "member", "address"].map((field) => $(`edit-${field}`).value.trim());
  if (kind !== "add") return { kind, name, address, value: kind === "move" ? { name, address } : name };
  const value = await readRequest($("edit-request").files);
  const added = { kind, name: String(value.name), address: value.address, value };
  return $("edit-votes").checked ? [added, { kind: "promote", name: added.name, value: added.name }] : added;
}

function setDraft(edits) {
  draft = edits;
  $("draft").replaceChildren(...draft.map(editItem));
  $("draft-actions").hidden = draft.length === 0;
}

function showFields() {
  for (const field of document.querySelectorAll("[data-edits]")) {
    field.hidden = !field.dataset.edits.split(" ").includes($("edit-kind").value);
  }
}

export function startRoster(canChange) {
  mayChange = canChange;
  const result = $("roster-result");
  showFields();
  $("edit-kind").addEventListener("change", showFields);
  onPress($("invite"), result, () => download("roster/invite", "invite.json"));
  onPress($("edit-add"), result, async () => setDraft(draft.concat(await readEdit())));
  onPress($("draft-clear"), result, () => setDraft([]));
  onPress($("draft-review"), result, async () => {
    const body = {};
    for (const { kind, value } of draft) (body[kind] ??= []).push(value);
    const change = await call("POST", "roster/review", { body });
    if (change.stage === "chosen") report(result, "That change has been made already.", "good");
    else if (!(await approve(change, "roster/changes", body))) return;
    setDraft([]);
    $("propose").open = false;
  });
}
