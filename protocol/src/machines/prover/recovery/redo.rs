//! Redoing the account's own updates, from their capsules.

use std::collections::BTreeSet;

use qaat_crypto::accumulator::InsertError;

use super::super::keys::KeyedRequest;
use super::super::tokens;
use super::super::wallet::Wallet;
use super::reading::{note_key, set_aside};
use super::{Parts, Rebuilt, Recovery};
use crate::evidence::capsule::{Capsule, CapsuleError, PaidEntry};

use crate::evidence::note::{CertifiedNote, Note};
use crate::evidence::parcel::Delivery;
use crate::evidence::participant::Participant;
use crate::evidence::sealed::WholeParcel;
use crate::values::payment::Payment;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::accumulator::{self, Insertions};
use crate::vocabulary::input::prover::{Input, Unpacked};
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::{
    Cancellation, NO_TOKEN, OutgoingPayment, PaidUpdate, Position, RecoverySecrets, RecoveryStep,
    RequestRun,
};
use crate::vocabulary::store::tables::{
    Buckets, Cancelled, FreePositions, Outgoing, PaidAt, PaidUpdates, PassedOver, Requests,
    SealedInbox, SealedOutbox, Spent,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Table, Tables, nullifiers, queries};

/// Stands in a request for a payment that was made in a gap. No payment has this position, and it
/// leaves room to count on without overflow.
const LOST_POSITION: Position = Position::MAX >> 1;

/// Where the update that is being redone stands.
pub enum Redoing {
    Idle,
    Unpacking,
    Witnessing(Box<Unpacked>),
}

fn unpack(
    member: &Participant,
    recovery_secrets: &RecoverySecrets,
    parcel: WholeParcel,
) -> Result<Box<Unpacked>, CapsuleError> {
    let chain = recovery_secrets
        .chains()
        .find(|chain| member.crypto.public_key(&chain.recovery) == parcel.recovery_key)
        .ok_or(CapsuleError::Unopened)?;
    let mut link = chain.link.clone();
    link.advance_to(&member.network, parcel.sequence_number());
    let capsule = Capsule::open(&member.network, &link, &parcel.body.capsule)?;
    let payments = payments_in(member, &parcel, &capsule).ok_or(CapsuleError::Unopened)?;
    Ok(Box::new(Unpacked { parcel, capsule, payments }))
}

/// Each slot's payments, if they are exactly those that the capsule lists.
fn payments_in(
    member: &Participant,
    parcel: &WholeParcel,
    capsule: &Capsule,
) -> Option<Vec<Vec<Payment>>> {
    let mut payments = Vec::new();
    for (slot, (note, cell_key)) in (0..).zip(&capsule.outgoing) {
        let count = capsule.payments.iter().filter(|entry| entry.slot == slot).count();
        let opened = if count == 0 {
            Vec::new()
        } else {
            parcel.body.contents.payments(member, note, cell_key)?
        };
        payments.push(Some(opened).filter(|opened| opened.len() == count)?);
    }
    let is_whole = payments.len() == parcel.outline.notes.len()
        && capsule.payments.len() == payments.iter().map(Vec::len).sum::<usize>();
    is_whole.then_some(payments)
}

impl Recovery {
    /// Starts to open the account's next update, or ends the stage after the last.
    pub fn redo_next(
        &mut self,
        parts: Parts<'_>,
        step: &mut Step<'_>,
    ) -> Result<Rebuilt, StoreError> {
        let is_idle =
            self.stage() == RecoveryStep::Redoing && matches!(self.redoing, Redoing::Idle);
        if !is_idle || step.is_congested {
            return Ok(Rebuilt::Nothing);
        }
        let (me, done) = (parts.member.id, parts.wallet.header().sequence_number);
        if done >= self.replay.last {
            return self.finish_redoing(parts, step);
        }
        if let Some((_, parcel)) =
            step.first::<SealedInbox>((me, done + 1)..(me, self.stored + 1), Order::Ascending)?
        {
            self.redoing = Redoing::Unpacking;
            let recovery_secrets = parts.backups.secrets().clone();
            // The job waits for the sync, so that the Accumulator finds the previous update on disk.
            step.promise(Effect::run(None, move |member| {
                Input::Unpacked(unpack(member, &recovery_secrets, parcel)).into()
            }));
        }
        Ok(Rebuilt::Nothing)
    }

    /// Has the Accumulator add an opened update's nullifiers, before the update is redone.
    pub fn unpacked(
        &mut self,
        unpacked: Result<Box<Unpacked>, CapsuleError>,
        parts: Parts<'_>,
        step: &mut Step<'_>,
    ) -> Result<Rebuilt, StoreError> {
        let unpacked = unpacked.map_err(|error| {
            StoreError::Unrecoverable(match error {
                CapsuleError::Unopened => "the backup's keys do not open one of the account's updates",
                CapsuleError::Newer => "a newer release of qaat made one of the account's updates; recover with that release",
            })
        })?;
        let newest = queries::account_votes(step, parts.roster, parts.member.id)?.anchor;

        let (epoch, slots) = (unpacked.capsule.incoming_epoch, &unpacked.capsule.incoming);
        // The nullifier set of an epoch that has closed since need not be rebuilt.
        if newest.is_some_and(|anchor| epoch < anchor.certificate.header.state.oldest_open_epoch())
        {
            return self.redo(*unpacked, parts, step);
        }
        let nullifiers = slots.iter().map(|&(nullifier, _)| nullifier).collect();
        step.emit(accumulator::Input { epoch, nullifiers, unsynced: None });
        self.redoing = Redoing::Witnessing(unpacked);
        Ok(Rebuilt::Nothing)
    }

