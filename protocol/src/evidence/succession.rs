//! What a next roster rests on, and the certificate of the one that was chosen.

use std::collections::BTreeMap;
use std::sync::Arc;

use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::identity::{IdentityKey, IdentitySignature};
use qaat_crypto::resharing::Resharing;
use qaat_crypto::threshold::{Message, Signature};
use serde::{Deserialize, Serialize};

use crate::evidence::participant::{Participant, statement};
use crate::values::encoding::{at_most, encode};
use crate::values::member::MemberId;
use crate::values::roster::{Change, Draft, Roster, Term};

/// One change to one roster. Nothing that is signed for it counts for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChangeScope {
    /// The hash of the present roster.
    pub roster: Hash,
    /// The change's id.
    pub change: Hash,
}

impl ChangeScope {
    fn hasher(&self, member: &Participant, domain: Domain, signer: MemberId) -> Hasher {
        member.hasher(domain).part(self.roster).part(self.change).number(signer.0)
    }

    /// What `voter` signs with its share to approve the change.
    pub fn approval(&self, member: &Participant, voter: MemberId) -> Message {
        statement(self.hasher(member, Domain::APPROVAL, voter))
    }

    /// The name of one dealer's resharing.
    pub fn dealing(&self, member: &Participant, dealer: MemberId, resharing: &Resharing) -> Hash {
        self.hasher(member, Domain::DEALING, dealer).part(encode(resharing)).finish()
    }

    /// What the owner of an account signs to say `said`.
    pub fn hash_to_sign<T: Signable>(
        &self,
        member: &Participant,
        signer: MemberId,
        incarnation: u32,
        said: &T,
    ) -> Hash {
        self.hasher(member, T::DOMAIN, signer).number(incarnation).part(encode(said)).finish()
    }
}

/// What an account can say about a change.
pub trait Signable: Serialize {
    /// The hash domain, which keeps a signature on one kind of statement from counting for another.
    const DOMAIN: Domain;
}

/// A voter has no share of this term, and asks for a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Renewal;

/// A next voter's fresh key, which its parts are encrypted to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer(pub EncryptionKey);

/// A next voter's part of each of these dealings is right, and on its disk.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Acknowledgement(pub Vec<Hash>);

impl Signable for Renewal {
    const DOMAIN: Domain = Domain::RENEWAL;
}

impl Signable for Offer {
    const DOMAIN: Domain = Domain::OFFER;
}

impl Signable for Acknowledgement {
    const DOMAIN: Domain = Domain::WORD;
}

/// A statement about a change, signed with the account's recovery key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OwnerSigned<T> {
    /// The statement.
    pub said: T,
    /// The signer's incarnation.
    pub incarnation: u32,
    /// The signature on [`ChangeScope::hash_to_sign`].
    pub signature: IdentitySignature,
}

/// Who speaks for an account, as far as this member knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speaker {
    /// The account's recovery key.
    pub key: IdentityKey,
    /// Incarnations below this have been replaced.
    pub incarnation: u32,
}

impl<T: Signable> OwnerSigned<T> {
    /// Whether whoever speaks for `signer` now said it.
    pub fn is_by(
        &self,
        member: &Participant,
        scope: &ChangeScope,
        signer: MemberId,
        speaker: Speaker,
    ) -> bool {
        let hash = scope.hash_to_sign(member, signer, self.incarnation, &self.said);
        self.incarnation >= speaker.incarnation
            && member.crypto.is_signed(&speaker.key, &hash, &self.signature)
    }
}

/// One present voter's resharing, with each next voter's part.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dealing {
    /// The commitments, against which each next voter checks its part.
    pub resharing: Resharing,
    /// For each next voter in order, the key that it offered and its part under that key.
    pub parts: Vec<(EncryptionKey, Vec<u8>)>,
}

impl Dealing {
    /// What a part's ciphertext is bound to.
    pub fn context(member: &Participant, dealing: Hash, receiver: MemberId) -> Hash {
        member.hasher(Domain::PART_CIPHERTEXT).part(dealing).number(receiver.0).finish()
    }
}

/// Whether a resharing has the next threshold, and is of the dealer's own share. With any other
/// secret, the group key would change.
pub fn fits(resharing: &Resharing, dealer: MemberId, term: &Term, next: &Draft) -> bool {
    resharing.coefficients.len() == next.quorum()
        && resharing.coefficients.first() == term.voters.get(&dealer)
}

/// A change, and all that makes its roster valid.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Motion {
    /// The change that is moved.
    pub change: Change,
    /// A quorum's approvals of the change.
    pub approvals: BTreeMap<MemberId, Signature>,
    /// The resharings of exactly a quorum, if the change starts a term.
    pub resharings: BTreeMap<MemberId, Resharing>,
    /// Every next voter's acknowledgement of those resharings, if the change starts a term.
    pub acknowledgements: BTreeMap<MemberId, OwnerSigned<Acknowledgement>>,
}

