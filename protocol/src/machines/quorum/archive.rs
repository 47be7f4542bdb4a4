//! The archive: each account's latest whole parcels, within a quota of its own.

use super::accounts::Accounts;
use super::role::Role;
use super::timing::RetryTimer;
use crate::evidence::sealed::WholeParcel;
use crate::values::member::MemberId;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::StoreError;

/// An account whose parcels have more gaps than this loses its oldest, as if it were over its
/// quota.
const MAX_RUNS: usize = 64;
/// The most parcels of one account that one step drops.
const DROPS_PER_STEP: usize = 256;

/// Decides which parcels are kept.
///
/// Invariant: unless `may_be_overfull` is set, each account is within its quota or has only its
/// newest parcel.
pub(super) struct Archiver {
    /// The room for all accounts' parcels, in bytes.
    limit: u64,
    may_be_overfull: bool,
}

impl Archiver {
    /// The limit may be lower than it was in the last run, so the first retry prunes.
    pub(super) fn new(limit: u64) -> Self {
        Self { limit, may_be_overfull: true }
    }

    /// The quotas shrink when accounts join, and when this member stops voting.
    pub(super) fn roster_changed(&mut self) {
        self.may_be_overfull = true;
    }

    /// Archives a parcel, if it is new and this member keeps that account's. Returns whether it
    /// did.
    pub(super) fn keep(
        &mut self,
        parcel: &WholeParcel,
        role: &Role,
        accounts: &mut Accounts,
        retry: &mut RetryTimer,
        step: &mut Step<'_>,
    ) -> Result<bool, StoreError> {
        let (owner, number) = (parcel.anchor().owner(), parcel.sequence_number());
        let Some(archived) = accounts.get(owner).map(|record| &record.archived) else {
            return Ok(false);
        };
        let is_wanted = owner == role.me() || role.roster().is_keeper(role.me());
        let had_no_room = number < archived.dropped_below && number < archived.newest();
        if !is_wanted || archived.holds(number) || had_no_room {
            return Ok(false);
        }
        accounts.add_parcel(parcel, step);
        self.prune(owner, role, accounts, retry, step)?;
        accounts.save(owner, step);
        Ok(true)
    }

    /// Prunes every account, if any may be over its quota.
    pub(super) fn retry(
        &mut self,
        role: &Role,
        accounts: &mut Accounts,
        retry: &mut RetryTimer,
        step: &mut Step<'_>,
    ) -> Stepped {
        if std::mem::take(&mut self.may_be_overfull) {
            for owner in role.roster().accounts() {
                if self.prune(owner, role, accounts, retry, step)? {
                    accounts.save(owner, step);
                }
            }
        }
        Ok(())
    }

    /// Drops the oldest parcels that are over the quota. Returns whether it dropped any.
    fn prune(
        &mut self,
        owner: MemberId,
        role: &Role,
        accounts: &mut Accounts,
        retry: &mut RetryTimer,
        step: &mut Step<'_>,
    ) -> Result<bool, StoreError> {
        let quota = role.roster().quota(role.me(), self.limit);
        for dropped in 0..DROPS_PER_STEP {
            let archived = &accounts[owner].archived;
            let is_over = archived.bytes > quota || archived.runs.len() > MAX_RUNS;
            if !is_over || !accounts.drop_oldest_parcel(owner, step)? {
                return Ok(dropped > 0);
            }
        }
        self.may_be_overfull = true;
        retry.set(step.now());
        Ok(true)
    }
}
