//! The founding ceremony, with crashes and with a cheat. Founder 3 is the cheat: it runs the honest
//! machine on secrets that were tampered with, or its messages are replaced on their way.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::dkg::{self, DealingError};
use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey};
use qaat_crypto::identity::Identity;
use qaat_protocol::amount::Amount;
use qaat_protocol::ceremony::{
    Abort, Body, Ceremony, Contribution, Input, Offence, Progress, Roll, Secrets, SignedShare,
};
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::genesis::Genesis;
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::store::tables::{CeremonySecrets, GroupKey, OwnAccount};
use qaat_protocol::store::{Batch, MemoryDisk, Tables, queries};
use qaat_protocol::time::Clock;
use qaat_protocol::wire::Message;

use crate::common::{CIRCUITS, FOUR, OPENING, genesis, keys};
use crate::relay::{gate, sent};
use crate::rig::MEMBERS;

const CHEAT: MemberId = MemberId(3);

struct Room {
    genesis: Genesis,
    founders: Vec<(Journaled<Ceremony>, MemoryDisk)>,
    clock: Clock,
    /// The founder crashes before every sync whose count this divides.
    crashes_every: Option<usize>,
    syncs: usize,
}

fn load(genesis: &Genesis, me: MemberId, disk: MemoryDisk) -> (Journaled<Ceremony>, MemoryDisk) {
    let ceremony = Ceremony::load(
        genesis.clone(),
        me,
        keys(me),
        Amount::from_units(7),
        Arc::clone(&CIRCUITS),
        &disk,
    );
    (Journaled::new(ceremony.unwrap()), disk)
}

fn identity(member: MemberId) -> Identity {
    Identity::from_seed(&(*keys(member).identity_seed()).into())
}

impl Room {
    fn new(secrets: Option<Secrets>) -> Self {
        let (genesis, mut disks, mut batch) =
            (FOUR.genesis.clone(), vec![MemoryDisk::default(); 4], Batch::default());
        secrets.inspect(|secrets| batch.put::<CeremonySecrets>(&(), secrets));
        disks[CHEAT.index()].write(&batch);
        let founders =
            genesis.members().zip(disks).map(|(me, disk)| load(&genesis, me, disk)).collect();
        Self { genesis, founders, clock: Clock::default(), crashes_every: None, syncs: 0 }
    }

    fn step(&mut self, me: MemberId, input: Option<Input>) -> Vec<Effect> {
        let (journal, disk) = &mut self.founders[me.index()];
        let mut effects = match input {
            Some(input) => journal.handle(input, disk, self.clock),
            None => journal.wake(disk, self.clock),
        };
        while let Some(batch) = journal.begin_sync() {
            self.syncs += 1;
            // Every other crash comes after the write, and before anything that waited for it.
            let crash = self
                .crashes_every
                .filter(|every| self.syncs.is_multiple_of(*every))
                .map(|every| (self.syncs / every).is_multiple_of(2));
            if crash != Some(false) {
                disk.write(&batch);
            }
            if crash.is_some() {
                self.founders[me.index()] = load(&self.genesis, me, std::mem::take(disk));
                return effects;
            }
            effects.extend(journal.synced(disk, self.clock));
        }
        effects
    }

    /// Some roll calls and all that follows from them. `replace` rewrites what the cheat says to each.
    fn run(mut self, replace: impl Fn(MemberId, &mut Body)) -> Self {
        let network = self.genesis.network_id();
        for _ in 0..if self.crashes_every.is_some() { 40 } else { 4 } {
            self.clock.uptime = self.clock.uptime + Duration::from_secs(1);
            let mut inputs: VecDeque<_> = self.genesis.members().map(|me| (me, None)).collect();
            while let Some((me, input)) = inputs.pop_front() {
                for effect in self.step(me, input) {
                    let Effect::Transmit(mut transmit) = effect else { continue };
                    if let Ok(Message::Contribution(Contribution {
                        author: CHEAT, mut body, ..
                    })) = Message::decode(&network, &transmit.frame)
                        && me == CHEAT
                    {
                        replace(transmit.to, &mut body);
                        transmit.frame = Message::Contribution(Contribution::sign(
                            &network,
                            CHEAT,
                            &identity(CHEAT),
                            body,
                        ))
                        .encode();
                    }
                    inputs.push_back((transmit.to, Some(Input::Frame(me, transmit.frame))));
                }
            }
        }
        self
    }

    fn progress(&self, founder: usize) -> Progress {
        self.founders[founder].0.machine().progress()
    }

