//! The actors on real databases, through the handle.

mod backups;
mod clock;
mod followers;
mod network;

use std::pin::pin;
use std::time::Duration;

use actix::System;
use futures_util::StreamExt;
use network::{Network, OPENING, order, until};
use qaat_actors::{
    Direction, Error, Event, IdempotencyKey, Memo, Mode, NotReady, Query, RotationError,
    RotationPhase, Stage, TransferStatus,
};
use qaat_crypto::domain::Hash;
use qaat_protocol::member::MemberId;
use qaat_protocol::store::Batch;
use qaat_protocol::store::tables::BucketNodes;
use qaat_storage::Database;

const PATIENCE: Duration = Duration::from_secs(60);

#[test]
fn money_received_is_spent_on_and_survives_a_restart() {
    System::new().block_on(async {
        let mut network = Network::start(Mode::Lazy).await;
        let key = || IdempotencyKey::new("once").ok();
        let paid = network.node(0).pay(order(1, 700), key()).await.unwrap();
        assert_eq!((paid.status, paid.sequence_number), (TransferStatus::Committed, Some(1)));
        network.expect_balance(1, 1700).await;
        assert_eq!(network.node(1).status().sequence_number, 0, "receiving causes no update");
        network.pay(1, 2, 1700).await;
        network.pay(0, 0, 300).await;
        network.pay(3, 0, 0).await;

        for i in 0..4 {
            network.stop(i).await;
        }
        (0..4).for_each(|i| network.run(i, Mode::Lazy));
        let again = network.node(0).submit(vec![order(1, 700)], key()).await.unwrap();
        assert!(again.replayed && again.transfers == [paid]);
        assert_eq!(
            network.node(0).submit(vec![order(1, 1)], key()).await,
            Err(Error::IdempotencyConflict)
        );
        assert!(matches!(
            network.node(1).submit(vec![order(0, 1)], None).await,
            Err(Error::InsufficientFunds { .. })
        ));
        network.expect_balance(2, 2700).await;
        network.pay(2, 3, 2700).await;
        network.pay(0, 3, 300).await;
        network.expect_balance(3, 4 * OPENING).await;
    });
}

#[test]
fn a_batch_is_netted_and_each_payment_has_its_own_receipt() {
    System::new().block_on(async {
        let network = Network::start(Mode::Lazy).await;
        let orders = (0..30).map(|i| {
            order(1 + i % 3, i as u64).with_memo(Memo::new(&format!("Invoice {i}.")).unwrap())
        });
        let accepted = network.node(0).submit(orders.collect(), None).await.unwrap();
        let paid = network.node(0).settle(accepted.transfers, PATIENCE).await;
        let update = network.node(0).status().recent.remove(0);
        assert_eq!(
            (update.sequence_number, update.shape, update.payments, update.notes_out),
            (1, 3, 30, 3)
        );
        network.expect_balance(2, OPENING + (1..30).step_by(3).sum::<u64>()).await;

        let (mut query, mut amounts) = (Query::default(), Vec::new());
        query.limit = 5;
        for is_last in [false, true] {
            let page = network.node(2).transfers(query.clone()).await.unwrap();
            amounts.extend(page.transfers.iter().map(|transfer| transfer.amount.units()));
            query.cursor = page.next_cursor;
            assert_eq!(query.cursor.is_none(), is_last);
        }
        assert_eq!(amounts, [28, 25, 22, 19, 16, 13, 10, 7, 4, 1]);

        query.search = Some("invoice 13.".to_owned());
        let [received] =
            network.node(2).transfers(query).await.unwrap().transfers.try_into().unwrap();
        let receipt = network.node(2).receipt(received.id).await.unwrap();
        assert_eq!(receipt, network.node(0).receipt(paid[13].id).await.unwrap());
        let proven = receipt.verify(&network.node(3).network_file()).unwrap();
        assert_eq!(
            (&*proven.from, &*proven.to, proven.amount.units(), proven.memo.as_str()),
            ("m0", "m2", 13, "Invoice 13.")
        );
        assert_eq!(network.node(3).transfer(received.id).await, Err(Error::NotFound));
    });
}

