//! A change to the roster, and a newcomer's request to be part of one.

use qaat_crypto::circuit::{CircuitProof, OpeningStatement};
use qaat_crypto::commitment::BalanceCommitment;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::identity::{IdentityKey, IdentitySignature};
use qaat_crypto::roles::AccountId;
use serde::{Deserialize, Deserializer, Serialize};

use super::{MAX_ACCOUNTS, MAX_VOTERS};
use crate::values::encoding::{Version, at_most, encode};
use crate::values::keys::CardError;

/// The most edits in one change.
pub const MAX_EDITS: usize = 64;

/// What a newcomer sends the operators. As JSON it is a file, which holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct JoinRequest {
    pub(crate) version: Version<1>,
    pub(crate) network_id: NetworkId,
    pub(crate) name: String,
    pub(crate) address: Option<String>,
    pub(crate) identity_key: IdentityKey,
    pub(crate) balance: BalanceCommitment,
    pub(crate) encryption_key: EncryptionKey,
    /// Proves that the balance is 0.
    pub(crate) proof: CircuitProof,
    pub(crate) signature: IdentitySignature,
}

impl JoinRequest {
    /// The name that the newcomer asks for.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where its node will listen, if it is to vote.
    pub fn address(&self) -> Option<&str> {
        self.address.as_deref()
    }

    /// Its identity key in hexadecimal. Compare it with the newcomer's own over another channel.
    pub fn fingerprint(&self) -> String {
        self.identity_key.to_string()
    }

    /// What its proof shows. The newcomer has no number yet, and no account ever has this one.
    pub(crate) fn statement(commitment: BalanceCommitment) -> OpeningStatement {
        OpeningStatement { account: AccountId(u16::MAX), commitment, low: 0, high: 0 }
    }

    /// What the newcomer signs.
    pub(crate) fn hash(&self) -> Hash {
        let fields = (&self.name, &self.address, self.balance, self.encryption_key, &self.proof);
        Hasher::new(Domain::JOIN_REQUEST, &self.network_id).part(encode(&fields)).finish()
    }
}

/// One edit. A member is given by its name, in any case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Edit {
    /// Adds an account that does not vote.
    Add(Box<JoinRequest>),
    /// Gives a member another address.
    Move(String, String),
    /// Makes a member a voter.
    Promote(String),
    /// Makes a voter an account that does not vote.
    Demote(String),
    /// Has new payments to a member refused, so that it can empty its account.
    Leave(String),
    /// Removes a member. Whatever it still holds is lost.
    Remove(String),
}

impl Edit {
    /// The member that it is about.
    pub fn name(&self) -> &str {
        match self {
            Self::Add(request) => &request.name,
            Self::Move(name, _)
            | Self::Promote(name)
            | Self::Demote(name)
            | Self::Leave(name)
            | Self::Remove(name) => name,
        }
    }
}

/// Edits that are made together. With none, it starts a new term with the same members.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Change(Vec<Edit>);

impl<'de> Deserialize<'de> for Change {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        at_most::<_, Edit, MAX_EDITS>(from).map(Self::from)
    }
}

/// The same edits make the same change, in any order and case.
impl From<Vec<Edit>> for Change {
    fn from(mut edits: Vec<Edit>) -> Self {
        for edit in &mut edits {
            match edit {
                Edit::Add(_) => {}
                Edit::Move(name, address) => {
                    name.make_ascii_lowercase();
                    address.make_ascii_lowercase();
                }
                Edit::Promote(name)
                | Edit::Demote(name)
                | Edit::Leave(name)
                | Edit::Remove(name) => name.make_ascii_lowercase(),
            }
        }
        edits.sort_by_cached_key(encode);
        edits.dedup();
        Self(edits)
    }
}

impl Change {
    /// Its edits, in the order in which they are made.
    pub fn edits(&self) -> &[Edit] {
        &self.0
    }

    /// The change that takes this waiting part off the roster: its edits, and one about a member
    /// with no name. A release that has no such rule can read that, and finds it impossible.
    pub(crate) fn call_off(&self) -> Self {
        self.0.iter().cloned().chain([Edit::Demote(String::new())]).collect::<Vec<_>>().into()
    }

    /// The hash that identifies the change.
    pub fn id(&self, network: &NetworkId) -> Hash {
        Hasher::new(Domain::CHANGE, network).part(encode(self)).finish()
    }
}

/// Why a change cannot be made, or is not approved.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChangeError {
    /// An edit names nobody, or a removed member.
    #[error("there is no member called {0:?}")]
    UnknownMember(String),
    /// A name or an address is malformed.
    #[error("{0:?}: {1}")]
    Card(String, CardError),
    /// A member, named first, repeats something of another's. Names and keys are never reused.
    #[error("{0} would have the same {1} as another member{hint}", hint = duplicate_hint(.1))]
    Duplicate(String, &'static str),
    /// An edit would change nothing.
    #[error("{0} {1} already")]
    Already(String, &'static str),
    /// Two edits undo each other.
    #[error("the edits about {0} contradict each other")]
    Contradiction(String),
    /// A voter must be reachable.
    #[error("{0} has no address, so it cannot vote; move it to one in the same change")]
    NoAddress(String),
    /// There would be too few or too many voters.
    #[error("a new term has 2 to {MAX_VOTERS} voters, not {0}")]
    VoterCount(usize),
    /// There would be too many accounts.
    #[error("a network has at most {MAX_ACCOUNTS} accounts, removed ones included")]
    TooManyAccounts,
    /// The change is empty or too long.
    #[error("a change has 1 to {MAX_EDITS} edits")]
    EditCount,
    /// A newcomer's request is not valid.
    #[error("the request of {0:?} {1}")]
    Request(String, &'static str),
    /// The network would tolerate fewer failures. This needs the operator's explicit consent.
    #[error("the network would tolerate {after} failed voters, where it now tolerates {before}")]
    ToleratesFewer {
        /// How many it tolerates now.
        before: usize,
        /// How many it would tolerate after the change.
        after: usize,
    },
    /// A member would be removed without warning. This needs the operator's explicit consent.
    #[error("{0} has not been marked as leaving, and would lose whatever it holds")]
    HasNotLeft(String),
    /// A member would lose its address. This needs the operator's explicit consent.
    #[error("{0} would be left with no address, since the change gives its own to another")]
    LosesAddress(String),
    /// This node's own balance would be lost, which needs the operator's explicit consent. Only the
    /// member's own node knows the amount.
    #[error("this node's own account would be removed, and the {0} that it holds lost for good")]
    BurnsBalance(String),
    /// Only a voter's approval counts.
    #[error("this member does not vote, so it has no say in the roster")]
    NotAVoter,
    /// The node could not reach a newcomer.
    #[error("this node's transport cannot learn of new peers, so it approves no addition")]
    FixedPeers,
    /// The operator has approved many changes that wait.
    #[error("too many changes wait with this node's approval; withdraw one first")]
    TooManyChanges,
    /// No waiting change has the id.
    #[error("no change with that id waits for approval")]
    UnknownChange,
    /// There is nothing to withdraw.
    #[error("this node's operator has not approved a waiting change with that id")]
    NotApproved,
}

fn duplicate_hint(what: &str) -> &'static str {
    match what {
        "address" => ". A voter gives up its own only if the same change demotes or removes it",
        _ => ", present or past",
    }
}
