//! The handover: shutting a term, and inheriting the promises of the one before.
//!
//! A voter of a new term asks for the reports that shut the old one, and then for exhibits, account
//! by account. It votes for an account once its own record covers a quorum's reports of it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use qaat_crypto::domain::Hash;

use super::accounts::Accounts;
use super::queue::Task;
use super::role::Role;
use super::timing::{RetryTimer, Throttle};
use crate::evidence::checked::Checked;
use crate::evidence::succession::ChosenRoster;
use crate::evidence::testimony::{
    MAX_REPORTS, Occasion, VoteReport, covers_parcels, covers_quorum,
};
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::vocabulary::input::quorum::JobResult;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::AccountVotes;
use crate::vocabulary::store::tables::{Reports, Rosters};
use crate::vocabulary::store::{Disk, Entries, Order, StoreError, Table, Tables};
use crate::vocabulary::wire::QuorumMessage;

/// A Byzantine voter can sign any number of reports. Each source may bring this many of one
/// voter's.
const REPORTS_PER_VOTER: usize = 2;
/// An answer takes no further report once it has this many bytes.
const ANSWER_BYTES: usize = 2 << 20;
/// The reports of this many terms before the present one stay on disk.
const KEPT_TERMS: u32 = 2;

/// Moves this member from term to term.
///
/// Invariants:
/// - There is an inheritance exactly while this member holds a term's share and has accounts left
///   to inherit. It gives no report of that term until then.
/// - Every report in it is valid, and is of the term before.
/// - The reports that an account was inherited by are staged in the same step as its record.
pub(super) struct Handover {
    inheritance: Option<Inheritance>,
}

struct Inheritance {
    /// The last roster of the term before.
    former: Arc<ChosenRoster>,
    /// The accounts that are not inherited yet.
    pending: BTreeSet<MemberId>,
    reports: BTreeMap<Hash, VoteReport>,
    /// The reports that are on disk.
    kept: BTreeSet<Hash>,
    sources: BTreeMap<MemberId, Source>,
}

/// A member that has passed on reports, and so can show what backs them.
#[derive(Default)]
struct Source {
    reports: BTreeSet<Hash>,
    /// The account that it has been asked about. Those before it are tried again later.
    asked: Option<MemberId>,
    /// Whether it has been asked since the last retry. If not, the retry moves it on.
    is_making_progress: bool,
}

fn stored_reports(disk: &dyn Disk, terms: Range<u32>) -> Result<Entries<Reports>, StoreError> {
    let lowest = Hash::from_bytes([0; 32]);
    disk.range::<Reports>((terms.start, lowest)..(terms.end, lowest), Order::Ascending, usize::MAX)
}

impl Handover {
    pub(super) fn load(
        role: &Role,
        accounts: &Accounts,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let term = role.term();
        let pending: BTreeSet<_> =
            role.roster().accounts().filter(|&owner| accounts[owner].term < term).collect();
        if role.share().is_none() || pending.is_empty() {
            return Ok(Self { inheritance: None });
        }
        let stored = stored_reports(disk, term - 1..term)?.into_iter();
        let reports: BTreeMap<_, _> = stored.map(|((_, hash), report)| (hash, report)).collect();
        let inheritance = Inheritance {
            former: disk.get::<Rosters>(&(term - 1))?.ok_or_else(Rosters::damaged)?,
            pending,
            kept: reports.keys().copied().collect(),
            reports,
            sources: BTreeMap::new(),
        };
        Ok(Self { inheritance: Some(inheritance) })
    }

    /// Whether any account is still to be inherited.
    pub(super) fn is_inheriting(&self) -> bool {
        self.inheritance.is_some()
    }

    /// Shuts each term that has ended, and begins to inherit in the next.
    pub(super) fn follow_roster(
        &mut self,
        role: &mut Role,
        accounts: &mut Accounts,
        retry: &mut RetryTimer,
        step: &mut Step<'_>,
    ) -> Stepped {
        let latest = role.roster().term.number;
        while role.is_active() && role.term() < latest {
            // The next voters may need this one's report, and it has none to give until it
            // inherits.
            if self.is_inheriting() && latest == role.term() + 1 {
                return Ok(());
            }
            let entries = self
                .inheritance
                .is_none()
                .then(|| accounts.iter().map(AccountVotes::entry).collect());
            role.shut_term(entries, step)?;
            for (key, _) in stored_reports(step, 0..role.term().saturating_sub(KEPT_TERMS))? {
                step.batch.delete::<Reports>(&key);
            }
            *self = Self::load(role, accounts, step)?;
            self.retry(role, accounts, retry, step);
        }
        Ok(())
    }

