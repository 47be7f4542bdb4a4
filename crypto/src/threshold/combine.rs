//! From a quorum's shares to signatures.

use blstrs::Scalar;
use ff::Field;

use super::{Message, Signature, VerifyingKey, VotingKeys, curve};
use crate::domain::NetworkId;
use crate::roles::VoterId;

/// One voter's shares, one for each message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ballot {
    /// Whose they are.
    pub voter: VoterId,
    /// In the order of the messages.
    pub shares: Vec<Signature>,
}

/// Combines the ballots of a quorum into one signature for each message, all of them verified.
/// Shares are checked voter by voter only when that fails; the error names the voters at fault.
pub fn combine(
    network: &NetworkId,
    keys: &VotingKeys,
    messages: &[Message],
    ballots: &[Ballot],
) -> Result<Vec<Signature>, Vec<VoterId>> {
    let key_of = |voter: VoterId| keys.voters.get(usize::from(voter.0)).copied();
    combine_with(network, &keys.group, key_of, messages, ballots)
}

/// The same for voters with any numbers.
pub fn combine_with(
    network: &NetworkId,
    group: &VerifyingKey,
    key_of: impl Fn(VoterId) -> Option<VerifyingKey>,
    messages: &[Message],
    ballots: &[Ballot],
) -> Result<Vec<Signature>, Vec<VoterId>> {
    let signed = |signatures: &[Signature]| -> Vec<_> {
        messages.iter().copied().zip(signatures.iter().copied()).collect()
    };
    let is_valid = |ballot: &Ballot| {
        ballot.shares.len() == messages.len()
            && key_of(ballot.voter)
                .is_some_and(|key| key.verifies(network, &signed(&ballot.shares)))
    };
    interpolate(messages.len(), ballots)
        .filter(|signatures| group.verifies(network, &signed(signatures)))
        .ok_or_else(|| {
            ballots.iter().filter(|ballot| !is_valid(ballot)).map(|ballot| ballot.voter).collect()
        })
}

fn interpolate(slots: usize, ballots: &[Ballot]) -> Option<Vec<Signature>> {
    let weights = lagrange_weights(ballots.iter().map(|ballot| ballot.voter))?;
    (0..slots)
        .map(|slot| {
            let terms = ballots.iter().zip(&weights).map(|(ballot, weight)| {
                Some((curve::decode_g1(ballot.shares.get(slot)?.as_bytes())?, *weight))
            });
            let signature = curve::public_sum(terms.collect::<Option<Vec<_>>>()?);
            Some(Signature::from_bytes(signature.to_compressed()))
        })
        .collect()
}

/// What each voter's value is multiplied by to give the secret, unless a voter appears twice.
pub(crate) fn lagrange_weights(voters: impl Iterator<Item = VoterId>) -> Option<Vec<Scalar>> {
    let points: Vec<_> = voters.map(curve::evaluation_point).collect();
    (0..points.len()).map(|i| lagrange_at_zero(&points, i)).collect()
}

/// Π x_j / (x_j − x_i) over j ≠ i, unless a voter appears twice.
fn lagrange_at_zero(points: &[Scalar], i: usize) -> Option<Scalar> {
    let others = || points.iter().enumerate().filter(move |&(j, _)| j != i).map(|(_, x)| *x);
    let denominator: Scalar = others().map(|x| x - points[i]).product();
    Some(others().product::<Scalar>() * denominator.invert().into_option()?)
}
