//! Proving one constraint system with `spartan`'s NIZK.

use libspartan::{Instance, NIZK, NIZKGens};
use merlin::Transcript;
use zeroize::Zeroizing;

use super::layout::Layout;
use super::matrices::{Matrices, Size};
use super::r1cs::Assignment;
use super::{CircuitProof, ProofForm};
use crate::bytes::Bytes;
use crate::domain::Hash;
use crate::field::{self, F};

pub(crate) struct Prover {
    instance: Instance,
    generators: NIZKGens,
    layout: Layout,
    form: ProofForm,
}

impl Prover {
    pub(super) fn new(Matrices { entries, weights, size }: Matrices, form: ProofForm) -> Self {
        let weights: Vec<_> = weights.iter().map(field::to_bytes).collect();
        let [a, b, c]: [Vec<_>; 3] = entries.map(|entries| {
            (entries.iter())
                .map(|e| (e.row as usize, size.column(e.variable), weights[e.weight as usize]))
                .collect()
        });
        let Size { constraints, private, public } = size;
        Self {
            instance: Instance::new(constraints, private, public, &a, &b, &c)
                .expect("indices are in range"),
            generators: NIZKGens::new(constraints, private, public),
            layout: Layout::new(size.row_bits(), size.variable_bits()),
            form,
        }
    }

    /// `seed` is a hash of the whole statement, which only the original form takes in. An
    /// unsatisfying assignment gives an invalid proof.
    pub(crate) fn prove(&self, seed: &Hash, assignment: &Assignment) -> CircuitProof {
        let (private, public) = (scalars(&assignment.private), scalars(&assignment.public));
        let transcript = &mut self.transcript(seed);
        let proof = NIZK::prove(&self.instance, private, &public, &self.generators, transcript);
        let encoded = bincode::serialize(&proof).expect("a proof is plain data");
        CircuitProof(self.layout.strip(&encoded).into_iter().map(Bytes).collect())
    }

    fn transcript(&self, seed: &Hash) -> Transcript {
        match self.form {
            ProofForm::Original => {
                let mut transcript = Transcript::new(b"qaat");
                transcript.append_message(b"statement", seed.as_bytes());
                transcript
            }
            ProofForm::Lean | ProofForm::Outward => Transcript::new(b"qaat/lean/1"),
        }
    }

    /// The verdict of `spartan`'s own verifier, which makes some of its checks with assertions.
    #[cfg(test)]
    pub(crate) fn oracle(
        &self,
        seed: &Hash,
        public: &[F],
        proof: &CircuitProof,
    ) -> Result<(), super::CircuitError> {
        use super::CircuitError::{Malformed, NotSatisfied};

        let encoded = self.layout.restore(proof.0.iter().map(|word| &word.0)).ok_or(Malformed)?;
        let proof: NIZK = bincode::deserialize(&encoded).unwrap();
        let verify = || {
            let transcript = &mut self.transcript(seed);
            proof.verify(&self.instance, &scalars(public), transcript, &self.generators)
        };
        match std::panic::catch_unwind(verify) {
            Ok(Ok(())) => Ok(()),
            Ok(Err(_)) | Err(_) => Err(NotSatisfied),
        }
    }
}

fn scalars(values: &[F]) -> libspartan::Assignment {
    let bytes = Zeroizing::new(values.iter().map(field::to_bytes).collect::<Vec<_>>());
    libspartan::Assignment::new(&bytes).expect("F is Spartan's field")
}
