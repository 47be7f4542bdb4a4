//! The constraints of one Poseidon hash: arkworks's gadget, run once and kept as a template.
//!
//! In a partial round the S-box's input is a combination of every earlier S-box's output, and x^5
//! uses it three times. Spartan pays for each non-zero, so each form changes the private variables
//! to shorten the combinations. The change is linear and invertible: it adds no constraint, and the
//! same inputs and outputs satisfy it.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use ark_crypto_primitives::sponge::constraints::CryptographicSpongeVar;
use ark_crypto_primitives::sponge::poseidon::constraints::PoseidonSpongeVar;
use ark_ff::{AdditiveGroup, Field, Zero};
use ark_r1cs_std::fields::fp::FpVar;
use ark_r1cs_std::prelude::*;
use ark_relations::r1cs::{ConstraintMatrices, ConstraintSystem, SynthesisError, SynthesisMode};
use zeroize::Zeroizing;

use super::ProofForm;
use crate::domain::Tag;
use crate::field::F;

/// Weights by local variable: 0 is the constant, then come the inputs, then one for each row.
type Combination = BTreeMap<usize, F>;

pub(super) struct Gadget {
    /// a·b = c, after the change of variables.
    pub(super) rows: Vec<[Combination; 3]>,
    pub(super) output: Combination,
    /// For each row, 1 over the weight in c of the variable that it fixes.
    scales: Vec<F>,
}

impl Gadget {
    pub(super) fn of(tag: Tag, form: ProofForm) -> &'static Self {
        static GADGETS: [[OnceLock<Gadget>; 2]; Tag::COUNT] =
            [const { [const { OnceLock::new() }; 2] }; Tag::COUNT];
        GADGETS[tag.index()][usize::from(form != ProofForm::Original)]
            .get_or_init(|| Self::new(tag, form))
    }

    fn new(tag: Tag, form: ProofForm) -> Self {
        let mut gadget = Self::unchanged(tag);
        match form {
            ProofForm::Original => gadget.thin(tag.inputs() + 2),
            ProofForm::Lean | ProofForm::Outward => gadget.band(1 + tag.inputs()),
        }
        let scale = |(row, [.., product]): (usize, &[Combination; 3])| {
            product[&(1 + tag.inputs() + row)].inverse().expect("a matrix holds no zeros")
        };
        gadget.scales = gadget.rows.iter().enumerate().map(scale).collect();
        gadget
    }

    fn unchanged(tag: Tag) -> Self {
        let ConstraintMatrices { a, b, c, .. } =
            synthesise(tag).expect("the gadget needs no values");
        let combination = |terms: Vec<(F, usize)>| terms.into_iter().map(|(w, v)| (v, w)).collect();
        let mut rows: Vec<[Combination; 3]> =
            a.into_iter().zip(b).zip(c).map(|((a, b), c)| [a, b, c].map(combination)).collect();
        let [output, ..] = rows.pop().expect("the last row holds the output");
        for (row, [.., product]) in rows.iter().enumerate() {
            assert_eq!(*product, Combination::from([(1 + tag.inputs() + row, F::ONE)]));
        }
        Self { scales: vec![F::ONE; rows.len()], rows, output }
    }

    fn sides(&mut self) -> impl Iterator<Item = &mut Combination> {
        self.rows.iter_mut().flatten().chain([&mut self.output])
    }

    /// Where a row squares a long combination, puts that in place of its newest variable. The
    /// S-box's output is then the long one, and is used only once.
    fn thin(&mut self, short: usize) {
        let mut taken = 0;
        for row in 0..self.rows.len() {
            let [factor, other, _] = &self.rows[row];
            let Some((&pivot, weight)) = factor.last_key_value() else { continue };
            if factor != other || factor.len() <= short || pivot <= taken {
                continue;
            }
            // new = weight·old + rest, so old = (new − rest) / weight.
            let inverse = weight.inverse().expect("a matrix holds no zeros");
            let mut old: Combination = factor.iter().map(|(&v, w)| (v, -*w * inverse)).collect();
            old.insert(pivot, inverse);
            for side in self.sides() {
                if let Some(uses) = side.remove(&pivot) {
                    add_multiple(side, uses, &old);
                }
            }
            taken = pivot;
        }
    }

    /// Makes each variable's uses end as early as they can, by Gaussian elimination on the columns.
    /// Poseidon's state is a few elements wide, so each then lasts for that many rounds. Taking λ
    /// times a later column from an earlier one adds λ times the earlier variable to the later,
    /// which is always one of the gadget's own: those from `first_private` on.
    fn band(&mut self, first_private: usize) {
        let mut columns = vec![BTreeMap::new(); first_private + self.rows.len()];
        for (place, side) in self.sides().enumerate() {
            for (variable, weight) in std::mem::take(side) {
                columns[variable].insert(place, weight);
            }
        }
        // By place: the column that ends there, and 1 over its last weight.
        let mut ends = BTreeMap::<usize, (usize, F)>::new();
        for variable in (0..columns.len()).rev() {
            let mut column = std::mem::take(&mut columns[variable]);
            for (place, &(later, inverse)) in ends.iter().rev() {
                if let Some(&weight) = column.get(place) {
                    add_multiple(&mut column, -weight * inverse, &columns[later]);
                }
            }
            if variable >= first_private {
                let (&end, weight) = column.last_key_value().expect("its own row still has it");
                ends.insert(end, (variable, weight.inverse().expect("a matrix holds no zeros")));
            }
            columns[variable] = column;
        }
        let mut sides: Vec<_> = self.sides().collect();
        for (variable, column) in columns.into_iter().enumerate() {
            for (place, weight) in column {
                sides[place].insert(variable, weight);
            }
        }
    }

    /// The value of every local variable. Each row fixes the next one.
    pub(super) fn solve(&self, inputs: impl Iterator<Item = F>) -> Zeroizing<Vec<F>> {
        let mut values = Zeroizing::new(vec![F::ONE]);
        values.reserve_exact(inputs.size_hint().0 + self.rows.len());
        values.extend(inputs);
        for (row, scale) in self.rows.iter().zip(&self.scales) {
            let [a, b, rest] = row
                .each_ref()
                .map(|side| side.range(..values.len()).map(|(&v, w)| values[v] * w).sum::<F>());
            values.push((a * b - rest) * scale);
        }
        values
    }
}

