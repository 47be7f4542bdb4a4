// Whether the last backup would restore the account, and what a loss has left for the operator.

import { guarded } from "./account.js";
import { call } from "./api.js";
import { $, setText } from "./dom.js";
import { count, moment, sentence } from "./format.js";

const COVERAGE = { covered: "Covered", ageing: "Ageing", unknown: "Unknown", upgrading: "Upgrading" };

const STAGES = {
  asking: "asking the voters where the account stands",
  redoing: "redoing its updates",
  reading: "reading the others’ updates",
  finishing: "making a fresh update",
};

let gaps = [];
let recovered = [];
let unpaid = 0;

function describe({ stage, done, total, waiting_for }) {
  const share = total > 0 ? `, ${count(done)} of ${count(total)}` : "";
  const wait = waiting_for.length > 0 ? ` Waiting for ${waiting_for.join(", ")}.` : "";
  return `Recovering: ${STAGES[stage] ?? stage}${share}.${wait}`;
}

/** The pill is as grave as the gravest condition about the backups, and green only with no warning. */
function verdict({ coverage, warning }, conditions) {
  const gravest = conditions.find(({ kind }) => kind.startsWith("backup_"));
  const tone = gravest?.severity === "critical" ? "bad" : gravest || warning ? "warn" : "good";
  if (gravest?.kind === "backup_failing") return [tone, "Failing"];
  return [tone, coverage === "covered" && tone !== "good" ? "At risk" : (COVERAGE[coverage] ?? "Not covered")];
}

export function showRecovery({ recovery, conditions }) {
  const { last_backup_at, warning, progress, cancelled, unfinished_batches } = recovery;
  const [tone, label] = verdict(recovery, conditions);
  $("coverage").className = `pill dot ${tone}`;
  setText($("coverage"), label);
  const last = last_backup_at ? `The last was taken ${moment(last_backup_at)}. ` : "";
  setText($("last-backup"), last + (warning ? sentence(warning) : "It would restore everything now."));
  $("recovering").hidden = progress === null;
  if (progress) setText($("recovering"), describe(progress));

  gaps = recovery.gaps;
  recovered = recovery.recovered_voters;
  unpaid = cancelled.length + unfinished_batches.length;
  $("accept-loss").hidden = gaps.length === 0;
  $("dismiss").hidden = unpaid + recovered.length === 0;
  setText($("dismiss"), unpaid > 0 ? "Dismiss unpaid payments" : "Dismiss recovered voters");
}

export function startRecovery() {
  guarded("accept-loss", "recovery-result", () => {
    const accept_loss_from = gaps.map(({ member }) => member);
    return {
      consequence: gaps.map(({ detail }) => sentence(detail)).join(" "),
      act: () => call("POST", "recovery/accept-loss", { body: { accept_loss_from } }),
      done: "The node reads on.",
    };
  });
  guarded("dismiss", "recovery-result", () => ({
    consequence: [
      unpaid > 0 && "The cancelled payments and unfinished batches stay unpaid. Only their alerts go.",
      recovered.length > 0 && `You confirm that the recovery of ${recovered.join(", ")} was its own operator’s doing.`,
    ].filter(Boolean).join(" "),
    act: () => call("POST", "recovery/dismiss"),
    done: "Dismissed.",
  }));
}
