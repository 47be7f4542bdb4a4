//! The arithmetic of Pedersen's key generation. Every member deals a sharing of its own x and y;
//! the keys are the sums, so nobody ever holds them.

use blstrs::{G2Projective, Scalar};
use ff::Field;
use group::Group;
use serde::{Deserialize, Serialize};

use crate::bytes::Bytes;
use crate::domain::{Domain, Hasher, NetworkId};
use crate::roles::VoterId;
use crate::threshold::curve::{self, SecretScalar};
use crate::threshold::{SigningShare, VerifyingKey, VotingKeys};

/// The public part of one dealer's work, as it travels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dealing {
    /// The sharing of the dealer's part of x.
    pub x: Sharing,
    /// The sharing of its part of y.
    pub y: Sharing,
}

/// Feldman commitments to a polynomial, with a Schnorr proof of knowledge of its secret. A BLS
/// proof of possession would not do: those of all dealers multiply into a forgery.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sharing {
    /// g2 to each coefficient, the secret first.
    pub commitments: Vec<Bytes<96>>,
    /// The proof's first message.
    pub nonce: Bytes<96>,
    /// The proof's response.
    pub response: Bytes<32>,
}

/// A dealing with the right degree, points of the group, and valid proofs.
pub struct CheckedDealing {
    pub(crate) x: Vec<G2Projective>,
    pub(crate) y: Vec<G2Projective>,
}

/// Why a dealing is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DealingError {
    /// More commitments would raise the threshold, and fewer would not fit it.
    #[error("it does not have exactly one commitment for each member of a quorum")]
    WrongDegree,
    /// A point is outside the subgroup.
    #[error("a commitment is not a point of the group")]
    NotInGroup,
    /// The dealer may have built its key from the others'.
    #[error("it does not prove that the dealer knows its secret")]
    NoKnowledge,
}

/// Which secret of which dealer a proof is about.
#[derive(Clone, Copy)]
struct Subject<'a> {
    network: &'a NetworkId,
    dealer: VoterId,
    secret: &'static str,
}

impl Subject<'_> {
    fn challenge(self, commitments: &[Bytes<96>], nonce: &Bytes<96>) -> Scalar {
        let start = Hasher::wide(Domain::DEALER_PROOF, self.network)
            .number(self.dealer.0)
            .part(self.secret);
        let hasher = commitments.iter().fold(start, |hasher, point| hasher.part(point.0));
        curve::reduce_wide(&hasher.part(nonce.0).finish())
    }
}

/// Deals fresh secrets that any `quorum` of `members` can use. The shares are in roster order.
pub fn deal(
    network: &NetworkId,
    dealer: VoterId,
    quorum: usize,
    members: u16,
) -> (Dealing, Vec<SigningShare>) {
    let [x, y] = [(); 2].map(|()| (0..quorum).map(|_| SecretScalar::random()).collect::<Vec<_>>());
    let shares = (0..members).map(|voter| share_at(&x, &y, VoterId(voter)));
    let dealing = Dealing {
        x: Sharing::new(Subject { network, dealer, secret: "x" }, &x),
        y: Sharing::new(Subject { network, dealer, secret: "y" }, &y),
    };
    (dealing, shares.collect())
}

/// What two polynomials, each with its secret first, owe `voter`.
pub(crate) fn share_at(x: &[SecretScalar], y: &[SecretScalar], voter: VoterId) -> SigningShare {
    let point = curve::evaluation_point(voter);
    let evaluate = |polynomial: &[SecretScalar]| {
        SecretScalar::new(
            polynomial.iter().rev().fold(Scalar::ZERO, |sum, a| sum * point + a.get()),
        )
    };
    SigningShare { x: evaluate(x), y: evaluate(y) }
}

impl Sharing {
    fn new(subject: Subject<'_>, polynomial: &[SecretScalar]) -> Self {
        let commit =
            |a: &SecretScalar| Bytes((G2Projective::generator() * a.get()).to_compressed());
        let commitments: Vec<_> = polynomial.iter().map(commit).collect();
        let mask = SecretScalar::random();
        let nonce = commit(&mask);
        let response = mask.get() + subject.challenge(&commitments, &nonce) * polynomial[0].get();
        Self { commitments, nonce, response: Bytes(response.to_bytes_le()) }
    }

