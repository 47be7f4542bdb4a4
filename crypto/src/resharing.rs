//! Handing the signing key to the next voters, with the group key unchanged.
//!
//! Each of a quorum of present voters j shares its own (x_j, y_j) under Feldman commitments. With
//! the Lagrange weights λ_j of that quorum, next voter i holds x′_i = Σ λ_j·f_j(i), which lies on a
//! fresh polynomial whose secret is Σ λ_j·x_j = x. The same goes for y.

use blstrs::G2Projective;
use serde::{Deserialize, Serialize};

use crate::dkg::{self, CheckedDealing};
use crate::roles::VoterId;
use crate::threshold::curve::{self, SecretScalar};
use crate::threshold::{Share, SigningShare, VoterKey, lagrange_weights};

/// The public part of one voter's resharing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resharing {
    /// One for each member of the next quorum. The first must be the dealer's own key.
    pub coefficients: Vec<VoterKey>,
}

/// Shares `share` among `voters`, so that any `quorum` of them can use it.
pub fn deal(share: &SigningShare, quorum: usize, voters: &[VoterId]) -> (Resharing, Vec<Share>) {
    let [x, y] = [&share.x, &share.y].map(|secret| {
        let rest = (1..quorum).map(|_| SecretScalar::random());
        std::iter::once(secret.clone()).chain(rest).collect::<Vec<_>>()
    });
    let commit = |(x, y): (&SecretScalar, &SecretScalar)| {
        VoterKey::from(&SigningShare { x: x.clone(), y: y.clone() }.verifying_key())
    };
    let parts = voters.iter().map(|&voter| Share::from(&dkg::share_at(&x, &y, voter)));
    (Resharing { coefficients: x.iter().zip(&y).map(commit).collect() }, parts.collect())
}

impl Resharing {
    fn decode(&self) -> Option<CheckedDealing> {
        let points = self.coefficients.iter().map(|key| key.decode().map(|key| (key.x, key.y)));
        let (x, y) = points.collect::<Option<_>>()?;
        Some(CheckedDealing { x, y })
    }

    /// Whether `part` is what this resharing owes `voter`.
    pub fn matches(&self, voter: VoterId, part: &Share) -> bool {
        self.decode()
            .zip(part.decode())
            .is_some_and(|(dealing, part)| dealing.matches(voter, &part))
    }
}

/// The keys of `voters` after these resharings, which are of one degree and by different dealers.
pub fn next_keys(dealt: &[(VoterId, &Resharing)], voters: &[VoterId]) -> Option<Vec<VoterKey>> {
    let weights = lagrange_weights(dealt.iter().map(|&(dealer, _)| dealer))?;
    let dealings: Vec<_> = dealt.iter().map(|(_, dealt)| dealt.decode()).collect::<Option<_>>()?;
    let weigh = |half: fn(&CheckedDealing) -> &[G2Projective]| {
        let coefficient = |i| {
            let terms = dealings.iter().zip(&weights);
            terms.map(|(dealing, weight)| Some(half(dealing).get(i)? * weight)).sum()
        };
        (0..dealings.first()?.x.len()).map(coefficient).collect::<Option<Vec<G2Projective>>>()
    };
    let sum = CheckedDealing { x: weigh(|dealing| &dealing.x)?, y: weigh(|dealing| &dealing.y)? };
    let key = |&voter| VoterKey::from(&sum.key_at(curve::evaluation_point(voter)));
    Some(voters.iter().map(key).collect())
}

/// A next voter's share, from its part of each of those resharings.
pub fn next_share(parts: &[(VoterId, &Share)]) -> Option<Share> {
    let weights = lagrange_weights(parts.iter().map(|&(dealer, _)| dealer))?;
    let parts: Vec<_> = parts.iter().map(|(_, part)| part.decode()).collect::<Option<_>>()?;
    let weigh = |half: fn(&SigningShare) -> &SecretScalar| {
        let terms = parts.iter().zip(&weights).map(|(part, weight)| half(part).get() * weight);
        SecretScalar::new(terms.sum())
    };
    Some(Share::from(&SigningShare { x: weigh(|part| &part.x), y: weigh(|part| &part.y) }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commitment::NoteCommitment;
    use crate::domain::Hash;
    use crate::testing::{NETWORK, outside_g2};
    use crate::threshold::{Ballot, Message, combine_with};

    const MESSAGE: Message =
        Message { slot: Hash::from_bytes([1; 32]), note: NoteCommitment::GENESIS };

    #[test]
    fn the_next_voters_sign_under_the_same_key_and_not_together_with_the_old() {
        let (dealing, old) = dkg::deal(&NETWORK, VoterId(0), 3, 4);
        let group = dkg::voting_keys(&[&dealing.check(&NETWORK, VoterId(0), 3).unwrap()]).group;
        let (dealers, voters) = ([3, 0, 2].map(VoterId), [1, 4, 5, 7, 9].map(VoterId));
        let dealt = dealers.map(|dealer| deal(&old[usize::from(dealer.0)], 4, &voters));
        let public: Vec<_> = dealers.into_iter().zip(dealt.iter().map(|dealt| &dealt.0)).collect();
        let keys = next_keys(&public, &voters).unwrap();
        let ballot = |voter, share: &SigningShare| Ballot {
            voter,
            shares: vec![share.sign(&NETWORK, &MESSAGE)],
        };
        let mut ballots = Vec::new();
        for (i, &voter) in voters.iter().enumerate() {
            assert!(dealt.iter().all(|(public, parts)| public.matches(voter, &parts[i])));
            let parts: Vec<_> = dealers.into_iter().zip(dealt.iter().map(|d| &d.1[i])).collect();
            let share = next_share(&parts).unwrap().decode().unwrap();
            assert_eq!(VoterKey::from(&share.verifying_key()), keys[i]);
            ballots.push(ballot(voter, &share));
        }
        let signs = |ballots: &[Ballot]| {
            combine_with(&NETWORK, &group, |_| None, &[MESSAGE], ballots).is_ok()
        };
        assert!(signs(&ballots[..4]) && signs(&ballots[1..]) && !signs(&ballots[..3]));
        ballots[0] = ballot(VoterId(1), &old[1]);
        assert!(!signs(&ballots[..4]));
    }

    #[test]
    fn a_part_matches_only_its_own_voter_and_a_resharing_of_points() {
        let share = &dkg::deal(&NETWORK, VoterId(0), 2, 2).1[0];
        let (mut public, parts) = deal(share, 2, &[VoterId(0), VoterId(1)]);
        assert_eq!(public.coefficients[0], VoterKey::from(&share.verifying_key()));
        assert!(public.matches(VoterId(0), &parts[0]) && !public.matches(VoterId(1), &parts[0]));
        assert!(!public.matches(VoterId(0), &Share([0xff; 64].into())));
        public.coefficients[1] =
            VoterKey::from_bytes([outside_g2(); 2].concat().try_into().unwrap());
        assert!(!public.matches(VoterId(0), &parts[0]));
        assert_eq!(next_keys(&[(VoterId(0), &public)], &[VoterId(0)]), None);
    }
}