    /// Redoes the update whose nullifiers the Accumulator has added.
    pub fn witnessed(
        &mut self,
        insertions: Result<Insertions, InsertError>,
        parts: Parts<'_>,
        step: &mut Step<'_>,
    ) -> Result<Rebuilt, StoreError> {
        let Redoing::Witnessing(unpacked) = std::mem::replace(&mut self.redoing, Redoing::Idle)
        else {
            return Ok(Rebuilt::Nothing);
        };
        let insertions = insertions.map_err(|_| Buckets::damaged())?;
        insertions.changes.write(step.batch);
        self.replay.roots.insert(unpacked.capsule.incoming_epoch, insertions.root);
        self.redo(*unpacked, parts, step)
    }

    fn redo(
        &mut self,
        Unpacked { parcel, capsule, payments }: Unpacked,
        parts: Parts<'_>,
        step: &mut Step<'_>,
    ) -> Result<Rebuilt, StoreError> {
        let Parts { member, wallet, backups, peers, .. } = parts;
        let (me, old, header) = (member.id, *wallet.header(), parcel.outline.header);
        if capsule.balance.commit(&wallet.account().secrets.nullifier_key) != header.state.balance {
            return Err(StoreError::Unrecoverable("a capsule does not open its update's balance"));
        }
        let first_parcel = backups.first_parcel_for_newcomer(&old);
        peers.introduce(capsule.counters.accounts.into(), first_parcel, step);

        let (replay, follows_a_gap) =
            (&mut self.replay, header.sequence_number != old.sequence_number + 1);
        self.redoing = Redoing::Idle;
        replay.had_gap |= follows_a_gap;
        replay.had_other_incarnation |= (replay.backup_incarnation + 1..replay.incarnation)
            .contains(&parcel.certification.incarnation);
        replay.keys.insert(header.state.epoch, capsule.decryption_key.clone());
        for origin in capsule.incoming.iter().filter_map(|&(_, origin)| origin) {
            step.batch.put::<Spent>(&note_key(origin), &());
            let reach = replay.redeemed_up_to.entry(origin.account.into()).or_default();
            *reach = origin.sequence_number.max(*reach);
        }
        for entry in &capsule.payments {
            if entry.position > replay.unused_from {
                step.batch.put::<FreePositions>(&replay.unused_from, &entry.position);
            }
            replay.unused_from = replay.unused_from.max(entry.position + 1);
        }

        let old_key = header.state.epoch.checked_sub(1).and_then(|epoch| replay.keys.get(&epoch));
        wallet.redo(&parcel, &capsule, old_key);
        backups.advance(header.sequence_number, Some(&parcel), step.batch);
        pass_over_queue(wallet, &capsule, follows_a_gap, step)?;
        redo_payments(wallet, &parcel, &capsule, payments, step)?;

        step.batch.delete::<SealedInbox>(&(me, header.sequence_number));
        step.batch.put::<SealedOutbox>(&header.sequence_number, &parcel);
        step.promise(relay::Input::Published(header.sequence_number));
        self.write(step.batch);
        Ok(Rebuilt::Partly)
    }

    /// Checks the rebuilt nullifier sets against the certified header, and drops the backup's notes
    /// that are spent.
    fn finish_redoing(
        &mut self,
        parts: Parts<'_>,
        step: &mut Step<'_>,
    ) -> Result<Rebuilt, StoreError> {
        let Parts { member, roster, wallet, backups, peers } = parts;
        let (state, empty_root) = (wallet.header().state, member.nullifiers.empty_root());

        let replay = &mut self.replay;
        let mut open = (0..=state.epoch)
            .rev()
            .zip([Some(state.root), state.previous_root].into_iter().flatten());
        replay.must_restart =
            open.any(|(epoch, root)| *replay.roots.get(&epoch).unwrap_or(&empty_root) != root);
        if replay.must_restart && !replay.had_gap {
            return Err(StoreError::Unrecoverable(
                "the backup's nullifiers do not lead to the certified set",
            ));
        }
        if replay.roots.keys().any(|&epoch| epoch < state.oldest_open_epoch()) {
            nullifiers::erase(0..state.oldest_open_epoch(), step.batch);
        }
        let is_lost = |note: &Note, disk: &dyn Disk| {
            let is_spent = disk.has::<Spent>(&note_key(note.origin))?;
            Ok(is_spent || replay.must_restart || note.receiver.epoch < state.oldest_open_epoch())
        };
        wallet.recount_held(is_lost, step)?;
        wallet.begin_incarnation(replay.incarnation);
        peers.introduce(
            roster.seats.len(),
            backups.first_parcel_for_newcomer(wallet.header()),
            step,
        );
        self.begin_stage(RecoveryStep::Reading, step.batch);
        Ok(Rebuilt::Partly)
    }
}