    fn check(
        &self,
        subject: Subject<'_>,
        quorum: usize,
    ) -> Result<Vec<G2Projective>, DealingError> {
        if self.commitments.len() != quorum {
            return Err(DealingError::WrongDegree);
        }
        let decode = |point: &Bytes<96>| curve::decode_g2(&point.0).ok_or(DealingError::NotInGroup);
        let points: Vec<_> = self.commitments.iter().map(decode).collect::<Result<_, _>>()?;
        let response = curve::decode_scalar(&self.response.0).ok_or(DealingError::NoKnowledge)?;
        let expected =
            decode(&self.nonce)? + points[0] * subject.challenge(&self.commitments, &self.nonce);
        (G2Projective::generator() * response == expected)
            .then_some(points)
            .ok_or(DealingError::NoKnowledge)
    }
}

impl Dealing {
    /// Checks everything that every member can check.
    pub fn check(
        &self,
        network: &NetworkId,
        dealer: VoterId,
        quorum: usize,
    ) -> Result<CheckedDealing, DealingError> {
        Ok(CheckedDealing {
            x: self.x.check(Subject { network, dealer, secret: "x" }, quorum)?,
            y: self.y.check(Subject { network, dealer, secret: "y" }, quorum)?,
        })
    }
}

impl CheckedDealing {
    pub(crate) fn key_at(&self, point: Scalar) -> VerifyingKey {
        let evaluate = |commitments: &[G2Projective]| {
            commitments.iter().rev().fold(G2Projective::identity(), |sum, a| sum * point + a)
        };
        VerifyingKey { x: evaluate(&self.x), y: evaluate(&self.y) }
    }

    /// Whether `share` is what this dealing owes `voter`.
    pub fn matches(&self, voter: VoterId, share: &SigningShare) -> bool {
        self.key_at(curve::evaluation_point(voter)) == share.verifying_key()
    }
}

/// The public keys that the dealings of all members add up to.
pub fn voting_keys(dealings: &[&CheckedDealing]) -> VotingKeys {
    let coefficients = 0..dealings.first().map_or(0, |dealing| dealing.x.len());
    let sum = CheckedDealing {
        x: coefficients
            .clone()
            .map(|i| dealings.iter().map(|dealing| dealing.x[i]).sum())
            .collect(),
        y: coefficients.map(|i| dealings.iter().map(|dealing| dealing.y[i]).sum()).collect(),
    };
    let voters =
        (0..).take(dealings.len()).map(|voter| sum.key_at(curve::evaluation_point(VoterId(voter))));
    VotingKeys { group: sum.key_at(Scalar::ZERO), voters: voters.collect() }
}

/// A voter's share of the keys: the sum of what every dealer gave it.
pub fn signing_share(dealt: &[&SigningShare]) -> SigningShare {
    SigningShare {
        x: SecretScalar::new(dealt.iter().map(|share| share.x.get()).sum()),
        y: SecretScalar::new(dealt.iter().map(|share| share.y.get()).sum()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{NETWORK, outside_g2};

    const DEALER: VoterId = VoterId(1);

    fn refusal(dealing: &Dealing) -> Option<DealingError> {
        dealing.check(&NETWORK, DEALER, 3).err()
    }

    #[test]
    fn a_share_matches_only_its_own_voter() {
        let (dealing, shares) = deal(&NETWORK, DEALER, 3, 4);
        let checked = dealing.check(&NETWORK, DEALER, 3).unwrap();
        for (owner, share) in shares.iter().enumerate() {
            for voter in 0..4 {
                assert_eq!(checked.matches(VoterId(voter), share), usize::from(voter) == owner);
            }
        }
    }

    #[test]
    fn a_polynomial_of_another_degree_is_refused() {
        for quorum in [2, 4] {
            assert_eq!(
                refusal(&deal(&NETWORK, DEALER, quorum, 4).0),
                Some(DealingError::WrongDegree)
            );
        }
    }

    #[test]
    fn a_proof_holds_for_one_dealer_and_one_secret() {
        assert_eq!(refusal(&deal(&NETWORK, VoterId(2), 3, 4).0), Some(DealingError::NoKnowledge));
        let (Dealing { x, y }, _) = deal(&NETWORK, DEALER, 3, 4);
        assert_eq!(refusal(&Dealing { x: y, y: x }), Some(DealingError::NoKnowledge));
    }

    #[test]
    fn a_commitment_outside_the_subgroup_is_refused() {
        let (mut dealing, _) = deal(&NETWORK, DEALER, 3, 4);
        dealing.y.commitments[2] = Bytes(outside_g2());
        assert_eq!(refusal(&dealing), Some(DealingError::NotInGroup));
    }
}
