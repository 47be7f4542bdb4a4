//! Getting this copy of the account a new incarnation: after it was restored from a backup, or
//! after someone else's bid has made the voters refuse its present one.
//!
//! ```text
//! bid ──▶ reports ──▶ exhibits, until a quorum's reports are covered ──▶ petition ──▶ clearance
//!  ▲                                                                        │
//!  └────────────────────── voters refuse, or a term begins ─────────────────┘
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::threshold::Signature;

use super::accounts::Accounts;
use super::exhibits::show_anchor;
use super::own_copy::OwnCopy;
use super::queue::Task;
use super::role::Role;
use super::timing::Throttle;
use crate::evidence::checked::Checked;
use crate::evidence::incarnation::{Bid, Clearance, MAX_INCARNATION, MAX_RISE};
use crate::evidence::legacy;
use crate::evidence::testimony::{Entry, Occasion, Petition, VoteReport, covers_quorum};
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::values::time::Uptime;
use crate::vocabulary::input::quorum::JobResult;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::{News, PetitionSummary};
use crate::vocabulary::store::tables::Candidates;
use crate::vocabulary::store::{Table, archive};
use crate::vocabulary::wire::QuorumMessage;

/// A running account waits this long before it outbids another, which may be its own recovery.
const DEFERENCE: Duration = Duration::from_secs(10);
/// The first wait before a bid that some voter refuses is raised. It doubles each time.
const PATIENCE: Duration = Duration::from_secs(2);
/// That wait stops doubling after this many bids, so that it cannot overflow.
const MAX_DOUBLINGS: u32 = 20;
/// Combining a clearance's shares takes about as long as serving this many bytes.
const COMBINING_BYTES: usize = 4 << 20;

/// Gathers what the voters say to this copy's bid. The bid itself is stored, in [`OwnCopy`].
///
/// Invariants:
/// - Every report is valid, of the roster's term, and to the present bid. A new bid forgets them.
/// - The petition is fixed once it is made, so that all the shares sign one verdict.
#[derive(Default)]
pub(super) struct Petitioner {
    answers: Answers,
    /// How many bids it has made since it started, or was last cleared.
    bids: u32,
    /// What the operator was last told.
    announced: Option<PetitionSummary>,
}

/// The voters' answers to the present bid, or to the present incarnation if there is no bid.
#[derive(Default)]
struct Answers {
    /// The voters that refuse it, with their floors.
    refusals: BTreeMap<MemberId, u32>,
    /// When the first refusal came.
    refused_at: Option<Uptime>,
    reports: BTreeMap<MemberId, VoteReport>,
    petition: Option<Arc<Petition>>,
    shares: BTreeMap<MemberId, Signature>,
}

/// What this member holds of its own account, with the floor that it is bidding for.
fn own_entry(own: &OwnCopy, role: &Role, accounts: &Accounts) -> Entry {
    Entry { floor: own.highest_incarnation(), ..accounts[role.me()].entry() }
}

impl Petitioner {
    /// Whether it still takes reports and exhibits of its own account.
    pub(super) fn is_gathering(&self, own: &OwnCopy) -> bool {
        own.bid().is_some() && self.answers.petition.is_none()
    }

    /// Whether its own petition asks for this clearance. A quorum has then reported to this copy's
    /// nonce, so whoever else got the clearance only replayed that petition.
    pub(super) fn has_asked_for(&self, clearance: &Clearance) -> bool {
        let petition = self.answers.petition.as_ref();
        petition.is_some_and(|petition| petition.incarnation.number == clearance.incarnation)
    }

    /// Whether more than t voters refuse. With t or fewer, a quorum may still answer, and all of
    /// them may be lying.
    pub(super) fn is_outvoted(&self, role: &Role) -> bool {
        self.answers.refusals.len() > role.roster().term.tolerated_faults()
    }

