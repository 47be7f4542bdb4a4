//! How far each account has stored this member's parcels, and deleting those that all have.

use super::context::Context;
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::tables::{Outbox, SealedOutbox};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};

const DELETIONS_PER_TICK: u64 = 4096;

/// Invariants:
/// - `acknowledged` has one entry for each seat, which never falls.
/// - No parcel is deleted before every other member has acknowledged it.
pub(super) struct Deliveries {
    acknowledged: Vec<u64>,
    /// This account's parcels up to here have been deleted from the outbox.
    deleted: u64,
}

impl Deliveries {
    pub(super) fn load(cx: &Context, disk: &dyn Disk) -> Result<Self, StoreError> {
        let deleted = first_in_outbox(0, disk)?.map_or(cx.published(), |oldest| oldest - 1);
        Ok(Self { acknowledged: vec![deleted; cx.seats()], deleted })
    }

    /// Adds an entry for each new seat. A newcomer needs none of the deleted parcels.
    pub(super) fn seat(&mut self, cx: &Context) {
        self.acknowledged.resize(cx.seats(), self.deleted);
    }

    pub(super) fn acknowledged(&self, reader: MemberId) -> u64 {
        self.acknowledged[reader.index()]
    }

    /// How many of this account's parcels a reader has not acknowledged.
    pub(super) fn backlog(&self, cx: &Context, reader: MemberId) -> u64 {
        cx.published().saturating_sub(self.acknowledged(reader))
    }

    pub(super) fn acknowledge(&mut self, reader: MemberId, stored: u64) {
        self.acknowledged[reader.index()] = self.acknowledged(reader).max(stored);
    }

    /// The first parcel in the outbox that is not before `from`.
    pub(super) fn first_from(&self, from: u64, disk: &dyn Disk) -> Result<Option<u64>, StoreError> {
        first_in_outbox(from.max(self.deleted), disk)
    }

    /// The last sealed parcel stays: it is where a newcomer starts to read.
    pub(super) fn delete_delivered(&mut self, cx: &Context, step: &mut Step<'_>) {
        debug_assert_eq!(self.acknowledged.len(), cx.seats());
        let others = cx.roster().members().filter(|&reader| reader != cx.me());
        let last = match cx.roster().rules() {
            Rules::Legacy => cx.published(),
            Rules::Sealed => cx.published().saturating_sub(1),
        };
        let delivered = (others.map(|reader| self.acknowledged(reader)))
            .fold(last.min(self.deleted + DELETIONS_PER_TICK), u64::min);
        for sequence_number in self.deleted + 1..=delivered {
            step.batch.delete::<SealedOutbox>(&sequence_number);
            if cx.roster().opening_rules(cx.me()) == Rules::Legacy {
                step.batch.delete::<Outbox>(&sequence_number);
            }
        }
        self.deleted = self.deleted.max(delivered);
    }
}

/// The outbox is two tables. Every unsealed parcel comes before every sealed one.
fn first_in_outbox(from: u64, disk: &dyn Disk) -> Result<Option<u64>, StoreError> {
    let unsealed =
        disk.first::<Outbox>(from..u64::MAX, Order::Ascending)?.map(|(number, _)| number);
    let sealed = disk.first::<SealedOutbox>(from..u64::MAX, Order::Ascending)?;
    Ok(unsealed.into_iter().chain(sealed.map(|(number, _)| number)).min())
}
