//! What the Council stores.

use std::collections::BTreeMap;
use std::sync::Arc;

use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::threshold::Share;
use serde::{Deserialize, Serialize};

use crate::evidence::succession::Dealing;
pub use crate::evidence::succession::Lock;
use crate::values::member::MemberId;
use crate::values::roster::{Change, Roster};

/// This member's part in choosing the next roster.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CouncilRecord {
    /// Rises whenever what it tells its peers changes, and never falls.
    pub serial: u64,
    /// What its operator has approved.
    pub intents: Vec<Intent>,
    /// Whether it approves a new term with the same members.
    pub is_renewing: bool,
    /// As a next voter, its key for each change.
    pub offers: BTreeMap<Hash, DecryptionKey>,
    /// As a present voter, its dealing for each change, and the incarnation of each next voter's key.
    pub dealings: BTreeMap<Hash, (Dealing, Vec<u32>)>,
    /// As a next voter, the parts that it has acknowledged.
    pub parts: Vec<HeldPart>,
    /// The round that it is in.
    pub round: u64,
    /// The round that it wants to be in.
    pub wish: u64,
    /// The round of its last prevote, and the roster that it voted for.
    pub prevote: Option<(u64, Arc<Roster>)>,
    /// The highest lock that it has seen.
    pub lock: Option<Lock>,
    /// Whether it has precommitted the roster of `lock`.
    pub has_precommitted: bool,
}

/// An operator's approval.
#[derive(Clone, Serialize, Deserialize)]
pub struct Intent {
    /// The change that is approved.
    pub change: Change,
    /// The approval holds while the roster's count of decisions is this.
    pub decisions: u32,
}

/// One dealer's part of this member's next share.
#[derive(Clone, Serialize, Deserialize)]
pub struct HeldPart {
    /// The id of the change.
    pub change: Hash,
    /// The present voter that dealt the part.
    pub dealer: MemberId,
    /// The name of the dealing.
    pub dealing: Hash,
    /// The part itself, which is secret.
    pub part: Share,
}