    /// Whether this voter has seen every epoch that an earlier term's voters saw begin. That takes
    /// only the accounts' parcels, so no account's votes or floor can keep the others from paying.
    pub(super) fn knows_every_address(&self, role: &Role, accounts: &Accounts) -> bool {
        role.has_present_share()
            && self.inheritance.as_ref().is_none_or(
                |Inheritance { former, pending, reports, .. }| {
                    pending.iter().all(|&owner| {
                        covers_parcels(
                            reports.values(),
                            &former.term,
                            owner,
                            &accounts[owner].entry(),
                        )
                    })
                },
            )
    }

    /// The highest floor that a report gives for an account.
    pub(super) fn reported_floor(&self, owner: MemberId) -> u32 {
        let reports = self.inheritance.iter().flat_map(|inheritance| inheritance.reports.values());
        reports.filter_map(|it| Some(it.entries.get(owner.index())?.floor)).max().unwrap_or(0)
    }

    pub(super) fn ask_for_reports(&self, peer: MemberId, role: &Role, step: &mut Step<'_>) {
        if let Some(inheritance) = &self.inheritance
            && peer != role.me()
            && (inheritance.former.is_voter(peer) || role.roster().is_keeper(peer))
        {
            role.tell(peer, QuorumMessage::AskHandover(inheritance.former.term.number), step);
        }
    }

    /// Asks everyone for reports again, and moves each silent source on to the next account.
    pub(super) fn retry(
        &mut self,
        role: &Role,
        accounts: &mut Accounts,
        retry: &mut RetryTimer,
        step: &mut Step<'_>,
    ) {
        // A parcel or a vote may have come by another way than an exhibit.
        self.inherit_what_is_covered(role, accounts, step);
        let Some(inheritance) = &mut self.inheritance else { return };
        let mut idle = Vec::new();
        for (&peer, source) in &mut inheritance.sources {
            if !std::mem::take(&mut source.is_making_progress) {
                source.asked = source.asked.map(|owner| MemberId(owner.0 + 1));
                idle.push(peer);
            }
        }
        idle.into_iter().for_each(|peer| self.ask_for_exhibit(peer, role, accounts, step));
        role.roster().members().for_each(|peer| self.ask_for_reports(peer, role, step));
        retry.set(step.now());
    }

    /// The job that checks those of a source's reports that it may still bring.
    pub(super) fn check_reports(
        &self,
        from: MemberId,
        mut reports: Vec<VoteReport>,
        role: &Role,
        accounts: &Accounts,
    ) -> Option<Task> {
        let inheritance = self.inheritance.as_ref()?;
        let former = Arc::clone(&inheritance.former);
        let had = inheritance.sources.get(&from).into_iter().flat_map(|source| &source.reports);
        let mut had: Vec<_> =
            had.filter_map(|hash| Some((inheritance.reports.get(hash)?.voter, *hash))).collect();
        reports.retain(|report| {
            let name = (report.voter, report.hash(role.member()));
            let is_wanted = report.term == former.term.number
                && former.is_voter(report.voter)
                && report.entries.len() <= accounts.iter().len()
                && !had.contains(&name)
                && had.iter().filter(|(voter, _)| *voter == report.voter).count()
                    < REPORTS_PER_VOTER;
            had.extend(is_wanted.then_some(name));
            is_wanted
        });
        if reports.is_empty() {
            return None;
        }
        let is_held =
            |it: &VoteReport| inheritance.reports.get(&it.hash(role.member())) == Some(it);
        let held: Vec<_> = reports.iter().map(is_held).collect();
        Some(Task::new(move |member| {
            let checked = reports.into_iter().zip(held).map(|(report, is_held)| match is_held {
                // Another source brought the very same report, and it was checked then.
                true => Some(Checked::trusted(report)),
                false => report.check(member, &former.term, Occasion::Handover),
            });
            checked.collect::<Option<_>>().map_or(JobResult::Invalid, JobResult::Reports)
        }))
    }

    /// Takes in a source's reports of a handover, and asks it for what backs them.
    pub(super) fn take_reports(
        &mut self,
        from: MemberId,
        reports: Vec<Checked<VoteReport>>,
        role: &Role,
        accounts: &mut Accounts,
        step: &mut Step<'_>,
    ) {
        let Some(inheritance) = &mut self.inheritance else { return };
        let source = inheritance.sources.entry(from).or_default();
        for report in reports.into_iter().filter(|it| it.term == inheritance.former.term.number) {
            let hash = report.hash(role.member());
            source.reports.insert(hash);
            inheritance.reports.insert(hash, report.into_inner());
        }
        let is_idle = source.asked.is_none();
        self.inherit_what_is_covered(role, accounts, step);
        if is_idle {
            self.ask_for_exhibit(from, role, accounts, step);
        }
    }

