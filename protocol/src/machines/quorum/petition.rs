//! Getting this copy of the account a new incarnation: after it was restored from a backup, or
//! after someone else's bid has made the voters refuse its present one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::bytes::Bytes;
use qaat_crypto::threshold::Signature;

use super::{Finding, Quorum};
use crate::evidence::incarnation::{Bid, Clearance, Incarnation, MAX_INCARNATION, MAX_RISE};
use crate::evidence::testimony::{Entry, Exhibit, Occasion, Petition, VoteReport, covers_quorum};
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::input::{Standing, prover};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::{News, PetitionSummary};
use crate::vocabulary::store::records::Life;
use crate::vocabulary::store::tables::{Candidates, OwnLife, OwnRecoverySecrets, Recovery};
use crate::vocabulary::store::{Table, Tables, archive};
use crate::vocabulary::wire::QuorumMessage;

/// A running account waits this long before it outbids another, which may be its own recovery.
const DEFERENCE: Duration = Duration::from_secs(10);
/// The first wait before a bid that some voter refuses is raised. It doubles each time.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Petitioner {
    /// The voters that refuse the present incarnation or bid, with their floors.
    refusals: BTreeMap<MemberId, u32>,
    /// When the first of them did.
    refused_at: Option<Uptime>,
    raises: u32,
    reports: BTreeMap<MemberId, VoteReport>,
    /// Fixed once the reports are covered, so that all shares sign one verdict.
    petition: Option<Arc<Petition>>,
    shares: BTreeMap<MemberId, Signature>,
    reported: Option<PetitionSummary>,
}

impl Quorum {
    /// Whether it still takes exhibits of its own account.
    pub(super) fn is_gathering(&self) -> bool {
        self.life.bid.is_some() && self.petitioner.petition.is_none()
    }

    /// The highest number that this copy has used or bid.
    fn own_number(&self) -> u32 {
        self.life.bid.as_ref().map_or(self.life.incarnation, |bid| bid.incarnation.number)
    }

    /// No refusal is proved exactly, so it follows them by bounded steps.
    fn bid(&mut self, step: &mut Step<'_>) -> Stepped {
        let (member, recovery_secrets) =
            (Arc::clone(&self.member), step.require::<OwnRecoverySecrets>(&())?);
        let proved = self.own_number().max(self.account_votes(member.id).incarnation());
        let refused =
            self.petitioner.refusals.values().fold(proved, |most, &floor| most.max(floor));
        let number = MAX_INCARNATION.min(refused.min(proved + MAX_RISE - 1) + 1);
        let incarnation =
            Incarnation { owner: member.id, number, nonce: Bytes(*member.fresh_secret().expose()) };
        let hash = incarnation.hash(&member);
        let mut by_recovery =
            recovery_secrets.chains().map(|chain| member.crypto.sign_with(&chain.recovery, &hash));
        let signatures = [Some(member.crypto.sign(&hash)), by_recovery.next(), by_recovery.next()];
        self.life.bid = Some(Bid { incarnation, signatures });
        step.batch.put::<OwnLife>(&(), &self.life);
        let Petitioner { raises, reported, .. } = std::mem::take(&mut self.petitioner);
        self.petitioner = Petitioner { raises: raises + 1, reported, ..Petitioner::default() };
        self.roster.voters().for_each(|voter| self.petition(voter, step));
        self.retry_later(step);
        Ok(())
    }

    /// Reports of two terms do not add up, and the next term answers no earlier bid.
    pub(super) fn bid_again_if_bidding(&mut self, step: &mut Step<'_>) -> Stepped {
        if self.life.bid.is_some() { self.bid(step) } else { Ok(()) }
    }

    /// Asks one voter for whatever it has not given yet.
    pub(super) fn petition(&self, voter: MemberId, step: &mut Step<'_>) {
        let (me, petitioner) = (self.member.id, &self.petitioner);
        let Some(bid) = self.life.bid.as_ref().filter(|_| self.roster.is_voter(voter)) else {
            return;
        };
        match (&petitioner.petition, petitioner.reports.get(&voter)) {
            (Some(_), _) if petitioner.shares.contains_key(&voter) => {}
            (Some(petition), _) => {
                self.promise(voter, QuorumMessage::AskClearance(Arc::clone(petition)), step)
            }
            (None, Some(report)) if report.is_covered(me, &self.own_entry()) => {}
            (None, Some(_)) => {
                self.tell(voter, QuorumMessage::AskExhibit(me, self.own_entry()), step)
            }
            (None, None) => {
                self.show_anchor(voter, me, step);
                self.promise(voter, QuorumMessage::AskReport(Box::new(bid.clone())), step);
            }
        }
    }

    fn own_entry(&self) -> Entry {
        Entry { floor: self.own_number(), ..self.account_votes(self.member.id).entry() }
    }

