//! The handover: shutting a term, and inheriting the promises of the one before.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qaat_crypto::domain::Hash;

use super::{Finding, Quorum};
use crate::evidence::succession::ChosenRoster;
use crate::evidence::testimony::{
    MAX_REPORTS, Occasion, VoteReport, covers_parcels, covers_quorum,
};
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{Reports, Rosters, Shares};
use crate::vocabulary::store::{Disk, Entries, Order, StoreError, Table, Tables};
use crate::vocabulary::wire::QuorumMessage;

/// A Byzantine voter can sign any number of reports. Each source may bring this many of one voter's.
const REPORTS_PER_VOTER: usize = 2;
/// An answer has no more reports once they come to this.
const ANSWER_BYTES: usize = 2 << 20;

/// A voter that has a term's share, and may not use it for some accounts yet.
pub(super) struct Inheritance {
    /// Of the term before.
    former: Arc<ChosenRoster>,
    /// The accounts that it has not inherited.
    pending: BTreeSet<MemberId>,
    reports: BTreeMap<Hash, VoteReport>,
    /// Those that are on disk.
    kept: BTreeSet<Hash>,
    sources: BTreeMap<MemberId, Source>,
}

/// A member that has passed on reports, and so can show what backs them.
#[derive(Default)]
struct Source {
    reports: BTreeSet<Hash>,
    /// The account that it has been asked about. Those before it are tried again later.
    asked: Option<MemberId>,
    has_answered: bool,
}

fn reports_of(
    disk: &dyn Disk,
    terms: std::ops::Range<u32>,
    limit: usize,
) -> Result<Entries<Reports>, StoreError> {
    let lowest = Hash::from_bytes([0; 32]);
    disk.range::<Reports>((terms.start, lowest)..(terms.end, lowest), Order::Ascending, limit)
}

impl Quorum {
    pub(super) fn load_inheritance(
        &self,
        disk: &dyn Disk,
    ) -> Result<Option<Inheritance>, StoreError> {
        let term = self.record.term;
        let pending: BTreeSet<_> =
            self.roster.accounts().filter(|&owner| self.account_votes(owner).term < term).collect();
        if self.share.is_none() || pending.is_empty() {
            return Ok(None);
        }
        let reports: BTreeMap<_, _> = reports_of(disk, term - 1..term, usize::MAX)?
            .into_iter()
            .map(|((_, hash), report)| (hash, report))
            .collect();
        Ok(Some(Inheritance {
            former: disk.get::<Rosters>(&(term - 1))?.ok_or_else(Rosters::damaged)?,
            pending,
            kept: reports.keys().copied().collect(),
            reports,
            sources: BTreeMap::new(),
        }))
    }

    /// Shuts each term that has ended: it writes its report and erases its share in one step.
    pub(super) fn follow_roster(&mut self, step: &mut Step<'_>) -> Stepped {
        let latest = self.roster.term.number;
        while self.is_active && self.record.term < latest {
            let term = self.record.term;
            // The next voters may need this one's report, and it has none to give until it inherits.
            if self.inheritance.is_some() && latest == term + 1 {
                return Ok(());
            }
            if let Some(share) = self.share.take() {
                step.batch.shred::<Shares>(&term);
                if self.inheritance.is_none() {
                    let entries =
                        self.desks.iter().map(|desk| desk.account_votes.entry()).collect();
                    let report =
                        VoteReport::sign(&self.member, (term, &share), Occasion::Handover, entries);
                    step.batch.put::<Reports>(&(term, report.hash(&self.member)), &report);
                    self.record.promises += 1;
                    for voter in self.roster.voters().filter(|&voter| voter != self.member.id) {
                        self.promise(voter, QuorumMessage::Handover(vec![report.clone()]), step);
                    }
                }
            }
            let next = step.first::<Shares>(term + 1..latest + 1, Order::Ascending)?;
            (self.record.term, self.share) =
                next.map_or((latest, None), |(term, share)| (term, Some(Arc::new(share))));
            self.count_promise(step);
            for (key, _) in reports_of(step, 0..self.record.term.saturating_sub(2), usize::MAX)? {
                step.batch.delete::<Reports>(&key);
            }
            self.inheritance = self.load_inheritance(step)?;
            self.retry_inheritance(step);
        }
        Ok(())
    }

