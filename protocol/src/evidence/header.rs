//! An account's public state, and the certificates that prove it.

use qaat_crypto::commitment::{Address, BalanceCommitment, NoteCommitment, Origin};
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::roles::AccountId;
use qaat_crypto::threshold::{Message, Signature};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::evidence::participant::Participant;
use crate::values::encoding::encode;
use crate::values::member::MemberId;
use crate::values::roster::Admission;

/// What every member may know of an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct State {
    /// Hides the balance.
    pub balance: BalanceCommitment,
    /// How many times the account has rotated its keys.
    pub epoch: u32,
    /// What this epoch's notes are encrypted to.
    pub encryption_key: EncryptionKey,
    /// The root of this epoch's nullifiers.
    pub root: Hash,
    /// The root of the epoch before, until that is closed.
    pub previous_root: Option<Hash>,
}

/// What an update does to the epochs. All but a Restart come after its slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    /// Stays in the present epoch.
    Stay,
    /// Starts the next epoch, with this key.
    Rotate(EncryptionKey),
    /// Ends the epoch before. Its notes can never be redeemed again.
    Close,
    /// Starts the next epoch with this key and ends all before it, ahead of the slots. It is for an
    /// account that has lost its nullifiers.
    Restart(EncryptionKey),
}

impl State {
    /// The root of an epoch, if it is open.
    pub fn root_mut(&mut self, epoch: u32) -> Option<&mut Hash> {
        match self.epoch.checked_sub(epoch) {
            Some(0) => Some(&mut self.root),
            Some(1) => self.previous_root.as_mut(),
            _ => None,
        }
    }

    /// The oldest epoch that is open.
    pub fn oldest_open_epoch(&self) -> u32 {
        self.epoch.saturating_sub(self.previous_root.is_some().into())
    }

    /// The state after a move, if the move is allowed here.
    pub fn moved(self, step: Move, empty_root: Hash) -> Option<Self> {
        match (step, self.previous_root) {
            (Move::Stay, _) => Some(self),
            (Move::Rotate(encryption_key), None) => Some(Self {
                epoch: self.epoch.checked_add(1)?,
                encryption_key,
                root: empty_root,
                previous_root: Some(self.root),
                ..self
            }),
            (Move::Restart(encryption_key), _) => Some(Self {
                epoch: self.epoch.checked_add(1)?,
                encryption_key,
                root: empty_root,
                previous_root: None,
                ..self
            }),
            (Move::Close, Some(_)) => Some(Self { previous_root: None, ..self }),
            (Move::Rotate(_), Some(_)) | (Move::Close, None) => None,
        }
    }

    /// The only move that could lead from here to `next`.
    pub fn move_to(&self, next: &Self) -> Move {
        if next.epoch != self.epoch && next.previous_root.is_none() {
            Move::Restart(next.encryption_key)
        } else if next.epoch != self.epoch {
            Move::Rotate(next.encryption_key)
        } else if self.previous_root.is_some() && next.previous_root.is_none() {
            Move::Close
        } else {
            Move::Stay
        }
    }
}

/// An account's state after one update.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Header {
    /// The account that it is of.
    pub account: AccountId,
    /// How many updates led to it.
    pub sequence_number: u64,
    /// The state.
    pub state: State,
}

impl Header {
    /// Where to pay the account.
    pub fn address(&self) -> Address {
        Address { account: self.account, epoch: self.state.epoch }
    }

    /// The origin of this update's note in one outgoing slot.
    pub fn origin(&self, slot: u16) -> Origin {
        Origin { account: self.account, sequence_number: self.sequence_number, slot }
    }

    /// What a certificate signs. It covers the digest; otherwise proposals with one header could
    /// each find a quorum for another slot. It covers the incarnation, so that a share which was
    /// given before a recovery combines with none that is given after.
    fn message(
        &self,
        network: &NetworkId,
        attempt: Attempt,
        slot: u16,
        note: NoteCommitment,
    ) -> Message {
        let mut hasher =
            Hasher::new(Domain::SLOT, network).part(encode(self)).part(attempt.digest).number(slot);
        if attempt.incarnation > 0 {
            hasher = hasher.number(attempt.incarnation);
        }
        Message { slot: hasher.finish(), note }
    }
}

/// One incarnation's try at having an update certified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attempt {
    /// The update's digest.
    pub digest: Hash,
    /// The life of the account's data that proposes it.
    pub incarnation: u32,
}

/// What voters agree on: a header and the notes that it pays.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outline {
    /// The state after the update.
    pub header: Header,
    /// One for each outgoing slot, so their number is the shape.
    pub notes: Vec<NoteCommitment>,
}

