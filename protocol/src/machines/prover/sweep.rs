//! Sweeps. One redeems the notes that were held when it began, and no later one. So its shapes and
//! its length follow the number of those notes: not their worth, and not who pays meanwhile.

use super::{Mode, Prover, purse};
use crate::values::encoding::Version;
use crate::vocabulary::store::records::{Account, Credit, Position, SweepLimit, Tally};
use crate::vocabulary::store::tables::Sweeping;
use crate::vocabulary::store::{Batch, Disk, StoreError, Tables};

/// A sweep under way.
#[derive(Clone, Copy)]
pub(super) struct Sweep {
    /// It covers the notes that were credited before this position.
    end: Position,
    /// Those of them that are still held. There is at least one.
    pub(super) left: Tally,
}

impl Sweep {
    fn new(end: Position, left: Tally) -> Option<Self> {
        (left.count > 0).then_some(Self { end, left })
    }

    /// A sweep that has no stored limit covers what is held now.
    pub(super) fn load(account: &Account, disk: &dyn Disk) -> Result<Option<Self>, StoreError> {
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

    /// What remains of it once these notes are redeemed.
    pub(super) fn after(self, redeemed: &[Credit]) -> Option<Self> {
        let Self { end, mut left } = self;
        for credit in redeemed.iter().filter(|credit| credit.positions.start < end) {
            left.remove(Tally { count: 1, units: credit.note.note.amount.units() });
        }
        Self::new(end, left)
    }

    pub(super) fn write(&self, batch: &mut Batch) {
        batch.put::<Sweeping>(&(), &SweepLimit { version: Version, end: self.end });
    }
}

impl Prover {
    /// It takes the place of one that is under way.
    pub(super) fn start_sweep(&mut self) {
        self.sweep = Sweep::new(self.account.next_position, self.account.held);
        self.account.sweeping = self.sweep.is_some();
    }

    /// To redeem only as many notes as the payments need would show their amount to whoever paid
    /// those notes. The other modes redeem everything anyway.
    pub(super) fn sweep_if_short(&mut self) {
        let coming = self.sweep.map_or(0, |sweep| sweep.left.units);
        if self.mode == Mode::Lazy
            && self.account.queue.units > self.account.secrets.balance.units + coming
        {
            self.start_sweep();
        }
    }

    /// An update may redeem the notes that were credited before this position.
    pub(super) fn redeemable_end(&self, sweep: Option<Sweep>) -> Position {
        sweep.filter(|_| self.mode == Mode::Lazy).map_or(Position::MAX, |sweep| sweep.end)
    }

    pub(super) fn advance_sweep(&mut self, redeemed: &[Credit], batch: &mut Batch) {
        self.sweep = self.sweep.and_then(|sweep| sweep.after(redeemed));
        if self.sweep.is_none() && std::mem::take(&mut self.account.sweeping) {
            batch.delete::<Sweeping>(&());
        }
    }
}
