//! A submission: a proposal as one incarnation of its owner puts it to the voters.

use std::sync::Arc;

use qaat_crypto::circuit::ProofForm;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::threshold::{Message, Signature};
use serde::{Deserialize, Serialize};

use crate::evidence::anchor::{Anchor, KeyProof, Seal};
use crate::evidence::cryptography::Preparation;
use crate::evidence::header::{Attempt, Header};
use crate::evidence::incarnation::Clearance;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Claim, Proposal, Refusal, claim_hash};
use crate::evidence::sealed::{Body, Certification, SealedParcel, WholeParcel};
use crate::values::member::MemberId;
use crate::values::roster::Rules;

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
    /// Missing under the rules of 0.1.0.
    pub seal: Option<Seal>,
    /// Missing after header 0, and after an update with no seal.
    pub predecessor: Option<Predecessor>,
    /// The life of the account's data that proposes it.
    pub incarnation: u32,
    /// Needed if a lower incarnation had the update before certified.
    pub clearance: Option<Clearance>,
    /// The owner's signature on the sequence number, the incarnation and the digest.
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
    /// The owner's signed claim of what the update is.
    pub claim: Claim,
    /// The incarnation that signed the claim.
    pub incarnation: u32,
    /// Whether the update has no seal. The voter then holds nothing but the claim.
    pub is_bare: bool,
    /// Whether it names no sealed update before it. The identity signs such a one.
    pub is_first: bool,
}

impl SignedVote {
    /// The rules that the update follows.
    pub fn rules(&self) -> Rules {
        if self.is_bare { Rules::Legacy } else { Rules::Sealed }
    }

    /// The digest that its proposal is stored under. A bare claim has no proposal.
    pub(crate) fn sealed_digest(&self) -> Option<Hash> {
        (self.rules() == Rules::Sealed).then_some(self.claim.digest)
    }

    /// What the owner signed.
    pub fn hash(&self, network: &NetworkId, owner: MemberId) -> Hash {
        let Claim { sequence_number, digest, .. } = self.claim;
        if self.rules() == Rules::Legacy {
            return claim_hash(network, owner.account(), sequence_number, &digest);
        }
        let hasher = Hasher::new(Domain::CLAIM, network).number(owner.0).number(sequence_number);
        hasher.number(self.incarnation).part(digest).finish()
    }
}

/// A vote, without the owner's signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoteId {
    /// The update's number.
    pub sequence_number: u64,
    /// The incarnation that proposed it.
    pub incarnation: u32,
    /// The update's digest.
    pub digest: Hash,
    /// Whether the update has no seal.
    pub is_bare: bool,
    /// Whether the update names no sealed update before it.
    pub is_first: bool,
}

impl VoteId {
    /// A higher number replaces a lower, and at one number a higher incarnation does.
    pub fn rank(&self) -> (u64, u32) {
        (self.sequence_number, self.incarnation)
    }
}

impl From<&SignedVote> for VoteId {
    fn from(&SignedVote { claim, incarnation, is_bare, is_first }: &SignedVote) -> Self {
        Self {
            sequence_number: claim.sequence_number,
            incarnation,
            digest: claim.digest,
            is_bare,
            is_first,
        }
    }
}

impl Submission {
    /// The rules that it claims to follow.
    pub fn rules(&self) -> Rules {
        if self.seal.is_some() { Rules::Sealed } else { Rules::Legacy }
    }

    /// The state that it leads to.
    pub fn header(&self) -> &Header {
        &self.proposal.outline.header
    }

    /// The account that proposes it.
    pub fn owner(&self) -> MemberId {
        self.header().account.into()
    }

    /// The form of its proof. It follows from the submission alone, so all voters agree on it.
    pub fn form(&self) -> ProofForm {
        match self.rules() {
            Rules::Sealed if self.proposal.incoming.len() < self.proposal.outline.notes.len() => {
                ProofForm::Outward
            }
            rules => rules.proof_form(),
        }
    }

    /// What checking it needs, if it has a shape.
    pub(crate) fn preparation(&self) -> Option<Preparation> {
        let form = self.form();
        Some(Preparation::Verifying(self.proposal.shape(form).ok()?, form))
    }

    /// The anchor of the update before it.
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
            is_bare: self.rules() == Rules::Legacy,
            is_first: self.predecessor.is_none(),
        }
    }

    /// What voters sign, slot by slot.
    pub fn messages(&self, network: &NetworkId) -> Vec<Message> {
        self.proposal.outline.messages(network, self.attempt(network))
    }

    /// Its clearance, if it needs one. A clearance that is not needed is never checked or stored.
    pub fn needed_clearance(&self) -> Option<Clearance> {
        self.clearance.filter(|_| self.proposal.previous.incarnation < self.incarnation)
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

    /// Its parcel, if the body is the one that the seal covers and the signatures are valid.
    pub fn finish(
        &self,
        member: &Participant,
        certification: Certification,
    ) -> Option<WholeParcel> {
        self.check_body(&member.network).ok()?;
        let (parcel, seal) = self.parcel(certification)?;
        parcel.check_under(member, seal)
    }

    /// The parcel of this member's own candidate, with signatures that it has just combined. It
    /// checks neither.
    pub(crate) fn finish_own(
        &self,
        network: &NetworkId,
        certification: Certification,
    ) -> Option<WholeParcel> {
        self.parcel(certification)
            .map(|(parcel, seal)| WholeParcel::certified(network, parcel, seal))
    }

    /// The parts of its parcel, unchecked. An update with no seal has none.
    pub(crate) fn parcel(&self, certification: Certification) -> Option<(SealedParcel, Seal)> {
        let (seal, body) = (self.submission.seal?, Arc::clone(self.body.as_ref()?));
        let outline = self.submission.proposal.outline.clone();
        Some((SealedParcel { outline, recovery_key: seal.recovery_key, certification, body }, seal))
    }
}
