//! Starting a term: renewals, offers, dealings and words.

use std::sync::Arc;

use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::resharing::Resharing;
use qaat_crypto::threshold::Share;
use qaat_protocol::council::{Input, RosterCommand};
use qaat_protocol::encoding::encode;
use qaat_protocol::founding::Round;
use qaat_protocol::member::MemberId;
use qaat_protocol::prover::RequestId;
use qaat_protocol::roster::{Change, Edit, Roster};
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::{OwnCouncilRecord, Shares, Transcript};
use qaat_protocol::succession::{
    Acknowledgement, Dealing, Motion, Offer, Renewal, Speaker, Stance, Support,
};

use crate::rig::council::{
    Chamber, RENEWAL, approving, first_speaker, outcome, renewal, reshare, scope, sign_as_owner,
};
use crate::rig::sealed::{LIFE, chosen};
use crate::rig::{MEMBERS, ROSTER, ballot, shares};

fn supporting(support: Support) -> Stance {
    Stance { supports: vec![support], ..Stance::default() }
}

/// Member 3, once this many voters approve a new term and have offered a key in `signer`'s name.
fn approved(voters: u16, signer: impl Fn(u16) -> u16) -> Chamber {
    let (mut chamber, change) = (Chamber::voter(3), Change::default());
    let key = DecryptionKey([9; 32].into()).encryption_key();
    for voter in 0..3 {
        let mut support = approving(voter, &change);
        support.approval = support.approval.filter(|_| voter < voters);
        support.offer = Some(sign_as_owner(signer(voter), &scope(&ROSTER, &change), Offer(key)));
        chamber.hear(voter, supporting(support));
    }
    chamber
}

#[test]
fn the_next_voters_sign_under_the_same_key_and_keep_nothing_of_the_founding() {
    let mut chambers = [0, 1, 2, 3].map(Chamber::voter);
    let change = Change::from(vec![Edit::Demote("m0".to_owned())]);
    for chamber in &mut chambers[..3] {
        chamber.take(Input::Request(
            RequestId(0),
            RosterCommand::Approve { change: change.clone(), force: true },
        ));
    }
    for (from, to) in
        (0..6 * 16).map(|turn| (turn / 4 % 4, turn % 4)).filter(|(from, to)| from != to)
    {
        let (stance, roster) = (
            Arc::clone(&chambers[from].stance),
            chambers[from].council.journal.machine().roster().clone(),
        );
        chambers[to].take(Input::Stance(MemberId(from as u16), 1, stance));
        chambers[to].take(Input::Roster(MemberId(from as u16), roster));
    }
    let (next, messages) =
        (chambers[0].roster(), LIFE.updates[0].submission.messages(&MEMBERS[0].network));
    assert_eq!((next.term.number, next.term.quorum()), (1, 2));
    let vote = |voter: usize| {
        let share = chambers[voter].council.disk.require::<Shares>(&1).unwrap();
        ballot(
            voter,
            messages.iter().map(|message| MEMBERS[0].crypto.share(&share, message)).collect(),
        )
    };
    let combine = |ballots: &[_]| MEMBERS[0].crypto.combine(&next.term, &messages, ballots).ok();
    assert_eq!(
        combine(&[vote(1), vote(3)]),
        Some(LIFE.parcels[0].certification.signatures.clone())
    );
    assert_eq!(combine(&[vote(1), ballot(3, shares(3, &messages))]), None);

    assert!(!chambers[0].council.disk.has::<Shares>(&1).unwrap());
    for Chamber { council, .. } in &chambers {
        let record = council.disk.require::<OwnCouncilRecord>(&()).unwrap();
        assert!(record.offers.is_empty() && record.parts.is_empty());
        assert!(!council.disk.has::<Transcript>(&(Round::Deal as u8, MemberId(0))).unwrap());
    }
}