    /// Whether it has seen every epoch that an earlier term's voters saw begin. That takes only the
    /// accounts' parcels, so no account's votes or floor can keep the others from paying.
    pub(super) fn knows_every_address(&self) -> bool {
        self.voter_status().has_share
            && self.inheritance.as_ref().is_none_or(
                |Inheritance { former, pending, reports, .. }| {
                    pending.iter().all(|&owner| {
                        covers_parcels(
                            reports.values(),
                            &former.term,
                            owner,
                            &self.account_votes(owner).entry(),
                        )
                    })
                },
            )
    }

    /// The highest floor that a report gives for an account.
    pub(super) fn reported_floor(&self, owner: MemberId) -> u32 {
        let reports = self.inheritance.iter().flat_map(|inheritance| inheritance.reports.values());
        reports
            .filter_map(|report| Some(report.entries.get(owner.index())?.floor))
            .max()
            .unwrap_or(0)
    }

    pub(super) fn ask_for_reports(&self, peer: MemberId, step: &mut Step<'_>) {
        if let Some(inheritance) = &self.inheritance
            && peer != self.member.id
            && (inheritance.former.is_voter(peer) || self.roster.is_keeper(peer))
        {
            self.tell(peer, QuorumMessage::AskHandover(inheritance.former.term.number), step);
        }
    }

    pub(super) fn retry_inheritance(&mut self, step: &mut Step<'_>) {
        // A parcel or a vote may have come by another way than an exhibit.
        self.inherit_what_is_covered(step);
        let Some(inheritance) = &mut self.inheritance else { return };
        let mut idle = Vec::new();
        for (&peer, source) in &mut inheritance.sources {
            if !std::mem::take(&mut source.has_answered) {
                source.asked = source.asked.map(|owner| MemberId(owner.0 + 1));
                idle.push(peer);
            }
        }
        idle.into_iter().for_each(|peer| self.ask_for_exhibit(peer, step));
        self.roster.members().for_each(|peer| self.ask_for_reports(peer, step));
        self.retry_later(step);
    }

    pub(super) fn serve_reports(
        &mut self,
        to: MemberId,
        term: u32,
        step: &mut Step<'_>,
    ) -> Stepped {
        if self.roster.is_keeper(to) && self.errands.may_serve(to, step.now()) {
            let held = reports_of(step, term..term.saturating_add(1), usize::MAX)?;
            let mut reports: Vec<_> = held.into_iter().map(|(_, report)| report).collect();
            // Its own comes first. The rest take turns, in case they do not fit together.
            let turn = step.now().0.as_secs() as usize % reports.len().max(1);
            reports.rotate_left(turn);
            reports.sort_by_key(|report| report.voter != self.member.id);
            let mut bytes = 0;
            reports.retain(|report| {
                let fits = bytes < ANSWER_BYTES;
                bytes += encoded_bytes(report);
                fits
            });
            reports.truncate(MAX_REPORTS);
            self.errands.served(to, encoded_bytes(&reports), step.now());
            if !reports.is_empty() {
                self.promise(to, QuorumMessage::Handover(reports), step);
            }
        }
        Ok(())
    }

    pub(super) fn check_handover(
        &mut self,
        from: MemberId,
        mut reports: Vec<VoteReport>,
        step: &mut Step<'_>,
    ) {
        let Some(inheritance) = &self.inheritance else { return };
        let former = Arc::clone(&inheritance.former);
        let had = inheritance.sources.get(&from).into_iter().flat_map(|source| &source.reports);
        let mut had: Vec<_> =
            had.filter_map(|hash| Some((inheritance.reports.get(hash)?.voter, *hash))).collect();
        reports.retain(|report| {
            let name = (report.voter, report.hash(&self.member));
            let is_wanted = report.term == former.term.number
                && former.is_voter(report.voter)
                && report.entries.len() <= self.desks.len()
                && !had.contains(&name)
                && had.iter().filter(|(voter, _)| *voter == report.voter).count()
                    < REPORTS_PER_VOTER;
            had.extend(is_wanted.then_some(name));
            is_wanted
        });
        let known: Vec<_> = reports
            .iter()
            .map(|report| inheritance.reports.get(&report.hash(&self.member)) == Some(report))
            .collect();
        if !reports.is_empty() {
            self.run(from, None, step, move |member| {
                let is_valid = |(report, &is_known): (&VoteReport, _)| {
                    is_known || report.is_valid(member, &former.term, Occasion::Handover)
                };
                if reports.iter().zip(&known).all(is_valid) {
                    Finding::Reports(reports)
                } else {
                    Finding::Invalid
                }
            });
        }
    }

