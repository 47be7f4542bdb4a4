//! Every state that needs an operator, in one table.
//!
//! `qaat status`, the dashboard, the metrics and the alerts all show [`Status::conditions`], and
//! judge nothing for themselves. The Prometheus rules are written from this table, by the test that
//! compares them with it. To add a state, give it a row here and raise it in `board/conditions.rs`.
//!
//! [`Status::conditions`]: crate::Status::conditions

use std::sync::Arc;

use crate::Equivocation;

/// A state that needs the operator, and that holds now.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Condition {
    /// Which state it is. That says how grave it is, and what to do.
    pub kind: ConditionKind,
    /// The member or the webhook that it is about.
    pub subject: Option<Arc<str>>,
    /// What happened.
    pub detail: String,
    /// For an equivocation, the member's two signatures.
    pub evidence: Option<Equivocation>,
}

/// How soon a condition needs the operator, gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// Payments have stopped, or money is at risk.
    Critical,
    /// It needs the operator if it lasts.
    Warning,
}

impl Severity {
    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Critical => "critical",
            Self::Warning => "warning",
        }
    }
}

struct Row {
    name: &'static str,
    severity: Severity,
    alert: Option<AlertKind>,
    title: &'static str,
    remedy: &'static str,
}

/// Each row is `Variant "name": severity, the kind of alert if it is one, "title", "remedy";`.
macro_rules! conditions {
    ($($kind:ident $name:literal: $severity:ident, $alert:expr, $title:literal, $remedy:literal;)*) => {
        /// The states that need an operator.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum ConditionKind {
            $(#[doc = concat!($title, ".")] $kind,)*
        }

        impl ConditionKind {
            /// Every kind.
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            fn row(self) -> Row {
                use AlertKind::*;
                match self {
                    $(Self::$kind => Row {
                        name: $name,
                        severity: Severity::$severity,
                        alert: $alert,
                        title: $title,
                        remedy: $remedy,
                    },)*
                }
            }
        }
    };
}

// A status lists conditions of one severity in this order.
conditions! {
    OldData "old_data": Critical, Some(OldData),
        "This node started from an old copy of its data",
        "Run only the copy that this member last ran with.";
    Superseded "superseded": Critical, Some(OldData),
        "This account was recovered on another machine",
        "If you did not recover it, a backup has leaked: tell the other operators, recover it back, and run `qaat backup --revoke-older`.";
    Fault "fault": Critical, Some(Fault),
        "Part of the node has stopped",
        "Read the log, check the disk, and restart the node.";
    Storage "storage": Critical, Some(Storage),
        "The disk is full or failing",
        "Free space, or mend the disk. The node then goes on by itself.";
    CannotBuild "cannot_build": Critical, Some(Fault),
        "An update could not be built",
        "The node tries again. If this lasts, read the log and restart it.";
    Unpurged "unpurged": Critical, Some(Storage),
        "Erased secrets are still on the disk",
        "Free as much space as the data directory takes.";
    Removed "removed": Critical, Some(Network),
        "This member has been removed",
        "Export its history and receipts, and stop the node.";
    LostNote "lost_note": Critical, Some(LostNote),
        "A payment to this account was lost",
        "Settle it with the payer's operator, before a restart clears this.";
    CounterfeitNote "counterfeit_note": Critical, Some(LostNote),
        "A quorum certified money that cannot exist",
        "Stop accepting payments, and tell every operator.";
    Equivocation "equivocation": Critical, Some(Equivocation),
        "A member signed two conflicting updates",
        "Keep the evidence, and ask its operator, who may be running two copies.";
    RunningElsewhere "running_elsewhere": Critical, Some(Recovery),
        "This member runs on another machine",
        "If that machine is to go on, stop this node and delete its directory. If not, stop that one, and restart this one.";
    RecoveryBlocked "recovery_blocked": Critical, Some(Recovery),
        "The recovery cannot go on",
        "Bring back every voter, and recover from the newest backup.";
    MissingUpdates "missing_updates": Critical, Some(Recovery),
        "Updates are missing",
        "Bring back the members that are away. Failing that, run `qaat resolve --accept-loss`.";
    PaymentsCancelled "payments_cancelled": Critical, Some(Recovery),
        "Accepted payments were cancelled",
        "Pay again those that are still due, then run `qaat resolve --dismiss`.";
    BatchesUnfinished "batches_unfinished": Critical, Some(Recovery),
        "Batches are only partly paid",
        "Send each again under its key to finish it.";
    VoterRecovered "voter_recovered": Critical, Some(Recovery),
        "A voter was recovered from a backup",
        "Ask its operator over another channel. If they did it, run `qaat resolve --dismiss`. If not, a thief has its vote: demote it with `qaat roster change`.";
    RemovalProposed "removal_proposed": Critical, Some(Network),
        "A waiting change would remove this member",
        "Pay out the whole balance now, or ask the operators to withdraw the change. What is left at the removal is lost.";
    NoQuorum "no_quorum": Critical, Some(Network),
        "Too few voters can vote",
        "Ask their operators to start them on the data that they last ran with. Keep every voter's disk as it is: a recovery needs a quorum too, so no backup can stand in for one now.";
    CannotListen "cannot_listen": Critical, Some(Network),
        "This node cannot listen at its address",
        "Free the port, and the node takes it by itself. If the address is not this machine's, set `network.listen` and restart, or have the operators move it again.";
    Recovering "recovering": Critical, None,
        "The account is being recovered",
        "Wait, and bring back any voter that it waits for.";
    NotReady "not_ready": Critical, None,
        "Payments cannot commit yet",
        "Wait: this passes within seconds of a start or a change of voters. If it lasts, look at each member's problem in `qaat status`.";
    PaymentStuck "payment_stuck": Critical, None,
        "A payment is not committing",
        "Mend any other condition first. Failing that, read the log and restart the node. Do not send the payment again under another key.";
    BackupFailing "backup_failing": Critical, Some(Backup),
        "Automatic backups fail",
        "Mend `backup.dir`, and the node tries again. Until then, run `qaat backup --out FILE`.";
    BackupNeeded "backup_needed": Critical, None,
        "A lost disk could lose money",
        "Run `qaat backup --out FILE`, and keep the file off this machine.";
    BackupUnusable "backup_unusable": Critical, None,
        "No backup is known to restore this account",
        "Keep this node's disk safe until a quorum of other voters is running, with every member upgraded.";
    RevocationWaiting "revocation_waiting": Critical, Some(Backup),
        "Older backups can still spend",
        "Keep this node running, mend what the revocation waits for, and recover from no older backup.";
    BackupUndeletable "backup_undeletable": Warning, None,
        "An old automatic backup cannot be deleted",
        "Delete it yourself, or let the node's user do so. New backups are still taken.";
    BackupSameDisk "backup_same_disk": Warning, None,
        "Automatic backups go to the data's own disk",
        "Mount the disk that `backup.dir` should be on, or copy each backup to another.";
    BackupAgeing "backup_ageing": Warning, None,
        "The last backup is ageing",
        "Run `qaat backup --out FILE`, and keep the file off this machine.";
    NoSpareVoter "no_spare_voter": Warning, None,
        "One more failed voter would pause payments",
        "Bring the missing voters back before you stop, upgrade or recover any other.";
    VoterAway "voter_away": Warning, None,
        "A voter cannot vote",
        "Ask its operator to start it, or to recover it. If it is gone for good, replace it with `qaat roster change`.";
    Leaving "leaving": Warning, None,
        "This member is leaving",
        "Pay out the whole balance before the operators remove it. What is left then is lost.";
    DiskLow "disk_low": Warning, None,
        "The disk is nearly full",
        "Free space on the disk of `node.data_dir`.";
    WebhookFailing "webhook_failing": Warning, None,
        "A webhook is failing",
        "Mend its receiver. The entries wait, and the node tries again.";
    WebhookMissedEntries "webhook_missed_entries": Warning, None,
        "A webhook has missed entries",
        "Give its receiver those entries from a statement or a backup that was taken before the history was dropped. A restart clears this.";
    ClockBehind "clock_behind": Warning, None,
        "The clock is before the ledger's last entry",
        "Set the clock. Until it reaches that entry's time, new entries get that time, and are missing from today's statement.";
    RosterChangeWaiting "roster_change_waiting": Warning, None,
        "A change to the roster waits",
        "`qaat roster` says for whom. Approve it, start the node that it waits for, or withdraw it.";
    RotationWaiting "rotation_waiting": Warning, None,
        "A key rotation waits",
        "Ask those members' operators to start their nodes. `qaat rotate --force-close` goes on without them, and can lose their payments.";
}