    #[track_caller]
    fn expect_named(&self, offence: Offence) {
        for (founder, (_, disk)) in self.founders[..3].iter().enumerate() {
            assert_eq!(
                self.progress(founder),
                Progress::Aborted(Abort::Cheat(CHEAT, offence.clone())),
                "founder {founder}"
            );
            assert!(disk.get::<GroupKey>(&()).unwrap().is_none());
        }
    }

    /// Each honest founder has the same keys, and a valid certificate of an empty account.
    #[track_caller]
    fn expect_founded(&self) {
        let keys = |disk: &MemoryDisk| {
            (disk.require::<GroupKey>(&()).unwrap(), queries::roster(disk).unwrap())
        };
        let first = keys(&self.founders[0].1);
        for (_, disk) in &self.founders[..3] {
            let (certificate, network) =
                (disk.require::<OwnAccount>(&()).unwrap().certificate, self.genesis.network_id());
            assert!(
                keys(disk) == first && first.0.verifies(&network, &[certificate.signed(&network)])
            );
            assert_eq!(
                (certificate.header.state.root, certificate.note.0.as_bytes()),
                (MEMBERS[0].nullifiers.empty_root(), &[0; 32])
            );
            assert!(disk.get::<CeremonySecrets>(&()).unwrap().is_none());
        }
    }
}

fn secrets(balance: u64) -> Secrets {
    Secrets::generate(&FOUR.genesis, CHEAT, &keys(CHEAT), Amount::from_units(balance), &CIRCUITS)
}

/// The cheat commits to a deal that it has tampered with, and reveals it.
fn dealing(tamper: impl FnOnce(&mut Secrets)) -> Room {
    let mut secrets = secrets(7);
    tamper(&mut secrets);
    Room::new(Some(secrets)).run(|_, _| ())
}

fn wrong_share(receiver: MemberId, signer: MemberId) -> SignedShare {
    let (network, share) = (
        FOUR.genesis.network_id(),
        dkg::deal(&FOUR.genesis.network_id(), CHEAT.voter(), 3, 4).1.remove(0),
    );
    SignedShare {
        signature: identity(signer).sign(&SignedShare::hash(&network, receiver, &share)),
        share,
    }
}

#[test]
fn crashes_before_and_after_each_write_do_not_stop_it() {
    for every in [2, 3, 5] {
        Room { crashes_every: Some(every), ..Room::new(None) }.run(|_, _| ()).expect_founded();
    }
}

#[test]
fn a_bad_deal_is_named() {
    let network = FOUR.genesis.network_id();
    dealing(|secrets| *secrets = self::secrets(OPENING + 1)).expect_named(Offence::OpeningBalance);
    dealing(|secrets| secrets.deal.encryption_key = EncryptionKey::from_bytes([0; 32]))
        .expect_named(Offence::EncryptionKey);
    dealing(|secrets| secrets.deal.dealing = dkg::deal(&network, CHEAT.voter(), 4, 4).0)
        .expect_named(Offence::Dealing(DealingError::WrongDegree));
}

#[test]
fn a_wrong_share_is_proved_to_everyone_and_an_unreadable_one_names_both() {
    let (victim, network) = (MemberId(1), FOUR.genesis.network_id());
    let key = DecryptionKey([101; 32].into()).encryption_key();
    let sealed = |signer| {
        key.seal(
            &SignedShare::context(&network, CHEAT, victim),
            &encode(&wrong_share(victim, signer)),
        )
        .unwrap()
    };
    dealing(|secrets| secrets.deal.sealed_shares[1] = sealed(CHEAT))
        .expect_named(Offence::WrongShare);
    dealing(|secrets| secrets.deal.sealed_shares[1] = sealed(MemberId(0)))
        .expect_named(Offence::UnreadableShare("m1".to_owned()));
}

#[test]
fn a_deal_other_than_the_committed_one_is_named() {
    let other = secrets(7).deal;
    let room = Room::new(None).run(|_, body| {
        if let Body::Deal(deal) = body {
            **deal = other.clone();
        }
    });
    room.expect_named(Offence::BrokenCommitment);
}

#[test]
fn a_founder_that_tells_two_stories_is_named() {
    let (network, other) = (FOUR.genesis.network_id(), secrets(7).deal);
    let room = Room::new(None).run(|to, body| match body {
        Body::Commit(hash) if to == MemberId(0) => *hash = other.hash(&network, CHEAT),
        Body::Deal(deal) if to == MemberId(0) => **deal = other.clone(),
        _ => {}
    });
    room.expect_named(Offence::Equivocation);
}

