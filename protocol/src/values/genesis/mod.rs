//! The genesis: who the members are, and what they agree on before the ceremony.

pub(super) mod tree;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use qaat_crypto::accumulator::{GroupKind, MAX_BUCKET_BITS};
use qaat_crypto::bytes::Bytes;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::random;
use serde::{Deserialize, Serialize};
pub(crate) use tree::{Listing, RosterProof};

use crate::values::amount::{Amount, AmountError, Asset};
use crate::values::encoding::Version;
use crate::values::keys::{Card, CardError, Keys};
use crate::values::member::MemberId;

/// How many members a network can have. Fewer than four tolerate no Byzantine member.
pub const MEMBERS: RangeInclusive<usize> = 2..=256;

/// The version of the rules. It is part of every network's id.
const PROTOCOL_VERSION: u32 = 1;

/// t: how many of this many voters may be Byzantine.
pub(crate) fn tolerated_faults(voters: usize) -> usize {
    voters.saturating_sub(1) / 3
}

/// q: how many of this many voters certify an update.
pub(crate) fn quorum(voters: usize) -> usize {
    (voters + tolerated_faults(voters)) / 2 + 1
}

/// The choices that a network makes once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Parameters {
    /// The group of the accumulators.
    pub group: GroupKind,
    /// An account's nullifiers are split into 2^`bucket_bits` accumulators.
    pub bucket_bits: u8,
}

impl Default for Parameters {
    fn default() -> Self {
        Self { group: GroupKind::default(), bucket_bits: 16 }
    }
}

/// What the network id is a hash of. Its size does not depend on the number of members.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Charter {
    nonce: Bytes<32>,
    pub(crate) asset: Asset,
    parameters: Parameters,
    pub(crate) roster_root: Hash,
}

impl Charter {
    pub(crate) fn network_id(&self) -> NetworkId {
        let hash = Hasher::new(Domain::NETWORK, &NetworkId::UNBORN)
            .number(PROTOCOL_VERSION)
            .part(self.nonce.0)
            .part(self.asset.code())
            .number(self.asset.decimals())
            .part(self.parameters.group.name())
            .number(self.parameters.bucket_bits)
            .part(self.roster_root)
            .finish();
        NetworkId::from_bytes(*hash.as_bytes())
    }
}

