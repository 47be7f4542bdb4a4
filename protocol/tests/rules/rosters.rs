//! From a roster and a change to the next roster.

use qaat_protocol::keys::CardError;
use qaat_protocol::member::MemberId;
use qaat_protocol::roster::Edit::{Demote, Leave, Promote, Remove};
use qaat_protocol::roster::{
    Change, ChangeError, Edit, MAX_ACCOUNTS, MAX_EDITS, Roster, Rules, Tenure, Term,
};
use qaat_protocol::store::records::AccountVotes;
use qaat_protocol::store::tables::{OwnRecoverySecrets, VotesByAccount};
use qaat_protocol::store::{Tables, queries};
use qaat_protocol::succession::{OwnerSigned, Renewal, Stance};
use serde_json::json;

use crate::common::FOUR;
use crate::joining::{REQUEST, refusal};
use crate::rig::council::{Chamber, moving_to, scope};
use crate::rig::sealed::{LIFE, OWNER, with_accounts};
use crate::rig::{MEMBERS, ROSTER, UNSEALED, put};

fn name(member: u16) -> String {
    format!("m{member}")
}

fn add(name: &str) -> Edit {
    let mut request = json!(*REQUEST);
    request["name"] = json!(name);
    Edit::Add(serde_json::from_value(request).unwrap())
}

/// The next roster, with any key for each of its voters.
fn after(roster: &Roster, change: impl Into<Change>) -> Roster {
    let (change, key) = (change.into(), ROSTER.term.voters[&MemberId(0)]);
    let draft = roster.draft(&change).unwrap();
    let voters = draft.voters.iter().map(|&voter| (voter, key)).collect();
    let term = draft.starts_term.then(|| Term {
        number: roster.term.number + 1,
        voters,
        dealings: Vec::new(),
    });
    roster.next(&MEMBERS[0].network, &change, draft, term)
}

fn add_at(name: &str, address: &str) -> Edit {
    let mut request = json!(*REQUEST);
    (request["name"], request["address"]) = (json!(name), json!(address));
    Edit::Add(serde_json::from_value(request).unwrap())
}

fn voters(roster: &Roster) -> Vec<u16> {
    roster.voters().map(|voter| voter.0).collect()
}

#[test]
fn the_same_edits_make_the_same_change_in_any_order_and_case() {
    let change = Change::from(vec![Leave(name(1)), Demote("M0".to_owned()), Leave(name(1))]);
    assert_eq!(change, vec![Demote(name(0)), Leave(name(1))].into());
}

#[test]
fn a_term_starts_when_the_voters_change_on_a_renewal_and_on_leaving_the_first_rules() {
    let term = |roster: &Roster, change: Change| after(roster, change).term.number;
    assert_eq!(term(&ROSTER, vec![add("m4"), Leave(name(0))].into()), 0);
    assert_eq!(term(&ROSTER, vec![Demote(name(0))].into()), 1);
    assert_eq!(term(&ROSTER, Change::default()), 1);
    let upgraded = after(&queries::roster(&UNSEALED[0]).unwrap(), vec![add("m4")]);
    assert!(
        upgraded.rules() == Rules::Sealed
            && upgraded.opening_rules(MemberId(0)) == Rules::Legacy
            && upgraded.opening_rules(MemberId(4)) == Rules::Sealed
    );
}

#[test]
fn a_newcomer_is_connected_before_it_votes_and_a_voter_hands_over_before_it_is_removed() {
    let added = after(&ROSTER, vec![add("m4"), Promote(name(4)), Remove(name(0))]);
    assert_eq!(
        (added.previous, voters(&added)),
        (ROSTER.hash(&MEMBERS[0].network), vec![0, 1, 2, 3])
    );
    assert!(added.links(MemberId(4), MemberId(0)) && added.is_automatic(&added.sequels[0]));

    let swapped = after(&added, added.sequels[0].clone());
    assert_eq!((voters(&swapped), swapped.seats[0].tenure), (vec![1, 2, 3, 4], Tenure::Leaving));
    assert!(swapped.is_keeper(MemberId(0)));

    let removed = after(&swapped, swapped.sequels[0].clone());
    assert!(!removed.links(MemberId(1), MemberId(0)) && removed.sequels.is_empty());
    assert_eq!((removed.number, removed.term.number, removed.decisions), (3, 1, 1));
    assert_eq!(
        removed.draft(&vec![add("M0")].into()).err(),
        Some(ChangeError::Duplicate("M0".to_owned(), "name"))
    );
    assert_eq!(
        removed.draft(&vec![Leave(name(0))].into()).err(),
        Some(ChangeError::UnknownMember(name(0)))
    );
}