    pub(super) fn take_reports(
        &mut self,
        from: MemberId,
        reports: Vec<VoteReport>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let (handover, recovery): (Vec<_>, _) =
            reports.into_iter().partition(|report| report.occasion == Occasion::Handover);
        if let Some(inheritance) = &mut self.inheritance {
            let source = inheritance.sources.entry(from).or_default();
            for report in
                handover.into_iter().filter(|report| report.term == inheritance.former.term.number)
            {
                source.reports.insert(report.hash(&self.member));
                inheritance.reports.insert(report.hash(&self.member), report);
            }
            let is_idle = source.asked.is_none();
            self.inherit_what_is_covered(step);
            if is_idle {
                self.ask_for_exhibit(from, step);
            }
        }
        recovery.into_iter().try_for_each(|report| self.count_report(report, step))
    }

    /// Asks a source about the next account for which it passed on a report that is not covered.
    pub(super) fn ask_for_exhibit(&mut self, peer: MemberId, step: &mut Step<'_>) {
        let Some(Inheritance { pending, reports, sources, .. }) = &mut self.inheritance else {
            return;
        };
        let Some(source) = sources.get_mut(&peer) else { return };
        let mut accounts = pending.range(source.asked.unwrap_or(MemberId(0))..);
        let next = accounts.find_map(|&owner| {
            let held = self.desks[owner.index()].account_votes.entry();
            let mut its = source.reports.iter().filter_map(|hash| reports.get(hash));
            its.any(|report| !report.is_covered(owner, &held)).then_some((owner, held))
        });
        (source.asked, source.has_answered) =
            (next.as_ref().map(|&(owner, _)| owner), next.is_some());
        if let Some((owner, held)) = next {
            self.tell(peer, QuorumMessage::AskExhibit(owner, held), step);
        }
    }

    /// A source had nothing new of this account.
    pub(super) fn pass_over(&mut self, peer: MemberId, owner: MemberId, step: &mut Step<'_>) {
        let source =
            self.inheritance.as_mut().and_then(|inheritance| inheritance.sources.get_mut(&peer));
        if let Some(source) = source.filter(|source| source.asked == Some(owner)) {
            source.asked = Some(MemberId(owner.0 + 1));
            self.ask_for_exhibit(peer, step);
        }
    }

    fn inherit_what_is_covered(&mut self, step: &mut Step<'_>) {
        let pending = self.inheritance.as_ref().map(|inheritance| inheritance.pending.clone());
        pending.into_iter().flatten().for_each(|owner| self.inherit_if_covered(owner, step));
    }

    /// From here its dossier holds all that a quorum of the term before promised. It keeps those
    /// reports, since their voters may be gone when another voter needs them.
    pub(super) fn inherit_if_covered(&mut self, owner: MemberId, step: &mut Step<'_>) {
        let Some(Inheritance { former, pending, reports, kept, .. }) = &mut self.inheritance else {
            return;
        };
        let account_votes = &mut self.desks[owner.index()].account_votes;
        let held = account_votes.entry();
        // Nobody votes for a removed account again, so only its parcels matter.
        let is_removed = !self.roster.is_member(owner);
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
        (account_votes.term, account_votes.answers_bid) = (self.record.term, false);
        pending.remove(&owner);
        if pending.is_empty() {
            self.inheritance = None;
        }
        self.file(owner, step);
    }
}
