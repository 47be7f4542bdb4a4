//! From format 1 to format 2. An account's own records are the same in both, so this is one small
//! batch, however long the history is.

use qaat_crypto::bytes::Secret;

use super::opening::FirstTerm;
use super::records::{AccountVotes, Chain, VoterRecord};
use super::tables::{
    Equivocations, Evidence, Foundation, OwnAccount, OwnVoterRecord, Votes, VotesByAccount,
};
use super::{Batch, Disk, StoreError, Tables};
use crate::evidence::proposal::Equivocation;
use crate::evidence::submission::SignedVote;
use crate::values::genesis::Genesis;

/// The batch that brings a founded member's records to format 2. It is empty if they are there.
pub fn migrate(
    genesis: &Genesis,
    disk: &dyn Disk,
    secret: impl FnMut() -> Secret<32>,
) -> Result<Batch, StoreError> {
    let mut batch = Batch::default();
    let Some(founding) = disk.get::<Foundation>(&())? else { return Ok(batch) };
    let next = disk.require::<OwnAccount>(&())?.header().sequence_number + 1;
    FirstTerm::new(&founding, true).write(genesis, Chain::generate(next, secret), &mut batch);
    batch.delete::<Foundation>(&());

    // Format 1 stamped its votes with the sum of their numbers, and no count may fall.
    let mut record = VoterRecord::default();
    for (owner, claim) in disk.all::<Votes>()? {
        record.promises += claim.sequence_number;
        batch.put::<VotesByAccount>(
            &owner,
            &AccountVotes { votes: vec![SignedVote::bare(claim)], ..AccountVotes::default() },
        );
        batch.delete::<Votes>(&owner);
    }
    batch.put::<OwnVoterRecord>(&(), &record);
    for (owner, (account, claims)) in disk.all::<Evidence>()? {
        batch.put::<Equivocations>(&owner, &Equivocation::new(account, claims, 0));
        batch.delete::<Evidence>(&owner);
    }
    Ok(batch)
}
