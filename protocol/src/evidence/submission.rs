//! A submission: a proposal as one incarnation of its owner puts it to the voters.

use std::sync::Arc;

use qaat_crypto::circuit::ProofForm;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::threshold::{Message, Signature};
use serde::{Deserialize, Serialize};

use crate::evidence::anchor::{Anchor, KeyProof, Seal};
use crate::evidence::cryptography::Preparation;
use crate::evidence::header::{Attempt, Header, Move};
use crate::evidence::incarnation::Clearance;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Claim, Proposal, Refusal, claim_hash};
use crate::evidence::sealed::{Body, Certification, SealedParcel, WholeParcel};
use crate::values::member::MemberId;
use crate::values::roster::Roster;

/// What a proposal adds to the one certificate of a sealed update before it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Predecessor {
    /// The key that signs the proposal.
    pub key: KeyProof,
    /// With these, a voter that holds that update has its parcel. The owner's signature does not
    /// cover them, so they are used once and never stored.
    pub signatures: Vec<Signature>,
}

/// A proposal, and what ties it to its body and its incarnation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Submission {
    /// The update.
    pub proposal: Arc<Proposal>,
    /// Missing under the first release's rules.
    pub seal: Option<Seal>,
    /// Missing after header 0, and after an update with no seal.
    pub predecessor: Option<Predecessor>,
    /// The life of the account's data that proposes it.
    pub incarnation: u32,
    /// Needed if a lower incarnation had the update before certified.
    pub clearance: Option<Clearance>,
    /// The owner's, on the sequence number, the incarnation and the digest.
    pub signature: IdentitySignature,
}

/// A submission with its body, if it is sealed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Candidate {
    /// The public part.
    pub submission: Arc<Submission>,
    /// The encrypted part.
    pub body: Option<Arc<Body>>,
}

/// What a voter remembers of a vote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedVote {
    /// The owner's word on the update.
    pub claim: Claim,
    /// The incarnation that gave it.
    pub incarnation: u32,
    /// Whether the update has no seal. The voter then holds nothing but the claim.
    pub is_bare: bool,
    /// Whether it names no sealed update before it. The identity signs such a one.
    pub is_first: bool,
}

impl SignedVote {
    /// A vote for an update with no seal.
    pub fn bare(claim: Claim) -> Self {
        Self { claim, incarnation: 0, is_bare: true, is_first: true }
    }

    /// The digest that its proposal is stored under. A bare claim has no proposal.
    pub(crate) fn sealed_digest(&self) -> Option<Hash> {
        (!self.is_bare).then_some(self.claim.digest)
    }

    /// What the owner signed.
    pub fn hash(&self, network: &NetworkId, owner: MemberId) -> Hash {
        let Claim { sequence_number, digest, .. } = self.claim;
        if self.is_bare {
            return claim_hash(network, owner.account(), sequence_number, &digest);
        }
        let hasher = Hasher::new(Domain::CLAIM, network).number(owner.0).number(sequence_number);
        hasher.number(self.incarnation).part(digest).finish()
    }
}

impl Submission {
    /// A proposal under the first release's rules.
    pub fn unsealed(proposal: Arc<Proposal>) -> Self {
        let signature = proposal.signature;
        Self { proposal, seal: None, predecessor: None, incarnation: 0, clearance: None, signature }
    }

    /// The state that it leads to.
    pub fn header(&self) -> &Header {
        &self.proposal.outline.header
    }

    /// Whose it is.
    pub fn owner(&self) -> MemberId {
        self.header().account.into()
    }

    /// The form of its proof. It follows from the submission alone, so all voters agree on it.
    pub fn form(&self) -> ProofForm {
        match self.seal {
            None => ProofForm::Original,
            Some(_) if self.proposal.incoming.len() < self.proposal.outline.notes.len() => {
                ProofForm::Outward
            }
            Some(_) => ProofForm::Lean,
        }
    }

    /// What checking it needs, if it has a shape.
    pub(crate) fn preparation(&self) -> Option<Preparation> {
        let form = self.form();
        Some(Preparation::Verifying(self.proposal.shape(form).ok()?, form))
    }

    /// The update before.
    pub fn previous(&self) -> Anchor {
        let key = self.predecessor.as_ref().map(|predecessor| predecessor.key);
        Anchor { certificate: self.proposal.previous.clone(), key }
    }

    /// What a voter stores of it: only the fields that are signed, checked or of an exact size.
    pub(crate) fn essentials(&self) -> Self {
        let bare = |before: &Predecessor| Predecessor { key: before.key, signatures: Vec::new() };
        Self {
            proposal: Arc::clone(&self.proposal),
            predecessor: self.predecessor.as_ref().map(bare),
            clearance: self.needed_clearance(),
            ..*self
        }
    }

