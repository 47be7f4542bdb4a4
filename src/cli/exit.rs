//! Failures, and the exit codes that scripts can rely on.

use std::fmt::Display;
use std::process::ExitCode;

use super::text::printable;
use super::{note, say};

pub const HELP: &str = "\
Exit codes:
  0  done
  1  any other failure
  2  bad arguments, configuration or input file; nothing was done
  3  the node or the founders cannot be reached, or cannot serve now
  4  wrong token, network or genesis, or past a token's limit
  5  the node refused the request, or a list has rows in doubt; nothing was done
  6  pending, partly paid, or the outcome is unknown: run it again, with the same key
  7  the receipt, the proof of funds or the audit is invalid";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Failed = 1,
    Input = 2,
    Unreachable = 3,
    Denied = 4,
    Refused = 5,
    Pending = 6,
    InvalidReceipt = 7,
}

#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub message: String,
}

pub type Result<T = ()> = std::result::Result<T, Failure>;

impl Exit {
    pub fn because(self, message: impl Display) -> Failure {
        Failure { exit: self, message: message.to_string() }
    }

    /// For `map_err`: this exit, with the error's text after `subject`.
    pub fn about<E: Display>(self, subject: impl Display) -> impl FnOnce(E) -> Failure {
        move |error| self.because(format_args!("{subject}: {error}"))
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Exit::Failed.because(error)
    }
}

/// Prints what a command has changed. The change stands whether or not anyone can read of it, so a
/// failure to print must not show in the exit code.
pub fn announce(text: impl Display) {
    if let Err(failure) = say!("{text}") {
        note!("warning: standard output failed: {}. It would have had:\n{text}", failure.message);
    }
}

impl Failure {
    /// A message can quote a file or a server, so it is made safe for the terminal here.
    pub fn report(self) -> ExitCode {
        note!("error: {}", self.message.lines().map(printable).collect::<Vec<_>>().join("\n  "));
        ExitCode::from(self.exit as u8)
    }
}
