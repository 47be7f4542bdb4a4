//! The ledger, across recoveries, gaps, dropped history and the upgrade, and tokens' limits.

use std::collections::BTreeSet;
use std::ops::Range;

use qaat_crypto::domain::Hash;
use qaat_protocol::amount::Amount;
use qaat_protocol::history::{
    Direction, History, LedgerCursor, LedgerEntry, LedgerError, Notice, Query, Statement,
    TransferStatus,
};
use qaat_protocol::member::MemberId;
use qaat_protocol::payment::Memo;
use qaat_protocol::prover::{Command, Order, RotationPhase};
use qaat_protocol::relay;
use qaat_protocol::store::records::Limits;
use qaat_protocol::store::tables::{Bookings, Origins, OwnAccount, OwnBooks, Placements};
use qaat_protocol::store::{Batch, Tables, ledger};
use qaat_protocol::time::Timestamp;

use crate::recovery::{balance, recover, running, trade};
use crate::world::World;

pub const DAY_MS: u64 = 86_400_000;

impl World {
    pub fn reader(&self, at: usize) -> History {
        History::new(self.genesis.clone(), self.nodes[at].id, self.nodes[at].roster())
    }

    /// Every entry after the cursor, in pages that end inside bookings.
    pub fn ledger(
        &self,
        at: usize,
        mut cursor: Option<LedgerCursor>,
    ) -> Result<Vec<LedgerEntry>, LedgerError> {
        let (history, mut entries) = (self.reader(at), Vec::new());
        loop {
            let page = history.ledger(&self.nodes[at].disk, cursor, 47).unwrap()?;
            if page.entries.is_empty() {
                return Ok(entries);
            }
            entries.extend(page.entries);
            cursor = Some(page.cursor);
        }
    }

    pub fn statement(&self, times: Range<u64>) -> Result<Statement, LedgerError> {
        let [start, end, now] =
            [times.start, times.end, self.wall_ms(0)].map(Timestamp::from_unix_ms);
        self.reader(0).statement(&self.nodes[0].disk, (start..end, now), None, 1000).unwrap()
    }

    pub fn remember_ledger(&mut self, at: usize) {
        if self.nodes[at].disk.has::<OwnBooks>(&()).unwrap() {
            let entries = self.ledger(at, None).unwrap();
            self.disks.ledgers.entry(at).or_default().push(entries);
        }
    }

    /// The ledger has each final transfer once and adds up to the account, each reference finds its
    /// payment, and no cursor from a lost disk misses anything.
    pub fn check_books(&self, at: usize) {
        let (disk, history) = (&self.nodes[at].disk, self.reader(at));
        let (books, account) =
            (disk.require::<OwnBooks>(&()).unwrap(), disk.require::<OwnAccount>(&()).unwrap());
        let entries = self.ledger(at, None).unwrap();
        assert!(entries.is_sorted_by_key(|entry| entry.booked_at));
        assert_eq!(books.end.balance.units(), account.secrets.balance.units + account.held.units);
        assert!(books.gaps.is_empty(), "nothing was lost");
        let mut units = books.start.balance.units();
        for LedgerEntry { transfer, balance_after, .. } in &entries {
            let amount = transfer.amount.units();
            units =
                if transfer.direction == Direction::In { units + amount } else { units - amount };
            assert_eq!(balance_after.units(), units);
            let mut query = Query::default();
            (query.direction, query.reference) =
                (Some(transfer.direction), transfer.reference.clone());
            assert_eq!(
                history.page(disk, &query).unwrap().transfers,
                std::slice::from_ref(transfer)
            );
        }
        assert_eq!(units, books.end.balance.units());

        let ids =
            |entries: &[LedgerEntry]| BTreeSet::from_iter(entries.iter().map(|it| it.transfer.id));
        let listed = self.history(at).into_iter().filter(|it| it.committed_at.is_some());
        let (booked, listed) = (ids(&entries), BTreeSet::from_iter(listed.map(|it| it.id)));
        assert_eq!(booked.len(), entries.len());
        assert!(booked == listed || (books.is_cut && booked.is_subset(&listed)));
        for old in self.disks.ledgers.get(&at).into_iter().flatten() {
            for seen in (1..=old.len()).rev().step_by(1 + old.len() / 8) {
                match self.ledger(at, Some(old[seen - 1].cursor)) {
                    Ok(rest) => assert!(booked.is_subset(&(&ids(&old[..seen]) | &ids(&rest)))),
                    Err(error) => assert!(books.is_cut, "{error}"),
                }
            }
        }
    }
}

