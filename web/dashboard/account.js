// The balance and the keys, with what an operator can do to them.

import { call, download } from "./api.js";
import { $, confirmed, onPress, report, setEnabled, setText, sync } from "./dom.js";
import { money, plural } from "./format.js";
import { reloadHistory } from "./history.js";
import { refresh } from "./live.js";

const MODES = {
  lazy: "Lazy mode: being paid causes no traffic. A sweep shows roughly how many notes you held.",
  cover: "Cover mode: updates keep a fixed beat, which also hides when you pay and how often.",
  immediate: "Immediate mode: you redeem at once, so members who watch the timing can tell that you were paid.",
};

const NOTICE_MS = 6000;

let waitingFor = [];

function describe({ epoch, phase, waiting_for }) {
  if (phase === "requested") return `Epoch ${epoch}. New keys come with the next update.`;
  if (phase !== "closing") return `Epoch ${epoch}. No rotation is under way.`;
  const wait = waiting_for.length > 0 ? `waiting for ${waiting_for.join(", ")}` : "closing";
  return `Epoch ${epoch}. The old epoch is still open: ${wait}.`;
}

export function showAccount({ rotation, mode }, balance) {
  for (const field of ["balance", "reserved", "unredeemed"]) sync($(field), [balance[field]], money);
  for (const label of document.querySelectorAll(".asset")) setText(label, balance.asset);
  $("app").toggleAttribute("data-stranded", balance.stranded === true);
  $("stranded").hidden = !balance.stranded;
  setText($("notes"), `Included, in ${plural(balance.notes_held, "unredeemed note")}`);
  setEnabled($("sweep"), balance.notes_held > 0);

  waitingFor = rotation.waiting_for;
  setText($("rotation"), describe(rotation));
  setEnabled($("rotate"), rotation.phase === "settled");
  $("force-close").hidden = rotation.phase !== "closing" || waitingFor.length === 0;
  $("drop-history").hidden = !rotation.can_drop_history;
  setText($("mode"), MODES[mode] ?? "");
}

/** Makes the button `id` state a consequence, and act only if the operator accepts it. */
export function guarded(id, result, plan) {
  onPress($(id), $(result), async () => {
    const { consequence, act, done } = plan();
    if (!(await confirmed($(id).textContent, consequence))) return;
    await act();
    report($(result), done, "good");
    setTimeout(() => $(result).textContent === done && report($(result), ""), NOTICE_MS);
    refresh();
  });
}

export function startAccount() {
  guarded("sweep", "sweep-result", () => ({
    consequence:
      "Your balance stays the same. Outside cover mode, other members can tell roughly how many notes you held.",
    act: () => call("POST", "sweep"),
    done: "Sweep started.",
  }));
  guarded("rotate", "rotation-result", () => ({
    consequence: "This account gets new keys, and payments go on. The old epoch closes once every member has answered.",
    act: () => call("POST", "rotate", { headers: { Prefer: "wait=0" } }),
    done: "Rotation started.",
  }));
  guarded("force-close", "rotation-result", () => {
    const accept_loss_from = waitingFor;
    return {
      consequence: `Any payment to the old epoch from ${accept_loss_from.join(", ")} that this node has not read is lost for ever.`,
      act: () => call("POST", "rotate/close", { body: { accept_loss_from } }),
      done: "Close requested.",
    };
  });
  guarded("drop-history", "rotation-result", () => ({
    consequence: "Transfers, receipts and idempotency keys from before the last rotation are deleted for ever.",
    act: () => call("DELETE", "history").then(reloadHistory),
    done: "Old history dropped.",
  }));
  onPress($("network-file"), $("network-file-result"), () => download("network", "network.json"));
}
