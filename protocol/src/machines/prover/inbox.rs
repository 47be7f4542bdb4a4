//! One sender's stored parcels, which are opened one at a time and in order.

use qaat_crypto::encryption::DecryptionKey;

use super::legacy;
use super::pace::Pace;
use crate::evidence::parcel::Opened;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::prover::Input;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::SealedInbox;
use crate::vocabulary::store::{Order, Tables};

/// Invariant: a job starts only when the last parcel that was opened has been taken.
///
/// The sender's contact holds the number of the last parcel that was read, which the methods take as
/// `read`.
pub struct Inbox {
    /// The parcels up to this number are on disk.
    stored: u64,
    reading: Reading,
    pace: Pace,
}

enum Reading {
    Idle,
    Opening,
    Opened(u64, Box<Opened>),
}

impl Inbox {
    pub fn new(read: u64) -> Self {
        Self { stored: 0, reading: Reading::Idle, pace: Pace::new(read) }
    }

    pub fn stored(&self) -> u64 {
        self.stored
    }

    pub fn note_stored(&mut self, number: u64) {
        self.stored = number;
    }

    pub fn pace(&self) -> &Pace {
        &self.pace
    }

    pub fn keep_pace(&mut self, read: u64, now: Uptime) {
        self.pace.follow(self.stored, read, now);
    }

    pub fn is_opening(&self) -> bool {
        matches!(self.reading, Reading::Opening)
    }

    /// How many parcels wait, if there are any and the next can be opened now.
    pub fn backlog(&self, read: u64) -> Option<u64> {
        (matches!(self.reading, Reading::Idle) && read < self.stored).then(|| self.stored - read)
    }

    /// Starts the job that opens the next parcel. After a gap, and at a newcomer's start, its number
    /// is more than `read + 1`.
    pub fn open_next(
        &mut self,
        sender: MemberId,
        read: u64,
        keys: Vec<DecryptionKey>,
        step: &mut Step<'_>,
    ) -> Stepped {
        debug_assert!(self.backlog(read).is_some());
        self.reading = Reading::Opening;
        let unread = (sender, read + 1)..(sender, self.stored + 1);
        let mut sealed = step.get::<SealedInbox>(&unread.start)?;
        if sealed.is_none() {
            if let Some(parcel) = legacy::UnsealedParcel::first(unread.clone(), step)? {
                step.emit(parcel.into_job(keys));
                return Ok(());
            }
            sealed = step.first::<SealedInbox>(unread, Order::Ascending)?.map(|(_, parcel)| parcel);
        }
        match sealed {
            Some(parcel) => step.emit(Effect::run(None, move |member| {
                Input::Opened(sender, parcel.sequence_number(), parcel.open(member, &keys)).into()
            })),
            None => step.emit(Input::Opened(sender, self.stored, Opened::default())),
        }
        Ok(())
    }

    pub fn note_opened(&mut self, number: u64, opened: Opened) {
        self.reading = Reading::Opened(number, Box::new(opened));
    }

    /// The parcel that is opened and waits to be recorded.
    pub fn opened(&self) -> Option<&Opened> {
        match &self.reading {
            Reading::Opened(_, opened) => Some(opened),
            Reading::Idle | Reading::Opening => None,
        }
    }

    /// Takes the opened parcel, with its number.
    pub fn take_opened(&mut self) -> Option<(u64, Box<Opened>)> {
        match std::mem::replace(&mut self.reading, Reading::Idle) {
            Reading::Opened(number, opened) => Some((number, opened)),
            Reading::Idle | Reading::Opening => None,
        }
    }
}
