//! How points and scalars enter the transcript, and challenges leave it.

use curve25519_dalek::Scalar;

use super::fold::Point;
use super::strobe::Strobe;
use crate::field::{self, F};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Transcript(pub(super) Strobe);

impl Transcript {
    pub(super) fn begin(&mut self, argument: &str) {
        self.message("protocol-name", argument.as_bytes());
    }

    pub(super) fn message(&mut self, label: &str, bytes: &[u8]) {
        self.0.append(label, bytes);
    }

    pub(super) fn point(&mut self, label: &str, point: &Point) {
        self.message(label, &point.bytes);
    }

    pub(super) fn scalars(&mut self, label: &str, scalars: &[F]) {
        self.message(label, b"begin_append_vector");
        scalars.iter().for_each(|scalar| self.message(label, &field::to_bytes(scalar)));
        self.message(label, b"end_append_vector");
    }

    pub(super) fn challenge(&mut self, label: &str) -> F {
        let reduced = Scalar::from_bytes_mod_order_wide(&self.0.challenge(label));
        F::new(field::number(reduced.as_bytes()))
    }
}