    pub(super) fn retry_petition(&mut self, step: &mut Step<'_>) -> Stepped {
        let Petitioner { refusals, refused_at, raises, .. } = &self.petitioner;
        let has_waited = |wait| refused_at.is_some_and(|since| step.now().since(since) >= wait);
        // With t or fewer, a quorum may still answer, and all of them may be lying.
        let is_outvoted = refusals.len() > self.roster.term.tolerated_faults();
        let is_overtaken = self.account_votes(self.member.id).incarnation() >= self.own_number();
        let is_stuck =
            self.collector.as_ref().is_some_and(|it| step.now().since(it.began) >= DEFERENCE);
        let must_bid = match self.life.bid {
            Some(_) => {
                ((is_outvoted || is_overtaken) && self.life.is_restored)
                    || has_waited(PATIENCE * (1 << raises.min(&20)) / 2)
            }
            None => self.life.is_restored || (has_waited(DEFERENCE) && (is_outvoted || is_stuck)),
        };
        if must_bid && self.roster.seals_updates() {
            self.bid(step)?;
        } else {
            self.roster.voters().for_each(|voter| self.petition(voter, step));
        }
        self.follow_clearance(step)?;
        let is_outvoted = self.petitioner.refusals.len() > self.roster.term.tolerated_faults();
        if self.life.bid.is_some() || self.owes_clearance || is_outvoted {
            self.retry_later(step);
        }
        self.report_petition(step)
    }

    pub(super) fn outbid(&mut self, from: MemberId, floor: u32, bid: &Bid, step: &mut Step<'_>) {
        let (me, own) = (self.member.id, self.own_number());
        let refuses = floor > own || (floor == own && self.life.bid.is_some());
        if refuses
            && self.roster.is_voter(from)
            && bid.incarnation.owner == me
            && floor <= bid.incarnation.number
            && bid.is_signed(&self.member, &self.roster.seats[me.index()].identity_key)
        {
            self.petitioner.refusals.insert(from, floor);
            self.petitioner.refused_at.get_or_insert(step.now());
            self.retry_later(step);
        }
    }

    /// A copy that has an incarnation stops for good once a higher one is cleared.
    pub(super) fn shown_clearance(
        &mut self,
        from: MemberId,
        clearance: Clearance,
        step: &mut Step<'_>,
    ) -> Stepped {
        // A quorum has reported to this copy's nonce, so whoever got that clearance replayed its petition.
        let petition = self.petitioner.petition.as_ref();
        if petition.is_some_and(|petition| petition.incarnation.number == clearance.incarnation) {
            return Ok(());
        }
        if self.life.is_restored {
            if clearance.incarnation >= self.own_number() && self.is_active {
                self.bid(step)?;
            }
        } else if clearance.incarnation > self.life.incarnation {
            self.halt(Standing::Superseded(from), step);
        }
        Ok(())
    }

    pub(super) fn check_report(&mut self, from: MemberId, report: VoteReport, step: &mut Step<'_>) {
        let Some(bid) = self.life.bid.as_ref().filter(|_| self.is_gathering()) else { return };
        let (roster, occasion) = (Arc::clone(&self.roster), Occasion::Recovery(bid.incarnation));
        if (report.voter, report.term, report.occasion) == (from, roster.term.number, occasion) {
            self.run(from, None, step, move |member| {
                match report.is_valid(member, &roster.term, occasion) {
                    true => Finding::Reports(vec![report]),
                    false => Finding::Invalid,
                }
            });
        }
    }

    pub(super) fn count_report(&mut self, report: VoteReport, step: &mut Step<'_>) -> Stepped {
        let occasion = self.life.bid.as_ref().map(|bid| Occasion::Recovery(bid.incarnation));
        if occasion == Some(report.occasion) && report.term == self.roster.term.number {
            self.petitioner.reports.insert(report.voter, report);
            self.advance_petition(step)?;
        }
        Ok(())
    }

    /// Asks for the clearance once a quorum's reports are covered, and otherwise for exhibits.
    pub(super) fn advance_petition(&mut self, step: &mut Step<'_>) -> Stepped {
        let Some(bid) = self.life.bid.as_ref().filter(|_| self.is_gathering()) else {
            return Ok(());
        };
        let (me, held, account_votes) =
            (self.member.id, self.own_entry(), self.account_votes(self.member.id));
        let reports = &self.petitioner.reports;
        let mut asked: Vec<_> = reports.keys().copied().collect();
        if let Some(anchor) = account_votes
            .anchor
            .clone()
            .filter(|_| covers_quorum(reports.values(), &self.roster.term, me, &held))
        {
            let later = account_votes.votes.iter().filter(|signed_vote| {
                let is_void = signed_vote.is_bare || (signed_vote.is_first && anchor.key.is_some());
                !is_void && signed_vote.claim.sequence_number > anchor.sequence_number()
            });
            let submissions = later.map(|signed_vote| {
                archive::submission(step, me, signed_vote.claim.digest)?
                    .ok_or_else(Candidates::damaged)
            });
            self.petitioner.petition = Some(Arc::new(Petition {
                incarnation: bid.incarnation,
                reports: reports
                    .values()
                    .filter(|report| report.is_covered(me, &held))
                    .cloned()
                    .collect(),
                submissions: submissions.collect::<Result<_, _>>()?,
                anchor,
            }));
            asked = self.roster.voters().collect();
        }
        asked.into_iter().for_each(|voter| self.petition(voter, step));
        Ok(())
    }

