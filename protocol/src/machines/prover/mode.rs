//! When an account updates.

use std::time::Duration;

/// When an account redeems what it has received, and so what its timing reveals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Notes ride in the account's own next updates. Receiving causes no traffic.
    #[default]
    Lazy,
    /// Notes are redeemed as they arrive. Whoever watches sequence numbers sees who was paid.
    Immediate,
    /// One update of one shape on every beat, busy or idle. It also hides who pays, and when.
    Cover {
        /// The time between beats.
        interval_ms: u64,
    },
    /// Cover in a narrower shape, for a network with many accounts. A beat then pays and redeems
    /// fewer notes, and costs every voter less.
    NarrowCover {
        /// The time between beats.
        interval_ms: u64,
        /// The most receivers, and notes redeemed, on one beat. It is rounded up to a shape.
        slots: u16,
    },
}

impl Mode {
    /// The name in a configuration file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lazy => "lazy",
            Self::Immediate => "immediate",
            Self::Cover { .. } | Self::NarrowCover { .. } => "cover",
        }
    }

    /// The time between beats, in cover mode.
    pub(crate) fn beat(self) -> Option<Duration> {
        match self {
            Self::Cover { interval_ms } | Self::NarrowCover { interval_ms, .. } => {
                Some(Duration::from_millis(interval_ms.max(1)))
            }
            Self::Lazy | Self::Immediate => None,
        }
    }
}
