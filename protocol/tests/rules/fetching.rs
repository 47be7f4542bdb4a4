//! The Relay machine under the present rules: marks, fetched parcels and bookmarks.

use qaat_protocol::bookmark::{Bookmark, Place};
use qaat_protocol::effect::Effect;
use qaat_protocol::member::MemberId;
use qaat_protocol::parcel::Parcel;
use qaat_protocol::prover;
use qaat_protocol::relay::Stamp;
use qaat_protocol::sealed::SealedParcel;
use qaat_protocol::store::records::AccountVotes;
use qaat_protocol::store::tables::{
    Bookmarks, Cursors, OwnRecoverySecrets, Rosters, VotesByAccount,
};
use qaat_protocol::store::{MemoryDisk, Tables, queries};
use qaat_protocol::wire::{Marks, Message, Parcels, Pulse, Shipment, Span};

use crate::common::FOUR;
use crate::relay::{Gate, gate, hello, sent};
use crate::rig::sealed::{LIFE, OWNER, chosen, clearance, in_term, rival, with_accounts};
use crate::rig::{MEMBERS, PAID, UNSEALED, put};

pub fn pulse(gate: &Gate, incarnation: u32) -> Message {
    let roster = gate.journal.machine().roster();
    let (term, roster) = (roster.term.number, roster.number);
    Message::Pulse(Pulse {
        is_ready: true,
        is_voting: true,
        term,
        roster,
        incarnation,
        ..Pulse::default()
    })
}

/// Member 3's, with every other member ready.
pub fn ready_gate(disk: &MemoryDisk) -> Gate {
    let mut gate = gate(3, disk);
    gate.journal.wake(&gate.disk, gate.clock);
    for peer in queries::roster(disk).unwrap().members().filter(|peer| peer.0 != 3) {
        gate.hear(peer.0, &hello(&[Stamp::WIRE_2]));
        gate.hear(peer.0, &pulse(&gate, 0));
    }
    gate.tick();
    gate.sync();
    gate
}

/// Member 3's disk, with this many accounts that do not vote.
pub fn crowded(accounts: u16) -> MemoryDisk {
    let mut disk = FOUR.disks[3].clone();
    put::<Rosters>(&mut disk, &0, &chosen(with_accounts(accounts)));
    disk
}

pub fn knowing(account_votes: AccountVotes) -> MemoryDisk {
    let mut disk = FOUR.disks[3].clone();
    put::<VotesByAccount>(&mut disk, &OWNER, &account_votes);
    disk
}

fn marks(term: u32, newest: u64) -> Message {
    Message::Marks(Marks { term, spans: vec![(OWNER, Span { oldest: 1, recent: 1, newest })] })
}

fn sealed(parcel: &SealedParcel) -> Shipment {
    Shipment::Sealed(Box::new(parcel.clone()))
}

fn readable(effects: &[Effect]) -> Option<u64> {
    effects.iter().find_map(|effect| match effect {
        Effect::Prover(prover::Input::Stored(OWNER, number)) => Some(*number),
        _ => None,
    })
}

impl Gate {
    /// Voter 0 announces two parcels and is asked for them, and `from` sends these.
    fn fetch(&mut self, from: u16, parcels: Vec<Shipment>) -> Vec<Effect> {
        self.hear(0, &marks(self.journal.machine().roster().term.number, 2));
        assert!(
            sent(&self.tick())
                .iter()
                .any(|it| matches!(it, Message::Fetch(fetch) if fetch.from == 1))
        );
        let mut effects = Vec::new();
        for effect in self
            .hear(from, &Message::Parcels(Parcels { owner: OWNER, from: 1, parcels, next: None }))
        {
            if let Effect::Run(job) = effect
                && let Effect::Relay(input) = job.run(&self.member)
            {
                effects.extend(self.step_and_sync(input));
            }
        }
        effects
    }

    fn cursor(&self) -> u64 {
        self.disk.get::<Cursors>(&OWNER).unwrap().unwrap_or(0)
    }
}

fn cursor_after(disk: &MemoryDisk, from: u16, parcels: Vec<Shipment>) -> u64 {
    let mut gate = ready_gate(disk);
    gate.fetch(from, parcels);
    gate.cursor()
}

/// Otherwise one voter could destroy another member's note.
#[test]
fn the_cursor_moves_only_past_parcels_that_verify() {
    let [first, second] = [&*LIFE.parcels[0], &*LIFE.parcels[1]];
    let cursor = |parcels: &[&SealedParcel]| {
        cursor_after(&FOUR.disks[3], 0, parcels.iter().map(|it| sealed(it)).collect())
    };
    assert_eq!([cursor(&[first, second]), cursor(&[first, first]), cursor(&[second])], [2, 1, 0]);
    let changes: [fn(&mut SealedParcel); 5] = [
        |it| it.body = rival(&LIFE.updates[0]).body.unwrap(),
        |it| it.recovery_key = queries::roster(&FOUR.disks[0]).unwrap().seats[0].identity_key,
        |it| it.certification.signatures[1] = it.certification.signatures[0],
        |it| it.certification.signatures.truncate(1),
        |it| it.certification.incarnation = 1,
    ];
    for (case, change) in changes.into_iter().enumerate() {
        let mut changed = first.clone();
        change(&mut changed);
        assert_eq!(cursor(&[&changed, second]), 0, "case {case}");
    }
    assert_eq!(cursor_after(&FOUR.disks[3], 2, vec![sealed(first)]), 0, "member 2 was not asked");
}

