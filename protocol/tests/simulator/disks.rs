//! Backups, lost disks, and old machines that come back.

use std::collections::{BTreeMap, BTreeSet};

use qaat_crypto::identity::IdentityKey;
use qaat_protocol::history::{History, Query, Transfer, TransferStatus};
use qaat_protocol::member::MemberId;
use qaat_protocol::prover::Command;
use qaat_protocol::relay::Standing;
use qaat_protocol::store::tables::{Contacts, Recovery, Shares, VotesByAccount};
use qaat_protocol::store::{Batch, MemoryDisk, Table, Tables, backup};
use qaat_protocol::time::Timestamp;
use rand::Rng;

use crate::world::World;

#[derive(Clone)]
pub struct Backup {
    rows: MemoryDisk,
    revokes: bool,
}

#[derive(Default)]
pub struct Disks {
    /// Each node's backups that are not revoked, oldest first.
    pub backups: BTreeMap<usize, Vec<Backup>>,
    /// The nodes that count as faults, because they have lost a disk.
    pub lost: BTreeSet<usize>,
    /// The final transfers that each node had on the disks that it lost.
    shown: BTreeMap<usize, Vec<Transfer>>,
    /// The ledger that each node had on each of those.
    pub ledgers: BTreeMap<usize, Vec<Vec<qaat_protocol::history::LedgerEntry>>>,
}

/// The rows of `disk` in these tables.
fn extract(disk: &MemoryDisk, tables: &[u8]) -> MemoryDisk {
    let (mut batch, mut copy) = (Batch::default(), MemoryDisk::default());
    for (key, value) in disk.rows().filter(|(key, _)| tables.contains(&key[0])) {
        batch.put_row((key.to_vec(), value.to_vec().into()));
    }
    copy.write(&batch);
    copy
}

impl World {
    /// Takes a backup, if it would restore everything.
    pub fn back_up(&mut self, at: usize) -> Option<Backup> {
        let node = &self.nodes[at];
        let mark = backup::mark(&node.disk, Timestamp::from_unix_ms(self.now_ms)).unwrap().ok()?;
        // No archive has a parcel with no seal, so a backup must have read them all.
        let has_read = |founder: MemberId| {
            let read =
                node.disk.get::<Contacts>(&founder).unwrap().map_or(0, |contact| contact.read);
            founder == node.id
                || self.oracle.first_sealed.get(&founder).is_some_and(|&first| read >= first)
        };
        if node.roster().began_unsealed && !self.genesis.members().all(has_read) {
            return None;
        }
        let taken = Backup { rows: extract(&node.disk, &backup::TABLES), revokes: false };
        self.disks.backups.entry(at).or_default().push(taken.clone());
        self.command(at, Command::NoteBackup(mark));
        Some(taken)
    }

    /// The rest of a revocation, once the node has made its next secrets.
    pub fn revoke_with(&mut self, at: usize, key: IdentityKey) {
        let holds_key = |mark: &qaat_protocol::store::records::BackupMark| mark.keys.contains(&key);
        if backup::mark(&self.nodes[at].disk, Timestamp::default())
            .unwrap()
            .is_ok_and(|mark| holds_key(&mark))
            && let Some(taken) = self.back_up(at)
        {
            self.disks.backups.insert(at, vec![Backup { revokes: true, ..taken }]);
            self.command(at, Command::Revoke(key));
            self.oracle.count("revocations");
        }
    }

    pub fn history(&self, at: usize) -> Vec<Transfer> {
        let node = &self.nodes[at];
        if node.disk.has::<qaat_protocol::store::tables::Application>(&()).unwrap() {
            return Vec::new();
        }
        let (history, mut query) =
            (History::new(self.genesis.clone(), node.id, node.roster()), Query::default());
        let mut transfers = Vec::new();
        loop {
            let page = history.page(&node.disk, &query).unwrap();
            transfers.extend(page.transfers);
            query.cursor = page.next_cursor;
            if query.cursor.is_none() {
                return transfers;
            }
        }
    }

