//! `qaat inspect`.

mod backup;

use std::path::{Path, PathBuf};

pub use backup::open_backup;
use qaat::{Attestation, Audit, Card, Genesis, Invite, JoinRequest, Keys, NetworkFile, Receipt};
use serde_json::{Value, json};

use super::client::print_table;
use super::config::{CONFIG_FILE, Settings};
use super::exit::{Exit, Result};
use super::kind::Kind;
use super::operator::local_network::Manifest;
use super::text::{printable, printable_json};
use super::{files, say};

const UNPROVED: &str = "Only `qaat verify`, with a network file, shows whether it is true.";
const SECRET: &str = "Keep it secret.";
const UNREAD: &str = "It is known by its looks alone.";

#[derive(clap::Args)]
pub struct Inspect {
    /// Any of qaat's files, or a node's directory
    file: PathBuf,
    /// The age identity file that opens an encrypted backup
    #[arg(long, short, value_name = "FILE")]
    identity: Option<PathBuf>,
    /// Write a backup's ledger to this new CSV file
    #[arg(long, value_name = "OUT.csv")]
    ledger: Option<PathBuf>,
    /// Print what it finds as JSON
    #[arg(long)]
    json: bool,
}

/// What a file holds, in the order in which it is shown, and what its reader should know.
struct Findings {
    facts: Vec<(&'static str, Value)>,
    remark: &'static str,
}

macro_rules! findings {
    ($remark:expr $(, $name:ident: $value:expr)* $(,)?) => {
        Findings { facts: vec![$((stringify!($name), json!($value))),*], remark: $remark }
    };
}
use findings;

impl Inspect {
    pub fn run(self) -> Result {
        let path = &file_for(&self.file);
        let kind = files::kind_of(path)?.ok_or_else(|| files::unknown_kind(path))?;
        let Findings { facts, remark } = match kind {
            Kind::Backup | Kind::EncryptedBackup => self.backup(kind)?,
            _ if self.ledger.is_some() => return Err(files::wrong_kind(path, kind, Kind::Backup)),
            _ => examine(path, kind)?,
        };
        if self.json {
            let facts = facts.into_iter().chain([("kind", kind.name().into())]);
            return say!("{}", printable_json(&format!("{:#}", Value::from_iter(facts))));
        }
        say!("{}: this is {kind}. {remark}", printable(&path.display().to_string()))?;
        print_table(facts.iter().map(|(name, value)| [name.replace('_', " "), plainly(value)]))
    }
}

/// The file that says what a directory is.
fn file_for(path: &Path) -> PathBuf {
    let inside = [CONFIG_FILE, "format.json", "devnet.json"].map(|name| path.join(name));
    inside.into_iter().find(|file| file.is_file()).unwrap_or_else(|| path.to_owned())
}

fn plainly(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Bool(is_so) => if *is_so { "yes" } else { "no" }.to_owned(),
        Value::Null => "none".to_owned(),
        Value::Array(items) if items.is_empty() => "none".to_owned(),
        Value::Array(items) => items.iter().map(plainly).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

/// Reads the file as the command that takes it would, and checks what needs no other file.
fn examine(path: &Path, kind: Kind) -> Result<Findings> {
    let unsound = |cause: &dyn std::fmt::Display| {
        Exit::Input.about(path.display())(format_args!("this is {kind}, but {cause}"))
    };
    Ok(match kind {
        Kind::Genesis => {
            let genesis: Genesis = files::read_json(path, kind)?;
            findings!(
                "Compare its network id with the other founders'.",
                network_id: genesis.network_id(),
                asset: genesis.asset().code(),
                decimals: genesis.asset().decimals(),
                members: Vec::from_iter(genesis.cards().map(Card::name)),
                quorum: genesis.quorum(),
            )
        }
        Kind::Card => {
            let card: Card = files::read_json(path, kind)?;
            card.check().map_err(|error| unsound(&format_args!("it is unusable: {error}")))?;
            findings!(
                "It holds no secret.",
                member: card.name(),
                address: card.address(),
                fingerprint: hex::encode(card.identity_key()),
                opening_low: card.opening_bounds().0,
                opening_high: card.opening_bounds().1,
            )
        }
        Kind::Keys => {
            let keys: Keys = files::read_json(path, kind)?;
            findings!(
                "Keep it secret. It is no backup, and cannot recover the account.",
                fingerprint: hex::encode(keys.identity_key()),
            )
        }
        Kind::Invite => {
            let invite: Invite = files::read_json(path, kind)?;
            let roster = invite.roster();
            let members = roster.members().map(|member| &roster.seats[member.index()].name);
            findings!(
                "Compare its fingerprint with a member's.",
                network_id: invite.genesis().network_id(),
                network_fingerprint: invite.network_file().fingerprint(),
                roster: roster.number,
                members: Vec::from_iter(members),
            )
        }
        Kind::JoinRequest => {
            let request: JoinRequest = files::read_json(path, kind)?;
            if !request.is_signed() {
                return Err(unsound(&"it was altered after it was signed"));
            }
            findings!(
                "Compare its fingerprint with the newcomer's own.",
                member: request.name(),
                address: request.address(),
                fingerprint: request.fingerprint(),
                network_id: json!(request)["network_id"],
            )
        }
        Kind::Network => {
            let network: NetworkFile = files::read_json(path, kind)?;
            if !network.is_whole() {
                return Err(unsound(&"its id does not match its contents"));
            }
            findings!(
                "Compare its fingerprint with a member's.",
                network_id: network.network_id(),
                network_fingerprint: network.fingerprint(),
                asset: network.asset().code(),
            )
        }
        Kind::Receipt => {
            let claim = json!(files::read_json::<Receipt>(path, kind)?);
            findings!(
                UNPROVED,
                verified: false,
                from: claim["from"]["name"],
                to: claim["to"]["name"],
                amount: claim["amount"],
                memo: claim["memo"],
                network_id: claim["network_id"],
            )
        }
        Kind::ProofOfFunds => {
            let claim = json!(files::read_json::<Attestation>(path, kind)?);
            findings!(
                UNPROVED,
                verified: false,
                member: claim["member"]["name"],
                at_least: claim["at_least"],
                challenge: claim["challenge"],
                network_id: claim["network_id"],
            )
        }
        Kind::Audit => {
            let claim = json!(files::read_json::<Audit>(path, kind)?);
            let proofs = claim["proofs"].as_array().into_iter().flatten();
            findings!(
                UNPROVED,
                verified: false,
                members: Vec::from_iter(proofs.map(|proof| &proof["member"]["name"])),
                challenge: claim["challenge"],
                network_id: claim["proofs"][0]["network_id"],
            )
        }
        Kind::Configuration => {
            let settings = Settings::load(path)?;
            findings!(
                "The files that it names were not read.",
                api: settings.http.url(),
                data_dir: settings.node.data_dir.display().to_string(),
                backup_dir: settings.backup_schedule()?.map(|it| it.dir.display().to_string()),
                mode: settings.mode()?.name(),
            )
        }
        Kind::Devnet => {
            let manifest: Manifest = files::read_json(path, kind)?;
            findings!(
                "It holds the nodes' tokens.",
                members: Vec::from_iter(manifest.nodes.iter().map(|node| &node.name)),
            )
        }
        Kind::DataLabel => {
            let owner = qaat_storage::Owner::of(&path.with_file_name(""));
            let owner = owner.map_err(Exit::Input.about(path.display()))?;
            findings!(
                "The database was not opened. A node checks it at each start.",
                member: owner.member,
                network_id: owner.network_id,
            )
        }
        Kind::AgeIdentity => {
            backup::identities(path)?;
            findings!(SECRET)
        }
        Kind::Token => findings!(SECRET),
        Kind::Pem | Kind::Statement | Kind::History => findings!(UNREAD),
        Kind::Backup | Kind::EncryptedBackup => unreachable!("a backup has its own reader"),
    })
}
