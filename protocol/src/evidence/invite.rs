//! What a newcomer needs to find a network, and what it answers with.

use std::sync::Arc;

use qaat_crypto::circuit::{CircuitProof, Circuits};
use qaat_crypto::commitment::{BalanceCommitment, BalanceOpening, NullifierKey};
use qaat_crypto::domain::NetworkId;
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::threshold::VerifyingKey;
use serde::{Deserialize, Serialize};

use crate::evidence::participant::Participant;
use crate::evidence::receipt::NetworkFile;
use crate::evidence::succession::{ChosenRoster, Stage};
use crate::values::encoding::Version;
use crate::values::genesis::Genesis;
use crate::values::keys::{CardError, Keys, check_address, check_name};
use crate::values::roster::{ChangeError, JoinRequest, Roster};

/// A network, its signing key and its present members. As JSON it is a file with no secret. It is
/// only as good as its source, so compare its network file's fingerprint with a member's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "InviteFile")]
pub struct Invite(InviteFile);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct InviteFile {
    version: Version<1>,
    genesis: Genesis,
    group_key: VerifyingKey,
    roster: Arc<ChosenRoster>,
}

#[doc(hidden)]
impl TryFrom<InviteFile> for Invite {
    type Error = &'static str;

    fn try_from(file: InviteFile) -> Result<Self, Self::Error> {
        let (network, ChosenRoster { roster, certificate }) =
            (file.genesis.network_id(), &*file.roster);
        let is_valid = match certificate {
            Some(vote) => {
                let message =
                    || Stage::Precommit.message(&network, vote.round, roster.hash(&network));
                roster.is_well_formed()
                    && file.group_key.verifies(&network, &[(message(), vote.signature)])
            }
            None => {
                let keys: Vec<_> = roster.term.voters.values().copied().collect();
                keys.len() == file.genesis.size()
                    && *roster == Roster::first(&file.genesis, keys, roster.began_unsealed)
            }
        };
        is_valid
            .then_some(Self(file))
            .ok_or("the invite's roster is not one that its network chose")
    }
}

impl Invite {
    #[doc(hidden)]
    pub fn new(genesis: Genesis, group_key: VerifyingKey, roster: Arc<ChosenRoster>) -> Self {
        Self(InviteFile { version: Version, genesis, group_key, roster })
    }

    /// How the network was founded.
    pub fn genesis(&self) -> &Genesis {
        &self.0.genesis
    }

    /// What receipts are checked against.
    pub fn network_file(&self) -> NetworkFile {
        NetworkFile::new(&self.0.genesis, self.0.group_key)
    }

    #[doc(hidden)]
    pub fn group_key(&self) -> VerifyingKey {
        self.0.group_key
    }

    #[doc(hidden)]
    pub fn roster(&self) -> &Arc<ChosenRoster> {
        &self.0.roster
    }
}

impl JoinRequest {
    /// The request of the holder of `keys`, whose account opens with `opening`.
    #[doc(hidden)]
    pub fn new(
        network: NetworkId,
        keys: &Keys,
        (name, address): (&str, Option<&str>),
        opening: (&NullifierKey, &BalanceOpening, EncryptionKey),
        circuits: &Circuits,
    ) -> Result<Self, CardError> {
        let (nullifier_key, balance, encryption_key) = opening;
        let commitment = balance.commit(nullifier_key);
        let proof = Self::statement(commitment).prove(&network, circuits, nullifier_key, balance);
        Self::sign(network, keys, (name, address), (commitment, encryption_key), proof)
    }

    /// Signs a request around a proof that has been made already.
    #[doc(hidden)]
    pub fn sign(
        network: NetworkId,
        keys: &Keys,
        (name, address): (&str, Option<&str>),
        (commitment, encryption_key): (BalanceCommitment, EncryptionKey),
        proof: CircuitProof,
    ) -> Result<Self, CardError> {
        check_name(name)?;
        address.map_or(Ok(()), check_address)?;
        let identity = keys.identity();
        let request = Self {
            version: Version,
            network_id: network,
            name: name.to_owned(),
            address: address.map(str::to_owned),
            identity_key: identity.key(),
            balance: commitment,
            encryption_key,
            proof,
            signature: IdentitySignature::from_bytes([0; 64]),
        };
        Ok(Self { signature: identity.sign(&request.hash()), ..request })
    }

    /// Whether it is as the holder of its identity key signed it.
    pub fn is_signed(&self) -> bool {
        self.identity_key.is_valid() && self.identity_key.verifies(&self.hash(), &self.signature)
    }

    /// What a voter checks before it approves the request.
    pub(crate) fn check(&self, member: &Participant) -> Result<(), ChangeError> {
        let flaw = if self.network_id != member.network {
            "is for another network"
        } else if !self.identity_key.is_valid() || !self.encryption_key.is_valid() {
            "has a key that is not a point of prime order"
        } else if !self.identity_key.verifies(&self.hash(), &self.signature) {
            "was altered after it was signed"
        } else if !member.crypto.opens_empty(self) {
            "does not prove that the account opens with nothing"
        } else {
            return Ok(());
        };
        Err(ChangeError::Request(self.name.clone(), flaw))
    }
}
