//! A voter's proposals and parcels. A body can be megabytes long, so it is written once, with the
//! vote, and stays when the proposal becomes a parcel.

use std::sync::Arc;

use qaat_crypto::domain::Hash;

use super::tables::{Archive, Bodies, Candidates};
use super::{Batch, Disk, StoreError, Tables};
use crate::evidence::participant::Participant;
use crate::evidence::sealed::{Certification, WholeParcel};
use crate::evidence::submission::{Candidate, Submission};
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;

/// The public part of the sealed proposal with this digest, if it is held.
///
/// Its predecessor's signatures come from this member's own archive, and are left out if that has
/// none that fit. Version 0.1.1 stored whatever a peer sent there, so the record's are ignored.
pub fn submission(
    disk: &dyn Disk,
    owner: MemberId,
    digest: Hash,
) -> Result<Option<Arc<Submission>>, StoreError> {
    let Some(stored) = disk.get::<Candidates>(&(owner, digest))? else { return Ok(None) };
    let (mut submission, previous) = (stored.essentials(), &stored.proposal.previous);
    if let Some(predecessor) = &mut submission.predecessor
        && let Some((head, _)) = disk.get::<Archive>(&(owner, previous.header.sequence_number))?
    {
        predecessor.signatures = head.signatures_with(previous).unwrap_or_default();
    }
    Ok(Some(Arc::new(submission)))
}

/// The sealed proposal with this digest and its body, if it is held.
pub fn candidate(
    disk: &dyn Disk,
    owner: MemberId,
    digest: Hash,
) -> Result<Option<Candidate>, StoreError> {
    let Some(submission) = submission(disk, owner, digest)? else { return Ok(None) };
    Ok(Some(Candidate { submission, body: Some(disk.require::<Bodies>(&(owner, digest))?) }))
}

/// A candidate from this member's own disk. Its body was checked before it was stored.
pub(crate) struct StoredCandidate(Candidate);

impl StoredCandidate {
    pub(crate) fn read(
        disk: &dyn Disk,
        owner: MemberId,
        digest: Hash,
    ) -> Result<Option<Self>, StoreError> {
        Ok(candidate(disk, owner, digest)?.map(Self))
    }

    pub(crate) fn submission(&self) -> &Submission {
        &self.0.submission
    }

    /// Its parcel, if the signatures are valid.
    pub(crate) fn finish(
        &self,
        member: &Participant,
        certification: Certification,
    ) -> Option<WholeParcel> {
        let (parcel, seal) = self.0.parcel(certification)?;
        parcel.check_under(member, seal)
    }
}

/// The parcel with this number, if it is held. The Quorum may drop it between the two reads.
pub fn parcel(
    disk: &dyn Disk,
    owner: MemberId,
    number: u64,
) -> Result<Option<WholeParcel>, StoreError> {
    let Some((head, _)) = disk.get::<Archive>(&(owner, number))? else { return Ok(None) };
    Ok(disk.get::<Bodies>(&(owner, head.digest()))?.map(|body| head.with_body(body)))
}

/// Stores a parcel, and returns its size.
pub fn put_parcel(batch: &mut Batch, parcel: &WholeParcel, is_body_stored: bool) -> u64 {
    let (owner, head, bytes) = (parcel.anchor().owner(), parcel.head(), encoded_bytes(parcel));
    if !is_body_stored {
        batch.put::<Bodies>(&(owner, head.digest()), &parcel.body);
    }
    batch.put::<Archive>(&(owner, parcel.sequence_number()), &(head, bytes as u64));
    bytes as u64
}