fn add_multiple(sum: &mut BTreeMap<usize, F>, factor: F, other: &BTreeMap<usize, F>) {
    for (&key, weight) in other {
        let total = sum.remove(&key).unwrap_or(F::ZERO) + factor * weight;
        if !total.is_zero() {
            sum.insert(key, total);
        }
    }
}

/// The gadget's rows, and then one more whose first factor is the hash.
fn synthesise(tag: Tag) -> Result<ConstraintMatrices<F>, SynthesisError> {
    let system = ConstraintSystem::new_ref();
    system.set_mode(SynthesisMode::Setup);
    let input = |_| FpVar::new_witness(system.clone(), || Ok(F::ZERO));
    let inputs: Vec<_> = (0..tag.inputs()).map(input).collect::<Result<_, _>>()?;
    let mut sponge = PoseidonSpongeVar::new(system.clone(), tag.config());
    sponge.state[0] = FpVar::constant(tag.capacity());
    sponge.absorb(&inputs)?;
    let output = sponge.squeeze_field_elements(1)?.remove(0);
    output.mul_equals(&inputs[0], &inputs[0])?;
    system.finalize();
    system.to_matrices().ok_or(SynthesisError::MissingCS)
}

#[cfg(test)]
mod tests {
    use ark_ff::UniformRand;
    use rand::SeedableRng;

    use super::*;
    use crate::poseidon;

    fn evaluate(side: &Combination, values: &[F]) -> F {
        side.iter().map(|(&v, w)| values[v] * w).sum()
    }

    #[test]
    fn the_template_computes_poseidon_and_leaves_no_variable_free() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let tags = [Tag::Balance, Tag::Note, Tag::Nullifier, Tag::Link];
        for (tag, form) in tags.into_iter().flat_map(|tag| ProofForm::ALL.map(|form| (tag, form))) {
            let gadget = Gadget::of(tag, form);
            let holds = |values: &[F]| {
                gadget.rows.iter().all(|[a, b, c]| {
                    evaluate(a, values) * evaluate(b, values) == evaluate(c, values)
                })
            };
            let inputs: Vec<_> = (0..tag.inputs()).map(|_| F::rand(&mut rng)).collect();
            let values = gadget.solve(inputs.iter().copied());
            assert!(holds(&values));
            assert_eq!(evaluate(&gadget.output, &values), poseidon::hash(tag, &inputs));

            // Each row fixes the next variable: that appears in its product, and in no factor.
            for (row, [a, b, c]) in gadget.rows.iter().enumerate() {
                let next = 1 + tag.inputs() + row;
                assert_eq!(c.keys().last(), Some(&next));
                assert!(a.keys().chain(b.keys()).all(|&variable| variable < next));
            }
        }
    }
}
