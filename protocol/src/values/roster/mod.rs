//! The roster: a network's accounts, and which of them vote. Roster 0 is the genesis.

mod change;
mod next;
mod rules;

use std::collections::BTreeMap;

pub use change::{Change, ChangeError, Edit, JoinRequest, MAX_EDITS};
pub use next::Draft;

use qaat_crypto::commitment::BalanceCommitment;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::identity::IdentityKey;
use qaat_crypto::threshold::VoterKey;
pub use rules::Rules;
use serde::{Deserialize, Serialize};

use crate::values::encoding::{at_most, encode};
use crate::values::genesis::{self, Genesis, Listing, RosterProof};
use crate::values::member::MemberId;

/// The most voters of a term after the first. Resharing takes time that is cubic in them.
pub const MAX_VOTERS: usize = 64;
/// The most accounts, removed ones included. A roster of this many fits one message.
pub const MAX_ACCOUNTS: usize = 10_000;
/// The most second halves that wait. Beyond it the oldest lapses.
const MAX_SEQUELS: usize = 4;

/// The members of a network at one time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    /// How many rosters came before.
    pub number: u32,
    /// The hash of the roster before.
    pub previous: Hash,
    /// Who votes.
    pub term: Term,
    /// Who voted in the term before. The handover needs them, so they stay linked to everyone.
    pub former_voters: Vec<MemberId>,
    /// Every account that there has been, by its number.
    pub seats: Vec<Seat>,
    /// Whether the network was founded under the rules of 0.1.0, which hold for its term 0.
    pub began_unsealed: bool,
    /// How many of the rosters so far needed operators. An approval lapses when this rises.
    pub decisions: u32,
    /// The second halves of approved changes, which every voter approves by itself.
    #[serde(deserialize_with = "at_most::<_, _, MAX_SEQUELS>")]
    pub sequels: Vec<Change>,
}

/// One set of voters, with one sharing of the signing key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Term {
    /// How many terms came before.
    pub number: u32,
    /// Each voter, and the key of its share.
    pub voters: BTreeMap<MemberId, VoterKey>,
    /// The dealings that the shares were made from, with their dealers.
    pub dealings: Vec<(MemberId, Hash)>,
}

/// One account's place in the roster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seat {
    /// What payments are addressed to.
    pub name: String,
    /// Where its node listens. A voter has one.
    pub address: Option<String>,
    /// What it opens connections with.
    pub identity_key: IdentityKey,
    /// How far it is on its way out.
    pub tenure: Tenure,
    /// How it opened, unless it is a founder.
    pub admission: Option<Admission>,
}

/// How far an account is on its way out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Tenure {
    /// It pays and is paid as usual.
    Active,
    /// New payments to it are refused.
    Leaving,
    /// Nobody connects to it, votes for it or waits for it.
    Removed,
}

/// What fixes a newcomer's header 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Admission {
    /// A commitment to 0.
    pub balance: BalanceCommitment,
    /// The key of its first epoch.
    pub encryption_key: EncryptionKey,
    /// The term in which it was admitted. No earlier one voted for it.
    pub term: u32,
}

impl Term {
    /// q: how many votes certify an update.
    pub fn quorum(&self) -> usize {
        genesis::quorum(self.voters.len())
    }

    /// t: how many voters may be Byzantine.
    pub fn tolerated_faults(&self) -> usize {
        genesis::tolerated_faults(self.voters.len())
    }
}

impl Roster {
    /// Roster 0, with the keys that the ceremony gave the founders.
    pub fn first(genesis: &Genesis, keys: Vec<VoterKey>, began_unsealed: bool) -> Self {
        let seats = genesis.cards().map(|card| Seat {
            name: card.name.clone(),
            address: Some(card.address.clone()),
            identity_key: card.identity_key,
            tenure: Tenure::Active,
            admission: None,
        });
        let voters = genesis.members().zip(keys).collect();
        Self {
            number: 0,
            previous: Hash::from_bytes(*genesis.network_id().as_bytes()),
            term: Term { number: 0, voters, dealings: Vec::new() },
            former_voters: Vec::new(),
            seats: seats.collect(),
            began_unsealed,
            decisions: 0,
            sequels: Vec::new(),
        }
    }

