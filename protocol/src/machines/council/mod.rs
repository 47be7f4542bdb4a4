//! The Council: choosing the next roster. This alone is consensus, and no payment waits for it.
//!
//! Each member tells its peers its whole *stance*, whenever that changes and now and then besides.
//! So no message needs an answer, and a lost one or a restart costs only time. The steps do slow
//! cryptography, so the machine needs a thread of its own.

mod agreement;
mod approvals;
mod resharing;
mod summary;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use agreement::Agreement;
use approvals::Renewals;
use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::{Share, Signature};

use crate::evidence::anchor::Anchor;
use crate::evidence::founding::Round;
use crate::evidence::participant::Participant;
use crate::evidence::succession::{
    ChangeScope, ChosenRoster, MAX_SUPPORTS, OwnerSigned, Signable, Speaker, Stance, Support,
};
use crate::values::member::MemberId;
use crate::values::roster::{Change, Draft, Edit};
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::Effect;
pub use crate::vocabulary::input::council::Input;
use crate::vocabulary::input::relay::{self, Outbound};
use crate::vocabulary::input::{Standing, VoterStatus, prover, quorum};
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::news::{News, PendingChange};
pub use crate::vocabulary::request::RosterCommand;
use crate::vocabulary::request::{Answer, Denial};
use crate::vocabulary::store::records::CouncilRecord;
use crate::vocabulary::store::tables::{
    OwnCouncilRecord, OwnRecoverySecrets, OwnVoterRecord, Rosters, Shares, Transcript,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};

/// One peer's stances are read at most this often. Only the latest waits.
const READING_PAUSE: Duration = Duration::from_millis(20);
/// A peer whose stance or roster is invalid is ignored for this long.
const PENALTY: Duration = Duration::from_secs(1);
/// How many terms' rosters are kept: a handover can need the two before the present one.
const KEPT_TERMS: u32 = 3;

/// The machine.
pub struct Council {
    member: Arc<Participant>,
    can_add_peers: bool,
    roster: Arc<ChosenRoster>,
    roster_hash: Hash,
    standing: Standing,
    voter_status: Option<VoterStatus>,
    record: CouncilRecord,
    /// Whether the docket has changed in a way that its stance does not show.
    is_unsaved: bool,
    /// This member's own, as it was last sent.
    stance: Arc<Stance>,
    resend: Option<Backoff>,
    peers: BTreeMap<MemberId, Peer>,
    /// The peers that have been seen to run this release.
    upgraded: BTreeSet<MemberId>,
    /// The term before which this voter has copied the archive.
    copied: Option<u32>,
    renewals: Renewals,
    agreement: Agreement,
    /// Dealings whose part for this member is wrong.
    refused: BTreeSet<Hash>,
    changes: Vec<PendingChange>,
    must_deliberate: bool,
}

#[derive(Default)]
struct Peer {
    /// Its last stance on the present roster. Its approvals are valid.
    stance: Arc<Stance>,
    serial: u64,
    unread: Option<Arc<Stance>>,
    next_reading: Uptime,
    next_roster: Uptime,
}

/// One change that some voter approves.
struct OpenChange {
    scope: ChangeScope,
    change: Change,
    draft: Draft,
    approvals: BTreeMap<MemberId, Signature>,
}

impl Council {
    /// The machine as the disk left it. Without `can_add_peers`, it approves no addition.
    pub fn load(
        member: Arc<Participant>,
        can_add_peers: bool,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let roster = queries::roster(disk)?;
        Ok(Self {
            can_add_peers,
            roster_hash: roster.hash(&member.network),
            standing: Standing::Listening,
            voter_status: None,
            record: disk.get::<OwnCouncilRecord>(&())?.unwrap_or_default(),
            is_unsaved: false,
            stance: Arc::new(Stance { roster: roster.number, ..Stance::default() }),
            resend: None,
            peers: BTreeMap::new(),
            upgraded: BTreeSet::from([member.id]),
            copied: None,
            renewals: Renewals::default(),
            agreement: Agreement::default(),
            refused: BTreeSet::new(),
            changes: Vec::new(),
            must_deliberate: false,
            member,
            roster,
        })
    }

    /// The latest roster, perhaps ahead of the disk.
    pub fn roster(&self) -> &Arc<ChosenRoster> {
        &self.roster
    }

    /// The Quorum's office, once it has caught up with the roster and this node may sign.
    fn voter_status(&self) -> Option<VoterStatus> {
        let is_current = |voter_status: &VoterStatus| {
            voter_status.term == self.roster.term.number && !voter_status.is_restored
        };
        self.voter_status.filter(is_current).filter(|_| self.standing == Standing::Active)
    }

