//! Shutting a term, and inheriting its promises.

use std::sync::Arc;

use qaat_protocol::incarnation::{Bid, Clearance};
use qaat_protocol::store::tables::{Reports, Shares};
use qaat_protocol::store::{MemoryDisk, Table, Tables};
use qaat_protocol::submission::Candidate;
use qaat_protocol::testimony::{Entry, Exhibit, Occasion, VoteReport};
use qaat_protocol::wire::QuorumMessage;

use crate::common::FOUR;
use crate::rig::sealed::{
    LIFE, OWNER, bid, clearance, cleared, entry, report, resigned, rival, unproved, unsealed,
};
use crate::rig::voter::{Voter, said};
use crate::rig::{MEMBERS, UNSEALED, share};

fn of_term(term: u32, voter: usize, entry: Entry) -> VoteReport {
    report(voter, term, Occasion::Handover, entry)
}

fn claim(candidate: &Candidate) -> Exhibit {
    Exhibit::Claim(candidate.submission.signed_vote(&MEMBERS[0].network).claim)
}

impl Voter {
    /// Voters 0 and 1 report nothing of term 0, and voter 2 this.
    fn hear_reports(&mut self, last: Entry) {
        let reports = [(0, Entry::default()), (1, Entry::default()), (2, last)];
        self.hear(
            0,
            QuorumMessage::Handover(reports.map(|(voter, entry)| of_term(0, voter, entry)).into()),
        );
    }

    fn has_inherited(&self) -> bool {
        self.journal.machine().voter_status().is_voting
    }
}

/// What it says of the owner on shutting its term.
fn farewell(messages: Vec<QuorumMessage>) -> Option<Entry> {
    messages.into_iter().find_map(|message| match message {
        QuorumMessage::Handover(reports) => Some(reports[0].entries[OWNER.index()].clone()),
        _ => None,
    })
}

fn heir_of(disks: &[MemoryDisk], exhibits: Vec<Exhibit>, last: Entry) -> Voter {
    let mut heir = Voter::heir(disks);
    exhibits.into_iter().for_each(|exhibit| _ = heir.show(exhibit));
    heir.hear_reports(last);
    heir
}

#[test]
fn one_write_holds_the_report_and_shreds_the_old_share() {
    let mut voter = Voter::start(3, &FOUR.disks[3]);
    voter.ask(&LIFE.updates[0]);
    let roster = voter.choose(1);
    assert_eq!(farewell(said(voter.step(roster))), None);
    let batch = voter.journal.begin_sync().unwrap();
    assert!(batch.erased().iter().any(|keys| keys.contains(&Shares::key(&0))));
    voter.disk.write(&batch);
    assert!(!voter.disk.has::<Shares>(&0).unwrap());
    assert_eq!(voter.disk.all::<Reports>().unwrap().len(), 1);
    let given = farewell(said(voter.journal.synced(&voter.disk, voter.clock)));
    assert_eq!(given, Some(entry(0, &[&LIFE.updates[0]])));
}

#[test]
fn a_next_voter_votes_only_after_valid_reports_from_a_quorum_of_the_term_before() {
    let nothing = Entry::default;
    let third_counts = |third: VoteReport| {
        let mut heir = Voter::heir(&FOUR.disks);
        heir.hear(
            0,
            QuorumMessage::Handover(vec![of_term(0, 0, nothing()), of_term(0, 1, nothing())]),
        );
        heir.hear(2, QuorumMessage::Handover(vec![third]));
        heir.restart().votes_for(&LIFE.updates[0])
    };
    assert!(third_counts(of_term(0, 2, nothing())));
    for (case, wrong) in [
        VoteReport::sign(&MEMBERS[1], (0, &share(1)), Occasion::Handover, Vec::new()),
        VoteReport::sign(&MEMBERS[2], (0, &share(1)), Occasion::Handover, Vec::new()),
        report(2, 0, Occasion::Recovery(bid(1, 0).incarnation), nothing()),
    ]
    .into_iter()
    .enumerate()
    {
        assert!(!third_counts(wrong), "case {case}");
    }
}

