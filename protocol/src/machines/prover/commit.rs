//! Committing a certified update: the new state, the history and the parcel, in one batch.

use std::time::Duration;

use qaat_crypto::threshold::Signature;
use serde_bytes::ByteBuf;

use super::{Phase, Prover};
use crate::evidence::header::CheckedCertificate;
use crate::evidence::note::CertifiedNote;
use crate::evidence::parcel::{Delivery, MAX_CELLS, Parcel};
use crate::values::encoding::encode;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::report::Report;
use crate::vocabulary::store::records::{PaidUpdate, PendingUpdate, Tally};
use crate::vocabulary::store::tables::{HeldNotes, Outbox, Outgoing, PaidUpdates, Pending};
use crate::vocabulary::store::{Order, Tables, queries};

/// After an update of several payments, their clients usually post again at once. Waiting for them
/// saves an update that would carry only the first few. The wait is a quarter of the time that the
/// last update took, since a busy machine's clients are slow too, and at most this.
const LONGEST_GATHERING: Duration = Duration::from_millis(250);

impl Prover {
    pub(super) fn commit(&mut self, signatures: Vec<Signature>, step: &mut Step<'_>) -> Stepped {
        let Phase::Pending { update, .. } = std::mem::replace(&mut self.phase, Phase::Idle) else {
            return Ok(());
        };
        let PendingUpdate { proposal, contents, secrets, positions, paid, notes, redeemed } =
            *update;
        let outline = proposal.outline.clone();
        let sequence_number = outline.header.sequence_number;
        let certificates: Vec<_> = outline
            .certificates(&self.member.network, &signatures)
            .into_iter()
            .map(CheckedCertificate::verified)
            .collect();

        self.apply_move(&proposal, step);
        self.account.certificate = certificates[0].clone();
        self.account.secrets = secrets;
        self.account.first_unpaid = positions.end;
        self.account.queue.remove(paid);
        for credit in &redeemed {
            step.batch.delete::<HeldNotes>(&credit.held_key());
            self.account.held.remove(Tally { count: 1, units: credit.note.note.amount.units() });
        }
        self.advance_sweep(&redeemed, step.batch);

        let oldest_payment = step
            .range::<Outgoing>(positions.clone(), Order::Ascending, 1)?
            .pop()
            .map(|(_, record)| record.created_at);
        step.promise(relay::Input::Published(sequence_number));
        step.promise(Report::Committed { oldest_payment });
        redeemed.into_iter().for_each(|credit| step.promise(Report::Redeemed(credit.positions)));
        if paid.count > 0 {
            let certify = |note: crate::evidence::note::Note| CertifiedNote {
                certificate: certificates[usize::from(note.origin.slot)].clone(),
                note,
            };
            let notes = notes.into_iter().map(certify).collect();
            self.record_payments(
                PaidUpdate { positions, sequence_number, committed_at: step.clock.wall, notes },
                step,
            )?;
        }
        step.batch.put::<Outbox>(
            &sequence_number,
            &ByteBuf::from(encode(&Parcel { outline, signatures, contents })),
        );
        step.batch.delete::<Pending>(&());
        self.save(step);

        if paid.count > 1 && self.mode.beat().is_none() {
            self.not_before =
                Some(step.now() + LONGEST_GATHERING.min(step.now().since(self.planned_at) / 4));
            self.gather_until = Some((self.account.queue.count + paid.count).min(MAX_CELLS as u64));
        }
        Ok(())
    }

    /// A payment to oneself is credited here; nobody reads their own parcel.
    fn record_payments(&mut self, update: PaidUpdate, step: &mut Step<'_>) -> Stepped {
        step.batch.put::<PaidUpdates>(&(update.positions.end - 1), &update);
        let me = self.member.id;
        if let Some(note) =
            update.notes.into_iter().find(|own| own.note.receiver.account == me.account())
        {
            let payments = queries::payments_to(step, me, update.positions)?;
            self.credit(
                Delivery {
                    note,
                    payments: Some(payments.into_iter().map(|(_, payment)| payment).collect()),
                },
                step,
            );
        }
        Ok(())
    }
}
