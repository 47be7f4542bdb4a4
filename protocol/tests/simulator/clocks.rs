//! Wall clocks that are wrong, and what they do to statements and to tokens' days.

use qaat_crypto::domain::Hash;
use qaat_protocol::amount::Amount;
use qaat_protocol::history::{Notice, Query};
use qaat_protocol::member::MemberId;
use qaat_protocol::payment::Memo;
use qaat_protocol::prover::{Command, Order, RotationPhase};
use qaat_protocol::store::records::{BookingKey, Limits};
use qaat_protocol::store::tables::{Bookings, LastBackup, OwnBooks, OwnDating};
use qaat_protocol::store::{Batch, Tables, ledger};
use qaat_protocol::time::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::books::DAY_MS;
use crate::disks::Backup;
use crate::recovery::{recover, running};
use crate::world::World;

impl World {
    /// Gives member 0 a token that may pay 10 a day, and returns its number.
    fn add_daily_token(&mut self) -> u32 {
        let mut limits = Limits::default();
        limits.max_daily = Some(Amount::from_units(10));
        self.command(0, Command::AddToken("payroll".into(), Hash::from_bytes([1; 32]), limits));
        self.run_for(100);
        self.nodes[0].account().tokens[0].number
    }

    fn spend_allowance(&mut self, author: u32) {
        let (amount, memo) = (Amount::from_units(10), Memo::default());
        let order = Order { receiver: MemberId(1), amount, memo };
        self.command(0, Command::PayAs(author, vec![order], None));
        self.run_for(3000);
    }

    /// Sets member 0's clock to this time.
    fn set_time(&mut self, unix_ms: u64) {
        self.clocks_ahead_ms.insert(MemberId(0), 0);
        let ahead = unix_ms - self.wall_ms(0);
        self.clocks_ahead_ms.insert(MemberId(0), ahead);
        self.command(0, Command::Dismiss);
        self.run_for(100);
    }

    /// Sets a member's clock to early on this day. The command stands for its actor's regular waking.
    fn set_day(&mut self, member: u16, day: u64) {
        self.clocks_ahead_ms.insert(MemberId(member), day * DAY_MS);
        self.command(member.into(), Command::Dismiss);
        self.run_for(100);
    }

    /// Member 0 pays this amount on this day of its clock.
    fn pay_on(&mut self, day: u64, units: u64) {
        self.set_day(0, day);
        self.pay(0, &[(1, units)]);
        self.settle();
    }

    /// Member 0 is paid this amount.
    fn be_paid(&mut self, units: u64) {
        self.pay(1, &[(0, units)]);
        self.settle();
        self.run_for(2000);
    }

    /// The day and the amount of each of member 0's entries.
    fn days(&self) -> Vec<(u64, u64)> {
        let entries = self.ledger(0, None).unwrap().into_iter();
        entries.map(|it| (it.booked_at.unix_ms() / DAY_MS, it.transfer.amount.units())).collect()
    }

    fn notices_of(&self, day: u64) -> Vec<Notice> {
        let mut notices = self.statement(day * DAY_MS..(day + 1) * DAY_MS).unwrap().notices;
        notices.retain(|notice| *notice != Notice::PeriodOpen);
        notices
    }

    /// Opens member 0's books as a start does, after `change` to its disk.
    fn reopen(&mut self, mut change: Batch) {
        self.crash(0);
        let now = Timestamp::from_unix_ms(self.wall_ms(0));
        loop {
            self.nodes[0].disk.write(&change);
            change = ledger::open(&self.nodes[0].disk, now).unwrap();
            if change.is_empty() {
                break;
            }
        }
        self.restore();
        self.run_for(3000);
    }
}

/// A calm network whose member 0 opened its books on this day, and its backup of then.
fn opened_on(day: u64) -> (World, Backup) {
    let (mut world, _) = running(1 << 30);
    world.set_day(0, day);
    let mut as_founded = Batch::default();
    as_founded.delete::<LastBackup>(&());
    world.reopen(as_founded);
    let backup = world.back_up(0).unwrap();
    (world, backup)
}

#[test]
fn an_account_that_opened_under_a_clock_ahead_has_its_balance_today() {
    let (mut world, _) = opened_on(367);
    assert!(matches!(world.notices_of(2)[..], [Notice::BeforeOpening(_)]));
    world.set_day(0, 1);
    world.pay_on(2, 1);
    assert_eq!((world.days(), world.notices_of(2)), (vec![(2, 1)], vec![]));
}