    /// Replaces a node's disk with a backup, and starts it. Returns where its old machine is kept.
    pub fn recover_from(&mut self, at: usize, backup: &Backup) -> usize {
        self.crash(at);
        let is_final = |transfer: &Transfer| {
            !transfer.status.is_pending() && transfer.status != TransferStatus::Cancelled
        };
        let shown = self.history(at).into_iter().filter(is_final);
        self.disks.shown.entry(at).or_default().extend(shown);
        self.remember_ledger(at);
        let mut old = self.nodes[at].copy(self.nodes[at].machine);
        old.is_replaced = true;
        self.nodes.push(old);

        let mut disk = backup.rows.clone();
        disk.write(
            &backup::restore(&disk, &self.rng.r#gen::<[u8; 32]>().into(), backup.revokes).unwrap(),
        );
        (self.nodes[at].disk, self.nodes[at].machine) = (disk, self.next_machine());
        if backup.revokes {
            self.disks.backups.insert(at, vec![backup.clone()]);
        }
        self.disks.lost.insert(at);
        self.clients.forget_answers(at);
        self.oracle.count("disks lost");
        self.start(at);
        self.nodes.len() - 1
    }

    /// The same, from a backup of any age.
    pub fn lose_disk(&mut self, at: usize) -> Option<usize> {
        let backups = self.disks.backups.get(&at)?;
        let backup = backups[self.rng.gen_range(0..backups.len())].clone();
        Some(self.recover_from(at, &backup))
    }

    /// An old machine is switched on, and takes some of its successor's connections.
    pub fn revive(&mut self, old: usize) {
        let id = self.nodes[old].id;
        self.oracle.doubled.insert(id);
        self.oracle.count("old machines back");
        if !self.nodes[old].is_up() {
            self.start(old);
        }
        let all = 0..self.nodes.len();
        let alike: Vec<_> = all.clone().filter(|&at| self.nodes[at].id == id).collect();
        for other in all {
            if self.rng.gen_ratio(3, 4) {
                alike.iter().for_each(|&at| self.disconnect(at, other));
                self.connect(old, other);
            }
        }
    }

    /// A Byzantine twin bids for a new incarnation, and keeps its share and its twin.
    pub fn abuse_incarnation(&mut self, at: usize) {
        if backup::mark(&self.nodes[at].disk, Timestamp::default()).unwrap().is_ok() {
            self.crash(at);
            let tables = [&backup::TABLES[..], &[Shares::PREFIX]].concat();
            let mut disk = extract(&self.nodes[at].disk, &tables);
            disk.write(&backup::restore(&disk, &[0; 32].into(), false).unwrap());
            self.nodes[at].disk = disk;
            self.oracle.count("incarnations abused");
            self.start(at);
        }
    }

    pub fn is_recovering(&self, at: usize) -> bool {
        self.nodes[at].disk.has::<Recovery>(&()).unwrap()
    }

    pub fn is_halted(&self, at: usize) -> bool {
        let standing =
            self.nodes[at].process.as_ref().map(|process| process.relay.machine().standing());
        matches!(standing, Some(Standing::OldData(_) | Standing::Superseded(_)))
    }

    /// Whether every honest voter of the latest term has its share, and has inherited.
    pub fn is_handed_over(&self) -> bool {
        let roster = self.oracle.roster();
        let mut voters = self
            .current()
            .filter(|&at| roster.is_voter(self.nodes[at].id))
            .map(|at| self.nodes[at].voter_status());
        voters.all(|voter_status| voter_status.is_voting && voter_status.term == roster.term.number)
    }

    /// A lost disk stops counting once the handover to its next term has ended.
    pub fn forgive_lost_disks(&mut self) {
        // An old machine that got the better of its successor costs that one its share too.
        let is_overtaken = |at: usize| {
            let (id, own) = (self.nodes[at].id, self.nodes[at].voter_status().incarnation);
            let known =
                self.nodes.iter().filter_map(|node| node.disk.get::<VotesByAccount>(&id).unwrap());
            known.into_iter().any(|account_votes| account_votes.floor > own) || self.is_halted(at)
        };
        let is_over = |&at: &usize| {
            !(self.is_recovering(at) || is_overtaken(at))
                || !self.oracle.roster().is_member(self.nodes[at].id)
        };
        if self.is_handed_over() && !self.is_changing() && self.disks.lost.iter().all(is_over) {
            self.retire_old_machines();
            self.disks.lost.clear();
        }
    }

    pub fn retire_old_machines(&mut self) {
        for at in 0..self.nodes.len() {
            if self.nodes[at].is_replaced && self.nodes[at].is_up() {
                self.crash(at);
            }
        }
    }

    /// Whether each node has every final transfer that a lost disk of its had, under the same id.
    /// Panics if one has changed.
    pub fn has_every_transfer_back(&self) -> bool {
        let facts = |it: &Transfer| {
            (
                it.direction,
                it.from.clone(),
                it.to.clone(),
                it.amount,
                it.memo.clone(),
                it.sequence_number,
            )
        };
        self.disks.shown.iter().filter(|(at, _)| self.current().any(|other| other == **at)).all(
            |(&at, shown)| {
                let node = &self.nodes[at];
                let history = History::new(self.genesis.clone(), node.id, node.roster());
                shown.iter().all(|before| {
                    let found = history.transfer(&node.disk, before.id).unwrap();
                    assert!(
                        found.iter().all(|after| facts(after) == facts(before)),
                        "a transfer has changed"
                    );
                    found.is_some_and(|after| {
                        history.receipt(&node.disk, after.id).unwrap().is_ok() == after.has_details
                    })
                })
            },
        )
    }
}