/// They know nothing of what was certified in the term between.
#[test]
fn reports_of_an_older_term_count_for_nothing() {
    let mut voter = heir_of(&FOUR.disks, Vec::new(), Entry::default());
    voter.enter(2);
    voter.hear_reports(Entry::default());
    assert!(!voter.votes_for(&LIFE.updates[0]));
    voter.hear(
        0,
        QuorumMessage::Handover([0, 1].map(|voter| of_term(1, voter, Entry::default())).into()),
    );
    assert!(voter.votes_for(&LIFE.updates[0]));
}

#[test]
fn a_voter_that_has_not_inherited_shuts_its_term_only_once_it_has() {
    let (mut heir, update) = (Voter::heir(&FOUR.disks), &LIFE.updates[0]);
    assert_eq!(farewell(heir.enter(2)), None);
    heir.hear_reports(entry(0, &[update]));
    assert_eq!(farewell(said(heir.show(Exhibit::Vote(update.clone())))), Some(entry(0, &[update])));

    let mut overtaken = Voter::heir(&FOUR.disks);
    overtaken.choose(2);
    assert_eq!(farewell(overtaken.enter(3)), None);
    assert_eq!(overtaken.journal.machine().voter_status().term, 2);
}

#[test]
fn a_report_counts_only_once_its_vote_its_parcel_and_its_floor_are_held() {
    let update = &LIFE.updates[0];
    for (last, exhibit) in [
        (entry(0, &[update]), Exhibit::Vote(update.clone())),
        (
            Entry { parcel: 1, ..Entry::default() },
            Exhibit::Parcel(Box::new((*LIFE.parcels[0]).clone())),
        ),
        (entry(2, &[]), Exhibit::Bid(2, Box::new(bid(2, 0)))),
        (entry(2, &[]), Exhibit::Clearance(clearance(2, 0, None))),
    ] {
        let mut heir = heir_of(&FOUR.disks, Vec::new(), last);
        assert!(!heir.has_inherited());
        heir.show(exhibit);
        assert!(heir.has_inherited() && !heir.restart().votes_for(&rival(update)));
    }
}

#[test]
fn a_vote_that_was_inherited_is_the_only_one_given_and_is_reported_in_turn() {
    let (update, other) = (&LIFE.updates[0], rival(&LIFE.updates[0]));
    let mut heir =
        heir_of(&FOUR.disks, vec![Exhibit::Vote(update.clone())], entry(0, &[update])).restart();
    assert!(!heir.votes_for(&other));
    assert_eq!(farewell(heir.restart().enter(2)), Some(entry(0, &[update])));
    assert!(heir.votes_for(update));
}

/// Either may be certified in secret.
#[test]
fn of_two_inherited_claims_neither_gets_a_vote_and_both_are_reported() {
    let (update, other) = (&LIFE.updates[0], &rival(&LIFE.updates[0]));
    let mut heir = heir_of(&FOUR.disks, vec![Exhibit::Vote(other.clone())], entry(0, &[update]));
    assert!(!heir.has_inherited());
    heir.show(Exhibit::Vote(update.clone()));
    let mut heir = heir.restart();
    assert!(heir.has_inherited() && !heir.votes_for(update) && !heir.votes_for(other));
    assert_eq!(farewell(heir.restart().enter(2)), Some(entry(0, &[other, update])));
    heir.show_parcel(1);
    assert!(heir.votes_for(&LIFE.updates[1]), "a certificate lets the account go on");
}

#[test]
fn a_bid_of_the_term_before_is_not_answered_again() {
    let (mut voter, ask) =
        (Voter::start(3, &FOUR.disks[3]), || QuorumMessage::AskReport(Box::new(bid(1, 0))));
    voter.hear(1, ask());
    voter.enter(1);
    voter.hear_reports(Entry::default());
    assert!(matches!(voter.hear(1, ask()).last(), Some(QuorumMessage::Outbid(1, _))));
}

