//! The capsule: what an update's owner needs to redo it, encrypted to itself.

use qaat_crypto::bytes::Secret;
use qaat_crypto::commitment::{BalanceOpening, Nullifier, Origin};
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::{CELL_NONCE_BYTES, CELL_OVERHEAD_BYTES, CellCipher, DecryptionKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::evidence::note::Note;
use crate::evidence::participant::Participant;
use crate::values::encoding::{Version, decode_padded, encode};
use crate::values::time::Timestamp;

const VERSION: u32 = 1;
/// The most that the fields take: those that every capsule has, each slot's, and each cell's.
const FIXED_BYTES: usize = 160;
const SLOT_BYTES: usize = 184;
const CELL_BYTES: usize = 104;

/// One link of the chain of capsule keys. It gives every later link, and no earlier one.
#[derive(Clone, Serialize, Deserialize)]
pub struct CapsuleKey {
    sequence_number: u64,
    secret: Secret<32>,
}

impl CapsuleKey {
    /// A new chain, whose first link is for this update.
    pub fn new(sequence_number: u64, secret: Secret<32>) -> Self {
        Self { sequence_number, secret }
    }

    /// Moves on to the link of this update, if that is later.
    pub fn advance_to(&mut self, network: &NetworkId, sequence_number: u64) {
        while self.sequence_number < sequence_number {
            self.secret = self.derive(Hasher::new(Domain::CAPSULE_LINK, network));
            self.sequence_number += 1;
        }
    }

    /// The salt of an unused incoming slot. A proposal that replaces a lost one repeats it, and so
    /// does not show which slots were real.
    pub(crate) fn padding(&self, network: &NetworkId, slot: usize) -> Secret<32> {
        self.derive(Hasher::new(Domain::PADDING, network).number(slot as u64))
    }

    fn cipher(&self, network: &NetworkId) -> CellCipher {
        CellCipher::new(network, &self.derive(Hasher::new(Domain::CAPSULE_KEY, network)))
    }

    fn derive(&self, hasher: Hasher) -> Secret<32> {
        (*hasher.part(self.secret.expose()).finish().as_bytes()).into()
    }
}

/// A capsule's plaintext. The payments' amounts, memos and salts are in the cells beside it.
#[derive(Serialize, Deserialize)]
pub struct Capsule {
    /// A later release may read it, years after.
    pub version: Version<VERSION>,
    /// Opens the new balance.
    pub balance: BalanceOpening,
    /// The key of the epoch after the update.
    pub decryption_key: DecryptionKey,
    /// When the update was planned.
    pub paid_at: Timestamp,
    /// The account's counters.
    pub counters: Counters,
    /// The epoch that the nullifiers were added to.
    pub incoming_epoch: u32,
    /// Each incoming slot's nullifier, and its note unless it is padding.
    pub incoming: Vec<(Nullifier, Option<Origin>)>,
    /// Each outgoing slot's note, and the key of its cells.
    pub outgoing: Vec<(Note, Secret<32>)>,
    /// The payments, in the order of the queue.
    pub payments: Vec<PaidEntry>,
}

/// Where an account's history stood when an update was planned.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Counters {
    /// The first position that the update leaves unpaid.
    pub first_unpaid: u64,
    /// The next position to give out.
    pub next_position: u64,
    /// The first position of the current epoch.
    pub epoch_start: u64,
    /// How many accounts the owner knew of.
    pub accounts: u16,
}

/// What only the payer knows of one payment.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct PaidEntry {
    /// Its place in the history, which is part of its id.
    pub position: u64,
    /// When it was accepted.
    pub created_at: Timestamp,
    /// The slot of its note.
    pub slot: u16,
    /// Its request, if that had an idempotency key.
    pub request: Option<RequestPart>,
    /// The owner's number for whoever asked for it, or 0.
    pub author: u32,
}

/// One payment's place in a request with an idempotency key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RequestPart {
    /// The hash of the key.
    pub key: Hash,
    /// The hash of the request.
    pub request: Hash,
    /// The epoch in which the key was first used.
    pub epoch: u32,
    /// Which of the request's payments it is.
    pub index: u16,
    /// How many payments the request has.
    pub count: u16,
}

impl Capsule {
    /// The size of every capsule of an update with this many slots and cells.
    pub const fn sealed_bytes(slots: usize, cells: usize) -> usize {
        CELL_OVERHEAD_BYTES + FIXED_BYTES + slots * SLOT_BYTES + cells * CELL_BYTES
    }

