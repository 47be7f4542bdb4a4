//! This node's own member, as its machines share it.

use std::collections::BTreeMap;

use qaat_crypto::accumulator::NullifierSet;
use qaat_crypto::bytes::Secret;
use qaat_crypto::commitment::NoteCommitment;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::threshold::{Ballot, Message, Signature};

use crate::evidence::cryptography::Cryptography;
use crate::values::genesis::Genesis;
use crate::values::member::MemberId;
use crate::values::roster::Term;

/// Everything about one member that never changes.
pub struct Participant {
    /// The genesis of its network.
    pub genesis: Genesis,
    /// Its place in the roster.
    pub id: MemberId,
    /// Its keys, and the primitives.
    pub crypto: Box<dyn Cryptography>,
    /// The rules of every account's nullifier set.
    pub nullifiers: NullifierSet,
    /// The id of `genesis`.
    pub network: NetworkId,
}

impl Participant {
    /// Member `id` of the network.
    pub fn new(genesis: Genesis, id: MemberId, crypto: Box<dyn Cryptography>) -> Self {
        let (network, parameters) = (genesis.network_id(), genesis.parameters());
        let nullifiers = NullifierSet::new(
            &network,
            parameters.bucket_bits,
            crypto.accumulator(parameters.group),
        );
        Self { genesis, id, crypto, nullifiers, network }
    }

    /// Combines a quorum's shares of one message. It leaves out those that turn out to be bad.
    pub(crate) fn certify(
        &self,
        term: &Term,
        message: Message,
        shares: &mut BTreeMap<MemberId, Signature>,
    ) -> Option<Signature> {
        while shares.len() >= term.quorum() {
            let ballot = |(voter, &share): (&MemberId, _)| Ballot {
                voter: voter.voter(),
                shares: vec![share],
            };
            let ballots: Vec<_> = shares.iter().take(term.quorum()).map(ballot).collect();
            match self.crypto.combine(term, &[message], &ballots) {
                Ok(mut signatures) => return signatures.pop(),
                Err(culprits) if culprits.is_empty() => break,
                Err(culprits) => shares.retain(|voter, _| !culprits.contains(&voter.voter())),
            }
        }
        None
    }

    pub(crate) fn hasher(&self, domain: Domain) -> Hasher {
        Hasher::new(domain, &self.network)
    }

    pub(crate) fn fresh_secret<const N: usize>(&self) -> Secret<N> {
        Secret::filled(|bytes| self.crypto.fill_random(bytes))
    }

    pub(crate) fn shuffled<T>(&self, items: Vec<T>) -> impl Iterator<Item = T> + use<T> {
        let mut ranks = vec![[0; 16]; items.len()];
        self.crypto.fill_random(ranks.as_flattened_mut());
        let mut ranked: Vec<_> = ranks.into_iter().map(u128::from_le_bytes).zip(items).collect();
        ranked.sort_unstable_by_key(|&(rank, _)| rank);
        ranked.into_iter().map(|(_, item)| item)
    }

    /// Whether a founder signed the hash with its identity.
    pub(crate) fn is_signed_by(
        &self,
        signer: MemberId,
        hash: &Hash,
        signature: &IdentitySignature,
    ) -> bool {
        let card = self.genesis.cards().nth(signer.index());
        card.is_some_and(|card| self.crypto.is_signed(&card.identity_key, hash, signature))
    }
}

/// What voters sign to say something other than an update. With cm = 0 it is worth no money.
pub(crate) fn statement(hasher: Hasher) -> Message {
    Message { slot: hasher.finish(), note: NoteCommitment::GENESIS }
}