#[test]
fn a_clock_that_was_ahead_empties_no_later_statement() {
    let (mut world, _) = opened_on(0);
    world.pay_on(1, 1);
    world.pay_on(367, 2);
    world.be_paid(3);
    let before = world.ledger(0, None).unwrap();
    world.set_day(0, 2);
    assert_eq!(world.days(), [(1, 1), (2, 2), (2, 3)], "with no further payment");
    world.pay_on(3, 4);
    world.pay_on(400, 5);

    assert_eq!(world.days(), [(1, 1), (2, 2), (2, 3), (3, 4), (400, 5)]);
    assert_eq!(world.statement(3 * DAY_MS..4 * DAY_MS).unwrap().entries.len(), 1);
    assert_eq!([1, 3].map(|day| world.notices_of(day)), [[], []]);
    assert!([2, 367].iter().all(|&day| matches!(world.notices_of(day)[..], [Notice::Redated(..)])));
    let after = world.ledger(0, None).unwrap();
    for (at, entry) in before.iter().enumerate() {
        assert_eq!(world.ledger(0, Some(entry.cursor)).unwrap(), after[at + 1..]);
    }
    let mut query = Query::default();
    query.until = Some(Timestamp::from_unix_ms(4 * DAY_MS));
    assert_eq!(world.reader(0).page(&world.nodes[0].disk, &query).unwrap().transfers.len(), 2);
    world.check_books(0);
}

#[test]
fn entries_that_0_1_1_dragged_into_the_future_get_their_own_days() {
    let (mut world, _) = opened_on(0);
    world.pay_on(1, 1);
    world.pay_on(367, 2);
    world.pay_on(2, 3);
    world.be_paid(4);
    world.pay_on(60, 5);
    world.crash(0);

    let (disk, mut batch) = (&world.nodes[0].disk, Batch::default());
    let mut books = disk.require::<OwnBooks>(&()).unwrap();
    for (key, booking) in disk.all::<Bookings>().unwrap().into_iter().skip(1) {
        books.end.key = BookingKey { at: Timestamp::from_unix_ms(367 * DAY_MS), ..key };
        batch.delete::<Bookings>(&key);
        batch.put::<Bookings>(&books.end.key, &booking);
    }
    batch.put::<OwnBooks>(&(), &books);
    batch.delete::<OwnDating>(&());
    world.reopen(batch);
    assert_eq!(world.days(), [(1, 1), (2, 2), (2, 3), (2, 4), (60, 5)]);
}

#[test]
fn a_clock_that_is_behind_for_a_while_changes_no_closed_day() {
    let (mut world, _) = opened_on(0);
    world.pay_on(10, 1);
    world.be_paid(2);
    world.pay_on(20, 3);
    let before = world.ledger(0, None).unwrap();
    world.pay_on(5, 4);
    world.set_day(0, 21);
    assert_eq!(world.ledger(0, None).unwrap()[..3], before);
    assert_eq!(world.days()[3], (21, 4));

    // No clock is ahead for as long as this history took.
    world.pay_on(70, 5);
    let before = world.ledger(0, None).unwrap();
    world.set_day(0, 1);
    assert_eq!(world.ledger(0, None).unwrap(), before);
    assert!(matches!(world.notices_of(1)[..], [Notice::ClockBehind(_)]));
}

#[test]
fn a_clock_that_goes_back_twice_and_returns_changes_no_closed_day() {
    for first_step in [(367, 21), (21, 15)] {
        let (mut world, _) = opened_on(0);
        world.pay_on(10, 1);
        world.pay_on(20, 2);
        world.pay_on(first_step.0, 3);
        world.set_day(0, first_step.1);
        world.set_day(0, 5);
        world.set_day(0, 21);
        assert_eq!(world.days(), [(10, 1), (20, 2), (21, 3)]);
    }
}

#[test]
fn whatever_the_clock_does_the_ledger_adds_up_and_cursors_hold() {
    for seed in 0..4 {
        let ((mut world, _), mut rng) = (opened_on(0), ChaCha8Rng::seed_from_u64(seed));
        let mut cursors = Vec::new();
        for units in 1..=10 {
            world.pay_on([0, 1, 2, 3, 20, 21, 400][rng.gen_range(0..7)], units);
            if units == 4 && seed % 2 == 0 {
                world.command(0, Command::Rotate);
                world.run_until("the epoch closes", |world| {
                    let account = world.nodes[0].account();
                    account.epoch == 1 && account.rotation == RotationPhase::Settled
                });
                world.command(0, Command::DropHistory);
                world.run_for(100);
                cursors.clear();
            }
            let end =
                world.reader(0).ledger_at(&world.nodes[0].disk, Timestamp::from_unix_ms(u64::MAX));
            cursors.push((units, end.unwrap()));
            for &(seen, cursor) in &cursors {
                let rest = world.ledger(0, Some(cursor)).unwrap().into_iter();
                assert!(rest.map(|it| it.transfer.amount.units()).eq(seen + 1..=units), "{seed}");
            }
            world.check_books(0);
        }
    }
}