    /// This term's share, if this node may sign with it.
    fn share(&self, disk: &dyn Disk) -> Result<Option<Share>, StoreError> {
        match self.voter_status() {
            Some(voter_status) if voter_status.has_share => disk.get::<Shares>(&voter_status.term),
            _ => Ok(None),
        }
    }

    /// Until it has inherited, a voter helps only to remove accounts that do not vote. So no term ends
    /// before its handover has, and an account that holds a handover up can be taken out of it.
    fn may_help_with(&self, change: &Change) -> bool {
        let removes_an_account = |edit: &Edit| {
            let member = self.roster.named(edit.name());
            matches!(edit, Edit::Remove(_)) && member.is_some_and(|it| !self.roster.is_voter(it))
        };
        self.voter_status().is_some_and(|voter_status| voter_status.is_voting)
            || (!change.edits().is_empty() && change.edits().iter().all(removes_an_account))
    }

    fn speaker(&self, owner: MemberId, disk: &dyn Disk) -> Option<Speaker> {
        let (seat, account_votes) =
            (self.roster.seat(owner)?, queries::account_votes(disk, &self.roster, owner).ok()?);
        Some(Speaker {
            key: Anchor::signer(account_votes.anchor.as_ref(), seat),
            incarnation: account_votes.incarnation(),
        })
    }

    fn is_signed_by_owner<T: Signable>(
        &self,
        signed: &OwnerSigned<T>,
        scope: &ChangeScope,
        by: MemberId,
        disk: &dyn Disk,
    ) -> bool {
        self.speaker(by, disk).is_some_and(|speaker| signed.is_by(&self.member, scope, by, speaker))
    }

    fn sign_as_owner<T: Signable>(
        &self,
        scope: &ChangeScope,
        said: T,
        disk: &dyn Disk,
    ) -> Result<Option<OwnerSigned<T>>, StoreError> {
        let (member, recovery_secrets) = (&self.member, disk.require::<OwnRecoverySecrets>(&())?);
        Ok(self.voter_status().zip(self.speaker(member.id, disk)).and_then(
            |(VoterStatus { incarnation, .. }, speaker)| {
                let hash = scope.hash_to_sign(member, member.id, incarnation, &said);
                Some(OwnerSigned {
                    said,
                    incarnation,
                    signature: recovery_secrets.sign(member, &self.roster, &speaker.key, &hash)?,
                })
            },
        ))
    }

    fn scope(&self, change: &Change) -> ChangeScope {
        ChangeScope { roster: self.roster_hash, change: change.id(&self.member.network) }
    }

