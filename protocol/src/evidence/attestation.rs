//! Attestations: a proof of funds, which an auditor checks offline.

use qaat_crypto::circuit::{CircuitProof, Circuits, FundsStatement};
use qaat_crypto::commitment::{BalanceOpening, NullifierKey};
use qaat_crypto::domain::NetworkId;
use serde::{Deserialize, Serialize};

use crate::evidence::header::Certificate;
use crate::evidence::receipt::{LaterRoster, NetworkFile, ReceiptError, prove_names};
use crate::evidence::succession::ChosenRoster;
use crate::values::amount::Amount;
use crate::values::encoding::Version;
use crate::values::genesis::{Genesis, RosterProof};

/// The auditor's text, which a proof of funds is made out to: 1 to 1,024 bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Challenge(String);

/// A challenge is empty or too long.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a challenge has 1 to {} bytes", Challenge::MAX_BYTES)]
pub struct InvalidChallenge;

impl Challenge {
    const MAX_BYTES: usize = 1024;

    /// The text as a challenge, if it fits.
    pub fn new(text: &str) -> Result<Self, InvalidChallenge> {
        text.to_owned().try_into()
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Challenge {
    type Error = InvalidChallenge;

    fn try_from(text: String) -> Result<Self, InvalidChallenge> {
        (1..=Self::MAX_BYTES).contains(&text.len()).then_some(Self(text)).ok_or(InvalidChallenge)
    }
}

/// Proves that an account's certified balance was at least an amount after one of its updates.
/// Besides that it shows only the update's certificate, which every member has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Attestation {
    version: Version<1>,
    network_id: NetworkId,
    /// The roster that proves the name, unless it is a founder's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    roster: Option<LaterRoster>,
    member: RosterProof,
    at_least: String,
    challenge: Challenge,
    certificate: Certificate,
    proof: CircuitProof,
}

/// What a valid attestation proves. The account may have spent it all in its next update, even
/// in one that it never published, so only an audit shows that two proofs count different money.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProvenFunds {
    /// The name of the member whose balance it is.
    pub member: String,
    /// The balance was this or more, without the notes that were received and not redeemed.
    pub at_least: Amount,
    /// The update after which the account held that much.
    pub sequence_number: u64,
    /// What the proof is made out to. Compare it with the one that you gave.
    pub challenge: Challenge,
}

/// Why an attestation proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AttestationError {
    /// The network file was altered.
    #[error("the network file's id does not match its contents")]
    DamagedNetworkFile,
    /// The attestation and the network file do not belong together.
    #[error("the attestation is from another network, {0}")]
    OtherNetwork(NetworkId),
    /// The name was altered.
    #[error("the name is not that of the certified account")]
    WrongName,
    /// The certificate is forged.
    #[error("the certificate is not signed by a quorum of this network")]
    NotCertified,
    /// The amount, the challenge or the proof was altered.
    #[error("the proof does not hold for this amount and challenge")]
    NotProved,
}

fn statement<'a>(
    certificate: &Certificate,
    at_least: Amount,
    challenge: &'a Challenge,
) -> FundsStatement<'a> {
    FundsStatement {
        account: certificate.header.account,
        sequence_number: certificate.header.sequence_number,
        commitment: certificate.header.state.balance,
        at_least: at_least.units(),
        challenge: challenge.as_str(),
    }
}

impl Attestation {
    /// It is valid only if the opening is the certificate's, and holds `at_least`.
    pub(crate) fn new(
        (genesis, chosen): (&Genesis, &ChosenRoster),
        certificate: &Certificate,
        (key, opening): (&NullifierKey, &BalanceOpening),
        at_least: Amount,
        challenge: Challenge,
    ) -> Option<Self> {
        let (roster, [member]) = prove_names(genesis, chosen, [certificate.header.account.into()])?;
        let (network_id, statement) =
            (genesis.network_id(), statement(certificate, at_least, &challenge));
        Some(Self {
            version: Version,
            network_id,
            roster,
            member,
            at_least: genesis.asset().format(at_least),
            certificate: certificate.clone(),
            proof: statement.prove(&network_id, &Circuits::default(), key, opening),
            challenge,
        })
    }

    pub(crate) fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Checks that a quorum of the network certified a balance of at least this much.
    pub fn verify(&self, network: &NetworkFile) -> Result<ProvenFunds, AttestationError> {
        let names = network.names(self.network_id, self.roster.as_ref());
        let names = names.map_err(|error| match error {
            ReceiptError::DamagedNetworkFile => AttestationError::DamagedNetworkFile,
            ReceiptError::OtherNetwork(id) => AttestationError::OtherNetwork(id),
            _ => AttestationError::WrongName,
        })?;
        let header = &self.certificate.header;
        if !self.member.shows(header.account.into(), &names) {
            return Err(AttestationError::WrongName);
        }
        if !network.certifies(&self.certificate) {
            return Err(AttestationError::NotCertified);
        }
        let at_least =
            network.asset().parse(&self.at_least).or(Err(AttestationError::NotProved))?;
        statement(&self.certificate, at_least, &self.challenge)
            .verify(&self.network_id, &Circuits::default(), &self.proof)
            .or(Err(AttestationError::NotProved))?;
        Ok(ProvenFunds {
            member: self.member.name.clone(),
            at_least,
            sequence_number: header.sequence_number,
            challenge: self.challenge.clone(),
        })
    }
}
