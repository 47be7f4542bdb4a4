//! The proof that an opening balance lies within its bounds.

use super::matrices::Matrices;
use super::r1cs::Builder;
use super::update::{AMOUNT_BITS, enforce_hash};
use super::{CircuitError, CircuitProof, Circuits, ProofForm};
use crate::commitment::{BalanceCommitment, BalanceOpening, NullifierKey};
use crate::domain::{Domain, Hash, Hasher, NetworkId, Tag};
use crate::field::F;
use crate::roles::AccountId;

/// The commitment holds a balance from `low` to `high`.
#[derive(Clone, Copy, Debug)]
pub struct OpeningStatement {
    /// Whose balance it is.
    pub account: AccountId,
    /// The account's first balance commitment.
    pub commitment: BalanceCommitment,
    /// The least that it may hold.
    pub low: u64,
    /// The most that it may hold.
    pub high: u64,
}

impl OpeningStatement {
    pub(super) fn inputs(&self) -> [F; 3] {
        [self.commitment.0.value(), self.low.into(), self.high.into()]
    }

    pub(super) fn seed(&self, network: &NetworkId) -> Hash {
        let hasher = Hasher::new(Domain::OPENING_PROOF, network).number(self.account.0);
        hasher.part(self.commitment.0.as_bytes()).number(self.low).number(self.high).finish()
    }

    /// A proof, which is valid only if the statement is true of this opening.
    pub fn prove(
        &self,
        network: &NetworkId,
        circuits: &Circuits,
        key: &NullifierKey,
        opening: &BalanceOpening,
    ) -> CircuitProof {
        self.prove_from(&self.seed(network), circuits, key, opening)
    }

    pub(super) fn prove_from(
        &self,
        seed: &Hash,
        circuits: &Circuits,
        key: &NullifierKey,
        opening: &BalanceOpening,
    ) -> CircuitProof {
        let private = [opening.units.into(), key.0.to_field(), opening.blind.to_field()];
        let assignment = Builder::assignment(ProofForm::Original, |builder| {
            describe(builder, self.inputs(), private)
        });
        circuits.opening_prover().prove(seed, &assignment)
    }

    /// Checks a proof.
    pub fn verify(
        &self,
        network: &NetworkId,
        circuits: &Circuits,
        proof: &CircuitProof,
    ) -> Result<(), CircuitError> {
        circuits.opening_verifier().verify(&self.seed(network), &self.inputs(), proof)
    }
}

pub(super) fn matrices() -> Matrices {
    Builder::matrices(ProofForm::Original, |builder| {
        describe(builder, Default::default(), Default::default())
    })
}

fn describe(b: &mut Builder, public: [F; 3], [balance, key, blind]: [F; 3]) {
    let [_, low, high] = public;
    let above = b.bounded(balance - low, AMOUNT_BITS);
    let below = b.bounded(high - balance, AMOUNT_BITS);
    let [commitment, low, high] = public.map(|value| b.public(value));
    let [key, blind] = [key, blind].map(|value| b.private(value));
    let balance = low + &above;
    b.enforce_equal(&balance, &(high - &below));
    enforce_hash(b, Tag::Balance, &[&balance, &key, &blind], &commitment);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bytes::Secret;
    use crate::testing::NETWORK;

    #[test]
    fn only_a_balance_within_the_bounds_is_proved() {
        let (circuits, key) = (Circuits::default(), NullifierKey(Secret::random()));
        for (units, within) in [(9, false), (10, true), (20, true), (21, false)] {
            let opening = BalanceOpening { units, blind: Secret::random() };
            let statement = OpeningStatement {
                account: AccountId(1),
                commitment: opening.commit(&key),
                low: 10,
                high: 20,
            };
            let proof = statement.prove(&NETWORK, &circuits, &key, &opening);
            assert_eq!(statement.verify(&NETWORK, &circuits, &proof).is_ok(), within);
            let copied = OpeningStatement { account: AccountId(2), ..statement };
            assert!(copied.verify(&NETWORK, &circuits, &proof).is_err());
        }
    }
}
