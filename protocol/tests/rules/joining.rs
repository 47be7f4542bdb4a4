//! Invites, requests to join, and a newcomer's admission.

use std::sync::{Arc, LazyLock};

use qaat_crypto::commitment::{BalanceOpening, NullifierKey};
use qaat_crypto::domain::NetworkId;
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey};
use qaat_protocol::admission::{self, Admission, Progress};
use qaat_protocol::council::{Input, RosterCommand};
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::invite::Invite;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::prover::{Denial, RequestId};
use qaat_protocol::roster::{Change, ChangeError, Edit, JoinRequest};
use qaat_protocol::store::records::{AccountSecrets, Applicant};
use qaat_protocol::store::tables::{GroupKey, OwnAccount, Rosters};
use qaat_protocol::store::{Batch, MemoryDisk, Tables};
use qaat_protocol::succession::ChosenRoster;
use qaat_protocol::wire::{Message, QuorumMessage};
use serde_json::json;

use crate::common::{CIRCUITS, FOUR, keys};
use crate::rig::council::{Chamber, motion, outcome};
use crate::rig::sealed::chosen;
use crate::rig::voter::Voter;
use crate::rig::{Driven, MEMBERS, ROSTER, put};

const NEWCOMER: MemberId = MemberId(4);

fn secrets(units: u64) -> AccountSecrets {
    AccountSecrets {
        nullifier_key: NullifierKey([1; 32].into()),
        balance: BalanceOpening { units, blind: [2; 32].into() },
        decryption_key: DecryptionKey([3; 32].into()),
    }
}

fn request(network: NetworkId, units: u64, key: EncryptionKey) -> JoinRequest {
    let AccountSecrets { nullifier_key, balance, .. } = secrets(units);
    let opening = (&nullifier_key, &balance, key);
    JoinRequest::new(network, &keys(NEWCOMER), ("m4", Some("m4:1")), opening, &CIRCUITS).unwrap()
}

fn key() -> EncryptionKey {
    secrets(0).decryption_key.encryption_key()
}

pub static REQUEST: LazyLock<JoinRequest> = LazyLock::new(|| request(MEMBERS[0].network, 0, key()));

pub fn adding(request: &JoinRequest) -> Change {
    vec![Edit::Add(Box::new(request.clone()))].into()
}

/// Roster 1, which holds the newcomer.
pub static JOINED: LazyLock<Arc<ChosenRoster>> =
    LazyLock::new(|| chosen(outcome(&motion(&adding(&REQUEST))).unwrap()));

pub fn invite(roster: &Arc<ChosenRoster>) -> Invite {
    Invite::new(
        FOUR.genesis.clone(),
        FOUR.disks[0].require::<GroupKey>(&()).unwrap(),
        Arc::clone(roster),
    )
}

pub fn refusal(chamber: &mut Chamber, change: Change, force: bool) -> Option<ChangeError> {
    let effects =
        chamber.take(Input::Request(RequestId(0), RosterCommand::Approve { change, force }));
    effects.into_iter().find_map(|effect| match effect {
        Effect::Reply(_, Err(Denial::Change(error))) => Some(error),
        _ => None,
    })
}

#[test]
fn an_invite_holds_only_a_roster_that_its_network_chose() {
    for roster in [&*ROSTER, &*JOINED] {
        let mut file = json!(invite(roster));
        assert_eq!(serde_json::from_value::<Invite>(file.clone()).unwrap(), invite(roster));
        file["roster"]["roster"]["seats"][0]["address"] = json!("elsewhere:1");
        let error = serde_json::from_value::<Invite>(file).unwrap_err();
        assert!(error.to_string().contains("not one that its network chose"));
    }
}

#[test]
fn an_invite_whose_roster_is_malformed_is_refused() {
    let with_former_voter = |number| {
        let mut roster = JOINED.roster.clone();
        roster.former_voters = vec![MemberId(number)];
        decode::<Invite>(&encode(&invite(&chosen(roster)))).is_ok()
    };
    assert_eq!([0, 9].map(with_former_voter), [true, false], "a quorum has signed both");

    let mut crowded = (**JOINED).clone();
    crowded.roster.seats.resize((1 << 16) + 1, crowded.seats[0].clone());
    assert!(decode::<Invite>(&encode(&invite(&Arc::new(crowded)))).is_err());
}

#[test]
fn a_request_is_approved_only_if_it_is_for_this_network_signed_and_empty() {
    let network = MEMBERS[0].network;
    assert_eq!(refusal(&mut Chamber::voter(3), adding(&REQUEST), false), None);
    let mut altered = json!(*REQUEST);
    altered["address"] = json!("elsewhere:1");
    for (request, flaw) in [
        (request(NetworkId::from_bytes([1; 32]), 0, key()), "another network"),
        (request(network, 0, EncryptionKey::from_bytes([0; 32])), "prime order"),
        (serde_json::from_value(altered).unwrap(), "altered"),
        (request(network, 1, key()), "opens with nothing"),
    ] {
        let error = refusal(&mut Chamber::voter(3), adding(&request), true);
        assert!(error.is_some_and(|error| error.to_string().contains(flaw)), "{flaw}");
    }
}

#[test]
fn a_newcomer_opens_only_under_a_chosen_roster_and_with_a_quorum_s_shares() {
    let (mut disk, mut batch) = (MemoryDisk::default(), Batch::default());
    Applicant { request: REQUEST.clone(), secrets: secrets(0) }.write(
        &invite(&ROSTER),
        || [5; 32].into(),
        &mut batch,
    );
    disk.write(&batch);
    let member =
        Participant::new(FOUR.genesis.clone(), MemberId(0), Box::new(FOUR.keyring(NEWCOMER)));
    let mut newcomer =
        Driven::new(0, &disk, |_, disk| Admission::load(member, disk).unwrap().unwrap());
    let mut hear = |from: u16, message: Message| {
        newcomer.step_and_sync(admission::Input::Frame(MemberId(from), message.encode()));
        newcomer.journal.machine().progress()
    };
    let unchosen = ChosenRoster { certificate: None, ..(**JOINED).clone() };
    assert_eq!(hear(0, Message::Roster(Arc::new(unchosen))), Progress::Waiting);
    hear(0, Message::Roster(Arc::clone(&JOINED)));

    let share_of = |voter: usize| {
        let mut disk = FOUR.disks[voter].clone();
        put::<Rosters>(&mut disk, &0, &JOINED);
        let mut voter = Voter::start(voter, &disk);
        assert!(voter.hear(0, QuorumMessage::AskOpening).is_empty(), "a founder has opened");
        Message::Quorum { message: voter.hear(4, QuorumMessage::AskOpening).remove(0), stamp: None }
    };
    hear(0, share_of(1));
    hear(1, share_of(1));
    assert_eq!(hear(2, share_of(2)), Progress::Certifying(vec![MemberId(0), MemberId(3)]));
    assert_eq!(hear(3, share_of(3)), Progress::Admitted(NEWCOMER));
    let certificate = newcomer.disk.require::<OwnAccount>(&()).unwrap().certificate;
    assert!(MEMBERS[0].crypto.are_certified(&[certificate.signed(&MEMBERS[0].network)]));
}
