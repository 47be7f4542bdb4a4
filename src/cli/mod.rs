//! The commands, and what they share.

mod ask;
mod bench;
mod client;
mod config;
mod exit;
mod files;
mod inspect;
mod kind;
mod log;
pub mod memory;
mod operator;
mod pay;
mod plain;
mod text;

use std::io::Write;

use clap::{CommandFactory, Parser};
use exit::Result;

/// A private payment network with no leader and no consensus.
#[derive(Parser)]
#[command(name = "qaat", version, after_help = exit::HELP)]
pub enum Command {
    /// Found a network on loopback and run its nodes, or resume one
    Devnet(operator::Devnet),
    /// Run one node
    Node(operator::Node),
    /// Make a member's keys and configuration, and a founder's public card
    Init(operator::Init),
    /// Join the founders' cards into a genesis file
    Genesis(operator::Genesis),
    /// Run the founding ceremony with the other founders, or resume it
    Setup(operator::Setup),
    /// Ask to join a running network, from a member's invite
    Join(operator::Join),
    /// Show the members, invite a newcomer, and approve changes
    Roster(client::Roster),
    /// Pay one member
    Send(client::Send),
    /// Pay a list from a CSV or .xlsx file
    Pay(pay::Pay),
    /// Show the balance
    Balance(client::Balance),
    /// Show the network as the node sees it
    Status(client::Status),
    /// List the transfers, newest first
    History(client::History),
    /// Export the statement of some days, as CSV or camt.053
    Statement(client::Statement),
    /// Make, list and revoke named tokens, which can have limits
    Token(client::Token),
    /// Prove to an auditor that the balance is at least an amount
    Attest(client::Attest),
    /// Have a quorum sign that proofs of funds hold together, and now
    Audit(client::Audit),
    /// Start redeeming every note held
    Sweep(client::Sweep),
    /// Rotate the account's key, so that it can forget its past
    Rotate(client::Rotate),
    /// Take a backup from the running node
    Backup(client::Backup),
    /// Rebuild a member's node from a backup, or from an old copy of its data
    Recover(operator::Recover),
    /// Say what a file is and check it, with no node. This is how to try out a backup
    Inspect(inspect::Inspect),
    /// List or settle what a loss has left: missing updates, cancelled payments, unfinished batches
    Resolve(client::Resolve),
    /// Export the proof of one payment
    Receipt(client::Receipt),
    /// Export the public file that receipts are checked against
    Network(client::Network),
    /// Check a receipt, a proof of funds or an audit offline
    Verify(operator::Verify),
    /// Load a network, and report its latency and throughput
    Bench(bench::Bench),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Command {
    pub fn run(self) -> Result {
        match self {
            Self::Devnet(command) => command.run(),
            Self::Node(command) => command.run(),
            Self::Init(command) => command.run(),
            Self::Genesis(command) => command.run(),
            Self::Setup(command) => command.run(),
            Self::Join(command) => command.run(),
            Self::Roster(command) => command.run(),
            Self::Send(command) => command.run(),
            Self::Pay(command) => command.run(),
            Self::Balance(command) => command.run(),
            Self::Status(command) => command.run(),
            Self::History(command) => command.run(),
            Self::Statement(command) => command.run(),
            Self::Token(command) => command.run(),
            Self::Attest(command) => command.run(),
            Self::Audit(command) => command.run(),
            Self::Sweep(command) => command.run(),
            Self::Rotate(command) => command.run(),
            Self::Backup(command) => command.run(),
            Self::Recover(command) => command.run(),
            Self::Inspect(command) => command.run(),
            Self::Resolve(command) => command.run(),
            Self::Receipt(command) => command.run(),
            Self::Network(command) => command.run(),
            Self::Verify(command) => command.run(),
            Self::Bench(command) => command.run(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "qaat", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}

/// `println!` that returns an error, and does not panic, when the reader has gone.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        writeln!(std::io::stdout(), $($text)*).map_err($crate::cli::exit::Failure::from)
    }};
}

/// `eprintln!` for progress, which is not worth failing for.
macro_rules! note {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        _ = writeln!(std::io::stderr(), $($text)*);
    }};
}
use {note, say};
