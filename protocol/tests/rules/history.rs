//! Reading the history while it is written.

use std::cell::Cell;
use std::ops::Range;

use qaat_protocol::history::Query;
use qaat_protocol::store::{Disk, MemoryDisk, Order, Row, StoreError, Value};

use crate::rig::{PAID, UNSEALED, history, pay, update};

/// A disk that changes after some number of calls.
struct Changing<'a> {
    states: [&'a MemoryDisk; 2],
    calls_left: Cell<usize>,
}

impl Changing<'_> {
    fn now(&self) -> &MemoryDisk {
        let left = self.calls_left.replace(self.calls_left.get().saturating_sub(1));
        self.states[usize::from(left == 0)]
    }
}

impl Disk for Changing<'_> {
    fn read(&self, key: &[u8]) -> Result<Option<Value>, StoreError> {
        self.now().read(key)
    }

    fn scan(
        &self,
        keys: &Range<Vec<u8>>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        self.now().scan(keys, order, limit)
    }
}

#[test]
fn a_page_never_shows_a_transfer_without_those_before_it() {
    // Three payments arrive, and then one is made.
    let mut after = PAID.disks[0].clone();
    update(0, &mut after, pay(&[(1, 1, "")]));
    let lengths = [0, 1, 2, 3].map(|calls| {
        let disk = Changing { states: [&UNSEALED[0], &after], calls_left: Cell::new(calls) };
        history(0, &after).page(&disk, &Query::default()).unwrap().transfers.len()
    });
    assert_eq!(lengths, [4, 0, 0, 0]);
}
