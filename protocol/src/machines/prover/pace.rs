//! How far a member's parcels count as read, for choices that others can see.
//!
//! Reading takes longer for the member that is paid. So a parcel counts a fixed time after it was
//! stored, however soon it was read.

use std::time::Duration;

use crate::values::time::Uptime;

/// The time allowed for reading. A longer time shows only as a multiple of this.
const READING_TIME: Duration = Duration::from_millis(250);

/// How far one sender's parcels count as read. Invariant: never further than they have been read.
pub struct Pace {
    /// The parcels up to this number count as read.
    counted: u64,
    /// The number that `counted` moves to next, and when.
    next: Option<(u64, Uptime)>,
}

impl Pace {
    pub fn new(read: u64) -> Self {
        Self { counted: read, next: None }
    }

    pub fn counted(&self) -> u64 {
        self.counted
    }

    pub fn follow(&mut self, stored: u64, read: u64, now: Uptime) {
        if let Some((last, _)) = self.next.take_if(|(_, due)| now >= *due) {
            if read >= last {
                self.counted = last;
            } else {
                self.next = Some((last, now + READING_TIME));
            }
        }
        if self.next.is_none() && stored > self.counted {
            self.next = Some((stored, now + READING_TIME));
        }
    }

    pub fn deadline(&self) -> Option<Uptime> {
        self.next.map(|(_, due)| due)
    }
}