#[test]
fn a_daily_limit_that_was_used_up_under_a_clock_ahead_is_free_again_tomorrow() {
    let (mut world, _) = opened_on(0);
    let author = world.add_daily_token();
    for day in [367, 2, 3, 3] {
        world.set_day(0, day);
        world.spend_allowance(author);
    }
    assert_eq!(world.days(), [(2, 10), (3, 10)]);
}

#[test]
fn both_statements_say_that_a_recovery_may_have_moved_a_payment() {
    let (mut world, _) = opened_on(0);
    world.pay_on(1, 1);
    let backup = world.back_up(0).unwrap();
    world.set_day(1, 2);
    world.set_day(0, 3);
    world.be_paid(2);
    assert_eq!(world.days()[1], (3, 2));
    world.set_day(0, 5);
    recover(&mut world, &backup);
    world.pay_on(6, 3);

    assert_eq!(world.days(), [(1, 1), (2, 2), (6, 3)]);
    let check = |world: &World| {
        for day in [2, 3] {
            assert!(matches!(world.notices_of(day)[..], [Notice::Rebooked(..)]), "day {day}");
        }
        assert_eq!(world.notices_of(7), []);
    };
    check(&world);
    // A recovery under 0.1.1 left no record of its own.
    let mut batch = Batch::default();
    batch.delete::<OwnDating>(&());
    world.reopen(batch);
    check(&world);
}

#[test]
fn a_recovery_keeps_the_days_of_the_payments_after_one_under_a_clock_ahead() {
    let (mut world, backup) = opened_on(0);
    world.pay_on(367, 1);
    world.pay_on(2, 2);
    (0..2).for_each(|member| world.set_day(member, 3));
    world.be_paid(3);
    world.set_day(0, 5);
    recover(&mut world, &backup);
    assert_eq!(world.days(), [(2, 1), (2, 2), (3, 3)]);
    assert_eq!(world.notices_of(6), []);
}

#[test]
fn for_a_month_after_a_recovery_a_new_follower_begins_where_the_backup_ended() {
    let (mut world, _) = opened_on(0);
    world.pay_on(0, 1);
    let backup = world.back_up(0).unwrap();
    world.be_paid(2);
    recover(&mut world, &backup);
    world.be_paid(3);
    let backup = world.back_up(0).unwrap();
    recover(&mut world, &backup);
    let sent_on = |day: u64| {
        let now = Timestamp::from_unix_ms(day * DAY_MS);
        let cursor = world.reader(0).ledger_for_newcomer(&world.nodes[0].disk, &[], now).unwrap();
        Vec::from_iter(
            world.ledger(0, Some(cursor)).unwrap().iter().map(|it| it.transfer.amount.units()),
        )
    };
    assert_eq!([29, 31].map(sent_on), [vec![2, 3], vec![]]);
}

#[test]
fn a_clock_that_goes_back_and_returns_gives_a_token_no_second_allowance() {
    let (mut world, _) = opened_on(0);
    let author = world.add_daily_token();
    for day in [10, 5, 10] {
        world.set_day(0, day);
        world.spend_allowance(author);
    }
    assert_eq!(world.days(), [(10, 10)]);
}

#[test]
fn a_recovery_does_not_bring_back_the_dates_of_a_clock_that_was_ahead_twice() {
    let (mut world, backup) = opened_on(0);
    world.pay_on(367, 1);
    world.pay_on(2, 2);
    world.set_day(0, 3);
    world.pay_on(420, 3);
    world.pay_on(4, 4);
    world.set_day(0, 5);
    assert_eq!(world.days(), [(2, 1), (2, 2), (4, 3), (4, 4)]);
    recover(&mut world, &backup);
    world.pay_on(6, 5);
    assert_eq!(world.days(), [(2, 1), (2, 2), (4, 3), (4, 4), (6, 5)]);
}

#[test]
fn a_clock_that_runs_into_a_day_again_gives_a_token_no_second_allowance() {
    let (mut world, _) = opened_on(0);
    let author = world.add_daily_token();
    world.set_day(0, 10);
    world.spend_allowance(author);
    world.set_time(10 * DAY_MS - 600_000);
    world.set_time(10 * DAY_MS - 20_000);
    world.run_for(25_000);
    world.spend_allowance(author);
    assert_eq!(world.days().len(), 1);
}

#[test]
fn a_backup_keeps_the_day_that_a_token_s_clock_was_set_back_from() {
    let (mut world, _) = opened_on(0);
    let author = world.add_daily_token();
    world.set_day(0, 10);
    world.spend_allowance(author);
    world.set_day(0, 5);
    let backup = world.back_up(0).unwrap();
    recover(&mut world, &backup);
    world.set_day(0, 10);
    world.spend_allowance(author);
    assert_eq!(world.days().len(), 1);
}