/// A checked genesis. As JSON, it is the file that every founder holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "GenesisFile", into = "GenesisFile")]
pub struct Genesis {
    id: NetworkId,
    charter: Charter,
    members: Vec<Entry>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Entry {
    card: Card,
    opening: RangeInclusive<Amount>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct GenesisFile {
    version: Version<PROTOCOL_VERSION>,
    nonce: Bytes<32>,
    asset: Asset,
    parameters: Parameters,
    members: Vec<Card>,
}

/// Why cards do not make a genesis.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GenesisError {
    /// There are too few or too many cards.
    #[error("a network has {min} to {max} members, not {0}", min = MEMBERS.start(), max = MEMBERS.end())]
    MemberCount(usize),
    /// One card, named first, is unusable.
    #[error("the card of {0:?}: {1}")]
    Card(String, CardError),
    /// A bound of a member's opening balance is no amount of the asset.
    #[error("the opening balance of {0}: {1}")]
    Bound(String, AmountError),
    /// A member's bounds are the wrong way round.
    #[error("the opening balance of {0}: the low bound is above the high one")]
    EmptyBounds(String),
    /// A member, named first, repeats something of an earlier one.
    #[error("{0} has the same {1} as another member")]
    Duplicate(String, &'static str),
    /// A balance could overflow.
    #[error("the opening balances could add up to 2^64 of the asset's smallest unit or more")]
    SupplyTooLarge,
    /// The tree of buckets would be too deep.
    #[error("bucket_bits is at most {MAX_BUCKET_BITS}")]
    BucketBits,
}

impl Genesis {
    /// Joins cards, with a fresh nonce: no two calls give the same network. With the class group
    /// this takes many seconds, to find a nonce that spares every node the search at its start.
    pub fn new(
        asset: Asset,
        parameters: Parameters,
        members: Vec<Card>,
    ) -> Result<Self, GenesisError> {
        let mut genesis = Self::with_nonce(random::array(), asset, parameters, members)?;
        while !parameters.group.starts_quickly(&genesis.id) {
            genesis.charter.nonce = Bytes(random::array());
            genesis.id = genesis.charter.network_id();
        }
        Ok(genesis)
    }

    #[doc(hidden)]
    pub fn with_nonce(
        nonce: [u8; 32],
        asset: Asset,
        parameters: Parameters,
        members: Vec<Card>,
    ) -> Result<Self, GenesisError> {
        GenesisFile { version: Version, nonce: Bytes(nonce), asset, parameters, members }.try_into()
    }

    /// The hash of everything here. Founders compare it to know that they hold the same file.
    pub fn network_id(&self) -> NetworkId {
        self.id
    }

    /// What amounts count.
    pub fn asset(&self) -> &Asset {
        &self.charter.asset
    }

    /// The network's choices.
    pub fn parameters(&self) -> Parameters {
        self.charter.parameters
    }

    /// The members, in the order that numbers them.
    pub fn cards(&self) -> impl ExactSizeIterator<Item = &Card> {
        self.members.iter().map(|entry| &entry.card)
    }

    /// The card of the member that holds these keys.
    pub fn card_of(&self, keys: &Keys) -> Option<&Card> {
        self.member_with(keys).map(|member| self.card(member))
    }

    /// t: how many members may be Byzantine.
    pub fn tolerated_faults(&self) -> usize {
        tolerated_faults(self.members.len())
    }

    /// q: how many votes certify an update. Any two quorums share an honest member.
    pub fn quorum(&self) -> usize {
        quorum(self.members.len())
    }
}

/// For the other crates of qaat; not part of its stable interface.
#[doc(hidden)]
impl Genesis {
    pub fn size(&self) -> usize {
        self.members.len()
    }

    pub fn members(&self) -> impl Iterator<Item = MemberId> + use<> {
        (0..self.members.len() as u16).map(MemberId)
    }

    pub fn card(&self, member: MemberId) -> &Card {
        &self.members[member.index()].card
    }

    pub fn member_named(&self, name: &str) -> Option<MemberId> {
        self.members().find(|&member| self.card(member).name.eq_ignore_ascii_case(name))
    }

    pub fn member_with(&self, keys: &Keys) -> Option<MemberId> {
        let identity = keys.identity().key();
        self.members().find(|&member| self.card(member).identity_key == identity)
    }

    pub fn opening_bounds(&self, member: MemberId) -> RangeInclusive<Amount> {
        self.members[member.index()].opening.clone()
    }

    pub(crate) fn charter(&self) -> &Charter {
        &self.charter
    }

    pub(crate) fn roster_proof(&self, member: MemberId) -> RosterProof {
        RosterProof::new(&listings(&self.members), member)
    }
}

#[doc(hidden)]
impl From<Genesis> for GenesisFile {
    fn from(
        Genesis { charter: Charter { nonce, asset, parameters, .. }, members, .. }: Genesis,
    ) -> Self {
        let members = members.into_iter().map(|entry| entry.card).collect();
        Self { version: Version, nonce, asset, parameters, members }
    }
}

#[doc(hidden)]
impl TryFrom<GenesisFile> for Genesis {
    type Error = GenesisError;

    fn try_from(
        GenesisFile { nonce, asset, parameters, members, .. }: GenesisFile,
    ) -> Result<Self, GenesisError> {
        if !MEMBERS.contains(&members.len()) {
            return Err(GenesisError::MemberCount(members.len()));
        }
        if parameters.bucket_bits > MAX_BUCKET_BITS {
            return Err(GenesisError::BucketBits);
        }
        let members: Vec<_> =
            members.into_iter().map(|card| Entry::new(card, &asset)).collect::<Result<_, _>>()?;
        let mut seen = BTreeSet::new();
        for Entry { card, .. } in &members {
            for (what, value) in [
                ("name", card.name.to_ascii_lowercase()),
                ("address", card.address.to_ascii_lowercase()),
                ("identity key", card.identity_key.to_string()),
                ("encryption key", card.encryption_key.to_string()),
            ] {
                if !seen.insert((what, value)) {
                    return Err(GenesisError::Duplicate(card.name.clone(), what));
                }
            }
        }
        Amount::checked_sum(members.iter().map(|entry| *entry.opening.end()))
            .ok_or(GenesisError::SupplyTooLarge)?;
        let charter =
            Charter { nonce, asset, parameters, roster_root: tree::root(&listings(&members)) };
        Ok(Self { id: charter.network_id(), charter, members })
    }
}

fn listings(members: &[Entry]) -> Vec<Listing<'_>> {
    members
        .iter()
        .map(|entry| Listing { name: &entry.card.name, details: entry.details() })
        .collect()
}

impl Entry {
    fn details(&self) -> Hash {
        Hasher::new(Domain::ROSTER_DETAILS, &NetworkId::UNBORN)
            .part(&self.card.address)
            .part(self.card.identity_key)
            .part(self.card.encryption_key)
            .number(self.opening.start().units())
            .number(self.opening.end().units())
            .finish()
    }

