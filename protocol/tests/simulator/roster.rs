//! Newcomers, and operators who change the roster.

use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::circuit::CircuitProof;
use qaat_crypto::commitment::{BalanceOpening, NullifierKey};
use qaat_crypto::domain::NetworkId;
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::identity::IdentityKey;
use qaat_protocol::admission::{self, Admission, Progress};
use qaat_protocol::council::{self, RosterCommand};
use qaat_protocol::effect::Effect;
use qaat_protocol::invite::Invite;
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::relay;
use qaat_protocol::roster::{Change, Edit, JoinRequest, Tenure};
use qaat_protocol::store::records::{AccountSecrets, Applicant};
use qaat_protocol::store::tables::GroupKey;
use qaat_protocol::store::{Batch, MemoryDisk, Tables};
use qaat_protocol::time::{Clock, Uptime};
use rand::Rng;
use rand::seq::{IteratorRandom, SliceRandom};

use crate::clients::UNHEEDED;
use crate::common::{CIRCUITS, keys};
use crate::node::{Node, Part, UNSEATED};
use crate::world::{Event, World};

/// Newcomers' keys are made from numbers that no founder has.
const FIRST_SEED: u16 = 20;

#[derive(Default)]
pub struct Operators {
    /// The changes that are being approved, each with the count of decisions that it follows.
    wanted: Vec<(Change, u32)>,
    newcomers: Vec<(usize, JoinRequest)>,
}

/// A real proof is random, so the model has none: one seed must give one roster.
fn applicant(network: NetworkId, seed: MemberId, is_real: bool) -> Applicant {
    let secret = |part: u8| std::array::from_fn(|i| [seed.0 as u8, part][i % 2]).into();
    let secrets = AccountSecrets {
        nullifier_key: NullifierKey(secret(1)),
        balance: BalanceOpening { units: 0, blind: secret(2) },
        decryption_key: DecryptionKey(secret(3)),
    };
    let (name, address) = (format!("n{}", seed.0), format!("n{}:1", seed.0));
    let (names, keys) = ((&*name, Some(&*address)), keys(seed));
    let AccountSecrets { nullifier_key, balance, decryption_key } = &secrets;
    let encryption_key = decryption_key.encryption_key();
    let request = if is_real {
        JoinRequest::new(network, &keys, names, (nullifier_key, balance, encryption_key), &CIRCUITS)
    } else {
        let opening = (balance.commit(nullifier_key), encryption_key);
        JoinRequest::sign(network, &keys, names, opening, CircuitProof(Vec::new()))
    };
    Applicant { request: request.unwrap(), secrets }
}

