//! The long messages that are arriving in parts.
//!
//! Each peer has at most one. The accounts that keep no archive share a few places, and take turns
//! for them: one that finds none free keeps its place in the line, and displaces a later one when it
//! sends again. So no number of other accounts can shut it out.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::wire::{Assembly, Part};

/// The most long messages that are arriving at once from accounts that keep no archive.
const SHARED_PLACES: usize = 8;
/// A long message that is not whole after this is dropped.
const ASSEMBLY_TIME: Duration = Duration::from_secs(20);

/// A peer is in `arriving` or in `line`, and never in both.
#[derive(Default)]
pub(super) struct Assemblies {
    arriving: BTreeMap<MemberId, Arriving>,
    line: BTreeMap<MemberId, Ticket>,
    last_ticket: Ticket,
}

/// A place in the line. The lowest has waited longest.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

struct Arriving {
    assembly: Assembly,
    began: Uptime,
    /// Missing for a peer that has a place of its own.
    ticket: Option<Ticket>,
}

impl Assemblies {
    /// The whole message, if this part was its last.
    pub(super) fn add(
        &mut self,
        from: MemberId,
        has_own_place: bool,
        part: Part,
        now: Uptime,
    ) -> Option<Vec<u8>> {
        if !self.arriving.contains_key(&from) {
            let ticket = if has_own_place { None } else { Some(self.take_shared_place(from)?) };
            self.line.remove(&from);
            self.arriving
                .insert(from, Arriving { assembly: Assembly::default(), began: now, ticket });
        }
        let assembly = &mut self.arriving.get_mut(&from)?.assembly;
        let whole = assembly.add(part);
        if !assembly.is_begun() {
            self.abandon(from);
        }
        whole
    }

    /// Frees a peer's place, which ends its turn.
    pub(super) fn abandon(&mut self, peer: MemberId) {
        self.arriving.remove(&peer);
    }

    pub(super) fn expire(&mut self, now: Uptime) {
        self.arriving.retain(|_, arriving| now.since(arriving.began) < ASSEMBLY_TIME);
    }

    fn take_shared_place(&mut self, from: MemberId) -> Option<Ticket> {
        let own = *self.line.entry(from).or_insert_with(|| {
            self.last_ticket.0 += 1;
            self.last_ticket
        });
        let holders = || self.arriving.iter().filter_map(|(&peer, it)| Some((it.ticket?, peer)));
        if holders().count() >= SHARED_PLACES {
            let (latest, displaced) = holders().max().filter(|&(latest, _)| latest > own)?;
            self.arriving.remove(&displaced);
            self.line.insert(displaced, latest);
        }
        Some(own)
    }
}
