//! Telling the Council when this voter has copied the archive of the term before.

use std::time::Duration;

use super::context::Context;
use super::marks::PeerMarks;
use crate::values::genesis::tolerated_faults;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::input::council;
use crate::vocabulary::machine::Step;

/// An archive counts as copied once no older parcel has come for this long.
const PATIENCE: Duration = Duration::from_secs(3);

/// Invariant: the Council is told at most once for each term in each run.
pub(super) struct Copying {
    /// When older parcels last came, or could not have come. `None` once the Council has been told.
    quiet_since: Option<Uptime>,
}

impl Copying {
    pub(super) fn begin(now: Uptime) -> Self {
        Self { quiet_since: Some(now) }
    }

    /// Starts the wait again, unless it is over.
    pub(super) fn prolong(&mut self, now: Uptime) {
        self.quiet_since = self.quiet_since.map(|_| now);
    }

    /// Silence counts only once this member votes, and an honest former voter has shown its marks.
    pub(super) fn tick(&mut self, cx: &Context, marks: &PeerMarks, step: &mut Step<'_>) {
        let former = &cx.roster().former_voters;
        let is_heard = |&&voter: &&MemberId| voter == cx.me() || marks.has_heard(voter);
        let is_enough = former.iter().filter(is_heard).count() > tolerated_faults(former.len());
        if !cx.voter_status().is_voting || !is_enough {
            self.prolong(step.now());
        } else if self.quiet_since.take_if(|since| step.now().since(*since) >= PATIENCE).is_some() {
            step.emit(council::Input::ArchiveCopied(cx.roster().term.number));
        }
    }
}