    /// Encrypts it. The nonce is random, since a recovered account may use one link twice.
    pub fn seal(&self, member: &Participant, link: &CapsuleKey, cells: usize) -> Option<Vec<u8>> {
        let mut sealed = vec![0; Self::sealed_bytes(self.outgoing.len(), cells)];
        let (fields, mut padded) = (
            Zeroizing::new(encode(self)),
            Zeroizing::new(vec![0; sealed.len() - CELL_OVERHEAD_BYTES]),
        );
        padded.get_mut(..fields.len())?.copy_from_slice(&fields);
        member.crypto.fill_random(&mut sealed[..CELL_NONCE_BYTES]);
        link.cipher(&member.network).seal_over(&mut sealed, &padded);
        Some(sealed)
    }

    /// The capsule, if it was sealed under this link.
    pub fn open(
        network: &NetworkId,
        link: &CapsuleKey,
        sealed: &[u8],
    ) -> Result<Self, CapsuleError> {
        let plaintext = link.cipher(network).open(sealed).ok_or(CapsuleError::Unopened)?;
        if decode_padded(&plaintext).is_ok_and(|version: u32| version > VERSION) {
            return Err(CapsuleError::Newer);
        }
        decode_padded(&plaintext).map_err(|_| CapsuleError::Unopened)
    }
}

/// Why a capsule cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CapsuleError {
    /// It has another key, or does not fit its update.
    Unopened,
    /// A later release made it.
    Newer,
}

#[cfg(test)]
mod tests {
    use qaat_crypto::commitment::{Address, NoteCommitment};
    use qaat_crypto::roles::AccountId;

    use super::*;
    use crate::values::amount::Amount;

    #[test]
    fn a_later_release_s_capsule_is_told_from_one_under_another_key() {
        let (network, link) = (NetworkId::UNBORN, CapsuleKey::new(1, [1; 32].into()));
        let mut sealed = vec![0; CELL_OVERHEAD_BYTES + 1];
        link.cipher(&network).seal_over(&mut sealed, &[VERSION as u8 + 1]);
        let error = |link| Capsule::open(&network, link, &sealed).err();
        assert_eq!(error(&link), Some(CapsuleError::Newer));
        assert_eq!(error(&CapsuleKey::new(1, [2; 32].into())), Some(CapsuleError::Unopened));
    }

    /// A backup's link must lead to the same keys in every release.
    #[test]
    fn the_chain_of_links_is_as_released() {
        let (network, mut link) = (NetworkId::UNBORN, CapsuleKey::new(1, [1; 32].into()));
        link.advance_to(&network, 3);
        let text = |secret: &Secret<32>| Hash::from_bytes(*secret.expose()).to_string();
        assert_eq!(
            text(&link.secret),
            "a3699fb8de81842c19f5a3059a44cb3ef2b06e340585e3dc89ecd9e454cdd4b8"
        );
        assert_eq!(
            text(&link.padding(&network, 2)),
            "37c2fbfdfcdcda1237c1f00addb8a16679cf144f04fd301881cb07b151a71a5c"
        );
    }

    #[test]
    fn the_longest_fields_fit() {
        let (hash, secret) = (Hash::from_bytes([1; 32]), || Secret::from([1; 32]));
        let (account, time) = (AccountId(u16::MAX), Timestamp::from_unix_ms(u64::MAX));
        let origin = Origin { account, sequence_number: u64::MAX, slot: u16::MAX };
        let (epoch, index, position) = (u32::MAX, u16::MAX, u64::MAX);
        let note = Note {
            receiver: Address { account, epoch },
            origin,
            amount: Amount::from_units(u64::MAX),
            payments: hash,
            rho: secret(),
        };
        let request = Some(RequestPart { key: hash, request: hash, epoch, index, count: index });
        let paid = PaidEntry { position, created_at: time, slot: index, request, author: epoch };
        for (slots, cells) in [(1, 1), (44, 1), (1, 8192), (44, 8192)] {
            let capsule = Capsule {
                version: Version,
                balance: BalanceOpening { units: u64::MAX, blind: secret() },
                decryption_key: DecryptionKey(secret()),
                paid_at: time,
                counters: Counters {
                    first_unpaid: position,
                    next_position: position,
                    epoch_start: position,
                    accounts: index,
                },
                incoming_epoch: epoch,
                incoming: vec![(Nullifier(NoteCommitment::GENESIS.0), Some(origin)); slots],
                outgoing: vec![(note.clone(), secret()); slots],
                payments: vec![paid; cells],
            };
            let room = Capsule::sealed_bytes(slots, cells) - CELL_OVERHEAD_BYTES;
            assert!(encode(&capsule).len() <= room, "{slots} slots and {cells} cells");
        }
    }
}
