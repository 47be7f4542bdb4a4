//! The update that is on disk and collects votes.

use std::sync::Arc;

use qaat_crypto::domain::NetworkId;

use super::legacy::UnsealedUpdate;
use super::wallet::CertifiedUpdate;
use crate::evidence::header::{Attempt, CheckedCertificate, Header};
use crate::evidence::parcel::Contents;
use crate::evidence::sealed::{Body, Certification, WholeParcel};
use crate::evidence::submission::{Candidate, Submission};
use crate::values::time::Timestamp;
use crate::vocabulary::store::Batch;
use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::records::{PendingRest, PendingUpdate, RecoverySecrets, Sealing};
use crate::vocabulary::store::tables::{Pending, PendingRests, SealedOutbox};

/// Invariant: it never changes, since voters may have seen it.
pub struct InFlight {
    /// The stored record, without its contents.
    update: PendingUpdate,
    candidate: Candidate,
    kind: Kind,
    /// Its changes to the nullifier set, unless 0.1.0 wrote them with the proposal.
    changes: Option<SetChanges>,
}

enum Kind {
    /// The contents are in the candidate.
    Sealed {
        paid_at: Timestamp,
    },
    Legacy(UnsealedUpdate),
}

impl InFlight {
    /// The update that these records hold. `secrets` are as of the update before it.
    pub fn new(
        mut update: PendingUpdate,
        rest: Option<PendingRest>,
        secrets: &RecoverySecrets,
    ) -> Box<Self> {
        let (sealing, changes) =
            rest.map_or((None, None), |rest| (rest.sealing, Some(rest.changes)));
        let empty = Contents { notes: Vec::new(), cells: Vec::new() };
        let (proposal, contents) =
            (Arc::clone(&update.proposal), std::mem::replace(&mut update.contents, empty));
        let (candidate, kind) = match sealing {
            Some(Sealing { seal, capsule, paid_at }) => {
                let mut submission = Submission::unsealed(proposal);
                (submission.seal, submission.predecessor) = (Some(seal), secrets.last.clone());
                let body = Some(Arc::new(Body { contents, capsule }));
                (Candidate { submission: Arc::new(submission), body }, Kind::Sealed { paid_at })
            }
            None => {
                let unsealed = UnsealedUpdate::new(proposal, contents);
                (unsealed.candidate(), Kind::Legacy(unsealed))
            }
        };
        Box::new(Self { update, candidate, kind, changes })
    }

    pub fn update(&self) -> &PendingUpdate {
        &self.update
    }

    pub fn header(&self) -> &Header {
        &self.update.proposal.outline.header
    }

    pub fn candidate(&self) -> Candidate {
        self.candidate.clone()
    }

    pub fn changes(&self) -> Option<SetChanges> {
        self.changes.clone()
    }

    pub fn is_sealed(&self) -> bool {
        matches!(self.kind, Kind::Sealed { .. })
    }

    /// Replaces the pending records with the update's parcel and its changes to the nullifier set.
    pub fn certify(
        self,
        certification: Certification,
        was_fenced: bool,
        network: &NetworkId,
        batch: &mut Batch,
    ) -> (CertifiedUpdate, Option<WholeParcel>, Option<SetChanges>) {
        let Self { update, candidate, kind, changes } = self;
        let outline = &update.proposal.outline;
        let attempt = Attempt {
            incarnation: certification.incarnation,
            ..candidate.submission.attempt(network)
        };
        let certificates = outline.certificates(attempt, &certification.signatures);
        let certificates = certificates.into_iter().map(CheckedCertificate::verified).collect();
        let (parcel, paid_at) = match kind {
            Kind::Sealed { paid_at } => {
                (candidate.finish_own(network, certification), Some(paid_at))
            }
            Kind::Legacy(unsealed) => {
                unsealed.publish(certification, batch);
                (None, None)
            }
        };
        if let Some(parcel) = &parcel {
            batch.put::<SealedOutbox>(&outline.header.sequence_number, parcel);
        }
        changes.iter().for_each(|changes| changes.write(batch));
        batch.delete::<Pending>(&());
        batch.delete::<PendingRests>(&());
        (CertifiedUpdate { update, certificates, paid_at, was_fenced }, parcel, changes)
    }
}
