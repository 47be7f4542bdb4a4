//! Revoking backups, and taking them automatically.

use std::fs;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use actix::System;
use qaat_actors::{BackupOptions, BackupSchedule, Mode, NetworkId};
use qaat_net::{Bytes, Event, Lane, MemoryTransport, PeerId, SendError, Transport};
use qaat_protocol::wire::{Message, QuorumMessage};

use crate::PATIENCE;
use crate::network::{Network, until};

/// Loses whatever would show the voters a certified update, until it is mended.
struct Lossy(MemoryTransport, NetworkId, Arc<AtomicBool>);

impl Transport for Lossy {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        let is_lost = match Message::decode(&self.1, &frame).unwrap() {
            Message::Quorum { message, .. } => matches!(
                message,
                QuorumMessage::Certified(..)
                    | QuorumMessage::Exhibit(..)
                    | QuorumMessage::Anchors { .. }
            ),
            message => matches!(message, Message::Parcels(_)),
        };
        if is_lost && !self.2.load(Ordering::SeqCst) {
            Ok(())
        } else {
            self.0.send(to, lane, frame)
        }
    }

    fn poll_event(&mut self, task: &mut Context<'_>) -> Poll<Option<Event>> {
        self.0.poll_event(task)
    }
}

#[test]
fn a_revocation_is_done_only_once_a_quorum_holds_it() {
    System::new().block_on(async {
        let (mut network, place) = (Network::start(Mode::Lazy).await, tempfile::tempdir().unwrap());
        let is_mended = Arc::new(AtomicBool::new(false));
        let restart = async |network: &mut Network| {
            network.stop(0).await;
            let (hub, id) = (network.hub.join(network.peer(0)), network.genesis.network_id());
            network.run_on(0, Mode::Lazy, Lossy(hub, id, Arc::clone(&is_mended)));
        };
        restart(&mut network).await;
        let options = BackupOptions::default().revoking_older(true);
        network.node(0).back_up(&place.path().join("new"), options).await.unwrap();
        until("it is certified", || network.node(0).status().rotation.epoch == 1).await;
        for _ in 0..2 {
            assert!(!network.node(0).await_revocation(Duration::ZERO).await);
            let wait = network.node(0).status().recovery.revocation_wait.unwrap();
            assert!(wait.contains("too few voters have said that they hold it"), "{wait}");
            restart(&mut network).await;
        }

        is_mended.store(true, Ordering::SeqCst);
        restart(&mut network).await;
        assert!(network.node(0).await_revocation(PATIENCE).await);
    });
}

#[test]
fn a_missing_directory_is_not_made_and_an_undeletable_backup_costs_no_other() {
    System::new().block_on(async {
        let (network, place) = (Network::start(Mode::Lazy).await, tempfile::tempdir().unwrap());
        let unmounted = place.path().join("unmounted");
        actix::spawn(network.node(1).clone().keep_backups(BackupSchedule::new(&unmounted)));
        let failure = || network.node(1).status().recovery.backup_failure;
        until("it fails", || failure().is_some()).await;
        assert!(failure().unwrap().contains("does not exist") && !unmounted.exists());

        let id = network.genesis.network_id().to_string();
        let old = [1, 2, 3].map(|day| {
            place.path().join(format!("m0-{}-2020010{day}T000000.000Z.backup", &id[..8]))
        });
        // Not even root can delete a directory as a file.
        fs::create_dir(&old[1]).unwrap();
        [&old[0], &old[2]].into_iter().for_each(|file| fs::write(file, "").unwrap());
        let mut schedule = BackupSchedule::new(place.path());
        schedule.keep = NonZeroUsize::new(2).unwrap();
        actix::spawn(network.node(0).clone().keep_backups(schedule));
        let recovery = || network.node(0).status().recovery;
        until("it says so", || recovery().pruning_failure.is_some()).await;
        let recovery = recovery();
        assert!(recovery.warning().unwrap().contains("20200102T"));
        assert_eq!((recovery.backup_failure, recovery.backups_share_disk), (None, true));
        assert_eq!(old.map(|file| file.exists()), [false, true, true]);
    });
}