    pub(super) fn count_clearance_share(
        &mut self,
        from: MemberId,
        (term, incarnation): (u32, u32),
        share: Signature,
        step: &mut Step<'_>,
    ) -> Stepped {
        let (me, petitioner) = (self.member.id, &mut self.petitioner);
        let Some(petition) = petitioner.petition.clone() else { return Ok(()) };
        if (term, incarnation) != (self.roster.term.number, petition.incarnation.number)
            || !self.roster.is_voter(from)
            || !self.errands.may_serve(from, step.now())
        {
            return Ok(());
        }
        // Combining takes as long as sending a few megabytes.
        self.errands.served(from, 4 << 20, step.now());
        petitioner.shares.insert(from, share);
        let verdict = petition.verdict(&self.member);
        let message = verdict.message(&self.member, me, incarnation);
        let Some(signature) =
            self.member.certify(&self.roster.term, message, &mut petitioner.shares)
        else {
            return Ok(());
        };
        let (clearance, was_restored) =
            (Clearance { incarnation, verdict, signature }, self.life.is_restored);
        if !was_restored && verdict.sequence_number > self.proposed {
            self.halt(Standing::OldData(from), step);
            return Ok(());
        }
        let earlier = self.account_votes(me).incarnation();
        self.life = Life {
            incarnation,
            clearance: Some(clearance),
            bid: None,
            is_restored: false,
            earlier,
        };
        step.batch.put::<OwnLife>(&(), &self.life);
        self.proposed = self.proposed.max(verdict.sequence_number);
        self.petitioner =
            Petitioner { reported: self.petitioner.reported.take(), ..Petitioner::default() };
        self.note_clearance(me, clearance, step);
        if was_restored {
            self.informants.ask_anew();
        }
        for voter in self.roster.voters().filter(|&voter| voter != me) {
            self.promise(
                voter,
                QuorumMessage::Exhibit(me, Some(Exhibit::Clearance(clearance))),
                step,
            );
        }
        self.restart_collecting(step)?;
        self.follow_clearance(step)?;
        self.report_petition(step)
    }

    /// Has the update that the clearance names certified, and then lets the Prover redo them all.
    pub(super) fn follow_clearance(&mut self, step: &mut Step<'_>) -> Stepped {
        let me = self.member.id;
        let Some(clearance) = self.life.clearance.filter(|_| self.owes_clearance && self.is_active)
        else {
            return Ok(());
        };
        let last = clearance.verdict.sequence_number;
        let Some(replay) = step.get::<Recovery>(&())? else {
            self.owes_clearance = false;
            return Ok(());
        };
        if self.account_votes(me).archived.newest() >= last {
            self.owes_clearance = false;
            let had_other_life = self.life.earlier > replay.backup_incarnation;
            step.promise(prover::Input::Cleared {
                incarnation: clearance.incarnation,
                last,
                had_other_life,
            });
        } else if let Some(digest) = clearance.verdict.digest.filter(|_| self.collector.is_none())
            && let Some(candidate) = archive::candidate(step, me, digest)?
        {
            self.begin_collecting(candidate, true, step)?;
        }
        Ok(())
    }

    fn report_petition(&mut self, step: &mut Step<'_>) -> Stepped {
        let (me, petitioner, held) = (self.member.id, &self.petitioner, self.own_entry());
        let waiting = |has_answered: &dyn Fn(MemberId) -> bool| {
            let (answered, mut silent): (Vec<_>, Vec<_>) =
                self.roster.voters().partition(|&voter| has_answered(voter));
            silent.retain(|&voter| voter != me);
            Some(PetitionSummary::Waiting(
                silent,
                self.roster.term.quorum().saturating_sub(answered.len()),
            ))
        };
        let verdict =
            self.life.clearance.filter(|_| self.owes_clearance).map(|clearance| clearance.verdict);
        let summary = match (&self.life.bid, verdict, &self.collector) {
            (Some(bid), ..) if !bid.is_signed(&self.member, &self.signer(me)) => {
                Some(PetitionSummary::Revoked)
            }
            (Some(_), ..) if petitioner.petition.is_some() => {
                waiting(&|voter| petitioner.shares.contains_key(&voter))
            }
            (Some(_), ..) => waiting(&|voter| {
                petitioner.reports.get(&voter).is_some_and(|it| it.is_covered(me, &held))
            }),
            (None, Some(_), Some(collector)) => waiting(&|voter| collector.voted.contains(&voter)),
            (None, Some(verdict), None) => {
                Some(PetitionSummary::Equivocated(verdict.sequence_number))
            }
            (None, None, _) => None,
        };
        if std::mem::replace(&mut self.petitioner.reported, summary.clone()) != summary {
            step.promise(News::Petition(summary));
        }
        Ok(())
    }
}