/// No digest covers its ciphertexts.
#[test]
fn a_parcel_with_no_seal_is_passed_on_only_with_its_owner_s_signature_and_a_certificate() {
    let mut upgraded = UNSEALED[3].clone();
    put::<Rosters>(&mut upgraded, &1, &in_term(&queries::roster(&UNSEALED[3]).unwrap(), 1));
    let cursor = |disk, signer: usize, bytes: &[u8]| {
        let signature = MEMBERS[signer].crypto.sign(&Parcel::hash(&MEMBERS[0], bytes));
        cursor_after(disk, 0, vec![Shipment::Unsealed(bytes.to_vec(), signature)])
    };
    assert_eq!(cursor(&upgraded, 1, &PAID.parcel), 1);
    assert_eq!(cursor(&upgraded, 0, &PAID.parcel), 0);
    assert_eq!(cursor(&upgraded, 1, b"junk"), 0);
    assert_eq!(cursor(&FOUR.disks[3], 1, &PAID.parcel), 0);
}

/// What it credits, or answers with a fence, must not be known to it alone.
#[test]
fn a_parcel_is_read_only_once_a_quorum_of_this_term_s_voters_has_marked_it() {
    let stored = || {
        let mut gate = ready_gate(&crowded(1));
        assert_eq!(
            readable(&gate.fetch(0, vec![sealed(&LIFE.parcels[0]), sealed(&LIFE.parcels[1])])),
            None
        );
        assert_eq!((gate.cursor(), readable(&gate.hear(1, &marks(0, 2)))), (2, None));
        gate
    };
    assert_eq!(readable(&stored().hear(4, &marks(0, 2))), None);
    assert_eq!(readable(&stored().hear(2, &marks(1, 2))), None);
    assert_eq!(readable(&stored().hear(2, &marks(0, 1))), Some(1));
}

/// A machine that has been replaced must read nothing new, and so give no fence.
#[test]
fn an_incarnation_that_is_refused_gets_no_marks() {
    let mut gate = ready_gate(&knowing(AccountVotes { floor: 1, ..AccountVotes::default() }));
    let mut gets_marks = |incarnation| {
        let mut effects = gate.hear(1, &pulse(&gate, incarnation));
        (0..4).for_each(|_| effects.extend(gate.tick()));
        effects
            .retain(|effect| matches!(effect, Effect::Transmit(transmit) if transmit.to == OWNER));
        sent(&effects).iter().any(|message| matches!(message, Message::Marks(_)))
    };
    assert_eq!([gets_marks(0), gets_marks(1)], [false, true]);
}

/// The owner's place in member 3's parcels, after a rotation.
pub fn place(incarnation: u32) -> Place {
    Place {
        reader: OWNER,
        incarnation,
        owner: MemberId(3),
        stored: 0,
        epoch: 1,
        fence: 2,
        roster: 0,
        first_parcel: 0,
    }
}

/// Signed with the recovery key.
pub fn bookmark(place: Place) -> Bookmark {
    let seed = FOUR.disks[1].require::<OwnRecoverySecrets>(&()).unwrap().chain.recovery;
    Bookmark { place, signature: MEMBERS[1].crypto.sign_with(&seed, &place.hash(&MEMBERS[1])) }
}

fn letter(bookmarks: Vec<Bookmark>) -> Message {
    Message::Bookmarks { bookmarks, stamp: None }
}

fn recovered_once() -> Gate {
    let (anchor, clearance) = (Some(LIFE.parcels[0].anchor().clone()), Some(clearance(1, 1, None)));
    ready_gate(&knowing(AccountVotes { anchor, clearance, ..AccountVotes::default() }))
}

fn has_fence(effects: Vec<Effect>) -> bool {
    effects.iter().any(|effect| matches!(effect, Effect::Prover(prover::Input::Fence { .. })))
}

/// A false fence loses its reader's later notes.
#[test]
fn a_bookmark_counts_only_by_its_reader_s_recovery_key_and_present_incarnation() {
    let counts = |bookmark| has_fence(recovered_once().hear(0, &letter(vec![bookmark])));
    let valid = bookmark(place(1));
    assert!(counts(valid));
    assert!(!counts(bookmark(place(0))));
    assert!(!counts(Bookmark { place: Place { fence: 0, ..valid.place }, ..valid }));
    assert!(!counts(Bookmark {
        signature: MEMBERS[1].crypto.sign(&valid.place.hash(&MEMBERS[1])),
        ..valid
    }));
    assert!(!counts(bookmark(Place { reader: MemberId(9), ..valid.place })));
}

#[test]
fn a_peer_can_have_only_a_few_bookmarks_fail_in_a_tick() {
    let (mut gate, valid) = (recovered_once(), bookmark(place(1)));
    let forged = Bookmark { place: Place { fence: 0, ..valid.place }, ..valid };
    (0..8).for_each(|_| _ = gate.hear(0, &letter(vec![forged; 8])));
    assert!(!has_fence(gate.hear(0, &letter(vec![forged, valid]))));
    assert!(has_fence(gate.hear(2, &letter(vec![forged, valid]))));
}

/// A voter does not check what it passes on, so nobody else may replace that.
#[test]
fn a_voter_keeps_a_bookmark_for_another_only_from_its_reader() {
    let (mut gate, kept) = (recovered_once(), bookmark(Place { owner: MemberId(2), ..place(1) }));
    for (from, expected) in [(0, None), (1, Some(kept))] {
        gate.hear(from, &letter(vec![kept]));
        assert_eq!(gate.disk.get::<Bookmarks>(&(MemberId(2), OWNER)).unwrap(), expected);
    }
}
