//! All that the Prover does only for the rules of 0.1.0, whose updates and parcels have no seal.
//!
//! | Enters | Is decided by | Is carried as |
//! |---|---|---|
//! | A new update | The roster's [`Rules`], when it is planned | The plan's envelope |
//! | A pending update | Its record, which has no sealing | [`UnsealedUpdate`] |
//! | A peer's parcel | The table that the Relay stored it in | [`UnsealedParcel`] |

use std::ops::Range;
use std::sync::Arc;

use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::identity::IdentitySignature;
use serde_bytes::ByteBuf;

use crate::evidence::header::Outline;
use crate::evidence::parcel::{Contents, MAX_UNSEALED_CELLS, Parcel};
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Proposal, claim_hash};
use crate::evidence::sealed::Certification;
use crate::evidence::submission::{Candidate, Submission};
use crate::values::encoding::encode;
use crate::values::member::MemberId;
use crate::values::roster::{Roster, Rules};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::prover::Input;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::records::RecoverySecrets;
use crate::vocabulary::store::tables::{Inbox, Outbox};
use crate::vocabulary::store::{Batch, Disk, Order, StoreError, Tables};

/// The most payments in an unsealed update.
pub const MAX_PAYMENTS: usize = MAX_UNSEALED_CELLS;

/// Whether the account has yet to name its recovery key, without which no backup can restore it.
pub fn lacks_recovery_key(roster: &Roster, me: MemberId, secrets: &RecoverySecrets) -> bool {
    roster.opening_rules(me) == Rules::Legacy && secrets.last.is_none()
}

/// Whether the account must make one update now, to name its recovery key.
pub fn owes_an_update(roster: &Roster, me: MemberId, secrets: &RecoverySecrets) -> bool {
    roster.rules() == Rules::Sealed && lacks_recovery_key(roster, me, secrets)
}

/// The owner's claim to an unsealed update, which its identity signs inside the proposal.
pub fn sign(member: &Participant, outline: &Outline) -> IdentitySignature {
    let (network, header) = (&member.network, &outline.header);
    let digest = outline.digest(network);
    member.crypto.sign(&claim_hash(network, header.account, header.sequence_number, &digest))
}

/// One of this account's updates in flight. Voters never see its contents, which wait here for the
/// parcel.
pub struct UnsealedUpdate {
    proposal: Arc<Proposal>,
    contents: Contents,
}

impl UnsealedUpdate {
    pub fn new(proposal: Arc<Proposal>, contents: Contents) -> Self {
        Self { proposal, contents }
    }

    /// What the voters are asked to sign.
    pub fn candidate(&self) -> Candidate {
        Candidate {
            submission: Arc::new(Submission::unsealed(Arc::clone(&self.proposal))),
            body: None,
        }
    }

    /// Leaves the certified update's parcel for the Relay to send.
    pub fn publish(self, certification: Certification, batch: &mut Batch) {
        let (outline, signatures) = (self.proposal.outline.clone(), certification.signatures);
        let number = outline.header.sequence_number;
        let parcel = Parcel { outline, signatures, contents: self.contents };
        batch.put::<Outbox>(&number, &ByteBuf::from(encode(&parcel)));
    }
}

/// A peer's stored parcel. Nothing in it has been checked, and no voter archives it.
pub struct UnsealedParcel {
    sender: MemberId,
    number: u64,
    bytes: ByteBuf,
}

impl UnsealedParcel {
    /// The first one among `unread`, which are keys of one sender.
    pub fn first(
        unread: Range<(MemberId, u64)>,
        disk: &dyn Disk,
    ) -> Result<Option<Self>, StoreError> {
        let first = disk.first::<Inbox>(unread, Order::Ascending)?;
        Ok(first.map(|((sender, number), bytes)| Self { sender, number, bytes }))
    }

    /// The job that checks and opens it.
    pub fn into_job(self, keys: Vec<DecryptionKey>) -> Effect {
        let Self { sender, number, bytes } = self;
        Effect::run(None, move |member| {
            let opened = Parcel::open(member, &keys, sender.account(), number, &bytes);
            Input::Opened(sender, number, opened).into()
        })
    }

    /// Removes the parcel with this number if it is unsealed, and says whether it was.
    pub fn remove(
        sender: MemberId,
        number: u64,
        roster: &Roster,
        step: &mut Step<'_>,
    ) -> Result<bool, StoreError> {
        let is_unsealed = roster.opening_rules(sender) == Rules::Legacy
            && step.has::<Inbox>(&(sender, number))?;
        if is_unsealed {
            step.batch.delete::<Inbox>(&(sender, number));
        }
        Ok(is_unsealed)
    }
}
