//! The proof that a balance is at least an amount, made out to whoever asked for it.

use super::{CircuitError, CircuitProof, Circuits, OpeningStatement};
use crate::commitment::{BalanceCommitment, BalanceOpening, NullifierKey};
use crate::domain::{Domain, Hash, Hasher, NetworkId};
use crate::roles::AccountId;

/// The commitment holds `at_least` or more. It uses the circuit of an opening balance, under a
/// transcript of its own.
#[derive(Clone, Copy, Debug)]
pub struct FundsStatement<'a> {
    /// Whose balance it is.
    pub account: AccountId,
    /// The update that left the commitment.
    pub sequence_number: u64,
    /// The balance commitment.
    pub commitment: BalanceCommitment,
    /// The least that it holds.
    pub at_least: u64,
    /// The asker's text. The proof holds for no other.
    pub challenge: &'a str,
}

impl FundsStatement<'_> {
    fn bounds(&self) -> OpeningStatement {
        let Self { account, commitment, at_least, .. } = *self;
        OpeningStatement { account, commitment, low: at_least, high: u64::MAX }
    }

    fn seed(&self, network: &NetworkId) -> Hash {
        let hasher = Hasher::new(Domain::ATTESTATION, network).part(self.bounds().seed(network));
        hasher.number(self.sequence_number).part(self.challenge).finish()
    }

    /// A proof, which is valid only if the statement is true of this opening.
    pub fn prove(
        &self,
        network: &NetworkId,
        circuits: &Circuits,
        key: &NullifierKey,
        opening: &BalanceOpening,
    ) -> CircuitProof {
        self.bounds().prove_from(&self.seed(network), circuits, key, opening)
    }

    /// Checks a proof.
    pub fn verify(
        &self,
        network: &NetworkId,
        circuits: &Circuits,
        proof: &CircuitProof,
    ) -> Result<(), CircuitError> {
        circuits.opening_verifier().verify(&self.seed(network), &self.bounds().inputs(), proof)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bytes::Secret;
    use crate::testing::NETWORK;

    #[test]
    fn a_proof_holds_for_a_true_bound_and_its_own_challenge_only() {
        let (circuits, key) = (Circuits::default(), NullifierKey(Secret::random()));
        let opening = BalanceOpening { units: 10, blind: Secret::random() };
        for (at_least, is_true) in [(0, true), (10, true), (11, false), (u64::MAX, false)] {
            let statement = FundsStatement {
                account: AccountId(1),
                sequence_number: 7,
                commitment: opening.commit(&key),
                at_least,
                challenge: "audit",
            };
            let proof = statement.prove(&NETWORK, &circuits, &key, &opening);
            assert_eq!(statement.verify(&NETWORK, &circuits, &proof).is_ok(), is_true);
            for other in [
                FundsStatement { challenge: "Audit", ..statement },
                FundsStatement { sequence_number: 8, ..statement },
                FundsStatement { account: AccountId(2), ..statement },
                FundsStatement { at_least: at_least ^ 1, ..statement },
            ] {
                assert!(other.verify(&NETWORK, &circuits, &proof).is_err(), "{other:?}");
            }
            assert!(statement.bounds().verify(&NETWORK, &circuits, &proof).is_err());
        }
    }
}