impl Outline {
    /// An account's sequence number 0. The member chooses its balance commitment and its key, and
    /// nothing else: the set is empty, and no note opens the one commitment.
    pub fn genesis(
        account: AccountId,
        balance: BalanceCommitment,
        encryption_key: EncryptionKey,
        empty_root: Hash,
    ) -> Self {
        let state =
            State { balance, epoch: 0, encryption_key, root: empty_root, previous_root: None };
        Self {
            header: Header { account, sequence_number: 0, state },
            notes: vec![NoteCommitment::GENESIS],
        }
    }

    /// The outline of a newcomer's header 0.
    pub fn opening(member: &Participant, owner: MemberId, admission: Admission) -> Self {
        let empty_root = member.nullifiers.empty_root();
        Self::genesis(owner.account(), admission.balance, admission.encryption_key, empty_root)
    }

    /// What voters sign for a sequence number 0.
    pub fn first_message(&self, network: &NetworkId) -> Message {
        self.header.message(network, self.unsealed(network), 0, NoteCommitment::GENESIS)
    }

    /// SHA3(header, shape, every cm in order): the digest of an update with no seal.
    pub fn digest(&self, network: &NetworkId) -> Hash {
        Hasher::new(Domain::UPDATE_DIGEST, network).part(encode(self)).finish()
    }

    /// The only attempt that an update with no seal can have.
    pub fn unsealed(&self, network: &NetworkId) -> Attempt {
        Attempt { digest: self.digest(network), incarnation: 0 }
    }

    /// What voters sign, slot by slot.
    pub fn messages(&self, network: &NetworkId, attempt: Attempt) -> Vec<Message> {
        (0..=u16::MAX)
            .zip(&self.notes)
            .map(|(slot, &note)| self.header.message(network, attempt, slot, note))
            .collect()
    }

    /// The certificates that these signatures would make, slot by slot.
    pub fn certificates(&self, attempt: Attempt, signatures: &[Signature]) -> Vec<Certificate> {
        let (header, Attempt { digest, incarnation }) = (self.header, attempt);
        ((0..=u16::MAX).zip(&self.notes).zip(signatures))
            .map(|((slot, &note), &signature)| Certificate {
                header,
                digest,
                slot,
                incarnation,
                note,
                signature,
            })
            .collect()
    }
}

/// A claim that a quorum signed one slot of an update. If true, it proves the header too.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct Certificate {
    /// The update's header.
    pub header: Header,
    /// The update's digest.
    pub digest: Hash,
    /// The outgoing slot.
    pub slot: u16,
    /// The incarnation that had it certified.
    #[serde(default, skip_serializing_if = "is_first")]
    pub incarnation: u32,
    /// The commitment to the note in that slot.
    pub note: NoteCommitment,
    /// The quorum's signature, which the paper calls σ.
    pub signature: Signature,
}

fn is_first(incarnation: &u32) -> bool {
    *incarnation == 0
}

/// In binary, the incarnation rides in the slot's number, above its 16 bits. Numbers have no fixed
/// width there, so a certificate of incarnation 0 has the same bytes as in format 1.
impl Serialize for Certificate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return Self::serialize(self, serializer);
        }
        let place = u64::from(self.incarnation) << 16 | u64::from(self.slot);
        (self.header, self.digest, place, self.note, self.signature).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Certificate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            return Self::deserialize(deserializer);
        }
        let (header, digest, place, note, signature): (_, _, u64, _, _) =
            Deserialize::deserialize(deserializer)?;
        let incarnation = u32::try_from(place >> 16).map_err(serde::de::Error::custom)?;
        Ok(Self { header, digest, slot: place as u16, incarnation, note, signature })
    }
}

impl Certificate {
    /// The attempt that it finished.
    pub fn attempt(&self) -> Attempt {
        Attempt { digest: self.digest, incarnation: self.incarnation }
    }

    /// The message and its signature.
    pub fn signed(&self, network: &NetworkId) -> (Message, Signature) {
        (self.header.message(network, self.attempt(), self.slot, self.note), self.signature)
    }
}

/// A certificate that this member has checked or combined itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CheckedCertificate(Certificate);

impl CheckedCertificate {
    /// Wraps a certificate whose signature this member has just verified or combined.
    pub(crate) fn verified(certificate: Certificate) -> Self {
        Self(certificate)
    }
}

impl std::ops::Deref for CheckedCertificate {
    type Target = Certificate;

    fn deref(&self) -> &Certificate {
        &self.0
    }
}
