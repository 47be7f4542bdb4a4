//! What folding would cost in place of a wide shape. It is no part of the product:
//! `RAYON_NUM_THREADS=1 cargo bench -p qaat-benches --bench nova --features nova`.

use std::time::Instant;

use ff::{Field, PrimeField};
use nova_snark::frontend::num::AllocatedNum;
use nova_snark::frontend::{AllocatedBit, ConstraintSystem, SynthesisError};
use nova_snark::nova::{CompressedSNARK, PublicParams, RecursiveSNARK};
use nova_snark::provider::ipa_pc::EvaluationEngine;
use nova_snark::provider::{PallasEngine, VestaEngine};
use nova_snark::spartan::snark::RelaxedR1CSSNARK;
use nova_snark::traits::Engine;
use nova_snark::traits::circuit::StepCircuit;
use nova_snark::traits::snark::RelaxedR1CSSNARKTrait;

/// The constraints of one of our slots: on bits, and on whole field elements.
const BITS: usize = 316;
const PRODUCTS: usize = 1130;

/// Like qaat's own proofs, these need no trusted set-up.
type Spartan<E> = RelaxedR1CSSNARK<E, EvaluationEngine<E>>;
type Compressed =
    CompressedSNARK<PallasEngine, VestaEngine, Slot, Spartan<PallasEngine>, Spartan<VestaEngine>>;

#[derive(Clone)]
struct Slot;

impl<F: PrimeField> StepCircuit<F> for Slot {
    fn arity(&self) -> usize {
        1
    }

    fn synthesize<CS: ConstraintSystem<F>>(
        &self,
        system: &mut CS,
        state: &[AllocatedNum<F>],
    ) -> Result<Vec<AllocatedNum<F>>, SynthesisError> {
        for i in 0..BITS {
            AllocatedBit::alloc(system.namespace(|| format!("bit {i}")), Some(i % 2 == 0))?;
        }
        let square = |value: AllocatedNum<F>, i| value.square(system.namespace(|| format!("{i}")));
        Ok(vec![(0..PRODUCTS).try_fold(state[0].clone(), square)?])
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, u128) {
    let started = Instant::now();
    (work(), started.elapsed().as_millis())
}

fn main() {
    let floors = (Spartan::<PallasEngine>::ck_floor(), Spartan::<VestaEngine>::ck_floor());
    let parameters = PublicParams::setup(&Slot, &*floors.0, &*floors.1).unwrap();
    let (prover, verifier) = Compressed::setup(&parameters).unwrap();
    println!("constraints in a step, on each curve: {:?}", parameters.num_constraints());
    let first = [<PallasEngine as Engine>::Scalar::ONE.double()];
    for slots in [10, 22, 44] {
        let (folded, folding) = timed(|| {
            let mut folded = RecursiveSNARK::new(&parameters, &Slot, &first).unwrap();
            (0..slots).for_each(|_| folded.prove_step(&parameters, &Slot).unwrap());
            folded
        });
        let (proof, compressing) =
            timed(|| Compressed::prove(&parameters, &prover, &folded).unwrap());
        let (_, verifying) = timed(|| proof.verify(&verifier, slots, &first).unwrap());
        println!(
            "{slots} slots: fold {folding} ms, compress {compressing} ms, verify {verifying} ms"
        );
    }
}
