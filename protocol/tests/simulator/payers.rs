//! What a payer can and cannot do to the recovery of a member that it has paid.

use std::cell::Cell;
use std::rc::Rc;

use qaat_crypto::identity::IdentitySignature;
use qaat_protocol::bookmark::{Bookmark, Place};
use qaat_protocol::member::MemberId;
use qaat_protocol::prover::Command;
use qaat_protocol::relay;
use qaat_protocol::roster::Edit;
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::{Cursors, SealedOutbox, VotesByAccount};
use qaat_protocol::wire::{Message, Parcels, QuorumMessage, Shipment, Span};

use crate::common::{OPENING, genesis};
use crate::recovery::{recover, running};
use crate::world::World;

/// Member 0 recovers while the voters hide the marks of an account, which may have paid it a note
/// that it has redeemed.
fn recovered_without_marks(was_paid: bool) -> World {
    let (mut world, backup) = running(1 << 30);
    let [payer, other] = world.admit_wallets(2)[..] else { unreachable!() };
    let (payer_id, other_id) = (world.nodes[payer].id, world.nodes[other].id);
    world.pay(1, &[(payer_id.0, 50)]);
    world.settle();
    world.pay(payer, &[(if was_paid { 0 } else { other_id.0 }, 20)]);
    world.settle();
    world.pay(0, &[(1, 1)]);
    world.settle();
    world.rewrite(move |_, to, mut message| {
        if let (Message::Marks(marks), MemberId(0)) = (&mut message, to) {
            let spans = marks.spans.iter_mut().filter(|(owner, _)| *owner == payer_id);
            spans.for_each(|(_, span)| *span = Span::default());
        }
        vec![message]
    });
    world.recover_from(0, &backup);
    world.run_seconds(10);
    world
}

#[test]
fn a_recovery_waits_for_no_payer_and_so_does_not_show_who_paid() {
    // What a voter sees is the fresh update.
    let newest = |world: World| {
        world.nodes[1].disk.require::<VotesByAccount>(&MemberId(0)).unwrap().archived.newest()
    };
    assert_eq!([true, false].map(recovered_without_marks).map(newest), [2, 2]);
}

#[test]
fn a_redeemed_note_that_is_read_after_the_recovery_goes_into_the_history_alone() {
    for recovers_again in [false, true] {
        let mut world = recovered_without_marks(true);
        assert_eq!((world.balance(0), world.history(0).len()), (OPENING + 19, 1));
        if recovers_again {
            let backup = world.back_up(0).unwrap();
            recover(&mut world, &backup);
        }
        world.hook = None;
        world.run_seconds(5);
        assert_eq!((world.balance(0), world.history(0).len()), (OPENING + 19, 2));
        world.pay(0, &[(1, OPENING + 19)]);
        world.settle();
        assert_eq!(world.balance(0), 0);
    }
}

/// A payer's bookmark in a newcomer's parcels, which says where that is to start reading.
fn starting_at(first_parcel: u64, reader: MemberId, owner: MemberId) -> Place {
    Place { reader, incarnation: 0, owner, stored: 9, epoch: 0, fence: 0, roster: 1, first_parcel }
}

#[derive(Clone, Copy, Debug)]
enum Lie {
    None,
    LaterStart,
    Junk,
}

/// An older account pays a newcomer 50 and goes on paying others, and replaces its bookmark at the
/// voters. The newcomer then loses its disk, and has only the backup that joining left.
fn after_a_newcomer_s_loss(archive_limit: u64, lie: Lie, redeems: bool) -> (World, usize, usize) {
    let (mut world, _) = running(archive_limit);
    let [payer, shop] = world.admit_wallets(2)[..] else { unreachable!() };
    let (reader, owner) = (world.nodes[payer].id, world.nodes[shop].id);
    for (from, to, units) in [(1, reader.0, 50), (payer, owner.0, 50), (payer, 1, 0)] {
        world.pay(from, &[(to, units)]);
        world.settle();
    }
    if redeems {
        world.command(shop, Command::Sweep);
    }
    world.run_seconds(5);
    assert_eq!(world.balance(shop), 50);
    let place = starting_at(2, reader, owner);
    let bookmark = match lie {
        Lie::None => None,
        Lie::LaterStart => world.nodes[payer].sign_place(place),
        Lie::Junk => Some(Bookmark { place, signature: IdentitySignature::from_bytes([0; 64]) }),
    };
    world.make_byzantine(payer, false);
    let message = Message::Bookmarks { bookmarks: bookmark.into_iter().collect(), stamp: None };
    (0..4).for_each(|to| world.send(payer, MemberId(to), &message));
    world.run_for(10);
    world.adversary.is_silent = true;
    world.lose_disk(shop);
    (world, payer, shop)
}

