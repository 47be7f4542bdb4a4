//! The transcript up to the public inputs. `spartan` puts a "digest" of the circuit there, which is
//! a zlib stream of all its non-zeros.

use std::io::{self, BufWriter, Write};

use flate2::Compression;
use flate2::write::ZlibEncoder;

use super::strobe::{STORED_BYTES, Strobe};
use super::transcript::Transcript;
use crate::circuit::matrices::Matrices;
use crate::circuit::{ProofForm, Shape};
use crate::domain::Hash;

/// The state after the digest, for each shape in the lean form and then in the outward one. A test computes them again.
const LEAN_STATES: &[u8; 2 * Shape::ALL.len() * STORED_BYTES] = include_bytes!("lean-states.bin");

pub(super) enum Start {
    /// The digest, which comes after the statement.
    Digest(Vec<u8>),
    /// Nothing before the public inputs depends on the statement.
    Constant(Box<Transcript>),
}

impl Start {
    pub(super) fn original(matrices: &Matrices) -> Self {
        Self::Digest(digest(matrices))
    }

    pub(super) fn lean(shape: Shape, form: ProofForm) -> Self {
        let first = if form == ProofForm::Outward { Shape::ALL.len() } else { 0 };
        let stored = &LEAN_STATES.as_chunks().0[first + shape.index()];
        Self::Constant(Box::new(Transcript(Strobe::from_stored(stored))))
    }

    pub(super) fn transcript(&self, seed: &Hash) -> Transcript {
        match self {
            Self::Digest(digest) => {
                let mut transcript = Transcript(Strobe::new("qaat"));
                transcript.message("statement", seed.as_bytes());
                with_digest(transcript, digest)
            }
            Self::Constant(transcript) => Transcript::clone(transcript),
        }
    }
}

/// What [`Start::lean`] has stored, the slow way.
#[cfg(test)]
pub(super) fn computed_lean(matrices: &Matrices) -> Start {
    let transcript = Transcript(Strobe::new("qaat/lean/1"));
    Start::Constant(Box::new(with_digest(transcript, &digest(matrices))))
}

fn with_digest(mut transcript: Transcript, digest: &[u8]) -> Transcript {
    transcript.begin("Spartan NIZK proof");
    transcript.message("R1CSInstanceDigest", digest);
    transcript
}

/// It goes through `flate2` as the prover's does, so that `check_build` speaks for both.
fn digest(matrices: &Matrices) -> Vec<u8> {
    let compress = || {
        let mut stream = BufWriter::new(ZlibEncoder::new(Vec::new(), Compression::default()));
        write_instance(matrices, &mut stream)?;
        stream.into_inner()?.finish()
    };
    let mut digest = compress().expect("writing to memory does not fail");
    digest.shrink_to_fit();
    digest
}

/// The padded sizes, then each matrix: its own sizes, and each entry's row, column and weight.
/// A weight is in Montgomery form, like a proof's scalars.
fn write_instance(matrices: &Matrices, stream: &mut impl Write) -> io::Result<()> {
    let Matrices { entries, weights, size } = matrices;
    let mut write =
        |numbers: &[u64]| numbers.iter().try_for_each(|n| stream.write_all(&n.to_le_bytes()));
    let (row_bits, bits) = (size.row_bits(), size.variable_bits());
    write(&[1 << row_bits, 1 << bits, size.public as u64])?;
    for entries in entries {
        write(&[row_bits, bits + 1, entries.len()].map(|number| number as u64))?;
        for entry in entries {
            let column = size.column(entry.variable);
            let padding = if column < size.private { 0 } else { (1 << bits) - size.private };
            write(&[entry.row.into(), (column + padding) as u64])?;
            write(&weights[entry.weight as usize].0.0)?;
        }
    }
    Ok(())
}
