//! Writing a rank-1 constraint system. One description of a circuit gives both its matrices and,
//! without building them again, each assignment.

use std::ops::{Add, Mul, Sub};

use ark_ff::{AdditiveGroup, BigInteger, Field, PrimeField};
use zeroize::{Zeroize, Zeroizing};

use super::ProofForm;
use super::gadget::Gadget;
use super::matrices::{Entry, Matrices, Numbering, Size, Variable};
use crate::domain::Tag;
use crate::field::F;

/// A linear combination of variables, and its value.
#[derive(Clone, Default)]
pub(crate) struct Wire {
    terms: Vec<(Variable, F)>,
    value: F,
}

impl Wire {
    fn of(variable: Variable, value: F) -> Self {
        Self { terms: vec![(variable, F::ONE)], value }
    }

    fn one() -> Self {
        Self::of(Variable::One, F::ONE)
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.value.zeroize();
    }
}

impl Add<&Wire> for Wire {
    type Output = Wire;

    fn add(mut self, other: &Wire) -> Wire {
        self.terms.extend(&other.terms);
        self.value += other.value;
        self
    }
}

impl Sub<&Wire> for Wire {
    type Output = Wire;

    fn sub(self, other: &Wire) -> Wire {
        self.add(&other.mul(-F::ONE))
    }
}

impl Mul<F> for &Wire {
    type Output = Wire;

    fn mul(self, factor: F) -> Wire {
        let terms = self.terms.iter().map(|&(variable, weight)| (variable, weight * factor));
        Wire { terms: terms.collect(), value: self.value * factor }
    }
}

/// The constraints so far.
#[derive(Default)]
struct Rows {
    entries: [Vec<Entry>; 3],
    weights: Numbering<F>,
    count: usize,
}

impl Rows {
    fn push(&mut self, sides: [impl Iterator<Item = (Variable, F)>; 3]) {
        let row = self.count as u32;
        for (entries, terms) in self.entries.iter_mut().zip(sides) {
            entries.extend(terms.map(|(variable, weight)| Entry {
                row,
                variable,
                weight: self.weights.number(weight),
            }));
        }
        self.count += 1;
    }
}

/// Values for a circuit's variables.
#[derive(Default)]
pub(crate) struct Assignment {
    pub(crate) public: Vec<F>,
    pub(crate) private: Zeroizing<Vec<F>>,
}

/// What a circuit is described to.
pub(crate) struct Builder {
    form: ProofForm,
    assignment: Assignment,
    rows: Option<Rows>,
}

impl Builder {
    /// The matrices of the circuit that `describe` writes. They do not depend on any value.
    pub(super) fn matrices(form: ProofForm, describe: impl FnOnce(&mut Self)) -> Matrices {
        let mut builder =
            Self { form, assignment: Assignment::default(), rows: Some(Rows::default()) };
        describe(&mut builder);
        let Assignment { public, private } = builder.assignment;
        let Rows { entries, weights, count } = builder.rows.unwrap_or_default();
        let size = Size { constraints: count, private: private.len(), public: public.len() };
        Matrices { entries, weights: weights.values, size }
    }

    /// The values of the circuit that `describe` writes, whether or not they satisfy it.
    pub(crate) fn assignment(form: ProofForm, describe: impl FnOnce(&mut Self)) -> Assignment {
        let mut builder = Self { form, assignment: Assignment::default(), rows: None };
        describe(&mut builder);
        builder.assignment
    }

    pub(crate) fn public(&mut self, value: F) -> Wire {
        self.assignment.public.push(value);
        Wire::of(Variable::Public(self.assignment.public.len() as u32 - 1), value)
    }

    pub(crate) fn private(&mut self, value: F) -> Wire {
        self.assignment.private.push(value);
        Wire::of(Variable::Private(self.assignment.private.len() as u32 - 1), value)
    }

    /// a·b = c.
    pub(crate) fn enforce(&mut self, a: &Wire, b: &Wire, c: &Wire) {
        if let Some(rows) = &mut self.rows {
            rows.push([a, b, c].map(|wire| wire.terms.iter().copied()));
        }
    }

    pub(crate) fn enforce_equal(&mut self, a: &Wire, b: &Wire) {
        self.enforce(a, &Wire::one(), b);
    }

    pub(crate) fn product(&mut self, a: &Wire, b: &Wire) -> Wire {
        let product = self.private(a.value * b.value);
        self.enforce(a, b, &product);
        product
    }

    /// A private value below 2^`bits`, as the sum of its bits. The top bit takes whatever the
    /// others leave, so a larger value breaks that one constraint and no other.
    pub(crate) fn bounded(&mut self, value: F, bits: usize) -> Wire {
        let digits = value.into_bigint();
        let (mut sum, mut weight) = (Wire::default(), F::ONE);
        for index in 0..bits {
            let bit = if index + 1 < bits {
                F::from(digits.get_bit(index))
            } else {
                (value - sum.value) / weight
            };
            let bit = self.private(bit);
            self.enforce(&bit, &bit, &bit);
            sum = sum + &(&bit * weight);
            weight.double_in_place();
        }
        sum
    }

    pub(crate) fn poseidon(&mut self, tag: Tag, inputs: &[&Wire]) -> Wire {
        let gadget = Gadget::of(tag, self.form);
        let values = gadget.solve(inputs.iter().map(|wire| wire.value));
        let mut wires = vec![Wire::one()];
        wires.extend(inputs.iter().map(|&wire| wire.clone()));
        wires.extend(values[wires.len()..].iter().map(|&value| self.private(value)));
        if let Some(rows) = &mut self.rows {
            for row in &gadget.rows {
                rows.push(row.each_ref().map(|side| {
                    side.iter().flat_map(|(&local, weight)| {
                        wires[local]
                            .terms
                            .iter()
                            .map(move |&(variable, inner)| (variable, inner * weight))
                    })
                }));
            }
        }
        gadget
            .output
            .iter()
            .fold(Wire::default(), |sum, (&local, &weight)| sum + &(&wires[local] * weight))
    }
}
