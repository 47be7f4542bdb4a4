//! What is still owed of the backup's queue.

use std::collections::{BTreeMap, BTreeSet};

use qaat_crypto::domain::Hash;

use super::super::keys::KeyedRequest;
use super::super::wallet::Wallet;
use super::Parts;
use crate::evidence::capsule::RequestPart;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::{Cancellation, Position, RecoveryRecord, RequestRun};
use crate::vocabulary::store::tables::{Cancelled, Outgoing, PaidUpdates, PassedOver, Requests};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};

/// A payment of the backup's queue that has an idempotency key.
struct Keyed {
    position: Position,
    part: RequestPart,
    author: u32,
}

/// Reserves the funds of each payment that is still owed, and cancels the others.
pub fn settle(replay: &RecoveryRecord, parts: &mut Parts<'_>, step: &mut Step<'_>) -> Stepped {
    let (Parts { wallet, backups, .. }, &RecoveryRecord { had_other_incarnation, had_gap, .. }) =
        (parts, replay);
    let paid = requests_paid_since_backup(replay, step)?;
    wallet.release_queue();
    match_keys(wallet, step)?;

    let queue = queries::outgoing(step, wallet.account().first_unpaid..Position::MAX, usize::MAX)?;
    let requests = queries::requests_of(queue.iter().map(|&(position, _)| position), step)?;
    wallet.release_queue();
    for ((position, row), run) in queue.into_iter().zip(requests) {
        // Another incarnation may have been sent it again. Only a key in a capsule would tell, and
        // one key has two hashes, with quotes and without.
        let is_traceable = run.and_then(|run| run.part).is_some_and(|part| {
            !had_gap && paid.get(&part.request).is_none_or(|keys| keys.contains(&part.key))
        });
        if had_other_incarnation && !is_traceable {
            step.batch.put::<Cancelled>(&position, &Cancellation::MaybePaid);
        } else if row.payment.amount > wallet.spendable() {
            step.batch.put::<Cancelled>(&position, &Cancellation::Unfunded);
            // Restored again later, the same backup could afford it, and make it after all.
            backups.outdate(step.batch);
        } else {
            wallet.reserve(row.payment.amount);
        }
    }
    Ok(())
}

/// The keys under which each request was paid, if there has been another incarnation.
fn requests_paid_since_backup(
    replay: &RecoveryRecord,
    disk: &dyn Disk,
) -> Result<BTreeMap<Hash, BTreeSet<Hash>>, StoreError> {
    let (mut paid, mut before) = (BTreeMap::<_, BTreeSet<_>>::new(), Position::MAX);
    while replay.had_other_incarnation
        && let Some((_, update)) = disk.first::<PaidUpdates>(0..before, Order::Descending)?
        && update.sequence_number > replay.first
    {
        before = update.positions.start;
        for (_, run) in disk.range::<Requests>(update.positions, Order::Ascending, usize::MAX)? {
            run.part.inspect(|part| _ = paid.entry(part.request).or_default().insert(part.key));
        }
    }
    Ok(paid)
}

/// Leaves each key one payment for each index. Another incarnation can have made it at a lower
/// position than the backup's, or at a higher one, so the whole queue is compared.
fn match_keys(wallet: &mut Wallet, step: &mut Step<'_>) -> Stepped {
    let mut positions: Vec<_> = step.all::<PassedOver>()?.into_iter().map(|(at, ())| at).collect();
    positions.iter().for_each(|position| step.batch.delete::<PassedOver>(position));
    let queue = queries::outgoing(step, wallet.account().first_unpaid..Position::MAX, usize::MAX)?;
    positions.extend(queue.into_iter().map(|(position, _)| position));
    let requests = queries::requests_of(positions.iter().copied(), step)?;
    let keyed: Vec<_> = (positions.into_iter().zip(requests))
        .filter_map(|(position, run)| {
            Some(Keyed { position, part: run?.part_at(position)?, author: run?.author })
        })
        .collect();
    keyed.chunk_by(|a, b| a.part.key == b.part.key).try_for_each(|run| match_key(wallet, run, step))
}

/// Keeps those of one request's `payments` that its key is still owed. They are in order.
fn match_key(wallet: &mut Wallet, payments: &[Keyed], step: &mut Step<'_>) -> Stepped {
    let known = KeyedRequest::find(payments[0].part.key, wallet.account(), step)?;
    let Some(mut request) = known.filter(|known| known.request == payments[0].part.request) else {
        // Another incarnation paid a different request under this key.
        for Keyed { position, .. } in payments {
            step.batch.put::<Cancelled>(position, &Cancellation::MaybePaid);
        }
        return Ok(());
    };
    for &Keyed { mut position, part, author } in payments {
        let (row, index) = (step.require::<Outgoing>(&position)?, usize::from(part.index));
        let is_owed = match request.positions.get(index) {
            Some(&known) => known == position,
            None => index == request.positions.len(),
        };
        let is_passed = position < wallet.account().first_unpaid;
        if is_passed || !is_owed {
            step.batch.delete::<Outgoing>(&position);
            step.batch.delete::<Cancelled>(&position);
        }
        if is_passed && is_owed {
            position = wallet.enqueue(&row, step);
            let run = RequestRun { first: position, part: Some(part), author };
            step.batch.put::<Requests>(&position, &run);
        }
        if is_owed {
            request.positions.resize(request.positions.len().max(index + 1), position);
            request.positions[index] = position;
        }
    }
    request.write(step.batch);
    Ok(())
}
