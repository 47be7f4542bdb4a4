//! The rules of 0.1.0, and the rules that keep an account from going back to them.
//!
//! An account's history has up to three stretches, always in this order:
//!
//! | Updates | Seal | Predecessor | Signed by | A vote for one is |
//! |---|---|---|---|---|
//! | Under [`Rules::Legacy`] | no | no | the identity | *bare* and *first* |
//! | The first sealed one | yes | no | the identity | *first* |
//! | All later ones | yes | yes | the recovery key of the one before | neither |
//!
//! Every backup holds the identity, even a revoked one. So the danger is always the same: a
//! proposal that leaves out its predecessor, so that the identity may sign it, although the update
//! before it was sealed. An account that began under [`Rules::Sealed`] may do that only for update
//! 1, which [`check_rules`] sees from the proposal alone. For a founder of a network that 0.1.0
//! founded it takes a voter's memory: [`skips_a_seal`]. The rest of this module makes sure that
//! this memory survives a handover and a recovery.

use std::sync::Arc;

use crate::evidence::anchor::Anchor;
use crate::evidence::header::{Certificate, Move};
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Claim, Proposal, Refusal, claim_hash};
use crate::evidence::submission::{SignedVote, Submission, VoteId};
use crate::values::member::MemberId;
use crate::values::roster::{Roster, Rules};

impl Submission {
    /// A proposal under the rules of 0.1.0.
    pub fn unsealed(proposal: Arc<Proposal>) -> Self {
        let signature = proposal.signature;
        Self { proposal, seal: None, predecessor: None, incarnation: 0, clearance: None, signature }
    }
}

impl SignedVote {
    /// A vote for an update with no seal.
    pub fn bare(claim: Claim) -> Self {
        Self { claim, incarnation: 0, is_bare: true, is_first: true }
    }
}

/// Whether a submission is sealed while the network still follows the rules of 0.1.0. A voter that
/// runs 0.1.0 could not hold it, so it gets no vote yet.
pub(crate) fn is_premature(submission: &Submission, roster: &Roster) -> bool {
    (submission.rules(), roster.rules()) == (Rules::Sealed, Rules::Legacy)
}

/// Refuses a submission that leaves out a seal or a predecessor which it is bound to have.
pub fn check_rules(submission: &Submission, opening_rules: Rules) -> Result<(), Refusal> {
    let previous = &submission.proposal.previous.header;
    let began_sealed = opening_rules == Rules::Sealed;
    let needs_seal = began_sealed
        || submission.predecessor.is_some()
        || submission.incarnation > 0
        || matches!(previous.state.move_to(&submission.header().state), Move::Restart(_));
    if needs_seal && submission.rules() == Rules::Legacy {
        return Err(Refusal::Unsealed);
    }
    // Otherwise a revoked backup, which holds the identity, could put its own seal on a proposal.
    let needs_predecessor = began_sealed && previous.sequence_number > 0;
    if needs_predecessor && submission.predecessor.is_none() {
        return Err(Refusal::NotSigned);
    }
    Ok(())
}

/// Whether `vote` names no predecessor, although the voter's anchor or one of its `held` votes is
/// of an earlier update with a seal.
pub fn skips_a_seal(vote: &SignedVote, anchor: Option<&Anchor>, held: &[SignedVote]) -> bool {
    let number = vote.claim.sequence_number;
    let follows_a_seal = anchor
        .is_some_and(|anchor| anchor.key.is_some() && anchor.sequence_number() < number)
        || held.iter().any(|vote| !vote.is_bare && vote.claim.sequence_number < number);
    vote.is_first && follows_a_seal
}

/// Whether a vote can never be certified, since the account's newest sealed parcel is `parcel`, or
/// 0 if it has none. Every update that is certified after a sealed one names it.
pub(crate) fn is_ruled_out_by_parcel(vote: &VoteId, parcel: u64) -> bool {
    vote.is_first && parcel > 0
}

/// Whether `vote` is for a sealed update that is earlier than any among `held`. A voter must then
/// keep it even if it is outranked, since [`skips_a_seal`] depends on it.
pub(crate) fn reveals_a_seal(vote: &VoteId, held: &[VoteId]) -> bool {
    let knows_of_seal =
        held.iter().any(|held| !held.is_bare && held.sequence_number <= vote.sequence_number);
    is_first_seal(vote) && !knows_of_seal
}

/// The earliest vote that would make an account's first seal. Its update may be certified in
/// secret, and then no later one may go without a predecessor.
pub(crate) fn earliest_seal(held: &[VoteId]) -> Option<VoteId> {
    held.iter().copied().filter(is_first_seal).min_by_key(|vote| vote.sequence_number)
}

fn is_first_seal(vote: &VoteId) -> bool {
    vote.is_first && !vote.is_bare
}

/// Whether an account whose newest certificate is `anchor` can be recovered. One that began under
/// the rules of 0.1.0 cannot until it has sealed an update.
pub(crate) fn is_recoverable(opening_rules: Rules, anchor: Option<&Anchor>) -> bool {
    opening_rules == Rules::Sealed || anchor.is_some_and(|anchor| anchor.key.is_some())
}

/// Whether a petition from `anchor` leaves a vote out: it has no proposal, or skips that seal.
pub(crate) fn is_void_after(vote: &SignedVote, anchor: &Anchor) -> bool {
    vote.is_bare || (vote.is_first && anchor.key.is_some())
}

/// Whether `owner`, which has a seat, may have updates with no seal, and signed this claim of one.
pub(crate) fn is_valid_claim(
    claim: &Claim,
    member: &Participant,
    roster: &Roster,
    owner: MemberId,
) -> bool {
    let identity = &roster.seats[owner.index()].identity_key;
    let hash = SignedVote::bare(*claim).hash(&member.network, owner);
    roster.opening_rules(owner) == Rules::Legacy
        && member.crypto.is_signed(identity, &hash, &claim.signature)
}

/// This member's vote for a certified update of its own that has no seal.
pub(crate) fn own_vote(member: &Participant, certificate: &Certificate) -> SignedVote {
    let (sequence_number, digest) = (certificate.header.sequence_number, certificate.digest);
    let hash = claim_hash(&member.network, member.id.account(), sequence_number, &digest);
    SignedVote::bare(Claim { sequence_number, digest, signature: member.crypto.sign(&hash) })
}