/// What must not change when the books are made again.
fn facts(entries: &[LedgerEntry]) -> Vec<impl PartialEq + std::fmt::Debug + use<>> {
    let fact = |LedgerEntry { transfer: it, balance_after, .. }: &LedgerEntry| {
        (it.id, it.reference.clone().unwrap(), it.paid_at, it.token.clone(), *balance_after)
    };
    entries.iter().map(fact).collect()
}

/// Two notes in one update, each longer than a booking, and one as long coming in.
fn trade_in_bulk(world: &mut World) {
    world.pay(0, &Vec::from_iter((0..301).map(|i| (1 + i % 2, u64::from(i % 3)))));
    world.settle();
    world.pay(1, &[(0, 1); 130]);
    world.settle();
    world.run_for(2000);
}

#[test]
fn payer_payee_and_receipt_share_a_reference() {
    let (mut world, _) = running(1 << 30);
    trade_in_bulk(&mut world);
    (0..3).for_each(|at| world.check_books(at));
    let paid = world.history(0).into_iter().filter(|transfer| &*transfer.to == "m1");
    let received = world.history(1).into_iter().filter(|transfer| &*transfer.to == "m1");
    let (paid, received) = (Vec::from_iter(paid), Vec::from_iter(received));
    assert_eq!((paid.len(), received.len()), (151, 151));
    for (paid, received) in paid.iter().zip(&received) {
        assert_eq!(
            (&paid.memo, &paid.reference, paid.paid_at),
            (&received.memo, &received.reference, received.paid_at)
        );
        assert!(paid.paid_at.is_some());
    }
}

#[test]
fn a_recovery_books_as_the_lost_disk_did_and_a_cursor_goes_back_only_to_the_backup() {
    let (mut world, first) = running(1 << 30);
    trade(&mut world, 2);
    world.run_for(2000);
    let (kept, backup) = (world.ledger(0, None).unwrap().len(), world.back_up(0).unwrap());
    world.command(0, Command::Rotate);
    trade_in_bulk(&mut world);
    let before = world.ledger(0, None).unwrap();
    world.run_for(60_000);

    recover(&mut world, &backup);
    let after = world.ledger(0, None).unwrap();
    assert_eq!(facts(&after), facts(&before));
    let moved = |(a, b): (&LedgerEntry, &LedgerEntry)| {
        a.booked_at.unix_ms().abs_diff(b.booked_at.unix_ms())
    };
    assert!(before.iter().zip(&after).map(moved).all(|ms| ms < 5000), "each keeps its day");
    assert_eq!(world.ledger(0, Some(before[1].cursor)).unwrap(), after[2..]);
    assert_eq!(world.ledger(0, Some(before[kept + 200].cursor)).unwrap(), after[kept..]);

    // This backup has nothing of the incarnation between.
    recover(&mut world, &first);
    assert_eq!(facts(&world.ledger(0, Some(after[kept + 1].cursor)).unwrap()).len(), before.len());
    world.check_books(0);
}

#[test]
fn a_statement_says_that_a_recovery_lost_transfers() {
    let (mut world, backup) = running(0);
    trade(&mut world, 3);
    world.command(0, Command::Sweep);
    world.run_for(4000);
    (world.oracle.may_drop_notes, world.clients) = (true, Default::default());
    world.recover_from(0, &backup);
    world.restore();
    world.run_until("it recovers", |world| {
        world.perform(0, relay::Input::SkipGaps.into());
        !world.is_recovering(0)
    });
    world.run_for(3000);
    let whole = world.statement(0..world.now_ms).unwrap();
    assert!(
        matches!(whole.notices[..], [Notice::HistoryLost(..), Notice::Rebooked(..)]),
        "{:?}",
        whole.notices
    );
    assert_eq!(whole.closing_balance.units(), balance(&world));
    assert_eq!(world.statement(world.now_ms - 1..world.now_ms).unwrap().notices, []);
}

