//! The archive: each account's latest whole parcels, within a quota of its own.

use super::{Finding, Quorum};
use crate::evidence::sealed::{Certification, WholeParcel};
use crate::evidence::submission::Candidate;
use crate::values::member::MemberId;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{Archive, Bodies};
use crate::vocabulary::store::{Disk, StoreError, Tables, archive};

/// A shelf with more holes than this loses its oldest parcels, as if it were full.
const MAX_RUNS: usize = 64;
/// The most parcels that one step drops.
const DROPS_PER_STEP: usize = 256;

impl Quorum {
    /// Archives a parcel. It replaces any vote that it has overtaken, in the same write.
    pub(super) fn keep(&mut self, parcel: &WholeParcel, step: &mut Step<'_>) -> Stepped {
        let (owner, number) = (parcel.anchor().owner(), parcel.sequence_number());
        if self.roster.seat(owner).is_none() {
            return Ok(());
        }
        self.learn(owner, parcel.anchor(), step);
        let archived = &self.account_votes(owner).archived;
        let is_wanted = owner == self.member.id || self.roster.is_keeper(self.member.id);
        if !is_wanted
            || archived.holds(number)
            || (number < archived.dropped_below && number < archived.newest())
        {
            return Ok(());
        }
        let digest = parcel.anchor().certificate.digest;
        let bytes = archive::put_parcel(step.batch, parcel, self.holds_vote_for(owner, digest));
        self.desks[owner.index()].account_votes.archived.insert(number, bytes);
        self.retain_votes(owner, Some(digest), step, |signed_vote| {
            !signed_vote.is_first && signed_vote.claim.sequence_number > number
        });
        self.prune(owner, step)?;
        self.file(owner, step);
        self.errands.unpark(owner);
        if owner == self.member.id {
            self.own_parcel_arrived(parcel, step)?;
        }
        Ok(())
    }

    /// Drops the oldest parcels that are over the quota, but never the newest. Says whether it did.
    fn prune(&mut self, owner: MemberId, step: &mut Step<'_>) -> Result<bool, StoreError> {
        let quota = self.roster.quota(self.member.id, self.archive_limit);
        let archived = &mut self.desks[owner.index()].account_votes.archived;
        for dropped in 0..DROPS_PER_STEP {
            let is_over = archived.bytes > quota || archived.runs.len() > MAX_RUNS;
            let Some(oldest) =
                archived.first_from(0).filter(|&oldest| is_over && oldest < archived.newest())
            else {
                return Ok(dropped > 0);
            };
            let (head, bytes) = step.require::<Archive>(&(owner, oldest))?;
            step.batch.delete::<Archive>(&(owner, oldest));
            step.batch.delete::<Bodies>(&(owner, head.digest()));
            archived.remove_oldest(bytes);
        }
        self.is_overfull = true;
        self.retry_later(step);
        Ok(true)
    }

    /// The quotas shrink when the limit does, when accounts join, and when this member stops voting.
    pub(super) fn prune_overfull(&mut self, step: &mut Step<'_>) -> Stepped {
        if std::mem::take(&mut self.is_overfull) {
            for owner in self.roster.accounts() {
                if self.prune(owner, step)? {
                    self.file(owner, step);
                }
            }
        }
        Ok(())
    }

    /// The sealed proposal with this number that this voter holds.
    pub(super) fn held_candidate(
        &self,
        owner: MemberId,
        number: u64,
        disk: &dyn Disk,
    ) -> Result<Option<Candidate>, StoreError> {
        match self.account_votes(owner).votes[..] {
            [signed_vote]
                if !signed_vote.is_bare && signed_vote.claim.sequence_number == number =>
            {
                archive::candidate(disk, owner, signed_vote.claim.digest)
            }
            _ => Ok(None),
        }
    }

    /// Makes a parcel of a proposal that this voter holds. If it holds another, the Relay fetches.
    pub(super) fn finish_parcel(
        &mut self,
        owner: MemberId,
        number: u64,
        certification: Certification,
        step: &mut Step<'_>,
    ) -> Stepped {
        if let Some(candidate) = self.held_candidate(owner, number, step)? {
            self.run(owner, None, step, move |member| {
                candidate
                    .finish(member, certification)
                    .map_or(Finding::Nothing, |parcel| Finding::Parcel(parcel.into()))
            });
        }
        Ok(())
    }
}
