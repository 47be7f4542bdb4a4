//! Telling qaat's files apart by their looks. Whether one is sound is for its reader to say.

use std::collections::BTreeMap;
use std::fmt;

use qaat_storage::backup;
use serde::de::IgnoredAny;
use zeroize::Zeroizing;

use super::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Backup,
    /// Only its identity can show that a file which age has encrypted is a backup.
    EncryptedBackup,
    Genesis,
    Card,
    Keys,
    Invite,
    JoinRequest,
    Network,
    Receipt,
    ProofOfFunds,
    Audit,
    Configuration,
    Devnet,
    /// A data directory's `format.json`.
    DataLabel,
    Token,
    AgeIdentity,
    Pem,
    Statement,
    History,
}

/// The fields that mark each JSON file. The first entry that fits counts.
const FIELDS: [(Kind, &[&str]); 11] = [
    (Kind::Invite, &["genesis", "roster"]),
    (Kind::Network, &["genesis", "group_key"]),
    (Kind::ProofOfFunds, &["at_least"]),
    (Kind::Audit, &["proofs", "signature"]),
    (Kind::Receipt, &["from", "to", "certificate"]),
    (Kind::JoinRequest, &["identity_key", "network_id"]),
    (Kind::Card, &["identity_key", "opening_low"]),
    (Kind::Genesis, &["nonce", "members"]),
    (Kind::Keys, &["identity", "decryption"]),
    (Kind::Devnet, &["nodes"]),
    (Kind::DataLabel, &["version", "network_id", "member"]),
];

const SECTIONS: [&str; 8] =
    ["node", "network", "http", "privacy", "backup", "archive", "log", "webhooks"];

/// A file in an encoding that its reader will refuse still has its looks.
fn roughly(bytes: &[u8]) -> Zeroizing<String> {
    let decoded = text::decode(bytes).map(|file| file.text);
    decoded.unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned()).into()
}

/// Why a file has no kind, if that is a flaw in it.
pub fn flaw(bytes: &[u8]) -> Option<String> {
    let text = roughly(bytes);
    match serde_json::from_str::<IgnoredAny>(&text) {
        _ if text.trim().is_empty() => Some("it is empty".to_owned()),
        Err(_) if !text.trim_start().starts_with('{') => None,
        Err(error) if error.is_eof() => Some("it is cut short".to_owned()),
        Err(error) => Some(format!("its JSON is broken: {error}")),
        Ok(_) => None,
    }
}

impl Kind {
    pub fn of(bytes: &[u8]) -> Option<Self> {
        if backup::is_plain(bytes) {
            return Some(Self::Backup);
        }
        if backup::is_encrypted(bytes) {
            return Some(Self::EncryptedBackup);
        }
        Self::of_text(roughly(bytes).trim())
    }

    fn of_text(text: &str) -> Option<Self> {
        if let Ok(object) = serde_json::from_str::<BTreeMap<String, IgnoredAny>>(text) {
            let has_all = |fields: &[&str]| fields.iter().all(|&it| object.contains_key(it));
            return FIELDS.iter().find(|(_, fields)| has_all(fields)).map(|&(kind, _)| kind);
        }
        let lines = || text.lines().map(str::trim);
        let is_section = |line: &str| {
            let name = line.strip_prefix('[').and_then(|rest| rest.split([']', '.']).next());
            let name = name.map(|name| name.trim_start_matches('[').trim());
            name.is_some_and(|name| SECTIONS.iter().any(|it| it.eq_ignore_ascii_case(name)))
        };
        let is_hex = |text: &str, digits| {
            text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        match () {
            () if lines().any(|line| line.starts_with("-----BEGIN ")) => Some(Self::Pem),
            () if lines().any(|line| line.starts_with("AGE-SECRET-KEY-")) => {
                Some(Self::AgeIdentity)
            }
            () if lines().any(is_section) => Some(Self::Configuration),
            () if is_hex(text, 32) => Some(Self::Token),
            () if text.strip_prefix("qaat_").is_some_and(|it| is_hex(it, 64)) => Some(Self::Token),
            () if text.starts_with("date,booked_at,") => Some(Self::Statement),
            () if text.starts_with("created_at,status,") => Some(Self::History),
            () if text.starts_with("<?xml") && text.contains(":camt.053.") => Some(Self::Statement),
            () => None,
        }
    }

    /// The name in JSON.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Backup => ("backup", "a backup"),
            Self::EncryptedBackup => ("backup", "an encrypted backup"),
            Self::Genesis => ("genesis", "a genesis file"),
            Self::Card => ("card", "a member's card"),
            Self::Keys => ("keys", "a keys file"),
            Self::Invite => ("invite", "an invite"),
            Self::JoinRequest => ("request", "a request from `qaat join`"),
            Self::Network => ("network", "a network file"),
            Self::Receipt => ("receipt", "a receipt"),
            Self::ProofOfFunds => ("proof_of_funds", "a proof of funds"),
            Self::Audit => ("audit", "an audit"),
            Self::Configuration => ("configuration", "a node's configuration"),
            Self::Devnet => ("devnet", "a devnet.json"),
            Self::DataLabel => ("data_directory", "the label of a data directory"),
            Self::Token => ("token", "a token"),
            Self::AgeIdentity => ("age_identity", "an age identity file"),
            Self::Pem => ("pem", "a PEM certificate or key"),
            Self::Statement => ("statement", "a statement"),
            Self::History => ("history", "an export of the history"),
        }
    }
}

/// It completes "this is …".
impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.words().1)
    }
}
