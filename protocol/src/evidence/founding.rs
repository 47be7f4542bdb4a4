//! What founders send each other.

use qaat_crypto::circuit::CircuitProof;
use qaat_crypto::commitment::BalanceCommitment;
use qaat_crypto::dkg::Dealing;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::identity::{Identity, IdentitySignature};
use qaat_crypto::threshold::{Signature, SigningShare};
use serde::{Deserialize, Serialize};

use crate::values::encoding::encode;
use crate::values::genesis::Genesis;
use crate::values::member::MemberId;

/// The rounds, in order. A founder contributes to one once it holds all of the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Round {
    /// Each commits to its deal, so that none can choose its own after seeing another's.
    Commit,
    /// Each reveals its deal.
    Deal,
    /// Each signs the whole transcript, or accuses a dealer.
    Verdict,
    /// Each signs every account's first header with its new share.
    Certify,
}

impl Round {
    /// Every round, in order.
    pub const ALL: [Self; 4] = [Self::Commit, Self::Deal, Self::Verdict, Self::Certify];

    /// What the founders do in it.
    pub fn description(self) -> &'static str {
        match self {
            Self::Commit => "committing to the key shares",
            Self::Deal => "dealing the key shares",
            Self::Verdict => "signing the transcript",
            Self::Certify => "certifying the opening balances",
        }
    }
}

/// Which contributions a founder holds. It is also the greeting that shows its genesis.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roll {
    /// The sender's network.
    pub network: NetworkId,
    /// For each author, one bit for each round.
    pub held: Vec<u8>,
}

impl Roll {
    pub(crate) fn complete(genesis: &Genesis) -> Self {
        Self {
            network: genesis.network_id(),
            held: vec![(1 << Round::ALL.len()) - 1; genesis.size()],
        }
    }

    pub(crate) fn holds(&self, round: Round, author: MemberId) -> bool {
        self.held.get(author.index()).is_some_and(|bits| bits >> round as u8 & 1 == 1)
    }
}

/// One founder's signed part in one round.
#[derive(Clone, Serialize, Deserialize)]
pub struct Contribution {
    /// Who signed it.
    pub author: MemberId,
    /// What it says.
    pub body: Body,
    /// The author's signature.
    pub signature: IdentitySignature,
}

/// What a contribution says.
#[derive(Clone, Serialize, Deserialize)]
pub enum Body {
    /// The hash of the author's deal.
    Commit(Hash),
    /// The deal that the author committed to.
    Deal(Box<Deal>),
    /// The author found every deal valid. Here is every founder's signed commitment, so that two
    /// transcripts that differ prove who told two stories.
    Accept(Vec<(Hash, IdentitySignature)>),
    /// The author's share from this dealer is wrong.
    Accuse {
        /// The dealer.
        dealer: MemberId,
        /// The share, unless it was unreadable or unsigned.
        share: Option<SignedShare>,
    },
    /// The author's share of each account's genesis certificate.
    Certify(Vec<Signature>),
}

/// A founder's part of the keys, and its account's first state.
#[derive(Clone, Serialize, Deserialize)]
pub struct Deal {
    /// The public part of its sharing.
    pub dealing: Dealing,
    /// For each founder, a [`SignedShare`] encrypted to the key on its card. Then
    /// [`Deal::SEALS_UPDATES`], unless the dealer runs 0.1.0, which passes over it.
    pub sealed_shares: Vec<Vec<u8>>,
    /// Its opening balance.
    pub balance: BalanceCommitment,
    /// Proves that the opening balance is within its bounds.
    pub bounds_proof: CircuitProof,
    /// The key of its account's first epoch.
    pub encryption_key: EncryptionKey,
}

/// A share, signed in the clear so that an accusation can be checked.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignedShare {
    /// The share.
    pub share: SigningShare,
    /// The dealer's signature on it and its receiver.
    pub signature: IdentitySignature,
}

impl Body {
    pub(crate) fn round(&self) -> Round {
        match self {
            Self::Commit(_) => Round::Commit,
            Self::Deal(_) => Round::Deal,
            Self::Accept(_) | Self::Accuse { .. } => Round::Verdict,
            Self::Certify(_) => Round::Certify,
        }
    }

    pub(crate) fn hash(&self, network: &NetworkId) -> Hash {
        Hasher::new(Domain::CEREMONY_MESSAGE, network).part(encode(self)).finish()
    }
}

impl Contribution {
    /// `body`, signed by `author`.
    pub fn sign(network: &NetworkId, author: MemberId, identity: &Identity, body: Body) -> Self {
        Self { author, signature: identity.sign(&body.hash(network)), body }
    }

    pub(crate) fn is_authentic(&self, genesis: &Genesis) -> bool {
        let hash = self.body.hash(&genesis.network_id());
        genesis
            .cards()
            .nth(self.author.index())
            .is_some_and(|card| card.identity_key.verifies(&hash, &self.signature))
    }
}

impl Deal {
    /// If every deal has this, the network seals its updates from the start.
    pub const SEALS_UPDATES: &[u8] = &[2];

    /// What its dealer commits to.
    pub fn hash(&self, network: &NetworkId, dealer: MemberId) -> Hash {
        Hasher::new(Domain::CEREMONY_DEAL, network).number(dealer.0).part(encode(self)).finish()
    }
}

impl SignedShare {
    /// What the dealer signs.
    pub fn hash(network: &NetworkId, receiver: MemberId, share: &SigningShare) -> Hash {
        Hasher::new(Domain::DEALT_SHARE, network)
            .number(receiver.0)
            .part(zeroize::Zeroizing::new(encode(share)))
            .finish()
    }

    /// What its ciphertext is bound to.
    pub fn context(network: &NetworkId, dealer: MemberId, receiver: MemberId) -> Hash {
        Hasher::new(Domain::SHARE_CIPHERTEXT, network).number(dealer.0).number(receiver.0).finish()
    }

    pub(crate) fn is_signed(
        &self,
        genesis: &Genesis,
        dealer: MemberId,
        receiver: MemberId,
    ) -> bool {
        let hash = Self::hash(&genesis.network_id(), receiver, &self.share);
        genesis.card(dealer).identity_key.verifies(&hash, &self.signature)
    }
}