/// Deals with the payments in the backup's queue that this update's queue has moved beyond, and that
/// no capsule paid. If updates are missing before this one, those paid them, and only their details
/// are lost. Otherwise the incarnation that made this update never had them.
fn pass_over_queue(
    wallet: &mut Wallet,
    capsule: &Capsule,
    follows_a_gap: bool,
    step: &mut Step<'_>,
) -> Stepped {
    let paid: BTreeSet<_> = capsule.payments.iter().map(|entry| entry.position).collect();
    let passed = wallet.account().first_unpaid..capsule.counters.first_unpaid;
    for (position, _) in queries::outgoing(step, passed.clone(), usize::MAX)? {
        if paid.contains(&position) {
            continue;
        }
        if follows_a_gap {
            step.batch.delete::<Outgoing>(&position);
        } else {
            step.batch.put::<Cancelled>(&position, &Cancellation::MaybePaid);
            step.batch.put::<PassedOver>(&position, &());
        }
    }
    // A payment that this copy had cancelled may have been made by another.
    for (position, _) in step.range::<Cancelled>(
        paid.first().map_or(0..0, |&first| first..passed.end),
        Order::Ascending,
        usize::MAX,
    )? {
        if paid.contains(&position) {
            step.batch.delete::<Cancelled>(&position);
        }
    }
    wallet.skip_queue_to(passed.end);
    Ok(())
}

/// Writes an update's payments into the history.
fn redo_payments(
    wallet: &Wallet,
    parcel: &WholeParcel,
    capsule: &Capsule,
    payments: Vec<Vec<Payment>>,
    step: &mut Step<'_>,
) -> Stepped {
    let Some((first, last)) = capsule.payments.first().zip(capsule.payments.last()) else {
        return Ok(());
    };
    let (sequence_number, mut notes) = (parcel.sequence_number(), Vec::new());
    for ((slot, (note, _)), (certificate, payments)) in
        (0..).zip(&capsule.outgoing).zip(parcel.certificates().into_iter().zip(payments))
    {
        let (receiver, note) =
            (note.receiver.account.into(), CertifiedNote { note: note.clone(), certificate });
        for (entry, payment) in
            capsule.payments.iter().filter(|entry| entry.slot == slot).zip(&payments)
        {
            let row = OutgoingPayment {
                receiver,
                payment: payment.clone(),
                created_at: entry.created_at,
            };
            step.batch.put::<Outgoing>(&entry.position, &row);
        }
        if !payments.is_empty() {
            notes.push(note.clone());
            if note.note.receiver.account == wallet.header().account {
                let delivery =
                    Delivery { note, payments: Some(payments), paid_at: Some(capsule.paid_at) };
                set_aside(&delivery, step);
            }
        }
    }
    let positions = first.position..last.position + 1;
    step.batch.put::<PaidUpdates>(
        &last.position,
        &PaidUpdate { positions, sequence_number, committed_at: capsule.paid_at, notes },
    );
    step.batch.put::<PaidAt>(&last.position, &capsule.paid_at);
    let is_one_run = |a: &PaidEntry, b: &PaidEntry| {
        let key = |entry: &PaidEntry| (entry.author, entry.request.map(|part| part.key));
        let index = |entry: &PaidEntry| entry.request.map(|part| u32::from(part.index));
        a.position + 1 == b.position
            && key(a) == key(b)
            && index(a).map(|index| index + 1) == index(b)
    };
    capsule.payments.chunk_by(is_one_run).try_for_each(|run| redo_request(wallet, run, step))
}

/// Gives a run of payments back to their request, in place of any that the backup had there.
fn redo_request(wallet: &Wallet, run: &[PaidEntry], step: &mut Step<'_>) -> Stepped {
    let (PaidEntry { position: first, request, author, .. }, end) =
        (run[0], run[0].position + run.len() as u64);
    tokens::recount(author, first..end, step)?;
    let is_listed = step
        .first::<Requests>(first..Position::MAX, Order::Ascending)?
        .is_some_and(|(_, run)| run.first <= first);
    if !is_listed && (request.is_some() || author != NO_TOKEN) {
        step.batch.put::<Requests>(&(end - 1), &RequestRun { first, part: request, author });
    }
    let Some(part) = request else { return Ok(()) };
    let known = KeyedRequest::find(part.key, wallet.account(), step)?;
    let place = known.as_ref().map_or((part.epoch, part.key), |known| known.place);
    let known = known.filter(|known| known.request == part.request);
    let mut keyed = known.unwrap_or(KeyedRequest::new(place, part.request, part.count.into()));
    let index = usize::from(part.index);
    if keyed.positions.get(index) != Some(&first) {
        // Any payments of the request that are missing before these were made in a gap.
        keyed.positions.resize(index, LOST_POSITION);
        keyed.positions.extend(first..end);
        keyed.write(step.batch);
    }
    Ok(())
}
