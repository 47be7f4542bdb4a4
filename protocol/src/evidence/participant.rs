//! This node's own member, as its machines share it.

use qaat_crypto::accumulator::NullifierSet;
use qaat_crypto::bytes::Secret;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::identity::IdentitySignature;

use crate::evidence::cryptography::Cryptography;
use crate::values::genesis::Genesis;
use crate::values::member::MemberId;

/// Everything about one member that never changes.
pub struct Participant {
    /// Its network.
    pub genesis: Genesis,
    /// Who it is.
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

    /// Everyone else.
    pub fn peers(&self) -> impl Iterator<Item = MemberId> + use<> {
        let me = self.id;
        self.genesis.members().filter(move |&member| member != me)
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

    pub(crate) fn is_signed_by(
        &self,
        signer: MemberId,
        hash: &Hash,
        signature: &IdentitySignature,
    ) -> bool {
        self.crypto.is_signed(&self.genesis.card(signer).identity_key, hash, signature)
    }
}