/// Each would let one member freeze another's account.
#[test]
fn no_invalid_exhibit_changes_an_account_s_votes() {
    let update = &LIFE.updates[0];
    let mut unsigned = rival(update);
    Arc::make_mut(&mut unsigned.submission).signature = update.submission.signature;
    let (mut anchor, mut parcel) = (LIFE.parcels[0].anchor().clone(), (*LIFE.parcels[0]).clone());
    anchor.certificate.incarnation = 5;
    parcel.body = rival(update).body.unwrap();
    let mut another_s = bid(5, 0);
    another_s.incarnation.owner.0 = 0;
    another_s.signatures[0] =
        Some(MEMBERS[1].crypto.sign(&another_s.incarnation.hash(&MEMBERS[1])));
    let exhibits = [
        (&FOUR.disks, Exhibit::Vote(unsigned)),
        (&FOUR.disks, Exhibit::Vote(unproved(update))),
        (&FOUR.disks, Exhibit::Vote(Candidate { body: rival(update).body, ..update.clone() })),
        (&FOUR.disks, Exhibit::Vote(LIFE.updates[1].clone())),
        (&FOUR.disks, claim(&unsealed(update))),
        (&UNSEALED, claim(update)),
        (&FOUR.disks, Exhibit::Parcel(Box::new(parcel))),
        (&FOUR.disks, Exhibit::Anchor(Box::new(anchor))),
        (&FOUR.disks, Exhibit::Clearance(Clearance { incarnation: 5, ..clearance(1, 0, None) })),
        (&FOUR.disks, Exhibit::Bid(5, Box::new(Bid { signatures: [None; 3], ..bid(5, 0) }))),
        (&FOUR.disks, Exhibit::Bid(5, Box::new(bid(4, 0)))),
        (&FOUR.disks, Exhibit::Bid(5, Box::new(another_s))),
    ];
    for (case, (disks, exhibit)) in exhibits.into_iter().enumerate() {
        let mut heir = heir_of(disks, Vec::new(), entry(5, &[]));
        heir.show(exhibit);
        assert_eq!(heir.account_votes().entry(), Entry::default(), "case {case}");
    }
}

/// A revoked backup can sign a bid with the identity.
#[test]
fn votes_and_bids_are_taken_as_exhibits_only_as_far_as_reports_need_them() {
    let mut voter = Voter::start(3, &FOUR.disks[3]);
    voter.show(Exhibit::Vote(cleared(&LIFE.updates[0], 1)));
    assert_eq!(voter.account_votes().entry(), Entry::default());

    let mut heir = heir_of(&FOUR.disks, Vec::new(), entry(2, &[]));
    heir.show(Exhibit::Bid(9, Box::new(bid(9, 0))));
    assert_eq!(heir.account_votes().floor, 2);
}

/// A bare claim comes with no proposal, so nobody may have checked that.
#[test]
fn an_inherited_claim_spares_its_proposal_no_check() {
    let valid = unsealed(&LIFE.updates[0]);
    let invalid = unproved(&valid);
    let heir = |bare: &Candidate| heir_of(&UNSEALED, vec![claim(bare)], entry(0, &[bare]));
    assert!(heir(&valid).votes_for(&valid));
    assert!(!heir(&invalid).votes_for(&invalid));
    assert!(!heir(&invalid).votes_for(&valid));
}

/// The first update's parcel would then wipe the bare vote, and its number could be used again.
#[test]
fn a_bare_claim_does_not_hide_a_sealed_vote_before_it() {
    let (sealed, bare) = (&LIFE.updates[0], &unsealed(&LIFE.updates[1]));
    assert!(heir_of(&UNSEALED, vec![claim(bare)], Entry::default()).votes_for(bare));
    assert!(!heir_of(&UNSEALED, vec![claim(bare)], entry(0, &[sealed])).has_inherited());
    let vote = || Exhibit::Vote(sealed.clone());
    assert!(!heir_of(&UNSEALED, vec![vote()], entry(0, &[sealed])).votes_for(bare));
    for exhibits in [vec![claim(bare), vote()], vec![vote(), claim(bare)]] {
        let mut heir = heir_of(&UNSEALED, exhibits, entry(0, &[sealed]));
        assert!(heir.has_inherited() && !heir.votes_for(bare));
        assert_eq!(farewell(heir.enter(2)), Some(entry(0, &[bare, sealed])));
    }
}