impl ConditionKind {
    /// The name in the API, and in the metric `qaat_condition`.
    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// How soon it needs the operator.
    pub fn severity(self) -> Severity {
        self.row().severity
    }

    /// A headline, with no full stop.
    pub fn title(self) -> &'static str {
        self.row().title
    }

    /// What to do, in whole sentences.
    pub fn remedy(self) -> &'static str {
        self.row().remedy
    }

    pub(crate) fn because(self, detail: impl ToString) -> Condition {
        Condition { kind: self, subject: None, detail: detail.to_string(), evidence: None }
    }
}

impl Condition {
    pub(crate) fn about(self, subject: impl Into<Arc<str>>) -> Self {
        Self { subject: Some(subject.into()), ..self }
    }

    pub(crate) fn alert(&self) -> Option<Alert> {
        Some(Alert {
            kind: self.kind.row().alert?,
            member: self.subject.clone(),
            detail: self.detail.clone(),
            remedy: self.kind.remedy(),
            evidence: self.evidence.clone(),
        })
    }
}

/// What an alert is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AlertKind {
    /// A member signed two updates with one number.
    Equivocation,
    /// This node's disk is full or failing.
    Storage,
    /// This node runs on an old copy of its data.
    OldData,
    /// Part of this node has failed.
    Fault,
    /// A valid note to this account could not be credited.
    LostNote,
    /// Parcels are missing, or payments were cancelled or cut off. See [`Status::recovery`](crate::Status::recovery).
    Recovery,
    /// This node is cut off from the network, or too few voters can vote.
    Network,
    /// The backups need the operator.
    Backup,
}

impl AlertKind {
    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Equivocation => "equivocation",
            Self::Storage => "storage",
            Self::OldData => "old_data",
            Self::Fault => "fault",
            Self::LostNote => "lost_note",
            Self::Recovery => "recovery",
            Self::Network => "network",
            Self::Backup => "backup",
        }
    }
}

/// A critical [`Condition`] that is no part of an ordinary start or recovery.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alert {
    /// What it is about.
    pub kind: AlertKind,
    /// The member at fault.
    pub member: Option<Arc<str>>,
    /// What happened.
    pub detail: String,
    /// What to do.
    pub remedy: &'static str,
    /// The member's two signatures.
    pub evidence: Option<Equivocation>,
}
