//! The roster and its changes, in an operator's words.

use serde::Deserialize;

use crate::cli::client::print_table;
use crate::cli::exit::Result;
use crate::cli::say;
use crate::cli::text::printable;

#[derive(Deserialize)]
pub struct Roster {
    number: u32,
    term: u32,
    quorum: usize,
    tolerated_faults: usize,
    members: Vec<Member>,
    changes: Vec<Change>,
}

#[derive(Deserialize)]
struct Member {
    name: String,
    voter: bool,
    leaving: bool,
    address: Option<String>,
    fingerprint: String,
}

#[derive(Deserialize)]
pub struct Change {
    pub id: String,
    edits: Vec<Edit>,
    voters: Vec<String>,
    quorum: usize,
    tolerated_faults: usize,
    pub risks: Vec<String>,
    automatic: bool,
    stage: String,
    approved_by: Vec<String>,
    #[serde(default)]
    withdrawn_by: Vec<String>,
    waiting_for: Vec<String>,
}

#[derive(Deserialize)]
struct Edit {
    kind: String,
    name: String,
    address: Option<String>,
    fingerprint: Option<String>,
}

impl Roster {
    /// What to tell an operator who has withdrawn.
    pub fn after_withdrawal(self) -> String {
        let parts = self.changes.iter().filter_map(|change| {
            Some(format!(" Change {:.8}: {}", change.id, change.withdrawals()?))
        });
        let parts: String = parts.collect();
        format!("Withdrawn. What a quorum had approved may still be made.{parts}")
    }

    pub fn print(self) -> Result {
        let Self { number, term, quorum, tolerated_faults, members, changes } = self;
        let voters = members.iter().filter(|member| member.voter).count();
        say!(
            "Roster {number}, term {term}: {voters} voters, of which {quorum} are a quorum and {tolerated_faults} may fail.\n"
        )?;
        let row = |Member { name, voter, leaving, address, fingerprint }| {
            let role = if voter { "voter" } else { "account" };
            let leaving = if leaving { ", leaving" } else { "" };
            [name, format!("{role}{leaving}"), address.unwrap_or_else(|| "-".into()), fingerprint]
        };
        let header = ["MEMBER", "ROLE", "ADDRESS", "FINGERPRINT"].map(str::to_owned);
        print_table(std::iter::once(header).chain(members.into_iter().map(row)))?;
        changes.iter().try_for_each(|change| say!("").and_then(|()| change.print()))
    }
}

impl Change {
    pub fn needs_operators(&self) -> bool {
        (!self.automatic || !self.withdrawn_by.is_empty()) && self.stage != "chosen"
    }

    pub fn print(&self) -> Result {
        say!("{}\n{}", self.describe(), self.progress())
    }

    /// What it does.
    pub fn describe(&self) -> String {
        let mut lines = vec![format!("Change {}", self.id)];
        lines.extend(self.edits.iter().map(|edit| format!("  {}", edit.describe())));
        if self.edits.is_empty() {
            lines.push("  share the signing key anew among the same voters".to_owned());
        }
        if self.stage != "chosen" {
            lines.push(format!(
                "Afterwards {} vote: {} are a quorum, and {} may fail.",
                self.voters.join(", "),
                self.quorum,
                self.tolerated_faults
            ));
        }
        lines.extend(self.risks.iter().map(|risk| format!("Warning: {risk}.")));
        lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
    }

    /// How far it has come.
    pub fn progress(&self) -> String {
        let (approvers, awaited) = (self.approved_by.join(", "), self.waiting_for.join(", "));
        let stage = match self.stage.as_str() {
            "chosen" => "It is chosen, and needs no more approvals.".to_owned(),
            "unapproved" => "No voter has approved it.".to_owned(),
            "approving" if !self.withdrawn_by.is_empty() => "It is held up.".to_owned(),
            "approving" if self.automatic => {
                format!("It needs no operator, and waits for the nodes of {awaited}.")
            }
            "approving" => format!("It has the approval of {approvers}, and waits for {awaited}."),
            "resharing" => {
                format!("The signing key is being shared anew, which waits for {awaited}.")
            }
            _ => "The voters are choosing the next roster.".to_owned(),
        };
        let is_waiting_part = self.automatic && !self.edits.is_empty() && self.stage != "chosen";
        printable(&match self.withdrawals() {
            Some(withdrawals) => format!("{stage} So far {withdrawals}"),
            None if is_waiting_part => {
                format!("{stage} A quorum can call it off with `qaat roster withdraw`.")
            }
            None => stage,
        })
    }

    fn withdrawals(&self) -> Option<String> {
        let voters = Some(self.withdrawn_by.join(", ")).filter(|voters| !voters.is_empty())?;
        Some(format!("{voters} would call it off, which takes a quorum."))
    }
}

impl Edit {
    fn describe(&self) -> String {
        let at = self.address.as_ref().map(|address| match self.kind.as_str() {
            "move" => format!(" to {address}"),
            _ => format!(" at {address}"),
        });
        let key = self.fingerprint.as_ref().map(|key| format!(", with the fingerprint {key}"));
        format!("{} {}{}{}", self.kind, self.name, at.unwrap_or_default(), key.unwrap_or_default())
    }
}