    /// Every member's stance, with this one's as it is being made.
    fn stances<'a>(&'a self, own: &'a Stance) -> impl Iterator<Item = (MemberId, &'a Stance)> {
        self.peers
            .iter()
            .map(|(&peer, heard)| (peer, &*heard.stance))
            .chain([(self.member.id, own)])
    }

    fn supports<'a>(
        &'a self,
        own: &'a Stance,
        change: &'a Change,
    ) -> impl Iterator<Item = (MemberId, &'a Support)> {
        self.stances(own).filter_map(move |(by, stance)| {
            Some((by, stance.supports.iter().find(|it| it.change == *change)?))
        })
    }

    /// The changes that some voter approves and that can be made. Operators' come first.
    fn open_change(&self, own: &Stance) -> Vec<OpenChange> {
        let mut all = BTreeMap::new();
        for (voter, stance) in self.stances(own) {
            for Support { change, approval, .. } in &stance.supports {
                let Some(approval) = approval else { continue };
                let scope = self.scope(change);
                let open_change = all
                    .entry((self.roster.is_automatic(change), scope.change))
                    .or_insert_with(|| {
                        let draft = self.roster.draft(change).ok()?;
                        Some(OpenChange {
                            scope,
                            change: change.clone(),
                            draft,
                            approvals: BTreeMap::new(),
                        })
                    });
                open_change
                    .iter_mut()
                    .for_each(|open_change| _ = open_change.approvals.insert(voter, *approval));
            }
        }
        all.into_values().flatten().collect()
    }

    fn read_stances(&mut self, step: &Step<'_>) {
        let now = step.now();
        for (&from, peer) in &mut self.peers {
            let Some(stance) = peer.unread.take_if(|_| now >= peer.next_reading) else { continue };
            let is_valid = |support: &Support| {
                let is_known = |old: &Support| {
                    (&old.change, old.approval) == (&support.change, support.approval)
                };
                let Some(approval) =
                    support.approval.filter(|_| !peer.stance.supports.iter().any(is_known))
                else {
                    return true;
                };
                let scope = ChangeScope {
                    roster: self.roster_hash,
                    change: support.change.id(&self.member.network),
                };
                let key = self.roster.term.voters.get(&from);
                key.is_some_and(|key| {
                    self.member.crypto.is_share(key, &scope.approval(&self.member, from), approval)
                })
            };
            let is_valid = stance.supports.iter().all(is_valid);
            peer.next_reading = now + if is_valid { READING_PAUSE } else { PENALTY };
            // A repeated stance counts too: this member may have learned its signer's key since.
            if is_valid {
                (peer.stance, self.must_deliberate) = (stance, true);
            }
        }
    }

    /// Works out this member's stance from what it holds and has heard.
    fn deliberate(&mut self, step: &mut Step<'_>) -> Stepped {
        let share = self.share(step)?;
        let mut stance = Stance { roster: self.roster.number, ..Stance::default() };
        self.ask_for_renewal(&mut stance, step)?;
        if let Some(share) = &share {
            self.approve(&mut stance, share, step);
        }
        let (open_change, mut motion) = (self.open_change(&stance), None);
        for open_change in open_change
            .iter()
            .filter(|it| it.approvals.len() >= self.roster.term.quorum())
            .collect::<Vec<_>>()
        {
            let may_help = self.may_help_with(&open_change.change);
            if open_change.draft.starts_term {
                self.reshare(open_change, &mut stance, share.as_ref().filter(|_| may_help), step)?;
            }
            motion =
                motion.or_else(|| may_help.then(|| self.motion(open_change, &stance, step))?);
        }
        if let Some(share) = &share
            && let Some(chosen) = self.agree(motion, &mut stance, share, step)
        {
            return self.adopt(Arc::new(chosen), step);
        }
        let changes = self.summarise(&open_change, &stance, step);
        if *self.stance != stance || self.is_unsaved {
            self.record.serial += 1;
            step.batch.put::<OwnCouncilRecord>(&(), &self.record);
            (self.stance, self.is_unsaved) = (Arc::new(stance), false);
            self.resend = Some(Backoff::start(step.now()));
            self.broadcast(step);
        }
        if self.changes != changes {
            self.changes.clone_from(&changes);
            step.promise(News::Changes(changes));
        }
        Ok(())
    }

    /// To the present voters, and to those that a change would make voters.
    fn broadcast(&self, step: &mut Step<'_>) {
        let drafts = self
            .stance
            .supports
            .iter()
            .filter_map(|support| self.roster.draft(&support.change).ok());
        let audience: BTreeSet<_> =
            self.roster.voters().chain(drafts.flat_map(|draft| draft.voters)).collect();
        audience.into_iter().for_each(|peer| self.send(peer, step));
    }

    fn send(&self, to: MemberId, step: &mut Step<'_>) {
        if to != self.member.id && self.record.serial > 0 {
            step.promise(relay::Input::Send(
                to,
                Outbound::Stance(Arc::clone(&self.stance), self.record.serial),
            ));
        }
    }

    fn hear_roster(
        &mut self,
        from: MemberId,
        chosen: Arc<ChosenRoster>,
        step: &mut Step<'_>,
    ) -> Stepped {
        // Its parts may make it a voter of the term between, whose report the next voters can need.
        let skips_own_term = !self.record.parts.is_empty()
            && chosen.term.number.checked_sub(self.roster.term.number) == Some(2);
        let peer = self.peers.entry(from).or_default();
        if chosen.number <= self.roster.number || skips_own_term || step.now() < peer.next_roster {
            return Ok(());
        }
        if !chosen.is_certified(&self.member) || chosen.seats.len() < self.roster.seats.len() {
            peer.next_roster = step.now() + PENALTY;
            return Ok(());
        }
        self.adopt(chosen, step)
    }

    /// Writes a chosen roster with this member's share of its term, and forgets the choosing.
    fn adopt(&mut self, chosen: Arc<ChosenRoster>, step: &mut Step<'_>) -> Stepped {
        let term = chosen.term.number;
        if term > self.roster.term.number {
            if let Some(share) = self.next_share(&chosen) {
                step.batch.put::<Shares>(&term, &share);
            }
            // The Quorum needs the term before the one that it has yet to shut.
            let unshut =
                step.get::<OwnVoterRecord>(&())?.map_or(0, |voter_status| voter_status.term);
            let unneeded = unshut.saturating_sub(1).min(term.saturating_sub(KEPT_TERMS));
            for (old, _) in step.range::<Rosters>(0..unneeded, Order::Ascending, usize::MAX)? {
                step.batch.delete::<Rosters>(&old);
            }
            self.erase_founding_deals(step)?;
        }
        step.batch.put::<Rosters>(&term, &chosen);
        let CouncilRecord { serial, mut intents, offers, .. } = std::mem::take(&mut self.record);
        // A withdrawal outlives other decisions: were it to lapse, the node would approve the part.
        intents.retain(|intent| {
            chosen.called_off_by(&intent.change).is_some()
                || (intent.decisions == chosen.decisions && chosen.outcome(&intent.change).is_ok())
        });
        self.record = CouncilRecord { serial, intents, ..CouncilRecord::default() };
        if offers.is_empty() {
            step.batch.put::<OwnCouncilRecord>(&(), &self.record);
        } else {
            step.batch.overwrite::<OwnCouncilRecord>(&(), &self.record);
        }

        self.roster_hash = chosen.hash(&self.member.network);
        self.stance = Arc::new(Stance { roster: chosen.number, ..Stance::default() });
        self.peers
            .values_mut()
            .for_each(|peer| (peer.stance, peer.unread) = (Arc::default(), None));
        (self.resend, self.agreement, self.must_deliberate) = (None, Agreement::default(), true);
        self.refused.clear();
        step.promise(News::Roster(Arc::clone(&chosen)));
        step.promise(prover::Input::Roster(Arc::clone(&chosen)));
        step.promise(quorum::Input::Roster(Arc::clone(&chosen)));
        step.promise(relay::Input::Roster(Arc::clone(&chosen)));
        self.roster = chosen;
        Ok(())
    }

    /// With a quorum's keys files, they give the founding's shares. The rest of the transcript stays,
    /// to tell a founder that has lost its data that it took part.
    fn erase_founding_deals(&self, step: &mut Step<'_>) -> Stepped {
        let deals = (Round::Deal as u8, MemberId(0))..(Round::Deal as u8, MemberId(u16::MAX));
        for (key, _) in step.range::<Transcript>(deals, Order::Ascending, usize::MAX)? {
            step.batch.shred::<Transcript>(&key);
        }
        Ok(())
    }

    fn greet(&mut self, peer: MemberId, step: &mut Step<'_>) -> Stepped {
        // It may have been restored, and count from the start again.
        self.peers.entry(peer).or_default().serial = 0;
        if self.upgraded.insert(peer) && self.is_all_upgraded() {
            self.erase_founding_deals(step)?;
            self.must_deliberate = true;
        }
        self.send(peer, step);
        Ok(())
    }

    fn is_all_upgraded(&self) -> bool {
        self.roster.members().all(|member| self.upgraded.contains(&member))
    }
}

