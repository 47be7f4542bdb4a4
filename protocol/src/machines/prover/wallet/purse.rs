//! The held notes, as an update chooses from them.

use qaat_crypto::circuit::Shape;

use crate::vocabulary::store::records::{Credit, Position};
use crate::vocabulary::store::tables::HeldNotes;
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};

/// The largest held notes of one epoch, as many as could fit in an update.
pub struct Purse {
    pub epoch: u32,
    pub notes: Vec<Credit>,
}

impl Purse {
    /// Chooses from the notes that were credited before the position `end`, other than those `spent`.
    pub fn load(
        epoch: u32,
        end: Position,
        spent: &[Credit],
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let mut notes = Vec::new();
        visit(epoch, end, disk, |credit| {
            if spent.iter().all(|other| other.held_key() != credit.held_key()) {
                notes.push(credit);
            }
            notes.len() < Shape::WIDEST.slots()
        })?;
        Ok(Self { epoch, notes })
    }

    pub fn worth(&self) -> u64 {
        self.notes.iter().map(|credit| credit.note.note.amount.units()).sum()
    }
}

/// Shows an epoch's held notes from before the position `end`, largest first, while more are wanted.
pub fn visit(
    epoch: u32,
    end: Position,
    disk: &dyn Disk,
    mut wants_more: impl FnMut(Credit) -> bool,
) -> Result<(), StoreError> {
    let mut keys = (epoch, (0, 0))..(epoch, (u64::MAX, Position::MAX));
    loop {
        let page =
            disk.range::<HeldNotes>(keys.clone(), Order::Descending, Shape::WIDEST.slots())?;
        let is_last = page.len() < Shape::WIDEST.slots();
        for (key, credit) in page {
            keys.end = key;
            if credit.positions.start < end && !wants_more(credit) {
                return Ok(());
            }
        }
        if is_last {
            return Ok(());
        }
    }
}
