//! Redoing the account's own updates, from their capsules.

use std::collections::{BTreeMap, BTreeSet};

use qaat_crypto::accumulator::InsertError;

use super::super::keys::KeyedRequest;
use super::super::{Input, Prover};
use super::reading::note_key;
use crate::evidence::capsule::{Capsule, CapsuleError, PaidEntry};
use crate::evidence::incarnation::COUNT_BITS;
use crate::evidence::note::CertifiedNote;
use crate::evidence::parcel::Delivery;
use crate::evidence::participant::Participant;
use crate::evidence::sealed::WholeParcel;

use crate::values::payment::Payment;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::accumulator::{self, Insertions};
use crate::vocabulary::input::prover::Unpacked;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::{
    Cancellation, Closing, OutgoingPayment, PaidUpdate, RecoverySecrets, ReplayStage, RequestRun,
    Rotation, Tally,
};
use crate::vocabulary::store::tables::{
    Buckets, Cancelled, FreePositions, HeldNotes, Outgoing, PaidAt, PaidUpdates, PassedOver,
    Requests, SealedInbox, SealedOutbox, Spent,
};
use crate::vocabulary::store::{Order, StoreError, Table, Tables, nullifiers, queries};

pub(super) enum Redoing {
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

impl Prover {
    pub(super) fn redo_next(&mut self, step: &mut Step<'_>) -> Stepped {
        let (me, done) = (self.member.id, self.account.header().sequence_number);
        let Some(recovering) =
            self.recovering.as_mut().filter(|it| matches!(it.redoing, Redoing::Idle))
        else {
            return Ok(());
        };
        if done >= recovering.replay.last {
            return self.finish_redoing(step);
        }
        if let Some((_, parcel)) = step
            .first::<SealedInbox>((me, done + 1)..(me, recovering.stored + 1), Order::Ascending)?
        {
            recovering.redoing = Redoing::Unpacking;
            // Promised, so that the Accumulator finds the update before on the disk.
            let recovery_secrets = self.recovery_secrets.clone();
            step.promise(Effect::run(None, move |member| {
                Input::Unpacked(unpack(member, &recovery_secrets, parcel)).into()
            }));
        }
        Ok(())
    }

    pub(in super::super) fn unpacked(
        &mut self,
        unpacked: Result<Box<Unpacked>, CapsuleError>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let unpacked = unpacked.map_err(|error| {
            StoreError::Unrecoverable(match error {
                CapsuleError::Unopened => "the backup's keys do not open one of the account's updates",
                CapsuleError::Newer => "a newer release of qaat made one of the account's updates; recover with that release",
            })
        })?;
        let newest = queries::account_votes(step, &self.roster, self.member.id)?.anchor;
        let Some(recovering) = &mut self.recovering else { return Ok(()) };
        let (epoch, slots) = (unpacked.capsule.incoming_epoch, &unpacked.capsule.incoming);
        // The set of an epoch that has ended since is of no use.
        if newest.is_some_and(|anchor| epoch < anchor.certificate.header.state.oldest_open_epoch())
        {
            return self.redo(*unpacked, step);
        }
        let nullifiers = slots.iter().map(|&(nullifier, _)| nullifier).collect();
        step.emit(accumulator::Input { epoch, nullifiers, unsynced: None });
        recovering.redoing = Redoing::Witnessing(unpacked);
        Ok(())
    }

    pub(in super::super) fn rewitnessed(
        &mut self,
        insertions: Result<Insertions, InsertError>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(recovering) = &mut self.recovering else { return Ok(()) };
        let Redoing::Witnessing(unpacked) =
            std::mem::replace(&mut recovering.redoing, Redoing::Idle)
        else {
            return Ok(());
        };
        let insertions = insertions.map_err(|_| Buckets::damaged())?;
        insertions.changes.write(step.batch);
        recovering.replay.roots.insert(unpacked.capsule.incoming_epoch, insertions.root);
        self.redo(*unpacked, step)
    }