impl World {
    /// Starts a newcomer's node, with its first backup. Returns its place and the edit that adds it.
    pub fn invite(&mut self) -> (usize, Edit) {
        let seed = MemberId(FIRST_SEED + self.operators.newcomers.len() as u16);
        let group_key = self.nodes[0].disk.require::<GroupKey>(&()).unwrap();
        let invite = Invite::new(self.genesis.clone(), group_key, Arc::clone(self.oracle.roster()));
        let (applicant, mut batch, mut disk) = (
            applicant(self.genesis.network_id(), seed, self.real.is_some()),
            Batch::default(),
            MemoryDisk::default(),
        );
        applicant.write(&invite, || self.rng.r#gen::<[u8; 32]>().into(), &mut batch);
        disk.write(&batch);
        let (at, machine) = (self.nodes.len(), self.next_machine());
        self.nodes.push(Node::new(UNSEATED, seed, machine, disk));
        self.operators.newcomers.push((at, applicant.request.clone()));
        self.back_up(at);
        self.start(at);
        (at, Edit::Add(Box::new(applicant.request)))
    }

    pub fn seat_newcomers(&mut self) {
        for node in self.nodes.iter_mut().filter(|node| node.id == UNSEATED) {
            let request = &self.operators.newcomers[usize::from(node.seed.0 - FIRST_SEED)].1;
            if let Some(id) = self.oracle.roster().named(request.name()) {
                assert_eq!(
                    self.oracle.roster().seats[id.index()].identity_key,
                    IdentityKey::from_bytes(keys(node.seed).identity_key())
                );
                node.id = id;
            }
        }
    }

    pub fn start_admission(&mut self, at: usize, member: Participant) {
        let node = &mut self.nodes[at];
        node.admission = Admission::load(member, &node.disk).unwrap().map(Journaled::new);
    }

    /// One step of a newcomer that waits. Its node starts once it is admitted.
    pub fn admit(&mut self, at: usize, event: Event) {
        let clock =
            Clock { uptime: Uptime(Duration::from_millis(self.now_ms)), ..Clock::default() };
        let Node { admission: Some(journal), disk, .. } = &mut self.nodes[at] else { return };
        let is_alarm = matches!(event, Event::Alarm(_));
        let mut effects = match event {
            Event::Input(Effect::Relay(relay::Input::Connected(peer))) => {
                journal.handle(admission::Input::Connected(peer), disk, clock)
            }
            Event::Input(Effect::Relay(relay::Input::Frame(from, frame))) => {
                journal.handle(admission::Input::Frame(from, frame), disk, clock)
            }
            _ => journal.wake(disk, clock),
        };
        while let Some(batch) = journal.begin_sync() {
            disk.write(&batch);
            effects.extend(journal.synced(disk, clock));
        }
        let progress = journal.machine().progress();
        effects.into_iter().for_each(|effect| self.perform(at, effect));
        if is_alarm {
            self.schedule(500, at, Event::Alarm(Part::Relay));
        }
        if let Progress::Admitted(id) = progress {
            assert_eq!(id, self.nodes[at].id);
            self.oracle.count("newcomers admitted");
            self.crash(at);
            self.start(at);
            (0..self.nodes.len()).for_each(|other| self.connect(at, other));
        }
    }

    pub fn approve(&mut self, at: usize, change: &Change) {
        let command = RosterCommand::Approve { change: change.clone(), force: true };
        self.perform(at, council::Input::Request(UNHEEDED, command).into());
    }

    /// Has every operator approve a change, until the roster shows all of it.
    pub fn change(&mut self, edits: Vec<Edit>) {
        let (change, decisions) = (Change::from(edits), self.oracle.roster().decisions);
        self.operators.wanted.push((change, decisions));
        self.run_until("the change is made", |world| {
            world.approve_wanted(1.0);
            world.connect_running();
            !world.is_changing()
        });
    }

    /// Admits accounts that do not vote, and returns their places, oldest first.
    pub fn admit_wallets(&mut self, count: usize) -> Vec<usize> {
        let (mut places, adds): (Vec<_>, Vec<_>) = (0..count).map(|_| self.invite()).unzip();
        self.change(adds);
        self.run_until("they are admitted", |world| {
            world.connect_running();
            places.iter().all(|&at| world.nodes[at].process.is_some())
        });
        places.sort_by_key(|&at| self.nodes[at].id);
        places
    }

    pub fn remove(&mut self, at: usize) {
        let name = self.oracle.roster().seats[self.nodes[at].id.index()].name.clone();
        self.change(vec![Edit::Remove(name)]);
    }

    pub fn connect_running(&mut self) {
        (0..self.nodes.len()).for_each(|a| (0..a).for_each(|b| self.connect(b, a)));
    }

    /// Whether an operator's change may still be made.
    pub fn is_changing(&self) -> bool {
        let roster = self.oracle.roster();
        !roster.sequels.is_empty()
            || self.operators.wanted.iter().any(|&(_, decisions)| decisions == roster.decisions)
    }

    /// Each operator whose node has the right roster approves each wanted change, with this chance.
    pub fn approve_wanted(&mut self, chance: f64) {
        let decisions = self.oracle.roster().decisions;
        self.operators.wanted.retain(|&(_, follows)| follows == decisions);
        for (change, _) in self.operators.wanted.clone() {
            for at in 0..self.nodes.len() {
                let known = self.nodes[at]
                    .process
                    .as_ref()
                    .map(|process| process.council.machine().roster().decisions);
                if known == Some(decisions)
                    && !self.nodes[at].is_replaced
                    && self.rng.gen_bool(chance)
                {
                    self.approve(at, &change);
                }
            }
        }
    }

    /// Thinks of a change that leaves `voters` voters.
    pub fn want_change(&mut self, voters: usize) {
        let roster = Arc::clone(self.oracle.roster());
        if !roster.sequels.is_empty() || self.operators.wanted.len() >= 2 {
            return;
        }
        let name = |member: MemberId| roster.seats[member.index()].name.clone();
        let tenure = |member: &MemberId| roster.seats[member.index()].tenure;
        let swaps = usize::from(self.rng.gen_ratio(1, 3));
        let (present, mut edits) = (roster.term.voters.len(), Vec::new());
        // The first founder stays, so that there is someone to pay in the end.
        let leavers =
            roster.voters().choose_multiple(&mut self.rng, present.saturating_sub(voters) + swaps);
        for &leaver in &leavers {
            let stays =
                leaver == MemberId(0) || self.archive_limit == 0 || self.rng.gen_ratio(2, 3);
            edits.push(if stays { Edit::Demote(name(leaver)) } else { Edit::Remove(name(leaver)) });
        }
        let mut idle: Vec<_> = roster
            .members()
            .filter(|member| !roster.is_voter(*member) && tenure(member) == Tenure::Active)
            .filter(|member| !self.adversary.wallets.contains(member))
            .collect();
        idle.shuffle(&mut self.rng);
        for _ in 0..voters + leavers.len() - present {
            let promoted = idle.pop().map(name).unwrap_or_else(|| {
                let (_, edit) = self.invite();
                edits.push(edit.clone());
                edit.name().to_owned()
            });
            edits.push(Edit::Promote(promoted));
        }
        let bystander =
            idle.pop().filter(|&member| member != MemberId(0) && self.archive_limit > 0);
        match (self.rng.gen_range(0..4), bystander) {
            (0, Some(member)) => edits.push(Edit::Leave(name(member))),
            (1, Some(member)) => edits.push(Edit::Remove(name(member))),
            (2, _) => edits.push(self.invite().1),
            _ if edits.is_empty() => edits.push(self.invite().1),
            _ => {}
        }
        self.operators.wanted.push((edits.into(), roster.decisions));
        self.approve_wanted(0.8);
    }

    /// The operators give up on whatever has not been chosen.
    pub fn withdraw_wanted(&mut self) {
        for (change, _) in std::mem::take(&mut self.operators.wanted) {
            let id = change.id(&self.genesis.network_id());
            for at in 0..self.nodes.len() {
                self.perform(
                    at,
                    council::Input::Request(UNHEEDED, RosterCommand::Withdraw(id)).into(),
                );
            }
        }
    }
}