#[test]
fn events_follow_a_payment_and_resume_where_they_left_off() {
    System::new().block_on(async {
        let network = Network::start(Mode::Immediate).await;
        let (sent, received) = (network.node(0).events(None), network.node(1).events(None));
        let updates = network.node(0).updates(None);
        network.pay(0, 1, 5).await;
        let status = async |(id, event)| match event {
            Event::Transfer(transfer) => Some((id, transfer.direction, transfer.status.name())),
            _ => None,
        };
        let sent: Vec<_> = sent.filter_map(status).take(4).collect().await;
        assert_eq!(
            sent.iter().map(|event| event.2).collect::<Vec<_>>(),
            ["queued", "proving", "collecting", "committed"]
        );
        let received: Vec<_> =
            received.filter_map(status).take(2).map(|event| (event.1, event.2)).collect().await;
        assert_eq!(received, [(Direction::In, "received"), (Direction::In, "redeemed")]);
        let resumed: Vec<_> =
            network.node(0).events(Some(sent[1].0)).filter_map(status).take(2).collect().await;
        assert_eq!(resumed, sent[2..]);
        assert_eq!(
            pin!(network.node(1).events(Some(sent[1].0))).next().await.unwrap().1,
            Event::Gap
        );

        let (mut updates, mut stages) = (pin!(updates), Vec::new());
        while stages.last() != Some(&Stage::Certified) {
            let Event::Update(update) = updates.next().await.unwrap().1 else {
                panic!("not an update")
            };
            assert!(update.stage != Stage::Certified || update.voters.len() >= 3);
            stages.push(update.stage);
        }
        stages.dedup();
        assert_eq!(stages, [Stage::Witness, Stage::Proof, Stage::Votes, Stage::Certified]);
    });
}

#[test]
fn a_rotation_waits_for_an_absent_member_and_loses_nothing() {
    System::new().block_on(async {
        let network = Network::start(Mode::Lazy).await;
        let owner = network.node(0);
        network.pay(1, 0, 10).await;
        network.expect_balance(0, 1010).await;
        network.cut_at_next_proposal(3);
        let late = network.node(3).submit(vec![order(0, 20)], None).await.unwrap();
        until("it is alone with a proposal that pays the old epoch", || {
            let status = network.node(3).status();
            status.in_flight.is_some_and(|update| update.stage == Stage::Votes)
                && matches!(status.ready, Err(NotReady::NoQuorum { reachable: 1, .. }))
        })
        .await;

        assert!(owner.await_epoch(owner.rotate().await.unwrap(), PATIENCE).await);
        until("only one member is awaited", || {
            owner.status().rotation.waiting_for == ["m3".into()]
        })
        .await;
        assert_eq!(owner.rotate().await, Err(Error::Rotation(RotationError::StillClosing)));
        let kept = network.pay(0, 1, 1).await;
        network.pay(2, 0, 30).await;

        network.hub.restore(network.peer(3));
        network.node(3).settle(late.transfers, PATIENCE).await;
        until("the old epoch is closed", || {
            owner.status().rotation.phase == RotationPhase::Settled
        })
        .await;
        network.expect_balance(0, 1059).await;
        assert_eq!(owner.transfers(Query::default()).await.unwrap().transfers.len(), 4);
        owner.drop_history().await.unwrap();
        assert_eq!(owner.transfers(Query::default()).await.unwrap().transfers.len(), 3);
        assert!(owner.receipt(kept.id).await.unwrap().verify(&owner.network_file()).is_ok());
        network.pay(0, 3, 1059).await;
        network.expect_balance(3, 2039).await;
    });
}

#[test]
fn a_node_that_cannot_build_its_update_is_not_ready() {
    System::new().block_on(async {
        let mut network = Network::start(Mode::Lazy).await;
        network.stop(0).await;
        let owner = qaat_actors::owner(&network.genesis, MemberId(0));
        let (database, mut damage) =
            (Database::open(&network.data_dir(0), &owner).unwrap(), Batch::default());
        (0..8).for_each(|node| damage.put::<BucketNodes>(&(0, node), &Hash::from_bytes([1; 32])));
        database.write(&damage).unwrap();
        database.close();

        network.run(0, Mode::Lazy);
        network.node(0).submit(vec![order(1, 1)], None).await.unwrap();
        until("it says so", || matches!(network.node(0).ready(), Err(NotReady::CannotBuild(_))))
            .await;
        assert!(network.node(0).status().alerts[0].detail.contains("could not be built"));
    });
}
