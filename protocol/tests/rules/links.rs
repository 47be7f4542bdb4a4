//! Stamps under the present rules, long messages, and the limits on what one peer can ask.

use std::sync::Arc;

use qaat_protocol::effect::Effect;
use qaat_protocol::member::MemberId;
use qaat_protocol::relay::{Input, Promise, Stamp, Standing};
use qaat_protocol::roster::{Edit, MAX_EDITS};
use qaat_protocol::store::Tables;
use qaat_protocol::store::records::{AccountVotes, ArchivedRanges};
use qaat_protocol::store::tables::StampKey;
use qaat_protocol::store::{Batch, archive};
use qaat_protocol::succession::{MAX_SUPPORTS, Stance, Support};
use qaat_protocol::wire::{
    Assembly, Fetch, MAX_FRAME_BYTES, MAX_PARTS, Message, PART_BYTES, Part, QuorumMessage,
};

use crate::common::FOUR;
use crate::fetching::{crowded, knowing, pulse, ready_gate};
use crate::relay::{gate, hello, sent};
use crate::rig::sealed::{LONG, OWNER, chosen, with_accounts};
use crate::rig::{MEMBERS, PAID};

fn standing_after(stamp: Stamp) -> Standing {
    let mut gate = gate(3, &FOUR.disks[3]);
    gate.hear(0, &hello(&[stamp, Stamp::WIRE_2]));
    gate.standing()
}

/// Any backup holds the identity.
#[test]
fn once_updates_are_sealed_only_a_stamp_with_this_disk_s_mark_halts_a_node() {
    let (me, holder, key) =
        (&MEMBERS[3], MemberId(0), FOUR.disks[3].require::<StampKey>(&()).unwrap());
    for promise in [Promise::Proposal, Promise::Vote, Promise::Acknowledgement, Promise::Stance] {
        assert_eq!(
            standing_after(Stamp::mark(me, &key, holder, promise, 1)),
            Standing::OldData(holder)
        );
    }
    for stamp in [
        Stamp::sign(me, holder, Promise::Vote, 1),
        Stamp::mark(me, &[0; 32].into(), holder, Promise::Vote, 1),
        Stamp::mark(me, &key, MemberId(1), Promise::Vote, 1),
    ] {
        assert_eq!(standing_after(stamp), Standing::Listening);
    }
}

/// It would be stored unread, in place of a parcel that verifies.
#[test]
fn once_updates_are_sealed_the_first_release_s_parcels_are_not_taken() {
    let parcel = Message::Parcel { sequence_number: 1, parcel: PAID.parcel.clone() };
    assert!(ready_gate(&FOUR.disks[3]).hear(1, &parcel).is_empty());
}

#[test]
fn parts_join_in_any_order_and_only_into_a_message_that_needs_them() {
    let whole: Vec<_> = [1, 2, 3].into_iter().flat_map(|byte| vec![byte; PART_BYTES - 1]).collect();
    let join = |parts: Vec<Part>| {
        let mut assembly = Assembly::default();
        parts.into_iter().filter_map(|part| assembly.add(part)).last()
    };
    let mut parts: Vec<_> = Part::cut(1, &whole).collect();
    parts.reverse();
    assert!(join(parts.clone()) == Some(whole));
    parts[1].serial = 2;
    assert!(join(parts).is_none());
    assert!(join(Part::cut(1, &vec![0; MAX_PARTS * PART_BYTES + 1]).collect()).is_none());
    assert!(
        join([9, 0, 1].map(|index| Part { serial: 1, index, count: 2, bytes: vec![0] }).into())
            .is_none()
    );
}

