//! Which release of qaat a member runs.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A version number. A peer's is its own word, and is only for operators to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Release([u16; 3]);

impl Release {
    /// The release that began wire version 2.
    pub(crate) const V0_1_1: Self = Self([0, 1, 1]);
    /// The release that began audits.
    pub(crate) const V0_2_0: Self = Self([0, 2, 0]);

    /// This build's.
    pub const THIS: Self = Self([
        number(env!("CARGO_PKG_VERSION_MAJOR")),
        number(env!("CARGO_PKG_VERSION_MINOR")),
        number(env!("CARGO_PKG_VERSION_PATCH")),
    ]);
}

const fn number(digits: &str) -> u16 {
    match u16::from_str_radix(digits, 10) {
        Ok(number) => number,
        Err(_) => panic!("a part of the package's version is too large"),
    }
}

/// The first release, which does not tell its version.
impl Default for Release {
    fn default() -> Self {
        Self([0, 1, 0])
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [major, minor, patch] = self.0;
        write!(f, "{major}.{minor}.{patch}")
    }
}