    /// Whether it is time for a first or a higher bid. The Collector has waited for votes since
    /// `collecting_since`, if it has a proposal.
    pub(super) fn must_bid(
        &self,
        collecting_since: Option<Uptime>,
        own: &OwnCopy,
        role: &Role,
        accounts: &Accounts,
        now: Uptime,
    ) -> bool {
        let has_waited = |wait| self.answers.refused_at.is_some_and(|at| now.since(at) >= wait);
        let is_outvoted = self.is_outvoted(role);
        let is_overtaken = accounts[role.me()].incarnation() >= own.highest_incarnation();
        let is_stuck = collecting_since.is_some_and(|began| now.since(began) >= DEFERENCE);
        let is_due = match own.bid() {
            Some(_) => {
                ((is_outvoted || is_overtaken) && own.is_restored())
                    || has_waited(PATIENCE * (1 << self.bids.min(MAX_DOUBLINGS)) / 2)
            }
            None => own.is_restored() || (has_waited(DEFERENCE) && (is_outvoted || is_stuck)),
        };
        is_due && role.roster().rules() == Rules::Sealed
    }

    /// Bids above the refusals. None of them is proved exactly, so it follows them by bounded
    /// steps.
    pub(super) fn bid(
        &mut self,
        own: &mut OwnCopy,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) -> Stepped {
        let proved = own.highest_incarnation().max(accounts[role.me()].incarnation());
        let refused = self.answers.refusals.values().copied().fold(proved, u32::max);
        own.place_bid(MAX_INCARNATION.min(refused.min(proved + MAX_RISE - 1) + 1), role, step)?;
        self.answers = Answers::default();
        self.bids += 1;
        self.ask_all(own, role, accounts, step);
        Ok(())
    }

    /// Forgets a bid that has been cleared.
    pub(super) fn finish(&mut self) {
        (self.answers, self.bids) = (Answers::default(), 0);
    }

    pub(super) fn ask_all(
        &self,
        own: &OwnCopy,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) {
        role.roster().voters().for_each(|voter| self.ask(voter, own, role, accounts, step));
    }

    /// Asks one voter for whatever it has not given yet.
    pub(super) fn ask(
        &self,
        voter: MemberId,
        own: &OwnCopy,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) {
        let Some(bid) = own.bid().filter(|_| role.roster().is_voter(voter)) else { return };
        let (me, held) = (role.me(), own_entry(own, role, accounts));
        match (&self.answers.petition, self.answers.reports.get(&voter)) {
            (Some(_), _) if self.answers.shares.contains_key(&voter) => {}
            (Some(petition), _) => {
                role.promise(voter, QuorumMessage::AskClearance(Arc::clone(petition)), step)
            }
            (None, Some(report)) if report.is_covered(me, &held) => {}
            (None, Some(_)) => role.tell(voter, QuorumMessage::AskExhibit(me, held), step),
            (None, None) => {
                show_anchor(voter, me, role, accounts, step);
                role.promise(voter, QuorumMessage::AskReport(Box::new(bid.clone())), step);
            }
        }
    }

    /// Counts a voter's refusal, if it shows a bid that this account signed. Returns whether it
    /// did.
    pub(super) fn count_refusal(
        &mut self,
        from: MemberId,
        floor: u32,
        bid: &Bid,
        own: &OwnCopy,
        role: &Role,
        now: Uptime,
    ) -> bool {
        let (me, highest) = (role.me(), own.highest_incarnation());
        let refuses = floor > highest || (floor == highest && own.bid().is_some());
        let counts = refuses
            && role.roster().is_voter(from)
            && bid.incarnation.owner == me
            && floor <= bid.incarnation.number
            && bid.is_signed(role.member(), &role.roster().seats[me.index()].identity_key);
        if counts {
            self.answers.refusals.insert(from, floor);
            self.answers.refused_at.get_or_insert(now);
        }
        counts
    }

    /// The job that checks a voter's own report to the present bid.
    pub(super) fn check_report(
        &self,
        from: MemberId,
        report: VoteReport,
        own: &OwnCopy,
        role: &Role,
    ) -> Option<Task> {
        let bid = own.bid().filter(|_| self.is_gathering(own))?;
        let (roster, occasion) = (Arc::clone(role.roster()), Occasion::Recovery(bid.incarnation));
        if (report.voter, report.term, report.occasion) != (from, roster.term.number, occasion) {
            return None;
        }
        Some(Task::new(move |member| match report.check(member, &roster.term, occasion) {
            Some(report) => JobResult::Reports(vec![report]),
            None => JobResult::Invalid,
        }))
    }

