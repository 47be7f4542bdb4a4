//! Which release of qaat a member runs.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A version number. Nothing proves the one that a peer states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Release([u16; 3]);

impl Release {
    /// The release that began wire version 2.
    pub(crate) const V0_1_1: Self = Self([0, 1, 1]);
    /// The release that began audits.
    pub(crate) const V0_2_0: Self = Self([0, 2, 0]);

    /// The version of this build.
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

/// The default is 0.1.0, which does not tell its version.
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