    /// Asks a source about the next account for which it passed on a report that is not covered.
    pub(super) fn ask_for_exhibit(
        &mut self,
        peer: MemberId,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) {
        let Some(Inheritance { pending, reports, sources, .. }) = &mut self.inheritance else {
            return;
        };
        let Some(source) = sources.get_mut(&peer) else { return };
        let next = pending.range(source.asked.unwrap_or(MemberId(0))..).find_map(|&owner| {
            let held = accounts[owner].entry();
            let mut brought = source.reports.iter().filter_map(|hash| reports.get(hash));
            brought.any(|report| !report.is_covered(owner, &held)).then_some((owner, held))
        });
        source.asked = next.as_ref().map(|&(owner, _)| owner);
        source.is_making_progress = next.is_some();
        if let Some((owner, held)) = next {
            role.tell(peer, QuorumMessage::AskExhibit(owner, held), step);
        }
    }

    /// Moves a source on to the next account, since it had nothing new of this one.
    pub(super) fn pass_over(
        &mut self,
        peer: MemberId,
        owner: MemberId,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) {
        let source = self.inheritance.as_mut().and_then(|it| it.sources.get_mut(&peer));
        if let Some(source) = source.filter(|source| source.asked == Some(owner)) {
            source.asked = Some(MemberId(owner.0 + 1));
            self.ask_for_exhibit(peer, role, accounts, step);
        }
    }

    fn inherit_what_is_covered(
        &mut self,
        role: &Role,
        accounts: &mut Accounts,
        step: &mut Step<'_>,
    ) {
        let pending = self.inheritance.as_ref().map(|inheritance| inheritance.pending.clone());
        for owner in pending.into_iter().flatten() {
            self.inherit_if_covered(owner, role, accounts, step);
        }
    }

    /// Inherits an account if its record holds all that a quorum of the term before promised. It
    /// keeps those reports, since their voters may be gone when another voter needs them.
    pub(super) fn inherit_if_covered(
        &mut self,
        owner: MemberId,
        role: &Role,
        accounts: &mut Accounts,
        step: &mut Step<'_>,
    ) {
        let Some(Inheritance { former, pending, reports, kept, .. }) = &mut self.inheritance else {
            return;
        };
        debug_assert!(!pending.is_empty(), "an inheritance ends with its last account");
        let held = accounts[owner].entry();
        // Nobody votes for a removed account again, so only its parcels matter.
        let is_removed = !role.roster().is_member(owner);
        let is_inherited = pending.contains(&owner)
            && (covers_quorum(reports.values(), &former.term, owner, &held)
                || (is_removed && covers_parcels(reports.values(), &former.term, owner, &held)));
        if !is_inherited {
            return;
        }
        let mut covered: Vec<_> =
            reports.iter().filter(|(_, report)| report.is_covered(owner, &held)).collect();
        covered.sort_by_key(|(hash, report)| (report.voter, !kept.contains(hash)));
        covered.dedup_by_key(|(_, report)| report.voter);
        for (&hash, report) in covered {
            if kept.insert(hash) {
                step.batch.put::<Reports>(&(report.term, hash), report);
            }
        }
        pending.remove(&owner);
        if pending.is_empty() {
            self.inheritance = None;
        }
        accounts.mark_inherited(owner, role.term(), step);
    }
}

/// Answers a keeper's `AskHandover` with the stored reports of that term.
pub(super) fn serve_reports(
    to: MemberId,
    term: u32,
    role: &Role,
    throttle: &mut Throttle,
    step: &mut Step<'_>,
) -> Stepped {
    if !role.roster().is_keeper(to) || !throttle.allows(to, step.now()) {
        return Ok(());
    }
    let stored = stored_reports(step, term..term.saturating_add(1))?;
    let mut reports: Vec<_> = stored.into_iter().map(|(_, report)| report).collect();
    // This member's own comes first. The rest take turns, in case they do not fit together.
    let turn = step.now().0.as_secs() as usize % reports.len().max(1);
    reports.rotate_left(turn);
    reports.sort_by_key(|report| report.voter != role.me());
    let mut bytes = 0;
    reports.retain(|report| {
        let fits = bytes < ANSWER_BYTES;
        bytes += encoded_bytes(report);
        fits
    });
    reports.truncate(MAX_REPORTS);
    throttle.charge(to, encoded_bytes(&reports), step.now());
    if !reports.is_empty() {
        role.promise(to, QuorumMessage::Handover(reports), step);
    }
    Ok(())
}
