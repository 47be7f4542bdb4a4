//! Every domain label, and the hash that keeps domains and networks apart.

use sha3::{Digest, Sha3_256, Sha3_512};

use crate::bytes::byte_string;

byte_string!(
    /// A SHA3-256 digest.
    Hash,
    32
);

byte_string!(
    /// The hash of a genesis. Nothing made for one network is valid on another.
    NetworkId,
    32
);

/// What a hash, signature, transcript or ciphertext is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Domain(&'static str);

macro_rules! domains {
    ($($(#[$doc:meta])* $name:ident = $label:literal;)*) => {
        impl Domain {
            $($(#[$doc])* pub const $name: Self = Self(concat!("qaat/1/", $label));)*
            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

domains! {
    /// The network id.
    NETWORK = "network";
    /// The fingerprint of a network file.
    NETWORK_FILE = "network-file";
    /// A member's entry in the roster.
    ROSTER_LEAF = "roster-leaf";
    /// The part of that entry that a receipt leaves out.
    ROSTER_DETAILS = "roster-details";
    /// An inner node of the roster's tree.
    ROSTER_NODE = "roster-node";
    /// A payment.
    PAYMENT_LEAF = "payment-leaf";
    /// An inner node of a note's tree of payments.
    PAYMENT_NODE = "payment-node";
    /// The salt of a note commitment.
    NOTE_SALT = "note-salt";
    /// The HPKE ciphertext of a note.
    NOTE_CIPHERTEXT = "note-ciphertext";
    /// The key that seals a note's cells.
    CELL_KEY = "cell-key";
    /// The digest of an update.
    UPDATE_DIGEST = "update-digest";
    /// What a certificate says about one slot.
    SLOT = "slot";
    /// The hash to G1; the label ends in the name of the RFC 9380 suite.
    SLOT_POINT = "slot-point/BLS12381G1_XMD:SHA-256_SSWU_RO_";
    /// The headers that an update's proof is about.
    UPDATE_CONTEXT = "update-context";
    /// An update's whole statement.
    UPDATE_STATEMENT = "update-statement";
    /// The challenge of an update's shows.
    SHOW_CHALLENGE = "show-challenge";
    /// The seed of an update's Spartan transcript.
    UPDATE_PROOF = "update-proof";
    /// The seed of an opening balance's Spartan transcript.
    OPENING_PROOF = "opening-proof";
    /// What a proof of funds answers.
    ATTESTATION = "attestation";
    /// The proposer's signature.
    PROPOSAL = "proposal";
    /// A signed durable counter.
    STAMP = "stamp";
    /// The prime of a nullifier.
    PRIME = "prime";
    /// The accumulator's generator.
    GENERATOR = "generator";
    /// The discriminant of the class group.
    DISCRIMINANT = "discriminant";
    /// The choice of a nullifier's bucket.
    BUCKET = "bucket";
    /// A bucket's value in the sparse tree.
    BUCKET_LEAF = "bucket-leaf";
    /// An inner node of the sparse tree.
    BUCKET_NODE = "bucket-node";
    /// A dealer's proof that it knows a secret.
    DEALER_PROOF = "dealer-proof";
    /// A dealer's signature on a share.
    DEALT_SHARE = "dealt-share";
    /// The HPKE ciphertext of a share.
    SHARE_CIPHERTEXT = "share-ciphertext";
    /// A message of the ceremony.
    CEREMONY_MESSAGE = "ceremony-message";
    /// A dealer's commitment to its deal.
    CEREMONY_DEAL = "ceremony-deal";
    /// The stored form of an idempotency key.
    IDEMPOTENCY_KEY = "idempotency-key";
    /// The stored form of a named token.
    TOKEN = "token";
    /// The check digits of a place in a ledger.
    LEDGER_CURSOR = "ledger-cursor";
    /// The stored name of a ledger's follower.
    FOLLOWER = "follower";
    /// The request that an idempotency key was used for.
    REQUEST = "request";
    /// A sealed update's ciphertexts and capsule.
    BODY = "body";
    /// A sealed update, apart from its recovery key.
    SEALED_UPDATE = "sealed-update";
    /// The digest of a sealed update.
    SEALED_DIGEST = "sealed-digest";
    /// The owner's signature on a sealed update, in one incarnation.
    CLAIM = "claim";
    /// One step of the chain of capsule keys.
    CAPSULE_LINK = "capsule-link";
    /// The key of one capsule.
    CAPSULE_KEY = "capsule-key";
    /// The salt of an unused incoming slot.
    PADDING = "padding";
    /// The salt of a payment whose details were withheld.
    BARE_PAYMENT = "bare-payment";
    /// The part of a transfer's id that names its note.
    NOTE_ID = "note-id";
    /// The owner's signature on a parcel that no digest covers.
    UNSEALED_PARCEL = "unsealed-parcel";
    /// A reader's signed place in an account's parcels.
    BOOKMARK = "bookmark";
    /// The key with which one disk marks its stamps.
    STAMP_KEY = "stamp-key";
    /// An owner's bid for an incarnation.
    BID = "bid";
    /// A voter's report of its last votes.
    REPORT = "report";
    /// What an incarnation may propose.
    CLEARANCE = "clearance";
    /// A roster, apart from its names.
    ROSTER_BODY = "roster-body";
    /// A whole roster.
    ROSTER = "roster";
    /// A list of edits to a roster.
    CHANGE = "change";
    /// A newcomer's request to join.
    JOIN_REQUEST = "join-request";
    /// A voter's approval of a change.
    APPROVAL = "approval";
    /// A voter's request for a new share.
    RENEWAL = "renewal";
    /// A next voter's encryption key for one change.
    OFFER = "offer";
    /// One voter's resharing.
    DEALING = "dealing";
    /// The HPKE ciphertext of one part of it.
    PART_CIPHERTEXT = "part-ciphertext";
    /// A next voter's word that it holds its parts.
    WORD = "word";
    /// A prevote for a roster.
    PREVOTE = "prevote";
    /// A precommit for a roster.
    PRECOMMIT = "precommit";
    /// An auditor's challenge, with the certificates of the proofs of funds that it is about.
    AUDIT_OCCASION = "audit-occasion";
    /// A voter's word that it has voted for no later update of the audited accounts.
    AUDIT = "audit";
}

impl Domain {
    pub(crate) fn label(self) -> &'static [u8] {
        self.0.as_bytes()
    }
}

/// Poseidon's tags, which go in its capacity element.
#[derive(Clone, Copy)]
pub(crate) enum Tag {
    Balance = 1,
    Note = 2,
    Nullifier = 3,
    Link = 4,
}

/// SHA3 over a label, a network and parts. Each part follows its length, so no two lists of parts
/// give the same bytes.
#[derive(Clone)]
pub struct Hasher<D = Sha3_256>(D);

impl<D: Digest> Hasher<D> {
    fn start(domain: Domain, network: &NetworkId) -> Self {
        Self(D::new()).part(domain.label()).part(network)
    }

    /// Adds one part.
    #[must_use]
    pub fn part(mut self, bytes: impl AsRef<[u8]>) -> Self {
        let bytes = bytes.as_ref();
        let length = u32::try_from(bytes.len()).expect("frames and files are far below 4 GiB");
        self.0.update(length.to_le_bytes());
        self.0.update(bytes);
        self
    }

    /// Adds one part by its BLAKE3 hash, which is several times faster for a long one.
    #[must_use]
    pub fn long_part(self, bytes: &[u8]) -> Self {
        self.part(blake3::hash(bytes).as_bytes())
    }

    /// Adds a number as one part.
    #[must_use]
    pub fn number(self, number: impl Into<u64>) -> Self {
        self.part(number.into().to_le_bytes())
    }
}

impl Hasher {
    /// Starts a SHA3-256 hash.
    pub fn new(domain: Domain, network: &NetworkId) -> Self {
        Self::start(domain, network)
    }

    /// The digest.
    pub fn finish(self) -> Hash {
        Hash::from_bytes(self.0.finalize().into())
    }
}

impl Hasher<Sha3_512> {
    pub(crate) fn wide(domain: Domain, network: &NetworkId) -> Self {
        Self::start(domain, network)
    }

    pub(crate) fn finish(self) -> [u8; 64] {
        self.0.finalize().into()
    }
}

impl NetworkId {
    /// Stands in for the network in the hashes that the network id is made from.
    #[doc(hidden)]
    pub const UNBORN: Self = Self::from_bytes([0; 32]);
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// Stored data, backups and other releases depend on every label. A new one goes last.
    #[test]
    fn no_released_label_has_changed() {
        let start = Hasher::new(Domain::NETWORK, &NetworkId::UNBORN);
        let all = Domain::ALL[..64].iter().fold(start, |all, domain| all.part(domain.label()));
        assert_eq!(
            all.finish().to_string(),
            "f11f4f5a932a2df9f0f006ef5314a1c3068534e655f17f552c1d6f63ff384fc3"
        );
    }

    #[test]
    fn domains_networks_and_part_boundaries_all_change_the_hash() {
        let start = |domain| Hasher::new(domain, &NetworkId::UNBORN);
        let mut hashes: Vec<_> = Domain::ALL.iter().map(|&domain| start(domain)).collect();
        hashes.push(Hasher::new(Domain::SLOT, &NetworkId::from_bytes([1; 32])));
        hashes.push(start(Domain::SLOT).part("ab").part("c"));
        hashes.push(start(Domain::SLOT).part("a").part("bc"));
        let distinct: BTreeSet<_> = hashes.iter().map(|hasher| hasher.clone().finish()).collect();
        assert_eq!(distinct.len(), hashes.len());
    }
}