#[test]
fn two_accounts_that_do_not_vote_have_no_link() {
    let roster = with_accounts(2);
    assert!(!roster.links(MemberId(4), MemberId(5)) && roster.links(MemberId(4), MemberId(0)));
}

#[test]
fn a_change_that_cannot_be_made_says_why() {
    let roster = with_accounts(1);
    let moving = |member, address: &str| Edit::Move(name(member), address.to_owned());
    for (edits, error) in [
        (vec![Leave(name(9))], ChangeError::UnknownMember(name(9))),
        (vec![add("=1")], ChangeError::Card("=1".to_owned(), CardError::Name)),
        (vec![add("m5")], ChangeError::Duplicate(name(5), "identity key")),
        (vec![moving(0, "host")], ChangeError::Card(name(0), CardError::Address)),
        (vec![moving(0, "host:00000000000000001")], ChangeError::Card(name(0), CardError::Address)),
        (vec![moving(0, "M1:1")], ChangeError::Duplicate(name(1), "address")),
        (vec![moving(0, "a:1"), moving(0, "b:1")], ChangeError::Contradiction(name(0))),
        (vec![Promote(name(4)), Leave(name(4))], ChangeError::Contradiction(name(4))),
        (vec![Promote(name(4))], ChangeError::NoAddress(name(4))),
        (vec![Promote(name(0))], ChangeError::Already(name(0), "votes")),
        (vec![Demote(name(4))], ChangeError::Already(name(4), "has no vote")),
        ((0..3).map(|voter| Remove(name(voter))).collect(), ChangeError::VoterCount(1)),
        (
            (0..=MAX_EDITS as u16).map(|member| Leave(name(member))).collect(),
            ChangeError::EditCount,
        ),
    ] {
        assert_eq!(roster.draft(&edits.into()).err(), Some(error));
    }
    let mut full = ROSTER.roster.clone();
    full.seats.resize(MAX_ACCOUNTS, full.seats[0].clone());
    assert_eq!(full.draft(&vec![add("m4")].into()).err(), Some(ChangeError::TooManyAccounts));
}

#[test]
fn a_risky_change_needs_the_operator_s_consent() {
    let (mut chamber, removal) = (Chamber::voter(3), Change::from(vec![Remove(name(0))]));
    let fewer = ChangeError::ToleratesFewer { before: 1, after: 0 };
    assert_eq!(ROSTER.risks(&removal), Ok(vec![fewer.clone(), ChangeError::HasNotLeft(name(0))]));
    assert_eq!(refusal(&mut chamber, removal.clone(), false), Some(fewer));
    assert_eq!(refusal(&mut chamber, removal, true), None);
    assert_eq!(refusal(&mut chamber, moving_to("a:1"), false), None);
}

#[test]
fn a_second_half_lapses_when_a_later_decision_would_have_it_weaken_the_network() {
    let waiting =
        after(&ROSTER, vec![add("m4"), Promote(name(4)), Demote(name(0)), Demote(name(1))]);
    assert_eq!(after(&waiting, Change::default()).sequels, waiting.sequels);
    assert_eq!(after(&waiting, moving_to("a:1")).sequels, []);
}