#[test]
fn no_bookmark_takes_a_final_payment_out_of_a_newcomer_s_recovery_or_holds_it_up() {
    for (lie, redeems) in
        [Lie::None, Lie::LaterStart, Lie::Junk].into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let (mut world, _, shop) = after_a_newcomer_s_loss(1 << 30, lie, redeems);
        world.run_seconds(10);
        let outcome = (world.is_recovering(shop), world.balance(shop), world.history(shop).len());
        assert_eq!(outcome, (false, 50, 1), "{lie:?}, redeemed: {redeems}");
    }
}

/// The voters pass the newcomer's request on to the payer, which says nothing, says that it has no
/// later parcel, or sends a forgery.
#[test]
fn a_payer_that_withholds_a_parcel_makes_a_gap_that_the_operator_can_accept() {
    for forgeries in [None, Some(0), Some(1)] {
        let (mut world, payer, shop) = after_a_newcomer_s_loss(0, Lie::Junk, true);
        let last = world.nodes[payer].disk.all::<SealedOutbox>().unwrap().pop().unwrap().1;
        let mut forged = Box::new((*last).clone());
        forged.certification.incarnation += 1;
        world.adversary.is_silent = false;
        world.rewrite(move |at, _, message| match message {
            Message::Parcels(answer) if at == payer => Vec::from_iter(forgeries.map(|count| {
                let parcels = vec![Shipment::Sealed(forged.clone()); count];
                Message::Parcels(Parcels { parcels, next: None, ..answer })
            })),
            Message::Bookmarks { .. } if at == payer => vec![],
            message => vec![message],
        });
        world.run_seconds(60);
        assert!(world.is_recovering(shop), "it gives nothing up unasked");
        world.run_until("it recovers", |world| {
            world.perform(shop, relay::Input::SkipGaps.into());
            !world.is_recovering(shop)
        });
        assert_eq!(world.balance(shop), 50);
    }
}

/// Member 1's first three parcels were made before the shop joined, and are gone.
#[test]
fn one_voter_makes_no_gap_of_parcels_from_before_a_newcomer_joined() {
    let (mut world, _) = running(0);
    for _ in 0..4 {
        world.pay(1, &[(2, 1)]);
        world.settle();
    }
    world.run_seconds(5);
    let shop = world.admit_wallets(1)[0];
    world.run_seconds(5);
    world.rewrite(move |at, _, mut message| {
        if let Message::Parcels(answer) = &mut message
            && (at, answer.owner, answer.from) == (3, MemberId(1), 1)
        {
            (answer.parcels, answer.next) = (Vec::new(), Some(2));
        }
        vec![message]
    });
    world.lose_disk(shop);
    world.run_seconds(60);
    assert!(!world.is_recovering(shop), "nothing that could pay it is missing");
}

#[test]
fn a_voter_passes_on_no_padded_parcel() {
    let (mut world, payer, _) = after_a_newcomer_s_loss(0, Lie::Junk, true);
    let (padded, owner) = (Rc::new(Cell::new(0)), world.nodes[payer].id);
    let count = Rc::clone(&padded);
    let parcel = world.nodes[payer].disk.all::<SealedOutbox>().unwrap().pop().unwrap().1;
    world.adversary.is_silent = false;
    world.rewrite(move |at, _, mut message| {
        if let Message::Parcels(answer) = &mut message
            && answer.owner == owner
        {
            if at == payer {
                let mut long = (*parcel).clone();
                long.certification.signatures = long.certification.signatures.repeat(100);
                answer.parcels = vec![Shipment::Sealed(Box::new(long))];
                count.set(count.get() + 1);
            } else {
                assert!(answer.from == 2 || answer.parcels.is_empty());
            }
        }
        vec![message]
    });
    world.run_seconds(10);
    assert!(padded.get() > 0);
}