    /// Counts a report, unless the bid or the term has changed while it was checked.
    pub(super) fn count_report(
        &mut self,
        report: Checked<VoteReport>,
        own: &OwnCopy,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) -> Stepped {
        let occasion = own.bid().map(|bid| Occasion::Recovery(bid.incarnation));
        if occasion == Some(report.occasion) && report.term == role.roster().term.number {
            self.answers.reports.insert(report.voter, report.into_inner());
            self.advance(own, role, accounts, step)?;
        }
        Ok(())
    }

    /// Asks for the clearance once a quorum's reports are covered, and otherwise for exhibits.
    pub(super) fn advance(
        &mut self,
        own: &OwnCopy,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(bid) = own.bid().filter(|_| self.is_gathering(own)) else { return Ok(()) };
        let (me, held, reports) =
            (role.me(), own_entry(own, role, accounts), &self.answers.reports);
        let is_covered = covers_quorum(reports.values(), &role.roster().term, me, &held);
        let Some(anchor) = accounts[me].anchor.clone().filter(|_| is_covered) else {
            reports.keys().for_each(|&voter| self.ask(voter, own, role, accounts, step));
            return Ok(());
        };
        let later = accounts[me].votes.iter().filter(|vote| {
            !legacy::is_void_after(vote, &anchor)
                && vote.claim.sequence_number > anchor.sequence_number()
        });
        let submissions = later.map(|vote| {
            archive::submission(step, me, vote.claim.digest)?.ok_or_else(Candidates::damaged)
        });
        self.answers.petition = Some(Arc::new(Petition {
            incarnation: bid.incarnation,
            reports: reports.values().filter(|it| it.is_covered(me, &held)).cloned().collect(),
            submissions: submissions.collect::<Result<_, _>>()?,
            anchor,
        }));
        self.ask_all(own, role, accounts, step);
        Ok(())
    }

    /// Counts a voter's share. Returns the clearance, once a quorum's shares combine.
    pub(super) fn count_share(
        &mut self,
        from: MemberId,
        (term, incarnation): (u32, u32),
        share: Signature,
        role: &Role,
        throttle: &mut Throttle,
        now: Uptime,
    ) -> Option<Checked<Clearance>> {
        let (member, roster, petition) =
            (role.member(), role.roster(), self.answers.petition.as_ref()?);
        if (term, incarnation) != (roster.term.number, petition.incarnation.number)
            || !roster.is_voter(from)
            || !throttle.allows(from, now)
        {
            return None;
        }
        throttle.charge(from, COMBINING_BYTES, now);
        self.answers.shares.insert(from, share);
        let verdict = petition.verdict(member);
        let message = verdict.message(member, member.id, incarnation);
        let signature = member.certify(&roster.term, message, &mut self.answers.shares)?;
        // Combining has verified the signature.
        Some(Checked::trusted(Clearance { incarnation, verdict, signature }))
    }

    /// Tells the operator what the recovery waits for, if that has changed. `voted` has those that
    /// have voted in the Collector's round, if there is one.
    pub(super) fn announce(
        &mut self,
        voted: Option<&BTreeSet<MemberId>>,
        own: &OwnCopy,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) {
        let (me, roster, answers) = (role.me(), role.roster(), &self.answers);
        let held = own_entry(own, role, accounts);
        let waiting = |has_answered: &dyn Fn(MemberId) -> bool| {
            let (answered, mut silent): (Vec<_>, Vec<_>) =
                roster.voters().partition(|&voter| has_answered(voter));
            silent.retain(|&voter| voter != me);
            let missing = roster.term.quorum().saturating_sub(answered.len());
            Some(PetitionSummary::Waiting(silent, missing))
        };
        let summary = match (own.bid(), own.open_verdict(), voted) {
            (Some(bid), ..) if !bid.is_signed(role.member(), &accounts.signer(me, roster)) => {
                Some(PetitionSummary::Revoked)
            }
            (Some(_), ..) if answers.petition.is_some() => {
                waiting(&|voter| answers.shares.contains_key(&voter))
            }
            (Some(_), ..) => waiting(&|voter| {
                answers.reports.get(&voter).is_some_and(|it| it.is_covered(me, &held))
            }),
            (None, Some(_), Some(voted)) => waiting(&|voter| voted.contains(&voter)),
            (None, Some(verdict), None) => {
                Some(PetitionSummary::Equivocated(verdict.sequence_number))
            }
            (None, None, _) => None,
        };
        if std::mem::replace(&mut self.announced, summary.clone()) != summary {
            step.promise(News::Petition(summary));
        }
    }
}