    /// Its digest and its incarnation.
    pub fn attempt(&self, network: &NetworkId) -> Attempt {
        let outline = &self.proposal.outline;
        let digest = match self.seal {
            Some(seal) => seal.key_proof(network, outline).digest(network),
            None => outline.digest(network),
        };
        Attempt { digest, incarnation: self.incarnation }
    }

    /// What a vote for it would be.
    pub fn signed_vote(&self, network: &NetworkId) -> SignedVote {
        let (sequence_number, digest) =
            (self.header().sequence_number, self.attempt(network).digest);
        SignedVote {
            claim: Claim { sequence_number, digest, signature: self.signature },
            incarnation: self.incarnation,
            is_bare: self.seal.is_none(),
            is_first: self.predecessor.is_none(),
        }
    }

    /// What voters sign, slot by slot.
    pub fn messages(&self, network: &NetworkId) -> Vec<Message> {
        self.proposal.outline.messages(network, self.attempt(network))
    }

    /// The cheap checks: it is `owner`'s, and signed with the key that it says the owner has.
    pub fn check_claim(
        &self,
        member: &Participant,
        roster: &Roster,
        owner: MemberId,
    ) -> Result<SignedVote, Refusal> {
        self.proposal.shape(self.form())?;
        let seat =
            roster.seat(owner).filter(|_| self.owner() == owner).ok_or(Refusal::NotSigned)?;
        let (signed_vote, key) =
            (self.signed_vote(&member.network), Anchor::signer(Some(&self.previous()), seat));
        if !member.crypto.is_signed(
            &key,
            &signed_vote.hash(&member.network, owner),
            &self.signature,
        ) {
            return Err(Refusal::NotSigned);
        }
        let old = &self.proposal.previous.header.state;
        let needs_seal = !roster.began_unsealed(owner)
            || self.predecessor.is_some()
            || self.incarnation > 0
            || matches!(old.move_to(&self.header().state), Move::Restart(_));
        if needs_seal && self.seal.is_none() {
            return Err(Refusal::Unsealed);
        }
        // Otherwise a revoked backup, which holds the identity, could put its own seal on a proposal.
        let follows_a_seal =
            !roster.began_unsealed(owner) && self.proposal.previous.header.sequence_number > 0;
        if follows_a_seal && self.predecessor.is_none() {
            return Err(Refusal::NotSigned);
        }
        Ok(signed_vote)
    }

    /// The slow checks, other than the body's. They depend on nothing that a voter remembers.
    pub fn check(&self, member: &Participant) -> Result<(), Refusal> {
        if !self.previous().covers_key(&member.network) {
            return Err(Refusal::UncertifiedPredecessor);
        }
        if self.proposal.previous.incarnation != self.incarnation && !self.is_cleared(member) {
            return Err(Refusal::NotCleared);
        }
        self.proposal.check(member, self.form())
    }

    /// Its clearance, if it needs one. Only then is that checked.
    pub fn needed_clearance(&self) -> Option<Clearance> {
        self.clearance.filter(|_| self.proposal.previous.incarnation < self.incarnation)
    }

    fn is_cleared(&self, member: &Participant) -> bool {
        let digest = self.attempt(&member.network).digest;
        self.needed_clearance().is_some_and(|clearance| {
            clearance.incarnation == self.incarnation
                && clearance.verdict.allows(self.header().sequence_number, digest)
                && clearance.is_valid(member, self.owner())
        })
    }
}

impl Candidate {
    /// Whether the body is the one that the seal covers, and of the right length.
    pub fn check_body(&self, network: &NetworkId) -> Result<(), Refusal> {
        let slots = self.submission.proposal.outline.notes.len();
        match (self.submission.seal, &self.body) {
            (None, None) => Ok(()),
            (Some(seal), Some(body)) if body.fits(slots) && body.hash(network) == seal.body => {
                Ok(())
            }
            _ => Err(Refusal::WrongBody),
        }
    }

    /// Its parcel, if the signatures are valid. The caller has checked the body.
    pub fn finish(
        &self,
        member: &Participant,
        certification: Certification,
    ) -> Option<WholeParcel> {
        let (parcel, seal) = self.parcel(certification)?;
        parcel.check_under(member, seal)
    }

    /// The same, for signatures that this member has just combined.
    pub(crate) fn finish_own(
        &self,
        network: &NetworkId,
        certification: Certification,
    ) -> Option<WholeParcel> {
        self.parcel(certification)
            .map(|(parcel, seal)| WholeParcel::certified(network, parcel, seal))
    }

    fn parcel(&self, certification: Certification) -> Option<(SealedParcel, Seal)> {
        let (seal, body) = (self.submission.seal?, Arc::clone(self.body.as_ref()?));
        let outline = self.submission.proposal.outline.clone();
        Some((SealedParcel { outline, recovery_key: seal.recovery_key, certification, body }, seal))
    }
}
