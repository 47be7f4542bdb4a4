//! Sweeps. One redeems the notes that were held when it began, and no later one. So its shapes and
//! its length follow the number of those notes: not their worth, and not who pays meanwhile.

use super::purse;
use crate::values::encoding::Version;
use crate::vocabulary::store::records::{Account, Credit, Position, SweepLimit, Tally};
use crate::vocabulary::store::tables::Sweeping;
use crate::vocabulary::store::{Batch, Disk, StoreError, Tables};

/// A sweep under way.
#[derive(Clone, Copy)]
pub struct Sweep {
    /// It covers the notes that were credited before this position.
    end: Position,
    /// The covered notes that are still held. There is at least one.
    left: Tally,
}

impl Sweep {
    pub fn new(end: Position, left: Tally) -> Option<Self> {
        (left.count > 0).then_some(Self { end, left })
    }

    pub fn end(self) -> Position {
        self.end
    }

    pub fn left(self) -> Tally {
        self.left
    }

    /// A sweep that has no stored limit covers what is held now.
    pub fn load(account: &Account, disk: &dyn Disk) -> Result<Option<Self>, StoreError> {
        if !account.sweeping {
            return Ok(None);
        }
        let end = disk.get::<Sweeping>(&())?.map_or(account.next_position, |limit| limit.end);
        let (newest, mut left) = (account.header().state.epoch, Tally::default());
        for epoch in newest.saturating_sub(1)..=newest {
            purse::visit(epoch, end, disk, |credit| {
                left.add(credit.note.note.amount);
                true
            })?;
        }
        Ok(Self::new(end, left))
    }

    /// What remains of the sweep once these notes are redeemed.
    pub fn after(self, redeemed: &[Credit]) -> Option<Self> {
        let Self { end, mut left } = self;
        for credit in redeemed.iter().filter(|credit| credit.positions.start < end) {
            left.remove(Tally { count: 1, units: credit.note.note.amount.units() });
        }
        Self::new(end, left)
    }

    pub fn write(&self, batch: &mut Batch) {
        batch.put::<Sweeping>(&(), &SweepLimit { version: Version, end: self.end });
    }
}