/// Founder 3 never makes a sealed update. Member 0 reads and redeems its note after its backup.
#[test]
fn a_redeemed_note_that_no_archive_holds_does_not_hold_up_a_recovery() {
    let mut world = World::new(1, genesis(4, 2), None);
    world.begin_unsealed();
    world.restore();
    world.run_for(500);
    let hold_back = |world: &mut World, holds_parcels: bool| {
        world.rewrite(move |at, _, message| match message {
            Message::Parcel { .. } | Message::Parcels(_) if at == 3 && holds_parcels => vec![],
            Message::Quorum { message: QuorumMessage::Submit(_), .. } if at == 3 => vec![],
            message => vec![message],
        })
    };
    hold_back(&mut world, true);
    world.pay_without_key(3, (0, 1));
    world.run_seconds(2);
    world.make_byzantine(3, false);
    world.is_council_mute = false;
    world.run_seconds(10);
    // The simulator, unlike a node, takes no backup before all old parcels are read.
    world.oracle.first_sealed.insert(MemberId(3), 0);
    let backup = world.back_up(0).unwrap();
    hold_back(&mut world, false);
    world.run_seconds(40);
    world.command(0, Command::Sweep);
    world.run_seconds(5);
    assert_eq!((world.balance(0), world.nodes[0].account().held.count), (OPENING + 1, 0));

    let (_, add) = world.invite();
    let promote = Edit::Promote(add.name().to_owned());
    world.change(vec![add, promote, Edit::Remove("m3".into())]);
    world.crash(3);
    world.nodes[3].is_replaced = true;
    world.run_seconds(10);
    world.recover_from(0, &backup);
    world.run_seconds(20);
    assert_eq!((world.is_recovering(0), world.balance(0)), (false, OPENING + 1));
}

/// The archives lack the payer's first parcel and hold its second, which pays the shop. Its bookmark,
/// and the answers that the voters pass on, both name the third.
#[test]
fn a_payer_cannot_have_a_recovery_pass_over_a_parcel_that_the_archives_hold() {
    let (mut world, _) = running(0);
    let [payer, shop] = world.admit_wallets(2)[..] else { unreachable!() };
    let (reader, owner) = (world.nodes[payer].id, world.nodes[shop].id);
    for (from, to, units) in [(1, reader.0, 50), (payer, 1, 0), (payer, owner.0, 50)] {
        world.pay(from, &[(to, units)]);
        world.settle();
    }
    world.run_seconds(5);
    assert_eq!(world.balance(shop), 50);
    let later = world.nodes[payer].account().sequence_number + 1;
    let place = starting_at(later, reader, owner);
    let bookmarks = Vec::from_iter(world.nodes[payer].sign_place(place));
    world.make_byzantine(payer, false);
    let message = Message::Bookmarks { bookmarks, stamp: None };
    (0..4).for_each(|to| world.send(payer, MemberId(to), &message));
    world.run_for(10);
    world.rewrite(move |at, _, message| match message {
        Message::Parcels(answer) if at == payer => {
            vec![Message::Parcels(Parcels { parcels: Vec::new(), next: Some(later), ..answer })]
        }
        Message::Bookmarks { .. } if at == payer => vec![],
        Message::Parcels(answer) if answer.owner == reader && answer.parcels.is_empty() => {
            assert_eq!(answer.next, Some(later - 1), "a voter names the parcel that it holds");
            vec![Message::Parcels(answer)]
        }
        message => vec![message],
    });
    world.lose_disk(shop);
    world.run_seconds(60);
    assert_eq!((world.is_recovering(shop), world.balance(shop)), (false, 50));
}

/// The shop has run since it joined, and has read the payer's first parcel.
#[test]
fn a_newcomer_that_has_begun_to_read_gives_up_no_parcel_unasked() {
    let (mut world, _) = running(0);
    let [payer, shop] = world.admit_wallets(2)[..] else { unreachable!() };
    let (payer_id, shop_id) = (world.nodes[payer].id, world.nodes[shop].id);
    for (from, to, units) in [(1, payer_id.0, 50), (payer, 1, 0)] {
        world.pay(from, &[(to, units)]);
        world.settle();
    }
    world.run_seconds(5);
    let stored = |world: &World| world.nodes[shop].disk.require::<Cursors>(&payer_id).unwrap();
    let before = stored(&world);
    assert!(before > 0);

    world.rewrite(move |_, to, message| match message {
        Message::Parcels(answer) if (to, answer.owner) == (shop_id, payer_id) => vec![],
        message => vec![message],
    });
    for payment in [(shop_id.0, 50), (1, 0)] {
        world.pay_without_key(payer, payment);
        world.run_seconds(3);
    }
    world.remove(payer);
    world.hook = None;
    world.run_seconds(60);
    assert_eq!(stored(&world), before, "a gap waits for the operator");
}