#[test]
fn a_request_for_a_new_term_is_heeded_once_its_signer_s_key_is_known() {
    let recovery_secrets = FOUR.disks[1].require::<OwnRecoverySecrets>(&()).unwrap();
    let hash = scope(&ROSTER, &Change::default()).hash_to_sign(&MEMBERS[1], OWNER, 1, &Renewal);
    let signature = MEMBERS[1].crypto.sign_with(&recovery_secrets.chain.recovery, &hash);
    let renewal = Some(OwnerSigned { said: Renewal, incarnation: 1, signature });
    let (mut chamber, stance) = (Chamber::voter(3), Stance { renewal, ..Stance::default() });
    chamber.hear(1, stance.clone());
    assert!(chamber.stance.supports.is_empty());

    let anchor = Some(LIFE.parcels[0].anchor().clone());
    put::<VotesByAccount>(
        &mut chamber.council.disk,
        &OWNER,
        &AccountVotes { anchor, ..AccountVotes::default() },
    );
    chamber.hear(1, stance);
    assert_eq!(chamber.stance.supports.len(), 1);
}

/// As it travels, so this is part of the wire format.
fn call_off(part: &Change) -> Change {
    [part.edits(), &[Demote(String::new())]].concat().into()
}

#[test]
fn only_a_part_that_waits_can_be_called_off_and_nothing_else_changes() {
    let waiting = after(&ROSTER, vec![add("m4"), Promote(name(4)), Remove(name(0))]);
    let call_off_part = call_off(&waiting.sequels[0]);
    let next = after(&waiting, call_off_part.clone());
    assert_eq!((&next.seats, &next.term, next.sequels.len()), (&waiting.seats, &waiting.term, 0));
    assert_eq!(next.decisions, waiting.decisions + 1, "it takes operators");

    let nobody = Some(ChangeError::UnknownMember(String::new()));
    assert_eq!(next.draft(&call_off_part).err(), nobody);
    assert_eq!(waiting.draft(&call_off(&vec![Promote(name(4))].into())).err(), nobody);
    // Release 0.1.1 asks only this, and so takes no part. No operator can give it as edits either.
    assert_eq!(waiting.outcome(&call_off_part).err(), nobody);
}

#[test]
fn a_replacement_takes_the_address_of_a_voter_that_the_same_change_unseats() {
    let address = |roster: &Roster, member: usize| roster.seats[member].address.clone();
    for unseat in [Remove(name(3)), Demote(name(3))] {
        let edits = vec![add_at("m4", "M3:1"), Promote(name(4)), unseat];
        let risks = ROSTER.risks(&edits.clone().into()).unwrap();
        assert!(!risks.contains(&ChangeError::LosesAddress(name(3))));
        let added = after(&ROSTER, edits);
        assert_eq!((address(&added, 3), address(&added, 4)), (None, Some("M3:1".to_owned())));
        assert_eq!(voters(&after(&added, added.sequels[0].clone())), [0, 1, 2, 4]);
    }
    let beside = vec![add_at("m4", "m3:1"), Promote(name(4))];
    assert_eq!(
        ROSTER.draft(&beside.into()).err(),
        Some(ChangeError::Duplicate(name(4), "address"))
    );

    let standby = after(&ROSTER, vec![add("m4")]);
    let moved = Edit::Move(name(4), "m3:1".to_owned());
    let swapped = after(&standby, vec![moved, Promote(name(4)), Remove(name(3))]);
    assert_eq!((voters(&swapped), address(&swapped, 3)), (vec![0, 1, 2, 4], None));
}

#[test]
fn the_address_of_a_member_that_had_no_vote_is_taken_only_with_consent() {
    let demoted = after(&ROSTER, vec![Demote(name(3))]);
    let change = Change::from(vec![add_at("m4", "m3:1"), Promote(name(4))]);
    assert_eq!(demoted.risks(&change), Ok(vec![ChangeError::LosesAddress(name(3))]));
    assert_eq!(after(&demoted, change).seats[3].address, None);
}

/// Release 0.1.1 drops it, and every voter must work out the same roster.
#[test]
fn a_waiting_part_lapses_when_its_address_is_given_to_another() {
    let moving = |member, address: &str| Edit::Move(name(member), address.to_owned());
    let demoted = after(&ROSTER, vec![Demote(name(3))]);
    let waiting = after(&demoted, vec![add("m4"), Promote(name(4)), moving(0, "a:1")]);
    assert_eq!(after(&waiting, vec![moving(3, "b:1")]).sequels, waiting.sequels);
    assert_eq!(after(&waiting, vec![moving(3, "a:1")]).sequels, []);
}
