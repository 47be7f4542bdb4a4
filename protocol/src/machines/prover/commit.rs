//! Committing a certified update: the new state, the history and the parcel, in one batch.

use std::sync::Arc;
use std::time::Duration;

use serde_bytes::ByteBuf;

use super::{Phase, Prover};
use crate::evidence::anchor::Anchor;
use crate::evidence::header::{Attempt, CheckedCertificate};
use crate::evidence::note::{CertifiedNote, Note};
use crate::evidence::parcel::{Contents, Delivery, Parcel};
use crate::evidence::sealed::{Body, Certification};
use crate::evidence::submission::{Candidate, Submission};
use crate::values::encoding::encode;
use crate::values::time::Timestamp;
use crate::vocabulary::input::{quorum, relay};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::queries;
use crate::vocabulary::store::records::{
    OutgoingPayment, PaidUpdate, PendingRest, PendingUpdate, Position, RecoverySecrets, Sealing,
    Tally,
};
use crate::vocabulary::store::tables::{
    HeldNotes, Outbox, PaidAt, PaidUpdates, Pending, PendingRests, SealedOutbox,
};

/// After an update of several payments, their clients usually post again at once. Waiting for them
/// saves an update that would carry only the first few. The wait is half of the time that the last
/// update took, since a busy machine's clients are slow too, and at most this.
const LONGEST_GATHERING: Duration = Duration::from_millis(500);

/// The update that is on disk and not committed.
pub(super) struct InFlight {
    /// If it is sealed, its contents are in the candidate.
    pub(super) update: PendingUpdate,
    pub(super) candidate: Candidate,
    paid_at: Option<Timestamp>,
    /// The first release wrote them with the proposal.
    pub(super) changes: Option<SetChanges>,
    /// Whether the next update has been planned on it.
    pub(super) is_followed: bool,
}

impl InFlight {
    pub(super) fn new(
        mut update: PendingUpdate,
        rest: Option<PendingRest>,
        recovery_secrets: &RecoverySecrets,
    ) -> Box<Self> {
        let (sealing, changes) =
            rest.map_or((None, None), |rest| (rest.sealing, Some(rest.changes)));
        let (mut submission, mut body) = (Submission::unsealed(Arc::clone(&update.proposal)), None);
        let paid_at = sealing.map(|Sealing { seal, capsule, paid_at }| {
            let contents = std::mem::replace(
                &mut update.contents,
                Contents { notes: Vec::new(), cells: Vec::new() },
            );
            (submission.seal, submission.predecessor) = (Some(seal), recovery_secrets.last.clone());
            body = Some(Arc::new(Body { contents, capsule }));
            paid_at
        });
        Box::new(Self {
            update,
            candidate: Candidate { submission: Arc::new(submission), body },
            paid_at,
            changes,
            is_followed: false,
        })
    }
}

impl Prover {
    pub(super) fn commit(
        &mut self,
        sequence_number: u64,
        certification: Certification,
        step: &mut Step<'_>,
    ) -> Stepped {
        let flight = match std::mem::replace(&mut self.phase, Phase::Idle) {
            Phase::Pending { flight, .. }
                if flight.update.proposal.outline.header.sequence_number == sequence_number =>
            {
                flight
            }
            other => {
                self.phase = other;
                return Ok(());
            }
        };
        let InFlight { update, candidate, paid_at, changes, .. } = *flight;
        let PendingUpdate { proposal, contents, secrets, positions, paid, notes, redeemed } =
            update;
        let (network, outline) = (self.member.network, proposal.outline.clone());
        let attempt = Attempt {
            incarnation: certification.incarnation,
            ..candidate.submission.attempt(&network)
        };
        let certificates = outline.certificates(attempt, &certification.signatures);
        let certificates: Vec<_> =
            certificates.into_iter().map(CheckedCertificate::verified).collect();
        let sealed = candidate.finish_own(&network, certification.clone());
        match &sealed {
            Some(parcel) => step.batch.put::<SealedOutbox>(&sequence_number, parcel),
            None => {
                let parcel = Parcel { outline, signatures: certification.signatures, contents };
                step.batch.put::<Outbox>(&sequence_number, &ByteBuf::from(encode(&parcel)));
            }
        }

        changes.iter().for_each(|changes| changes.write(step.batch));
        self.unsynced = changes;
        self.apply_move(&proposal, step);
        self.account.certificate = certificates[0].clone();
        self.account.secrets = secrets;
        self.advance_recovery_secrets(sealed.as_ref(), step);
        self.account.queue.remove(paid);
        self.account.first_unpaid =
            if self.account.queue.count == 0 { self.account.next_position } else { positions.end };
        for credit in &redeemed {
            step.batch.delete::<HeldNotes>(&credit.held_key());
            self.account.held.remove(Tally { count: 1, units: credit.note.note.amount.units() });
        }
        self.advance_sweep(&redeemed, step.batch);

        let rows = queries::outgoing(step, positions.clone(), usize::MAX)?;
        let oldest_payment = rows.first().map(|(_, row)| row.created_at);
        let anchor = Anchor {
            certificate: (*certificates[0]).clone(),
            key: self.recovery_secrets.last.as_ref().map(|last| last.key),
        };
        step.promise(relay::Input::Published(sequence_number));
        step.promise(quorum::Input::Committed(Box::new(anchor), sealed.map(Box::new)));
        step.promise(News::Committed { oldest_payment });
        redeemed.into_iter().for_each(|credit| step.promise(News::Redeemed(credit.positions)));
        if paid.count > 0 {
            let certify = |note: Note| CertifiedNote {
                certificate: certificates[usize::from(note.origin.slot)].clone(),
                note,
            };
            let notes = notes.into_iter().map(certify).collect();
            self.record_payments(
                PaidUpdate { positions, sequence_number, committed_at: step.clock.wall, notes },
                rows,
                paid_at,
                step,
            )?;
        }
        step.batch.delete::<Pending>(&());
        step.batch.delete::<PendingRests>(&());
        self.end_recovery(step);
        self.save(step);

        if paid.count > 1 && self.mode.beat().is_none() {
            self.not_before =
                Some(step.now() + LONGEST_GATHERING.min(step.now().since(self.planned_at) / 2));
            self.gather_until =
                Some((self.account.queue.count + paid.count).min(self.most_cells() as u64));
        }
        self.promote_ahead(step);
        Ok(())
    }

    /// A payment to oneself is credited here; nobody reads their own parcel.
    fn record_payments(
        &mut self,
        update: PaidUpdate,
        rows: Vec<(Position, OutgoingPayment)>,
        paid_at: Option<Timestamp>,
        step: &mut Step<'_>,
    ) -> Stepped {
        step.batch.put::<PaidUpdates>(&(update.positions.end - 1), &update);
        paid_at.inspect(|time| step.batch.put::<PaidAt>(&(update.positions.end - 1), time));
        self.book_update(&update, &rows, step)?;
        let me = self.member.id;
        if let Some(note) =
            update.notes.into_iter().find(|own| own.note.receiver.account == me.account())
        {
            let own = rows.into_iter().filter(|(_, row)| row.receiver == me);
            let payments = Some(own.map(|(_, row)| row.payment).collect());
            self.credit(Delivery { note, payments, paid_at }, step);
        }
        Ok(())
    }
}