    fn new(card: Card, asset: &Asset) -> Result<Self, GenesisError> {
        card.check().map_err(|error| GenesisError::Card(card.name.clone(), error))?;
        let parse =
            |text| asset.parse(text).map_err(|error| GenesisError::Bound(card.name.clone(), error));
        let opening = parse(&card.opening_low)?..=parse(&card.opening_high)?;
        if opening.is_empty() {
            return Err(GenesisError::EmptyBounds(card.name));
        }
        Ok(Self { card, opening })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cards(count: usize) -> Vec<Card> {
        let card = |i| {
            Keys::generate().card(&format!("m{i}"), &format!("[::1]:{}", i + 1), "1", "2").unwrap()
        };
        (0..count).map(card).collect()
    }

    fn genesis(cards: Vec<Card>) -> Result<Genesis, GenesisError> {
        Genesis::with_nonce([0; 32], Asset::new("X", 0).unwrap(), Parameters::default(), cards)
    }

    #[test]
    fn two_quorums_share_an_honest_member_and_the_honest_make_one() {
        let cards = cards(20);
        for n in 2..=20 {
            let genesis = genesis(cards[..n].to_vec()).unwrap();
            let (q, t) = (genesis.quorum(), genesis.tolerated_faults());
            assert!(3 * t < n && 2 * q - n > t && q <= n - t, "{n}");
        }
    }

    #[test]
    fn every_field_of_a_card_changes_the_network_id() {
        let [a, b, other] = cards(3).try_into().unwrap();
        let changes: [&dyn Fn(&mut Card); 7] = [
            &|_| (),
            &|card| card.name.push('x'),
            &|card| card.address.push('0'),
            &|card| card.identity_key = other.identity_key,
            &|card| card.encryption_key = other.encryption_key,
            &|card| card.opening_low = "0".into(),
            &|card| card.opening_high = "3".into(),
        ];
        let ids = changes.map(|change| {
            let mut b = b.clone();
            change(&mut b);
            genesis(vec![a.clone(), b]).unwrap().network_id()
        });
        assert_eq!(BTreeSet::from(ids).len(), ids.len());
    }

    #[test]
    fn a_bad_roster_is_refused_with_its_cause() {
        let refusal = |change: &dyn Fn(&mut Vec<Card>)| {
            let mut cards = cards(2);
            change(&mut cards);
            genesis(cards).unwrap_err()
        };
        let small_order = qaat_crypto::encryption::EncryptionKey::from_bytes([0; 32]);
        let name = || "m1".to_owned();
        assert_eq!(refusal(&|c| c.truncate(1)), GenesisError::MemberCount(1));
        assert_eq!(refusal(&|c| c[0].name = "M1".into()), GenesisError::Duplicate(name(), "name"));
        assert_eq!(
            refusal(&|c| c[1].identity_key = c[0].identity_key),
            GenesisError::Duplicate(name(), "identity key")
        );
        assert_eq!(
            refusal(&|c| c[1].encryption_key = small_order),
            GenesisError::Card(name(), CardError::Key)
        );
        assert_eq!(
            refusal(&|c| c[1].address = "host".into()),
            GenesisError::Card(name(), CardError::Address)
        );
        assert_eq!(
            refusal(&|c| c[1].name = "=1".into()),
            GenesisError::Card("=1".into(), CardError::Name)
        );
        assert_eq!(refusal(&|c| c[1].opening_low = "3".into()), GenesisError::EmptyBounds(name()));
        assert_eq!(
            refusal(&|c| c[1].opening_high = (u64::MAX - 1).to_string()),
            GenesisError::SupplyTooLarge
        );
    }
}
