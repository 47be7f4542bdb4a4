//! This copy of the account's data: its incarnation, and how far it can have taken the account.

use std::sync::Arc;

use qaat_crypto::bytes::Bytes;
use qaat_crypto::domain::Hash;

use super::role::Role;
use crate::evidence::anchor::Anchor;
use crate::evidence::checked::Checked;
use crate::evidence::incarnation::{Bid, Clearance, Incarnation, Verdict};
use crate::evidence::submission::{Candidate, Submission};
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::vocabulary::input::{Standing, prover};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::IncarnationRecord;
use crate::vocabulary::store::tables::{
    OwnAccount, OwnIncarnation, OwnRecoverySecrets, Pending, Recovery,
};
use crate::vocabulary::store::{Disk, StoreError, Tables};

/// Signs for this account, and notices when another copy of it has gone further.
///
/// Invariants:
/// - `life` is staged whenever it changes, and an incarnation begins only with its clearance.
/// - `proposed` never falls. Unless the copy is restored, a certified update above it shows that
///   this data is old.
pub(super) struct OwnCopy {
    life: IncarnationRecord,
    /// The highest update that this copy of the data may have proposed.
    proposed: u64,
    /// Whether the Prover waits to hear that a recovery can begin to redo updates.
    is_prover_waiting: bool,
}

impl OwnCopy {
    pub(super) fn load(disk: &dyn Disk) -> Result<Self, StoreError> {
        let life = disk.get::<OwnIncarnation>(&())?.unwrap_or_default();
        let committed = disk.require::<OwnAccount>(&())?.header().sequence_number;
        let cleared = life.clearance.map_or(0, |clearance| clearance.verdict.sequence_number);
        let proposed = cleared.max(committed + u64::from(disk.has::<Pending>(&())?));
        Ok(Self { life, proposed, is_prover_waiting: disk.has::<Recovery>(&())? })
    }

    pub(super) fn incarnation(&self) -> u32 {
        self.life.incarnation
    }

    /// Whether it came from a backup, and has not been cleared since.
    pub(super) fn is_restored(&self) -> bool {
        self.life.is_restored
    }

    /// Its bid for a new incarnation, until that is cleared.
    pub(super) fn bid(&self) -> Option<&Bid> {
        self.life.bid.as_ref()
    }

    /// The highest incarnation that it has used or bid for.
    pub(super) fn highest_incarnation(&self) -> u32 {
        self.bid().map_or(self.life.incarnation, |bid| bid.incarnation.number)
    }

    pub(super) fn is_prover_waiting(&self) -> bool {
        self.is_prover_waiting
    }

    /// The verdict of its clearance, while the Prover still waits for the update that it names.
    pub(super) fn open_verdict(&self) -> Option<Verdict> {
        self.life.clearance.filter(|_| self.is_prover_waiting).map(|clearance| clearance.verdict)
    }

    pub(super) fn note_proposed(&mut self, sequence_number: u64) {
        self.proposed = self.proposed.max(sequence_number);
    }

    /// Whether an update with this number shows that the data is older than it claims to be.
    pub(super) fn has_forgotten(&self, sequence_number: u64) -> bool {
        !self.life.is_restored && sequence_number > self.proposed
    }

    /// Why the node must stop, if `witness` has shown an anchor that this copy cannot have made.
    pub(super) fn refuted_by(
        &self,
        anchor: &Checked<Anchor>,
        witness: MemberId,
    ) -> Option<Standing> {
        if anchor.certificate.incarnation > self.life.incarnation && !self.life.is_restored {
            return Some(Standing::Superseded(witness));
        }
        self.has_forgotten(anchor.sequence_number()).then_some(Standing::OldData(witness))
    }

    /// Signs and stores a bid for this incarnation, with a fresh nonce.
    pub(super) fn place_bid(&mut self, number: u32, role: &Role, step: &mut Step<'_>) -> Stepped {
        let (member, secrets) = (role.member(), step.require::<OwnRecoverySecrets>(&())?);
        let nonce = Bytes(*member.fresh_secret().expose());
        let incarnation = Incarnation { owner: member.id, number, nonce };
        let hash = incarnation.hash(member);
        let mut by_recovery =
            secrets.chains().map(|chain| member.crypto.sign_with(&chain.recovery, &hash));
        let signatures = [Some(member.crypto.sign(&hash)), by_recovery.next(), by_recovery.next()];
        self.life.bid = Some(Bid { incarnation, signatures });
        step.batch.put::<OwnIncarnation>(&(), &self.life);
        Ok(())
    }

    /// Begins the incarnation that it bid for. `earlier` is the highest that it knew of before.
    pub(super) fn begin_incarnation(
        &mut self,
        clearance: Checked<Clearance>,
        earlier: u32,
        step: &mut Step<'_>,
    ) {
        debug_assert_eq!(self.bid().map(|bid| bid.incarnation.number), Some(clearance.incarnation));
        self.life = IncarnationRecord {
            incarnation: clearance.incarnation,
            clearance: Some(*clearance),
            bid: None,
            is_restored: false,
            earlier,
        };
        step.batch.put::<OwnIncarnation>(&(), &self.life);
        self.note_proposed(clearance.verdict.sequence_number);
    }

    /// Lets the Prover redo the account's updates, once `archived` has reached the one that the
    /// clearance names. Until then it returns that update's digest, for it must be certified first.
    pub(super) fn release_prover(
        &mut self,
        archived: u64,
        step: &mut Step<'_>,
    ) -> Result<Option<Hash>, StoreError> {
        let Some(clearance) = self.life.clearance.filter(|_| self.is_prover_waiting) else {
            return Ok(None);
        };
        if let Some(replay) = step.get::<Recovery>(&())? {
            let (incarnation, last) = (clearance.incarnation, clearance.verdict.sequence_number);
            if archived < last {
                return Ok(clearance.verdict.digest);
            }
            let had_other_incarnation = self.life.earlier > replay.backup_incarnation;
            step.promise(prover::Input::Cleared { incarnation, last, had_other_incarnation });
        }
        self.is_prover_waiting = false;
        Ok(None)
    }

    /// Signs a candidate as this incarnation. It returns nothing if this copy lacks the key, or its
    /// clearance forbids the update: another copy has then gone further than this one knows.
    pub(super) fn sign(
        &self,
        candidate: Candidate,
        role: &Role,
        disk: &dyn Disk,
    ) -> Result<Option<Candidate>, StoreError> {
        if candidate.submission.rules() == Rules::Legacy {
            // The Prover signs such a proposal when it makes it.
            return Ok(Some(candidate));
        }
        let (member, roster, incarnation) = (role.member(), role.roster(), self.life.incarnation);
        let is_first_of_life = candidate.submission.proposal.previous.incarnation < incarnation;
        let clearance = self.life.clearance.filter(|_| is_first_of_life);
        let submission = Submission { incarnation, clearance, ..(*candidate.submission).clone() };
        let vote = submission.signed_vote(&member.network);
        let key = Anchor::signer(Some(&submission.previous()), &roster.seats[member.id.index()]);
        let hash = vote.hash(&member.network, member.id);
        let signature = disk.require::<OwnRecoverySecrets>(&())?.sign(member, roster, &key, &hash);
        let is_allowed = clearance
            .is_none_or(|it| it.verdict.allows(vote.claim.sequence_number, vote.claim.digest));
        Ok(signature.filter(|_| is_allowed).map(|signature| Candidate {
            submission: Arc::new(Submission { signature, ..submission }),
            body: candidate.body,
        }))
    }
}