impl Machine for Council {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            Input::Request(id, command) => {
                let outcome = match self.standing {
                    Standing::OldData(_) | Standing::Superseded(_) => Err(Denial::OldData),
                    _ if step.is_congested => Err(Denial::Congested),
                    _ => self.request(command).map(|()| Answer::Done).map_err(Denial::Change),
                };
                self.deliberate(step)?;
                step.promise(Effect::Reply(id, outcome));
            }
            Input::Standing(standing) => (self.standing, self.must_deliberate) = (standing, true),
            Input::VoterStatus(voter_status) => {
                (self.voter_status, self.must_deliberate) = (Some(voter_status), true)
            }
            Input::ArchiveCopied(term) => (self.copied, self.must_deliberate) = (Some(term), true),
            Input::PeerReady(peer) => self.greet(peer, step)?,
            Input::Roster(from, chosen) => self.hear_roster(from, chosen, step)?,
            Input::Stance(from, serial, stance) => {
                // An account that does not vote has a say only where a voter would have it vote.
                let is_heeded = self.roster.is_voter(from) || self.is_nominated(from);
                let peer = self.peers.entry(from).or_default();
                if is_heeded && stance.roster == self.roster.number && serial >= peer.serial {
                    (peer.serial, peer.unread) = (serial, Some(stance));
                }
            }
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        self.read_stances(step);
        if self.resend.as_mut().is_some_and(|resend| resend.fire(step.now())) {
            self.broadcast(step);
            // What it knows of an account's key may have changed meanwhile.
            self.must_deliberate = true;
        }
        self.must_deliberate |= self
            .agreement
            .deadline()
            .into_iter()
            .chain(self.renewals.due)
            .any(|due| step.now() >= due);
        while std::mem::take(&mut self.must_deliberate) {
            self.agreement.expire(&mut self.record, step.now());
            self.renewals.due = None;
            self.deliberate(step)?;
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        let unread =
            self.peers.values().filter(|peer| peer.unread.is_some()).map(|peer| peer.next_reading);
        let timers =
            [self.resend.map(|resend| resend.due), self.agreement.deadline(), self.renewals.due];
        unread.chain(timers.into_iter().flatten()).min()
    }
}
