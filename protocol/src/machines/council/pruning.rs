//! Deleting what a new term leaves behind.

use crate::evidence::founding::Round;
use crate::values::member::MemberId;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{OwnVoterRecord, Rosters, Transcript};
use crate::vocabulary::store::{Order, Tables};

/// How many terms' rosters are kept: a handover can need the two before the present one.
const KEPT_TERMS: u32 = 3;

/// Deletes the rosters that nothing needs in `term`. The Quorum needs the term before the one that it
/// has yet to shut.
pub(super) fn delete_old_rosters(term: u32, step: &mut Step<'_>) -> Stepped {
    let unshut = step.get::<OwnVoterRecord>(&())?.map_or(0, |record| record.term);
    let unneeded = unshut.saturating_sub(1).min(term.saturating_sub(KEPT_TERMS));
    for (old, _) in step.range::<Rosters>(0..unneeded, Order::Ascending, usize::MAX)? {
        step.batch.delete::<Rosters>(&old);
    }
    Ok(())
}

/// With a quorum's keys files, the deals give the founding's shares. The rest of the transcript
/// stays, to tell a founder that has lost its data that it took part.
pub(super) fn erase_founding_deals(step: &mut Step<'_>) -> Stepped {
    let deals = (Round::Deal as u8, MemberId(0))..(Round::Deal as u8, MemberId(u16::MAX));
    for (key, _) in step.range::<Transcript>(deals, Order::Ascending, usize::MAX)? {
        step.batch.shred::<Transcript>(&key);
    }
    Ok(())
}