/// Otherwise the key changes, or too few hold it, for ever.
#[test]
fn a_term_needs_a_quorum_s_dealings_of_their_own_shares_at_the_next_threshold() {
    assert_eq!(outcome(&RENEWAL).map(|roster| roster.term.number), Some(1));
    let with = |third: Option<Resharing>| {
        let mut resharings = RENEWAL.resharings.clone();
        resharings.remove(&MemberId(2));
        resharings.extend(third.map(|resharing| (MemberId(2), resharing)));
        outcome(&renewal(resharings))
    };
    assert_eq!(
        [with(None), with(Some(reshare(3, 3).0)), with(Some(reshare(2, 4).0))],
        [None, None, None]
    );
}

#[test]
fn a_term_needs_every_next_voter_s_own_word_on_each_dealing() {
    let (scope, last) = (scope(&ROSTER, &Change::default()), MemberId(3));
    let said = RENEWAL.acknowledgements[&last].said.clone();
    for acknowledgement in [
        None,
        Some(sign_as_owner(2, &scope, said.clone())),
        Some(sign_as_owner(3, &scope, Acknowledgement(said.0[1..].to_vec()))),
    ] {
        let mut motion: Motion = RENEWAL.clone();
        motion.acknowledgements.remove(&last);
        motion
            .acknowledgements
            .extend(acknowledgement.map(|acknowledgement| (last, acknowledgement)));
        assert_eq!(outcome(&motion), None);
    }
    // The disk that held those parts is lost.
    let recovered = |owner| {
        Some(Speaker { incarnation: (owner == last).into(), ..first_speaker(&ROSTER, owner)? })
    };
    assert_eq!(RENEWAL.outcome(&MEMBERS[3], &ROSTER, recovered), None);
}

#[test]
fn a_voter_deals_only_after_a_quorum_s_approvals_and_to_keys_that_their_owners_signed() {
    let has_dealt =
        |chamber: Chamber| chamber.stance.supports.iter().any(|it| it.dealing.is_some());
    assert!(has_dealt(approved(3, |voter| voter)));
    assert!(!has_dealt(approved(2, |voter| voter)));
    assert!(!has_dealt(approved(3, |voter| voter.min(1))));
}

#[test]
fn a_next_voter_gives_its_word_only_on_a_right_part_that_is_on_its_disk() {
    let acknowledges = |resharing: &Resharing, part: &Share| {
        let (mut chamber, change, member) =
            (approved(3, |voter| voter), Change::default(), &MEMBERS[0]);
        let key = chamber.stance.supports[0].offer.as_ref().unwrap().said.0;
        let name = scope(&ROSTER, &change).dealing(member, MemberId(0), resharing);
        let sealed = key.seal(&Dealing::context(member, name, MemberId(3)), &encode(part)).unwrap();
        let dealing = Some(Dealing { resharing: resharing.clone(), parts: vec![(key, sealed); 4] });
        chamber.hear(0, supporting(Support { dealing, ..approving(0, &change) }));
        let is_given =
            chamber.stance.supports[0].acknowledgement.as_ref().unwrap().said.0.contains(&name);
        let parts = chamber.council.disk.require::<OwnCouncilRecord>(&()).unwrap().parts;
        assert_eq!(parts.iter().any(|held| held.dealing == name), is_given);
        is_given
    };
    let ((own, parts), (another_s, its_parts)) = (reshare(0, 3), reshare(1, 3));
    assert!(acknowledges(&own, &parts[3]));
    assert!(!acknowledges(&own, &parts[2]) && !acknowledges(&another_s, &its_parts[3]));
}

/// Each pauses the payments for a moment.
#[test]
fn a_voter_gets_a_new_term_by_its_own_signature_and_sixteen_times_in_a_row() {
    let mut chamber = Chamber::voter(3);
    let mut is_approved = |signer| {
        let roster = chamber.roster().clone();
        let renewal = Some(sign_as_owner(signer, &scope(&roster, &Change::default()), Renewal));
        chamber.stance = Arc::default();
        chamber.hear(0, Stance { roster: roster.number, renewal, ..Stance::default() });
        let is_approved = !chamber.stance.supports.is_empty();
        chamber.take(Input::Roster(
            MemberId(0),
            chosen(Roster { number: roster.number + 1, ..roster }),
        ));
        is_approved
    };
    assert!(!is_approved(1));
    assert_eq!((0..18).filter(|_| is_approved(0)).count(), 16);
}