#[test]
fn dropped_history_is_never_passed_over_in_silence() {
    let (mut world, _) = running(1 << 30);
    trade(&mut world, 2);
    world.run_for(2000);
    let (old, wealth, rotated_at) = (world.ledger(0, None).unwrap(), balance(&world), world.now_ms);
    world.command(0, Command::Rotate);
    world.run_until("the epoch closes", |world| {
        let account = world.nodes[0].account();
        account.epoch == 1 && account.rotation == RotationPhase::Settled
    });
    trade(&mut world, 1);
    world.command(0, Command::DropHistory);
    world.run_for(2000);

    let (last, new) = (old.last().unwrap(), world.ledger(0, None).unwrap());
    let dropped = LedgerError::Dropped { until: last.booked_at };
    assert_eq!((new.len(), world.ledger(0, Some(last.cursor))), (6, Ok(new)));
    assert_eq!(world.ledger(0, Some(old[old.len() - 2].cursor)), Err(dropped));
    assert_eq!(world.statement(0..last.booked_at.unix_ms()), Err(dropped));
    let partly = world.statement(0..world.now_ms).unwrap();
    assert_eq!(
        (partly.opening_balance.units(), partly.notices),
        (wealth, vec![Notice::HistoryDropped(last.booked_at)])
    );
    assert_eq!(world.statement(rotated_at..world.now_ms).unwrap().notices, []);
    world.check_books(0);
}

#[test]
fn a_history_with_no_books_gets_the_same_ones() {
    let (mut world, _) = running(1 << 30);
    trade(&mut world, 3);
    trade_in_bulk(&mut world);
    let before = world.ledger(0, None).unwrap();
    let (disk, mut batch) = (&mut world.nodes[0].disk, Batch::default());
    batch.erase_table::<OwnBooks>();
    batch.erase_table::<Bookings>();
    batch.erase_table::<Placements>();
    batch.erase_table::<Origins>();
    while !batch.is_empty() {
        disk.write(&batch);
        batch = ledger::open(disk, Timestamp::from_unix_ms(DAY_MS)).unwrap();
    }
    assert_eq!(world.ledger(0, None).unwrap(), before);
    world.check_books(0);
}

#[test]
fn times_find_just_the_transfers_between_them() {
    let (mut world, _) = running(1 << 30);
    trade(&mut world, 3);
    world.run_for(2000);
    let all = world.history(0);
    for (since, until) in all.iter().flat_map(|a| all.iter().map(|b| (a.created_at, b.created_at)))
    {
        let mut query = Query::default();
        (query.since, query.until) = (Some(since), Some(until));
        let expected = all.iter().filter(|it| (since..=until).contains(&it.created_at));
        assert!(
            world
                .reader(0)
                .page(&world.nodes[0].disk, &query)
                .unwrap()
                .transfers
                .iter()
                .eq(expected)
        );
    }
}

#[test]
fn a_daily_limit_holds_across_a_recovery_and_ends_with_the_day() {
    let (mut world, _) = running(1 << 30);
    let mut limits = Limits::default();
    limits.max_daily = Some(Amount::from_units(100));
    world.command(0, Command::AddToken("payroll".into(), Hash::from_bytes([1; 32]), limits));
    world.run_for(100);
    let author = world.nodes[0].account().tokens[0].number;
    let pay = |world: &mut World, units| {
        let order = Order {
            receiver: MemberId(1),
            amount: Amount::from_units(units),
            memo: Memo::default(),
        };
        world.command(0, Command::PayAs(author, vec![order], None));
        world.run_for(3000);
        let made = world.history(0).into_iter().filter(|it| it.status == TransferStatus::Committed);
        made.filter(|it| it.token.as_deref() == Some("payroll"))
            .map(|it| it.amount.units())
            .sum::<u64>()
    };
    assert_eq!(pay(&mut world, 30), 30);
    let backup = world.back_up(0).unwrap();
    assert_eq!(pay(&mut world, 50), 80);
    recover(&mut world, &backup);
    assert_eq!([21, 20, 1].map(|units| pay(&mut world, units)), [80, 100, 100]);

    let spent =
        |at| world.reader(0).spent(&world.nodes[0].disk, author, Timestamp::from_unix_ms(at));
    assert_eq!([0, DAY_MS - 1, DAY_MS].map(|at| spent(at).unwrap().units()), [100, 100, 0]);
    world.back_up(0).unwrap();
    world.command(0, Command::RevokeToken("PAYROLL".into()));
    world.run_for(100);
    assert!(world.nodes[0].account().is_backup_outdated);
}
