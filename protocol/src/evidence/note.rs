//! A note: all the payments of one update to one receiver. It is the paper's τ.

use qaat_crypto::bytes::Secret;
use qaat_crypto::commitment::{Address, NoteOpening, Origin};
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use serde::{Deserialize, Serialize};

use crate::evidence::header::CheckedCertificate;
use crate::evidence::participant::Participant;
use crate::values::amount::Amount;
use crate::values::payment::{self, Payment};

/// What the two parties know of a note.
#[derive(Clone, Serialize, Deserialize)]
pub struct Note {
    /// Who can redeem it.
    pub receiver: Address,
    /// Where it was debited.
    pub origin: Origin,
    /// The sum of its payments.
    pub amount: Amount,
    /// The root of their tree.
    pub payments: Hash,
    /// The note's randomness, which the paper calls ρ.
    pub rho: Secret<32>,
}

impl Note {
    /// A note with fresh randomness, unless the payments overflow. With none, it is padding.
    pub fn new(
        member: &Participant,
        receiver: Address,
        origin: Origin,
        payments: &[Payment],
    ) -> Option<Self> {
        let (root, _) = payment::root_and_path(&member.network, payments, 0)?;
        Some(Self {
            receiver,
            origin,
            amount: Amount::from_units(root.sum),
            payments: root.hash,
            rho: member.fresh_secret(),
        })
    }

    /// What opens its commitment.
    pub fn opening(&self, network: &NetworkId) -> NoteOpening {
        let salt = Hasher::new(Domain::NOTE_SALT, network)
            .part(self.rho.expose())
            .part(self.payments)
            .finish();
        NoteOpening {
            receiver: self.receiver,
            units: self.amount.units(),
            origin: self.origin,
            salt: (*salt.as_bytes()).into(),
        }
    }
}

/// A note that is final: its sender was debited, and its receiver can redeem it.
#[derive(Clone, Serialize, Deserialize)]
pub struct CertifiedNote {
    /// The note.
    pub note: Note,
    /// The certificate of its commitment.
    pub certificate: CheckedCertificate,
}
