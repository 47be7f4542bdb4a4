//! A newcomer's request to join, and a way back for a member that knows none of the voters.

use std::path::Path;

use qaat_crypto::bytes::Secret;
use qaat_crypto::circuit::Circuits;
use qaat_crypto::commitment::{BalanceOpening, NullifierKey};
use qaat_crypto::encryption::DecryptionKey;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::keys::{CardError, Keys};
use qaat_protocol::store::records::{AccountSecrets, Applicant, CouncilRecord};
use qaat_protocol::store::tables::{Application, GroupKey, OwnCouncilRecord, Rosters};
use qaat_protocol::store::{Batch, Order, StoreError, Tables, queries};
use qaat_storage::{Database, Owner, StorageError};

use crate::peers::seat_of;
use crate::runtime::open;
use crate::{Invite, JoinRequest, Roster, StartError};

/// Why a newcomer cannot ask to join, or a member cannot use an invite.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JoinError {
    /// The data directory or the build is unusable.
    #[error(transparent)]
    Start(#[from] StartError),
    /// The name or the address is malformed.
    #[error(transparent)]
    Card(#[from] CardError),
    /// The invite has another genesis or signing key than this member's data.
    #[error("the invite is not from the network that this member belongs to, or has asked to join")]
    OtherNetwork,
    /// The name belongs to a present or former member, and names are never used again.
    #[error("the network has or had a member called {0}; choose another name")]
    NameTaken(String),
    /// The keys are a member's already, so there is nothing to ask for.
    #[error("this member has been admitted already")]
    AlreadyMember,
    /// The roster holds these keys, with an account that this data directory cannot open.
    #[error(
        "these keys were admitted with another data directory; use that one, or recover the account from its backup"
    )]
    OtherRequest,
    /// The roster holds these keys no more.
    #[error("this member has been removed from the network")]
    Removed,
    /// The transport closed, or the runtime is shutting down. Waiting again resumes.
    #[error("the wait for admission was interrupted")]
    Interrupted,
}

#[doc(hidden)]
impl From<StoreError> for JoinError {
    fn from(error: StoreError) -> Self {
        Self::Start(error.into())
    }
}

#[doc(hidden)]
impl From<StorageError> for JoinError {
    fn from(error: StorageError) -> Self {
        Self::Start(error.into())
    }
}

/// Makes a newcomer's data directory, or finds it made, and returns its request. It blocks.
pub fn join(
    invite: &Invite,
    keys: &Keys,
    (name, address): (&str, Option<&str>),
    directory: &Path,
) -> Result<JoinRequest, JoinError> {
    let owner = Owner { network_id: invite.genesis().network_id(), member: name.to_owned() };
    let existing = match Database::open(directory, &owner) {
        Err(StorageError::Missing(_)) => None,
        opened => Some(opened?),
    };
    let (mut earlier, mut batch) = (None, Batch::default());
    if let Some(database) = &existing
        && queries::is_founded(database)?
    {
        earlier = Some(database.get::<Application>(&())?.ok_or(JoinError::AlreadyMember)?);
        take_roster(invite, keys, database, &mut batch)?;
    }
    match (seat_of(invite.roster(), keys), &earlier) {
        (Some(_), None) => return Err(JoinError::OtherRequest),
        (None, _) if invite.roster().named(name).is_some() => {
            return Err(JoinError::NameTaken(name.to_owned()));
        }
        _ => {}
    }
    // The secrets never change, since a request that was sent out may be admitted at any time.
    let apply = |secrets: AccountSecrets| {
        let AccountSecrets { nullifier_key, balance, decryption_key } = &secrets;
        let opening = (nullifier_key, balance, decryption_key.encryption_key());
        JoinRequest::new(owner.network_id, keys, (name, address), opening, &Circuits::default())
            .map(|request| Applicant { request, secrets })
    };
    let applicant = match earlier {
        Some(same) if same.request.address() == address => same,
        Some(moved) => {
            let applicant = apply(moved.secrets)?;
            batch.put::<Application>(&(), &applicant);
            applicant
        }
        None => {
            let applicant = apply(AccountSecrets {
                nullifier_key: NullifierKey(Secret::random()),
                balance: BalanceOpening { units: 0, blind: Secret::random() },
                decryption_key: DecryptionKey(Secret::random()),
            })?;
            applicant.write(invite, Secret::random, &mut batch);
            applicant
        }
    };
    let database = existing.map_or_else(|| Database::open_or_create(directory, &owner), Ok)?;
    database.write(&batch)?;
    database.close();
    Ok(applicant.request)
}

/// Gives a stopped member the invite's roster, and says whether it took it. It blocks.
pub fn catch_up(
    invite: &Invite,
    keys: &Keys,
    name: &str,
    directory: &Path,
) -> Result<bool, JoinError> {
    let (database, mut batch) = (open(invite.genesis(), name, directory)?, Batch::default());
    let is_news = take_roster(invite, keys, &database, &mut batch)?;
    database.write(&batch)?;
    database.close();
    match seat_of(invite.roster(), keys) {
        Some(me) if !invite.roster().is_member(me) => Err(JoinError::Removed),
        _ => Ok(is_news),
    }
}

fn take_roster(
    invite: &Invite,
    keys: &Keys,
    database: &Database,
    batch: &mut Batch,
) -> Result<bool, JoinError> {
    // The invite's roster is certified under the invite's own key.
    if database.get::<GroupKey>(&())? != Some(invite.group_key()) {
        return Err(JoinError::OtherNetwork);
    }
    let (known, offered) = (queries::roster(database)?, invite.roster());
    let record = database.get::<OwnCouncilRecord>(&())?;
    // A member that holds parts of a new share must let its Council finish that share. It knows
    // the next voters anyway.
    let awaits_share = record.as_ref().is_some_and(|record| !record.parts.is_empty())
        && seat_of(offered, keys).is_some_and(|me| offered.is_voter(me));
    if offered.number <= known.number || offered.seats.len() < known.seats.len() || awaits_share {
        return Ok(false);
    }
    batch.put::<Rosters>(&offered.term.number, offered);
    if let Some(CouncilRecord { serial, .. }) = record {
        batch.overwrite::<OwnCouncilRecord>(
            &(),
            &CouncilRecord { serial, ..CouncilRecord::default() },
        );
    }
    Ok(true)
}

/// The latest roster in a stopped member's data. Data of 0.1.0 has none. It blocks.
pub fn stored_roster(
    genesis: &Genesis,
    name: &str,
    directory: &Path,
) -> Result<Option<Roster>, StartError> {
    let owner = Owner { network_id: genesis.network_id(), member: name.to_owned() };
    let latest =
        Database::open(directory, &owner)?.first::<Rosters>(0..u32::MAX, Order::Descending)?;
    Ok(latest.map(|(_, roster)| Roster::new(&roster, Vec::new())))
}
