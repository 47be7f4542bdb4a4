//! An account's public state, and the certificates that prove it.

use qaat_crypto::commitment::{Address, BalanceCommitment, NoteCommitment, Origin};
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::roles::AccountId;
use qaat_crypto::threshold::{Message, Signature};
use serde::{Deserialize, Serialize};

use crate::values::encoding::encode;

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

/// What an update does to the epochs, after its slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    /// Nothing.
    Stay,
    /// Starts the next epoch, with this key.
    Rotate(EncryptionKey),
    /// Ends the epoch before. Its notes can never be redeemed again.
    Close,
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
            (Move::Close, Some(_)) => Some(Self { previous_root: None, ..self }),
            (Move::Rotate(_), Some(_)) | (Move::Close, None) => None,
        }
    }

    /// The only move that could lead from here to `next`.
    pub fn move_to(&self, next: &Self) -> Move {
        if next.epoch != self.epoch {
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
    /// Whose it is.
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
    /// each find a quorum for another slot.
    fn message(
        &self,
        network: &NetworkId,
        digest: &Hash,
        slot: u16,
        note: NoteCommitment,
    ) -> Message {
        let slot = Hasher::new(Domain::SLOT, network)
            .part(encode(self))
            .part(digest)
            .number(slot)
            .finish();
        Message { slot, note }
    }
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

    /// SHA3(header, shape, every cm in order).
    pub fn digest(&self, network: &NetworkId) -> Hash {
        Hasher::new(Domain::UPDATE_DIGEST, network).part(encode(self)).finish()
    }

    /// What voters sign, slot by slot.
    pub fn messages(&self, network: &NetworkId) -> Vec<Message> {
        let digest = self.digest(network);
        (0..)
            .zip(&self.notes)
            .map(|(slot, &note)| self.header.message(network, &digest, slot, note))
            .collect()
    }

    /// The certificates that these signatures would make, slot by slot.
    pub fn certificates(&self, network: &NetworkId, signatures: &[Signature]) -> Vec<Certificate> {
        let (header, digest) = (self.header, self.digest(network));
        ((0..).zip(&self.notes).zip(signatures))
            .map(|((slot, &note), &signature)| Certificate {
                header,
                digest,
                slot,
                note,
                signature,
            })
            .collect()
    }
}

/// A claim that a quorum signed one slot of an update. If true, it proves the header too.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    /// The update's header.
    pub header: Header,
    /// The update's digest.
    pub digest: Hash,
    /// The outgoing slot.
    pub slot: u16,
    /// The note in it.
    pub note: NoteCommitment,
    /// σ.
    pub signature: Signature,
}

impl Certificate {
    /// The message and its signature.
    pub fn signed(&self, network: &NetworkId) -> (Message, Signature) {
        (self.header.message(network, &self.digest, self.slot, self.note), self.signature)
    }
}

/// A certificate that this member has checked or combined itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CheckedCertificate(Certificate);

impl CheckedCertificate {
    /// The caller has just verified the signature.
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