    fn redo(
        &mut self,
        Unpacked { parcel, capsule, payments }: Unpacked,
        step: &mut Step<'_>,
    ) -> Stepped {
        let (me, old, header) = (self.member.id, *self.account.header(), parcel.outline.header);
        if capsule.balance.commit(&self.account.secrets.nullifier_key) != header.state.balance {
            return Err(StoreError::Unrecoverable("a capsule does not open its update's balance"));
        }
        self.introduce_newcomers(capsule.counters.accounts.into(), step);
        let Some(recovering) = &mut self.recovering else { return Ok(()) };
        let (replay, follows_a_gap) =
            (&mut recovering.replay, header.sequence_number != old.sequence_number + 1);
        recovering.redoing = Redoing::Idle;
        replay.had_gap |= follows_a_gap;
        replay.had_other_life |= (replay.backup_incarnation + 1..replay.incarnation)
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

        let (account, is_new_epoch) = (&mut self.account, header.state.epoch != old.state.epoch);
        if header.state.previous_root.is_some() && is_new_epoch {
            let decryption_key = replay
                .keys
                .get(&(header.state.epoch - 1))
                .unwrap_or(&capsule.decryption_key)
                .clone();
            account.rotation = Rotation::Closing(Closing {
                decryption_key,
                fences: BTreeMap::new(),
                drained_once: false,
                forced: false,
            });
        } else if header.state.previous_root.is_none()
            && (is_new_epoch || old.state.previous_root.is_some())
        {
            account.rotation = Rotation::Settled;
        }
        let counters = capsule.counters;
        account.epoch_start = if is_new_epoch && !follows_a_gap {
            counters.next_position
        } else {
            counters.epoch_start
        };
        account.next_position = account.next_position.max(counters.next_position);
        account.certificate = parcel.certificates().swap_remove(0);
        (account.secrets.balance, account.secrets.decryption_key) =
            (capsule.balance.clone(), capsule.decryption_key.clone());
        self.advance_recovery_secrets(Some(&parcel), step);
        self.pass_over_queue(&capsule, follows_a_gap, step)?;
        self.redo_payments(&parcel, &capsule, payments, step)?;

        step.batch.delete::<SealedInbox>(&(me, header.sequence_number));
        step.batch.put::<SealedOutbox>(&header.sequence_number, &parcel);
        step.promise(relay::Input::Published(header.sequence_number));
        self.save_replay(step);
        Ok(())
    }

    /// Deals with the backup's payments that an update is past and did not pay. After a gap they were
    /// paid in it, and only their details are lost. Otherwise the update's incarnation never had them.
    fn pass_over_queue(
        &mut self,
        capsule: &Capsule,
        follows_a_gap: bool,
        step: &mut Step<'_>,
    ) -> Stepped {
        let paid: BTreeSet<_> = capsule.payments.iter().map(|entry| entry.position).collect();
        let passed = self.account.first_unpaid..capsule.counters.first_unpaid;
        for (position, _) in queries::outgoing(step, passed.clone(), usize::MAX)? {
            if paid.contains(&position) {
            } else if follows_a_gap {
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
        self.account.first_unpaid = passed.end.max(passed.start);
        Ok(())
    }

    fn redo_payments(
        &mut self,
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
                if receiver == self.member.id {
                    let delivery =
                        Delivery { note, payments: Some(payments), paid_at: Some(capsule.paid_at) };
                    super::set_aside(&delivery, step);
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
        capsule.payments.chunk_by(is_one_run).try_for_each(|run| self.redo_request(run, step))
    }

    /// Gives a run of payments back to their request, in place of any that the backup had there.
    fn redo_request(&mut self, run: &[PaidEntry], step: &mut Step<'_>) -> Stepped {
        let (PaidEntry { position: first, request, author, .. }, end) =
            (run[0], run[0].position + run.len() as u64);
        super::super::tokens::recount(author, first..end, step)?;
        let is_listed = step
            .first::<Requests>(first..u64::MAX, Order::Ascending)?
            .is_some_and(|(_, run)| run.first <= first);
        if !is_listed && (request.is_some() || author > 0) {
            step.batch.put::<Requests>(&(end - 1), &RequestRun { first, part: request, author });
        }
        let Some(part) = request else { return Ok(()) };
        let known = self.keyed_request(part.key, step)?;
        let place = known.as_ref().map_or((part.epoch, part.key), |known| known.place);
        let known = known.filter(|known| known.request == part.request);
        let mut keyed = known.unwrap_or(KeyedRequest::new(place, part.request, part.count.into()));
        let index = usize::from(part.index);
        if keyed.positions.get(index) != Some(&first) {
            // Those before it that were paid in a gap get positions that hold no payment.
            keyed.positions.resize(index, u64::MAX >> 1);
            keyed.positions.extend(first..end);
            keyed.write(step.batch);
        }
        Ok(())
    }

    /// Checks the sets against the certified header, and drops the backup's notes that are spent.
    fn finish_redoing(&mut self, step: &mut Step<'_>) -> Stepped {
        let (state, empty_root) =
            (self.account.header().state, self.member.nullifiers.empty_root());
        let Some(recovering) = &mut self.recovering else { return Ok(()) };
        let replay = &mut recovering.replay;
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
        self.account.held = Tally::default();
        for (key, credit) in step.all::<HeldNotes>()? {
            let note = &credit.note.note;
            let is_spent = step.has::<Spent>(&note_key(note.origin))?;
            if is_spent || replay.must_restart || note.receiver.epoch < state.oldest_open_epoch() {
                step.batch.delete::<HeldNotes>(&key);
            } else {
                self.account.held.add(note.amount);
            }
        }
        (self.sweep, self.account.sweeping, replay.stage) = (None, false, ReplayStage::Reading);
        self.account.next_position =
            self.account.next_position.max(u64::from(replay.incarnation) << COUNT_BITS);
        self.introduce_newcomers(self.roster.seats.len(), step);
        self.save_replay(step);
        Ok(())
    }
}