impl Motion {
    /// The next roster, if it is valid.
    pub fn outcome(
        &self,
        member: &Participant,
        roster: &Roster,
        speaker: impl Fn(MemberId) -> Option<Speaker>,
    ) -> Option<Roster> {
        let (network, term) = (&member.network, &roster.term);
        let scope = ChangeScope { roster: roster.hash(network), change: self.change.id(network) };
        let draft = roster.draft(&self.change).ok()?;
        let approves = |(&voter, &signature): (&MemberId, &Signature)| {
            let message = scope.approval(member, voter);
            term.voters
                .get(&voter)
                .is_some_and(|key| member.crypto.is_share(key, &message, signature))
        };
        if self.approvals.len() < term.quorum() || !self.approvals.iter().all(approves) {
            return None;
        }
        if !draft.starts_term {
            return Some(roster.next(network, &self.change, draft, None));
        }

        let dealt = || self.resharings.iter().map(|(&dealer, resharing)| (dealer, resharing));
        if self.resharings.len() != term.quorum()
            || !dealt().all(|(dealer, resharing)| fits(resharing, dealer, term, &draft))
        {
            return None;
        }
        let dealings: Vec<_> = dealt()
            .map(|(dealer, resharing)| (dealer, scope.dealing(member, dealer, resharing)))
            .collect();
        let holds_its_parts = |&voter: &MemberId| {
            self.acknowledgements.get(&voter).zip(speaker(voter)).is_some_and(
                |(acknowledgement, speaker)| {
                    dealings.iter().all(|(_, dealing)| acknowledgement.said.0.contains(dealing))
                        && acknowledgement.is_by(member, &scope, voter, speaker)
                },
            )
        };
        if !draft.voters.iter().all(holds_its_parts) {
            return None;
        }
        let dealt: Vec<_> =
            dealt().map(|(dealer, resharing)| (dealer.voter(), resharing)).collect();
        let voters: Vec<_> = draft.voters.iter().map(|voter| voter.voter()).collect();
        let keys = member.crypto.next_keys(&dealt, &voters)?;
        let voters = draft.voters.iter().copied().zip(keys).collect();
        let term = Term { number: term.number + 1, voters, dealings };
        Some(roster.next(network, &self.change, draft, Some(term)))
    }
}

/// The two votes of the agreement on a roster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// A quorum's prevotes lock a roster.
    Prevote,
    /// A quorum's precommits choose the locked roster.
    Precommit,
}

impl Stage {
    /// What voters sign.
    pub fn message(self, network: &NetworkId, round: u64, roster: Hash) -> Message {
        let domain = if self == Self::Prevote { Domain::PREVOTE } else { Domain::PRECOMMIT };
        statement(Hasher::new(domain, network).number(round).part(roster))
    }
}

/// Votes for a roster in one round: one voter's share, or a quorum's signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Endorsement {
    /// The round in which the votes were given.
    pub round: u64,
    /// The signature on [`Stage::message`].
    pub signature: Signature,
}

impl Endorsement {
    /// Whether it is a quorum's, for the roster with this hash.
    pub fn is_quorum(&self, member: &Participant, stage: Stage, roster: Hash) -> bool {
        let message = stage.message(&member.network, self.round, roster);
        member.crypto.are_certified(&[(message, self.signature)])
    }
}

/// A roster, and a quorum's prevotes for it. No later round can choose another unless it has a
/// lock of its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lock {
    /// The roster that is locked.
    pub roster: Arc<Roster>,
    /// The quorum's prevotes, combined.
    pub votes: Endorsement,
}

/// The most changes in one stance.
pub const MAX_SUPPORTS: usize = 16;

/// All that one member says about the next roster. Each replaces the one before.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stance {
    /// The number of the present roster.
    pub roster: u32,
    /// The member's request for a share.
    pub renewal: Option<OwnerSigned<Renewal>>,
    /// The changes that the member approves or helps with.
    #[serde(deserialize_with = "at_most::<_, _, MAX_SUPPORTS>")]
    pub supports: Vec<Support>,
    /// The round that the member wants to be in.
    pub wish: u64,
    /// A round that the member leads, and its motion in that round.
    pub motion: Option<(u64, Arc<Motion>)>,
    /// The member's last prevote, for the roster with this hash.
    pub prevote: Option<(Hash, Endorsement)>,
    /// The highest lock that the member has seen.
    pub lock: Option<Lock>,
    /// The member's precommit for the roster and round of `lock`.
    pub precommit: Option<Signature>,
}

/// One member's part in one change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Support {
    /// The change that the member helps with.
    pub change: Change,
    /// A present voter's approval.
    pub approval: Option<Signature>,
    /// A next voter's key for its parts.
    pub offer: Option<OwnerSigned<Offer>>,
    /// A present voter's dealing of its share.
    pub dealing: Option<Dealing>,
    /// A next voter's acknowledgement of the dealings that it holds a part of.
    pub acknowledgement: Option<OwnerSigned<Acknowledgement>>,
}

/// A roster, and the precommits that chose it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChosenRoster {
    /// The roster that was chosen.
    pub roster: Roster,
    /// A quorum's precommits. Missing for roster 0, which the genesis proves.
    pub certificate: Option<Endorsement>,
}

impl ChosenRoster {
    /// Whether a quorum chose it.
    pub fn is_certified(&self, member: &Participant) -> bool {
        self.roster.is_well_formed()
            && self.certificate.is_some_and(|certificate| {
                certificate.is_quorum(member, Stage::Precommit, self.roster.hash(&member.network))
            })
    }
}

impl std::ops::Deref for ChosenRoster {
    type Target = Roster;

    fn deref(&self) -> &Roster {
        &self.roster
    }
}