/// A revoked backup takes the owner's proposal, seals it anew and signs it with the identity.
#[test]
fn on_an_upgraded_network_the_identity_never_stands_in_after_a_sealed_update() {
    let (update, last) = (&LIFE.updates[1], || Entry { parcel: 1, ..Entry::default() });
    let stolen = resigned(&rival(update), |it| it.predecessor = None);
    let parcel = || Exhibit::Parcel(Box::new((*LIFE.parcels[0]).clone()));
    let vote = || Exhibit::Vote(stolen.clone());
    for exhibits in [vec![vote(), parcel()], vec![parcel(), vote()]] {
        let mut heir = heir_of(&UNSEALED, exhibits, last());
        assert!(!heir.votes_for(&stolen) && heir.votes_for(update));
    }
    let (anchor, first) = (Box::new(LIFE.parcels[0].anchor().clone()), LIFE.updates[0].clone());
    for exhibit in [Exhibit::Anchor(anchor), Exhibit::Vote(first)] {
        assert!(!heir_of(&UNSEALED, vec![exhibit], Entry::default()).votes_for(&stolen));
    }
}

fn by(voter: usize, entries: Vec<Entry>) -> VoteReport {
    VoteReport::sign(&MEMBERS[voter], (0, &share(voter)), Occasion::Handover, entries)
}

/// Voter 2 can sign any number of reports, and an honest voter passes on what it has used.
#[test]
fn one_voter_s_many_reports_crowd_out_no_other() {
    let (mut heir, flood) =
        (Voter::heir(&FOUR.disks), (1..12).map(|floor| by(2, vec![entry(floor, &[])])));
    heir.hear(
        0,
        QuorumMessage::Handover(
            flood.chain([0, 1, 3].map(|voter| by(voter, Vec::new()))).collect(),
        ),
    );
    assert!(heir.has_inherited());
}

/// Kept and passed on, it could make an honest voter's answer too long to send.
#[test]
fn a_report_of_more_accounts_than_there_are_is_not_taken() {
    for (accounts, is_taken) in [(4, true), (5, false)] {
        let mut heir = Voter::heir(&FOUR.disks);
        heir.hear(
            0,
            QuorumMessage::Handover(
                [0, 1, 2].map(|voter| by(voter, vec![Entry::default(); accounts])).into(),
            ),
        );
        assert_eq!(heir.has_inherited(), is_taken);
    }
}

#[test]
fn a_source_brings_only_two_reports_of_one_voter() {
    let mut heir = Voter::heir(&FOUR.disks);
    let uncovered = [1, 2].map(|floor| of_term(0, 2, entry(floor, &[])));
    heir.hear(0, QuorumMessage::Handover(uncovered.into()));
    heir.hear_reports(Entry::default());
    assert!(!heir.has_inherited());
    heir.hear(1, QuorumMessage::Handover(vec![of_term(0, 2, Entry::default())]));
    assert!(heir.has_inherited());
}

/// It may not have seen a rotation that the asker must know of.
#[test]
fn a_voter_shows_every_address_only_once_it_has_inherited() {
    let answers = |voter: &mut Voter| {
        let said = voter.hear(0, QuorumMessage::AskAnchors);
        said.iter()
            .any(|message| matches!(message, QuorumMessage::Anchors { is_complete: true, .. }))
    };
    let mut heir = Voter::heir(&FOUR.disks);
    assert!(!answers(&mut heir));
    heir.hear_reports(Entry::default());
    assert!(answers(&mut heir));
}
