//! Fencing the old epoch. After a Rotate, each member replies with a *fence*: its last update that
//! may pay the old epoch. Once every fence is in and read up to, the old epoch is *fenced*: no note
//! can be added to it. Its notes are then redeemed, and it is closed.
//!
//! The fences are stored in the account's record, so the wallet keeps them.

use super::correspondents::{Correspondent, Correspondents};
use super::schedule::Schedule;
use super::wallet::Wallet;
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::Step;

/// The members whose payments to the old epoch may still be unread. This is for the operator only.
pub fn waiting_for(wallet: &Wallet, peers: &Correspondents, roster: &Roster) -> Vec<MemberId> {
    could_pay(wallet, peers, roster, |from| from.contact().read)
}

/// Whether an old epoch is open and can get no more notes. Updates follow from this, so it must not
/// show how long the last parcel took to read.
pub fn is_fenced(wallet: &Wallet, peers: &Correspondents, roster: &Roster) -> bool {
    wallet.closing().is_some()
        && could_pay(wallet, peers, roster, Correspondent::counted_as_read).is_empty()
}

/// The members that could still pay the old epoch, if `read` is how far each has been read.
fn could_pay(
    wallet: &Wallet,
    peers: &Correspondents,
    roster: &Roster,
    read: impl Fn(&Correspondent) -> u64,
) -> Vec<MemberId> {
    let Some(closing) = wallet.closing().filter(|closing| !closing.forced) else {
        return Vec::new();
    };
    // A removed member gives no fence, and makes no more updates.
    let fence = |peer: MemberId, from: &Correspondent| {
        let last = (!roster.is_member(peer)).then(|| from.last_known_update());
        closing.fences.get(&peer).copied().or(last)
    };
    (peers.iter())
        .filter(|&(peer, from)| fence(peer, from).is_none_or(|fence| read(from) < fence))
        .map(|(peer, _)| peer)
        .collect()
}

/// Asks again for each fence that is missing, as often as the schedule allows.
pub fn ask_for_fences(
    wallet: &Wallet,
    roster: &Roster,
    schedule: &mut Schedule,
    step: &mut Step<'_>,
) {
    let me = MemberId::from(wallet.header().account);
    let missing: Vec<_> = wallet.closing().map_or(Vec::new(), |closing| {
        roster.members().filter(|peer| *peer != me && !closing.fences.contains_key(peer)).collect()
    });
    if missing.is_empty() {
        schedule.stop_fence_requests();
    } else if schedule.take_fence_request(step.now()) && !step.is_congested {
        for peer in missing {
            step.promise(relay::Input::WantFence(peer, wallet.epoch()));
        }
    }
}