    /// A member's seat, if there has been such a member.
    pub fn seat(&self, member: MemberId) -> Option<&Seat> {
        self.seats.get(member.index())
    }

    /// Every account that there has been.
    pub fn accounts(&self) -> impl Iterator<Item = MemberId> + use<> {
        (0..self.seats.len() as u16).map(MemberId)
    }

    /// The accounts that are not removed.
    pub fn members(&self) -> impl Iterator<Item = MemberId> {
        self.accounts().filter(|&member| self.is_member(member))
    }

    /// This term's voters.
    pub fn voters(&self) -> impl Iterator<Item = MemberId> {
        self.term.voters.keys().copied()
    }

    /// Whether it is an account that is not removed.
    pub fn is_member(&self, member: MemberId) -> bool {
        self.seat(member).is_some_and(|seat| seat.tenure != Tenure::Removed)
    }

    /// Whether it votes in this term.
    pub fn is_voter(&self, member: MemberId) -> bool {
        self.term.voters.contains_key(&member)
    }

    /// Whether it votes in this term or did in the one before, and so has an archive.
    pub fn is_keeper(&self, member: MemberId) -> bool {
        self.is_voter(member) || (self.former_voters.contains(&member) && self.is_member(member))
    }

    /// Whether two members have a connection of their own.
    pub fn links(&self, a: MemberId, b: MemberId) -> bool {
        a != b && self.is_member(a) && self.is_member(b) && (self.is_keeper(a) || self.is_keeper(b))
    }

    /// How many bytes of each account's parcels `keeper` archives, if it has room for `limit`.
    pub fn quota(&self, keeper: MemberId, limit: u64) -> u64 {
        if self.is_keeper(keeper) { limit / self.seats.len() as u64 } else { 0 }
    }

    /// The account with this name, in any case.
    pub fn named(&self, name: &str) -> Option<MemberId> {
        find(&self.seats, name)
    }

    /// The account with this identity.
    pub fn holder_of(&self, key: &IdentityKey) -> Option<MemberId> {
        self.accounts().find(|member| self.seats[member.index()].identity_key == *key)
    }

    /// Whether every number in it names a seat. Only a Byzantine quorum could certify another.
    pub fn is_well_formed(&self) -> bool {
        let mut named = self.voters().chain(self.former_voters.iter().copied());
        self.seats.len() <= MAX_ACCOUNTS
            && !self.term.voters.is_empty()
            && named.all(|member| self.seat(member).is_some())
    }

    /// What voters sign, and the next roster names.
    pub fn hash(&self, network: &NetworkId) -> Hash {
        self.digest(network).hash(network)
    }

    pub(crate) fn digest(&self, network: &NetworkId) -> RosterDigest {
        RosterDigest {
            names: genesis::tree::root(&self.listings()),
            rest: Hasher::new(Domain::ROSTER_BODY, network).part(encode(self)).finish(),
        }
    }

    pub(crate) fn name_proof(&self, member: MemberId) -> RosterProof {
        RosterProof::new(&self.listings(), member)
    }

    fn listings(&self) -> Vec<Listing<'_>> {
        let details = |seat: &Seat| Hash::from_bytes(*seat.identity_key.as_bytes());
        self.seats.iter().map(|seat| Listing { name: &seat.name, details: details(seat) }).collect()
    }
}

/// A roster's hash in two halves, so that a receipt can show a name and nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RosterDigest {
    pub(crate) names: Hash,
    rest: Hash,
}

impl RosterDigest {
    pub(crate) fn hash(&self, network: &NetworkId) -> Hash {
        Hasher::new(Domain::ROSTER, network).part(self.names).part(self.rest).finish()
    }
}

fn find(seats: &[Seat], name: &str) -> Option<MemberId> {
    seats.iter().position(|seat| seat.name.eq_ignore_ascii_case(name)).map(|i| MemberId(i as u16))
}
