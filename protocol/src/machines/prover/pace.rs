//! How far a member's parcels count as read, for choices that others can see.
//!
//! Reading takes longer for the member that is paid. So a parcel counts a fixed time after it was
//! stored, however soon it was read.

use std::time::Duration;

use crate::values::time::Uptime;

/// Reading that takes longer than this shows only as a whole number of them.
const READING_TIME: Duration = Duration::from_millis(250);

/// One sender's parcels.
pub(super) struct Pace {
    /// Those up to here count as read.
    pub(super) counted: u64,
    /// The next that will, and when.
    next: Option<(u64, Uptime)>,
}

impl Pace {
    pub(super) fn new(read: u64) -> Self {
        Self { counted: read, next: None }
    }

    pub(super) fn follow(&mut self, stored: u64, read: u64, now: Uptime) {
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

    pub(super) fn deadline(&self) -> Option<Uptime> {
        self.next.map(|(_, due)| due)
    }
}
