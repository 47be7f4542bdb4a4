//! Audits: a quorum's signed statement that several proofs of funds held at one moment.
//!
//! A proof of funds is about one update, and its owner can have the next certified without
//! publishing it. Only the voters know of that one. So each is asked for the highest number that it
//! has voted for in each account, and signs only if none is above the proof's.
//!
//! What they sign covers the auditor's challenge and every proof's certificate, so they answered
//! after a moment at which all of those existed. Any update that was certified by then has an
//! honest voter among the signers, or one that inherited its vote. So at that moment no audited
//! account had moved on, and no money was in two of the balances.

use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::threshold::{Message, Signature};
use serde::{Deserialize, Serialize};

use crate::evidence::attestation::{Attestation, AttestationError, Challenge, ProvenFunds};
use crate::evidence::participant::statement;
use crate::evidence::receipt::NetworkFile;
use crate::values::amount::Amount;
use crate::values::encoding::{Version, at_most, encode};
use crate::values::member::MemberId;

/// The most proofs of funds in one audit.
pub const MAX_AUDITED: usize = 32;

/// Proofs of funds, with a quorum's signature that they all held at one moment after the auditor
/// chose its challenge. It is checked offline, so it may come from anyone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Audit {
    version: Version<1>,
    challenge: Challenge,
    proofs: Vec<Attestation>,
    signature: Signature,
}

/// What a valid audit proves.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProvenAudit {
    /// The balances, each of another account and at its highest voted sequence number.
    pub funds: Vec<ProvenFunds>,
    /// The accounts held this or more together.
    pub at_least: Amount,
    /// What the voters answered. Compare it with the one that you gave.
    pub challenge: Challenge,
}

/// Why an audit cannot be made, or proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AuditError {
    /// There are no proofs, or too many.
    #[error("an audit holds 1 to {MAX_AUDITED} proofs of funds")]
    Count,
    /// The proof with this index is invalid.
    #[error("proof {n} is invalid: {1}", n = .0 + 1)]
    Proof(usize, AttestationError),
    /// Two proofs are of this member's account.
    #[error("two proofs are of {0}'s account, whose money counts once")]
    Repeated(String),
    /// A proof is of this member's account, which can spend no more.
    #[error("{0} has been removed from the network, and its money with it")]
    Removed(String),
    /// A proof's account has gone on to a later update.
    #[error(
        "{member}'s proof is at sequence number {proved}, and voters have voted for its update {voted}, which may have spent the money; ask it for a new proof"
    )]
    #[non_exhaustive]
    Outdated {
        /// The name of the member whose proof it is.
        member: String,
        /// The proof's sequence number.
        proved: u64,
        /// An honest voter has voted for this update, or a later one.
        voted: u64,
    },
    /// The signature is forged, or is for another challenge or other proofs.
    #[error("no quorum of this network has signed for these proofs and this challenge")]
    NotSigned,
}

impl AuditError {
    #[doc(hidden)]
    pub fn outdated(member: String, proved: u64, voted: u64) -> Self {
        Self::Outdated { member, proved, voted }
    }
}

/// What the voters are asked. It shows them neither an amount nor the challenge.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Question {
    /// A hash of the challenge and of the proofs' certificates.
    pub occasion: Hash,
    /// Each account, and the sequence number of its proof.
    #[serde(deserialize_with = "at_most::<_, _, MAX_AUDITED>")]
    pub accounts: Vec<(MemberId, u64)>,
}

impl Question {
    /// The question about these proofs, if each is valid and of another account.
    pub fn new(
        network: &NetworkFile,
        challenge: &Challenge,
        proofs: &[Attestation],
    ) -> Result<Self, AuditError> {
        verify_each(network, proofs).map(|_| Self::unchecked(network, challenge, proofs))
    }

    fn unchecked(network: &NetworkFile, challenge: &Challenge, proofs: &[Attestation]) -> Self {
        let certificates: Vec<_> = proofs.iter().map(Attestation::certificate).collect();
        let occasion = Hasher::new(Domain::AUDIT_OCCASION, &network.network_id())
            .part(challenge.as_str())
            .part(encode(&certificates));
        let accounts =
            certificates.iter().map(|it| (it.header.account.into(), it.header.sequence_number));
        Self { occasion: occasion.finish(), accounts: accounts.collect() }
    }

    /// What a voter signs if it has voted for no later update of any of the accounts.
    pub fn message(&self, network: &NetworkId) -> Message {
        statement(Hasher::new(Domain::AUDIT, network).part(encode(self)))
    }
}

/// One voter's answer to a [`Question`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Response {
    /// The voter has voted for no later update, and this is its share of the audit's signature.
    Share(Signature),
    /// The voter has voted for a later update. These are its highest numbers, in the question's
    /// order.
    Later(#[serde(deserialize_with = "at_most::<_, _, MAX_AUDITED>")] Vec<u64>),
}

fn verify_each(
    network: &NetworkFile,
    proofs: &[Attestation],
) -> Result<Vec<ProvenFunds>, AuditError> {
    if !(1..=MAX_AUDITED).contains(&proofs.len()) {
        return Err(AuditError::Count);
    }
    let mut all = Vec::<ProvenFunds>::new();
    for (index, proof) in proofs.iter().enumerate() {
        let funds = proof.verify(network).map_err(|error| AuditError::Proof(index, error))?;
        if all.iter().any(|other| other.member == funds.member) {
            return Err(AuditError::Repeated(funds.member));
        }
        all.push(funds);
    }
    Ok(all)
}

impl Audit {
    #[doc(hidden)]
    pub fn new(challenge: Challenge, proofs: Vec<Attestation>, signature: Signature) -> Self {
        Self { version: Version, challenge, proofs, signature }
    }

    /// Checks every proof, and that a quorum of the network had voted for nothing later.
    pub fn verify(&self, network: &NetworkFile) -> Result<ProvenAudit, AuditError> {
        let funds = verify_each(network, &self.proofs)?;
        let question = Question::unchecked(network, &self.challenge, &self.proofs);
        if !network.has_signed(question.message(&network.network_id()), self.signature) {
            return Err(AuditError::NotSigned);
        }
        // Only a Byzantine quorum could make the sum overflow, and a lower bound stays one.
        let units = funds.iter().fold(0, |sum: u64, it| sum.saturating_add(it.at_least.units()));
        let challenge = self.challenge.clone();
        Ok(ProvenAudit { funds, at_least: Amount::from_units(units), challenge })
    }
}
