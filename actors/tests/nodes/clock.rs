//! A node whose ledger ends in its clock's future.

use actix::System;
use qaat_actors::{ConditionKind, Mode, Timestamp};
use qaat_protocol::member::MemberId;
use qaat_protocol::store::tables::{Bookings, OwnBooks};
use qaat_protocol::store::{Batch, Tables};
use qaat_storage::Database;

use crate::network::Network;

/// Restarts member 0 with its last booking this many days later than it was.
async fn postdate_last_booking(network: &mut Network, days: u64) {
    network.stop(0).await;
    let owner = qaat_actors::owner(&network.genesis, MemberId(0));
    let (database, mut batch) =
        (Database::open(&network.data_dir(0), &owner).unwrap(), Batch::default());
    let mut books = database.require::<OwnBooks>(&()).unwrap();
    let (key, later) = (books.end.key, |days| books.end.key.at.unix_ms() + days * 86_400_000);
    books.opened_at = Some(Timestamp::from_unix_ms(later(1)));
    books.end.key.at = Timestamp::from_unix_ms(later(days));
    batch.delete::<Bookings>(&key);
    batch.put::<Bookings>(&books.end.key, &database.require::<Bookings>(&key).unwrap());
    batch.put::<OwnBooks>(&(), &books);
    database.write(&batch).unwrap();
    database.close();
    network.run(0, Mode::Lazy);
}

#[test]
fn a_start_mends_a_ledger_in_the_future_or_else_says_that_the_clock_is_behind() {
    System::new().block_on(async {
        let mut network = Network::start(Mode::Lazy).await;
        let paid = network.pay(0, 1, 1).await;
        for (days, is_mended) in [(20, true), (40, false)] {
            postdate_last_booking(&mut network, days).await;
            let node = network.node(0);
            let booked_at = node.ledger(None, 1).await.unwrap().entries[0].booked_at;
            let is_behind =
                node.status().conditions.iter().any(|it| it.kind == ConditionKind::ClockBehind);
            assert_eq!((Some(booked_at) == paid.committed_at, is_behind), (is_mended, !is_mended));
        }
    });
}
