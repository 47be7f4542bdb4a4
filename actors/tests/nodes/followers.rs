//! Where followers of the ledger begin, when their host changes them.

use actix::System;
use qaat_actors::{ConditionKind, Error, FollowFrom, Follower, Mode, RotationPhase};
use qaat_protocol::member::MemberId;
use qaat_protocol::store::tables::Followers;
use qaat_protocol::store::{Batch, Tables};
use qaat_storage::Database;

use crate::network::{Network, until};

/// Starts just these followers of member 0, each to begin now.
async fn only<const N: usize>(network: &Network, names: [&str; N]) -> [Follower; N] {
    let wanted = names.map(|name| (name, name, FollowFrom::Now));
    network.node(0).follow_all(&wanted).await.unwrap().try_into().ok().unwrap()
}

async fn next(follower: &mut Follower) -> u64 {
    follower.peek().await.unwrap().transfer.amount.units()
}

#[test]
fn a_follower_under_a_new_name_takes_over_from_one_that_is_gone() {
    System::new().block_on(async {
        let network = Network::start(Mode::Lazy).await;
        network.pay(0, 1, 1).await;
        only(&network, ["old"]).await;
        let second = network.pay(0, 1, 2).await;
        only(&network, []).await;
        let [mut renamed] = only(&network, ["renamed"]).await;
        assert_eq!(next(&mut renamed).await, 2);
        drop(renamed);

        // Neither one that has a successor nor one that only lags draws a new one back.
        let [mut added, mut renamed] = only(&network, ["added", "renamed"]).await;
        network.pay(0, 1, 3).await;
        assert_eq!((next(&mut added).await, next(&mut renamed).await), (3, 2));

        let from = FollowFrom::Time(second.committed_at.unwrap());
        assert_eq!(next(&mut network.node(0).follow("dated", "", from).await.unwrap()).await, 2);
    });
}

#[test]
fn a_follower_that_has_taken_nothing_keeps_its_place_when_its_start_changes() {
    System::new().block_on(async {
        let network = Network::start(Mode::Lazy).await;
        network.pay(0, 1, 1).await;
        network.node(0).follow("shop", "shop", FollowFrom::Beginning).await.unwrap();
        let [mut shop] = only(&network, ["shop"]).await;
        network.pay(0, 1, 2).await;
        assert_eq!(next(&mut shop).await, 1);
    });
}

#[test]
fn entries_that_were_dropped_while_a_follower_was_away_are_in_the_status() {
    System::new().block_on(async {
        let network = Network::start(Mode::Lazy).await;
        let node = network.node(0);
        only(&network, ["shop"]).await;
        let missed = network.pay(0, 1, 1).await;
        node.rotate().await.unwrap();
        until("the epoch closes", || {
            let rotation = node.status().rotation;
            rotation.epoch == 1 && rotation.phase == RotationPhase::Settled
        })
        .await;
        node.drop_history().await.unwrap();
        network.pay(0, 1, 2).await;

        let [mut shop] = only(&network, ["shop"]).await;
        assert_eq!(next(&mut shop).await, 2);
        let status = node.status();
        assert_eq!(status.followers[0].missed_until, missed.committed_at);
        assert!(status.conditions.iter().any(|it| it.kind == ConditionKind::WebhookMissedEntries));
    });
}

#[test]
fn a_follower_whose_place_cannot_be_read_does_not_guess_one() {
    System::new().block_on(async {
        let mut network = Network::start(Mode::Lazy).await;
        network.pay(0, 1, 1).await;
        only(&network, ["shop"]).await;
        network.stop(0).await;
        let owner = qaat_actors::owner(&network.genesis, MemberId(0));
        let (database, mut damage) =
            (Database::open(&network.data_dir(0), &owner).unwrap(), Batch::default());
        for (key, text) in database.all::<Followers>().unwrap() {
            damage.put::<Followers>(&key, &text[1..].to_owned());
        }
        database.write(&damage).unwrap();
        database.close();

        network.run(0, Mode::Lazy);
        let refused = network.node(0).follow("shop", "The shop", FollowFrom::Now).await.err();
        assert!(matches!(refused, Some(Error::Unavailable(text)) if text.contains("The shop")));
        let [mut renamed] = only(&network, ["shop 2"]).await;
        assert_eq!(next(&mut renamed).await, 1);
    });
}