#[test]
fn accounts_that_do_not_vote_share_the_room_for_long_messages() {
    let message = Message::Quorum { message: QuorumMessage::Submit(LONG.0.clone()), stamp: None };
    let parts: Vec<_> = Part::cut(1, &message.encode()).map(Message::Part).collect();
    let mut gate = ready_gate(&crowded(9));
    (4..12).for_each(|from| _ = gate.hear(from, &parts[1]));
    let arrives = [12, 0, 4].map(|from| {
        let mut effects = parts.iter().flat_map(|part| gate.hear(from, part));
        effects.any(|effect| matches!(effect, Effect::Quorum(_)))
    });
    assert_eq!(arrives, [false, true, true]);
}

#[test]
fn a_peer_s_bytes_and_costly_requests_are_bounded_in_each_tick() {
    let mut gate = ready_gate(&FOUR.disks[3]);
    assert_eq!((0..20).map(|_| gate.hear(0, &Message::AskBookmarks).len()).sum::<usize>(), 6);
    (0..16).for_each(|_| _ = gate.step(Input::Frame(OWNER, vec![0; MAX_FRAME_BYTES])));
    let pulse = pulse(&gate, 0);
    assert!(gate.hear(1, &pulse).is_empty());
    gate.tick();
    assert!(!gate.hear(1, &pulse).is_empty());
}

#[test]
fn parcels_are_served_within_a_budget_and_few_requests_wait() {
    let archived =
        ArchivedRanges { runs: std::iter::once(1..2).collect(), bytes: 1, dropped_below: 0 };
    let mut disk = knowing(AccountVotes { archived, ..AccountVotes::default() });
    let mut batch = Batch::default();
    archive::put_parcel(&mut batch, &LONG.1, false);
    disk.write(&batch);
    let (mut gate, fetch) =
        (ready_gate(&disk), Message::Fetch(Fetch { owner: OWNER, from: 1, count: 1 }));
    let answers = |effects: Vec<Effect>| {
        sent(&effects)
            .iter()
            .filter(|it| matches!(it, Message::Part(Part { index: 0, .. })))
            .count()
    };
    let at_once: usize = (0..30).map(|_| answers(gate.hear(0, &fetch))).sum();
    let later: usize = (0..8).map(|_| answers(gate.tick())).sum();
    assert_eq!((at_once, later), ((8 << 20) / LONG.1.body.bytes() + 1, 16));
}

/// An element of these lists takes up to sixty times its encoding's room.
#[test]
fn a_list_is_read_no_further_than_its_bound() {
    let decodes = |supports: Vec<Support>| {
        let stance = Arc::new(Stance { supports, ..Stance::default() });
        Message::decode(
            &MEMBERS[0].network,
            &Message::Stance { stance, stamp: Stamp::WIRE_2 }.encode(),
        )
        .is_ok()
    };
    let with_edits = |count: usize| {
        let change = (0..count).map(|i| Edit::Leave(i.to_string())).collect::<Vec<_>>().into();
        vec![Support { change, ..Support::default() }]
    };
    assert!(decodes(vec![Support::default(); MAX_SUPPORTS]) && decodes(with_edits(MAX_EDITS)));
    assert!(
        !decodes(vec![Support::default(); MAX_SUPPORTS + 1]) && !decodes(with_edits(MAX_EDITS + 1))
    );
}

/// The transport hears of a roster before the Relay does, and reports a connection only once.
#[test]
fn a_newcomer_that_connects_before_its_roster_is_adopted_is_greeted() {
    let is_greeted_after = |news: Vec<Input>| {
        let mut gate = ready_gate(&FOUR.disks[3]);
        news.into_iter().for_each(|input| drop(gate.step_and_sync(input)));
        let mut effects = gate.step_and_sync(Input::Roster(chosen(with_accounts(1))));
        effects.extend((0..3).flat_map(|_| gate.tick()));
        effects.iter().any(|it| matches!(it, Effect::Transmit(sent) if sent.to == MemberId(4)))
    };
    assert!(is_greeted_after(vec![Input::Connected(MemberId(4))]));
    let gone = Input::Disconnected(MemberId(4), None);
    assert!(!is_greeted_after(vec![Input::Connected(MemberId(4)), gone]));
}