/// No archive has the payer's first parcel. Voters 2 and 3 hold its second, which pays the
/// shop, and voters 0 and 1 only its third. The payer answers only what those two pass on.
#[test]
fn a_payer_cannot_choose_which_voters_bound_a_gap() {
    let (mut world, _) = running(0);
    let [payer, shop] = world.admit_wallets(2)[..] else { unreachable!() };
    let (reader, owner) = (world.nodes[payer].id, world.nodes[shop].id);
    for (from, to, units) in [(1, reader.0, 50), (payer, 1, 0), (payer, owner.0, 50)] {
        world.pay(from, &[(to, units)]);
        world.settle();
    }
    world.run_seconds(5);
    let paying = world.nodes[payer].account().sequence_number;
    world.archive_limit = 1 << 30;
    (2..4).for_each(|voter| world.crash(voter));
    world.restore();
    world.run_seconds(5);
    world.pay(payer, &[(1, 0)]);
    world.settle();
    world.run_seconds(5);
    let holds = |voter: usize| {
        let votes = world.nodes[voter].disk.require::<VotesByAccount>(&reader).unwrap();
        votes.archived.span(0).oldest == paying
    };
    assert_eq!(([0, 1, 2, 3].map(holds), world.balance(shop)), ([false, false, true, true], 50));

    let place = Place {
        reader,
        incarnation: 0,
        owner,
        stored: 9,
        epoch: 0,
        fence: 0,
        roster: 1,
        first_parcel: paying + 1,
    };
    let bookmarks = Vec::from_iter(world.nodes[payer].sign_place(place));
    world.make_byzantine(payer, false);
    let message = Message::Bookmarks { bookmarks, stamp: None };
    (0..4).for_each(|to| world.send(payer, MemberId(to), &message));
    world.run_for(10);
    world.rewrite(move |at, to, message| match message {
        Message::Parcels(answer) if at == payer && to.0 < 2 => {
            vec![Message::Parcels(Parcels { parcels: Vec::new(), next: None, ..answer })]
        }
        Message::Parcels(_) | Message::Bookmarks { .. } if at == payer => vec![],
        message => vec![message],
    });
    world.lose_disk(shop);
    world.run_seconds(60);
    assert_eq!((world.is_recovering(shop), world.balance(shop)), (false, 50));
}

/// The shop has run since it joined, and knows that the payer's parcels count from the first.
#[test]
fn a_newcomer_that_has_its_start_gives_up_no_parcel_unasked() {
    let (mut world, _) = running(0);
    let [payer, shop] = world.admit_wallets(2)[..] else { unreachable!() };
    let (payer_id, shop_id) = (world.nodes[payer].id, world.nodes[shop].id);
    world.pay(1, &[(payer_id.0, 50)]);
    world.settle();
    world.run_seconds(5);
    let stored = |world: &World| world.nodes[shop].disk.require::<Cursors>(&payer_id).unwrap();
    assert_eq!(stored(&world), 0);

    world.rewrite(move |_, to, message| match message {
        Message::Parcels(answer) if (to, answer.owner) == (shop_id, payer_id) => vec![],
        message => vec![message],
    });
    for payment in [(shop_id.0, 50), (1, 0)] {
        world.pay_without_key(payer, payment);
        world.run_seconds(3);
    }
    world.remove(payer);
    world.hook = None;
    world.run_seconds(60);
    assert_eq!(stored(&world), 0, "a gap waits for the operator");
}

/// Member 1's first three parcels were made before the shop joined. Only voter 3 has kept
/// one, the first.
#[test]
fn one_voter_makes_no_gap_by_serving_a_parcel_from_before_a_newcomer_joined() {
    let (mut world, _) = running(0);
    let mut kept = None;
    for _ in 0..4 {
        world.pay(1, &[(2, 1)]);
        world.settle();
        kept.get_or_insert_with(|| world.nodes[1].disk.require::<SealedOutbox>(&1).unwrap());
    }
    let first = Box::new((*kept.unwrap()).clone());
    world.run_seconds(5);
    let shop = world.admit_wallets(1)[0];
    world.run_seconds(5);
    world.rewrite(move |at, _, mut message| {
        if let Message::Parcels(answer) = &mut message
            && (at, answer.owner, answer.from) == (3, MemberId(1), 1)
        {
            (answer.parcels, answer.next) = (vec![Shipment::Sealed(first.clone())], None);
        }
        vec![message]
    });
    world.lose_disk(shop);
    world.run_seconds(60);
    assert!(!world.is_recovering(shop), "nothing that could pay it is missing");
}
