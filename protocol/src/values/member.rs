//! The number by which a network knows a member.

use qaat_crypto::roles::{AccountId, VoterId};
use serde::{Deserialize, Serialize};

/// A place in the roster. The member there owns one account and is one voter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MemberId(pub u16);

impl MemberId {
    /// The account that it owns.
    pub fn account(self) -> AccountId {
        AccountId(self.0)
    }

    /// The voter that it is.
    pub fn voter(self) -> VoterId {
        VoterId(self.0)
    }

    /// Its index in a list of all members.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl From<AccountId> for MemberId {
    fn from(account: AccountId) -> Self {
        Self(account.0)
    }
}

impl From<VoterId> for MemberId {
    fn from(voter: VoterId) -> Self {
        Self(voter.0)
    }
}