#[test]
fn a_false_accuser_and_a_forged_transcript_are_named() {
    let verdict = |forge: &dyn Fn(&mut Body)| {
        Room::new(None).run(|_, body| {
            if matches!(body, Body::Accept(_)) {
                forge(body)
            }
        })
    };
    let accusation = Body::Accuse { dealer: MemberId(0), share: Some(wrong_share(CHEAT, CHEAT)) };
    verdict(&|body| *body = accusation.clone()).expect_named(Offence::FalseAccusation);
    let forge = |body: &mut Body| {
        if let Body::Accept(commitments) = body {
            commitments[0].0 = Hash::from_bytes([1; 32]);
        }
    };
    verdict(&forge).expect_named(Offence::ForgedTranscript);
    verdict(&|body| *body = Body::Accept(Vec::new())).expect_named(Offence::ForgedTranscript);
}

#[test]
fn an_accuser_whose_share_is_valid_is_named() {
    let (dealer, network) = (MemberId(0), FOUR.genesis.network_id());
    let secrets = Secrets::generate(&FOUR.genesis, dealer, &keys(dealer), Amount::ZERO, &CIRCUITS);
    let context = SignedShare::context(&network, dealer, CHEAT);
    let opened =
        DecryptionKey([103; 32].into()).open(&context, &secrets.deal.sealed_shares[CHEAT.index()]);
    let share: SignedShare = decode(&opened.unwrap()).unwrap();

    let (mut room, mut disk, mut batch) =
        (Room::new(None), MemoryDisk::default(), Batch::default());
    batch.put::<CeremonySecrets>(&(), &secrets);
    disk.write(&batch);
    room.founders[dealer.index()] = load(&FOUR.genesis, dealer, disk);
    let room = room.run(|_, body| {
        if matches!(body, Body::Accept(_)) {
            *body = Body::Accuse { dealer, share: Some(share.clone()) };
        }
    });
    room.expect_named(Offence::FalseAccusation);
}

/// The others may have finished by then, and one that gave up would have no account.
#[test]
fn a_founder_that_has_certified_carries_on_past_a_cheat() {
    let room = Room::new(None).run(|to, body| {
        if to == MemberId(0) && matches!(body, Body::Certify(_)) {
            *body = Body::Commit(Hash::from_bytes([1; 32]));
        }
    });
    assert_eq!(
        room.founders[0].0.machine().problem(CHEAT),
        Some(Offence::Equivocation.to_string())
    );
    assert!(matches!(room.progress(0), Progress::Running(..) | Progress::Finished(_)));
    room.run(|_, _| ()).expect_founded();
}

/// A founder has no say in its first header but its balance and key: shares of another are left out.
#[test]
fn bad_shares_of_the_genesis_certificates_are_left_out() {
    let room = Room::new(None).run(|_, body| {
        if let Body::Certify(shares) = body {
            shares.rotate_left(1);
        }
    });
    room.expect_founded();
}

#[test]
fn a_contribution_in_another_s_name_is_ignored() {
    let (mut room, network) = (Room::new(None), FOUR.genesis.network_id());
    for author in [1, 9] {
        let forged = Contribution::sign(
            &network,
            MemberId(author),
            &identity(CHEAT),
            Body::Commit(Hash::from_bytes([1; 32])),
        );
        room.step(MemberId(0), Some(Input::Frame(CHEAT, Message::Contribution(forged).encode())));
    }
    room.run(|_, _| ()).expect_founded();
}

#[test]
fn nothing_starts_while_a_founder_has_another_genesis() {
    let mut room = Room::new(None);
    room.founders[3] = load(&genesis(4, 3), CHEAT, MemoryDisk::default());
    let room = room.run(|_, _| ());
    assert_eq!(room.progress(0), Progress::Gathering(vec![CHEAT]));
    assert!(room.founders[0].0.machine().problem(CHEAT).unwrap().contains("another genesis"));
    assert_eq!(room.founders[0].1.rows().count(), 0);
}

#[test]
fn a_running_node_serves_the_transcript_and_a_founder_that_lost_its_data_stops() {
    let roll = Message::Roll(Roll { network: FOUR.genesis.network_id(), held: vec![0b0111; 4] });
    assert_eq!(sent(&gate(0, &FOUR.disks[0]).hear(3, &roll)).len(), 4);

    let mut room = Room::new(None);
    (0..3).for_each(|i| {
        room.founders[usize::from(i)] =
            load(&FOUR.genesis, MemberId(i), FOUR.disks[usize::from(i)].clone())
    });
    assert_eq!(room.run(|_, _| ()).progress(3), Progress::Aborted(Abort::AlreadyTookPart));
}
