//! `qaat roster`.

mod views;

use std::path::PathBuf;

use qaat::{Invite, JoinRequest};
use serde_json::{Value, json};

use super::account::export;
use super::{Api, Post, Target};
use crate::cli::exit::{Exit, Result, announce};
use crate::cli::files::{self, Access};
use crate::cli::kind::Kind;
use crate::cli::text::printable_json;
use crate::cli::{ask, note};

#[derive(clap::Args)]
pub struct Roster {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write what a newcomer needs to find the network. It holds no secret
    Invite {
        /// The file to write [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Approve a change. It is made once a quorum of voters approve the same edits
    Change {
        #[command(flatten)]
        edits: Edits,
        #[command(flatten)]
        consent: Consent,
    },
    /// Approve a change that another operator has made
    Approve {
        /// Its id, or the start of it, from `qaat roster`
        #[arg(value_parser = change_id)]
        id: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Take this operator's approval of a waiting change back. A quorum can so call off its waiting part, such as a promotion
    Withdraw {
        /// Its id, or the start of it, from `qaat roster`
        #[arg(value_parser = change_id)]
        id: String,
    },
}

#[derive(clap::Args)]
#[group(required = true)]
struct Edits {
    /// Add an account that does not vote, from the file that `qaat join` wrote
    #[arg(long, value_name = "REQUEST")]
    add: Vec<PathBuf>,
    /// Make a member a voter
    #[arg(long, value_name = "NAME")]
    promote: Vec<String>,
    /// Make a voter an account that does not vote
    #[arg(long, value_name = "NAME")]
    demote: Vec<String>,
    /// Give a member another address
    #[arg(long = "move", value_name = "NAME=ADDRESS", value_parser = new_address)]
    moves: Vec<Value>,
    /// Refuse new payments to a member, so that it can empty its account
    #[arg(long, value_name = "NAME")]
    leave: Vec<String>,
    /// Remove a member. Whatever it still holds is lost
    #[arg(long, value_name = "NAME")]
    remove: Vec<String>,
}

#[derive(clap::Args)]
struct Consent {
    /// Accept that the network tolerates fewer failures, or that a member is removed without leaving first
    #[arg(long)]
    force: bool,
    /// Do not ask at a terminal
    #[arg(long)]
    yes: bool,
    /// Show what the change would do, and approve nothing
    #[arg(long)]
    dry_run: bool,
}

fn change_id(text: &str) -> std::result::Result<String, &'static str> {
    let id = text.trim();
    let is_id = (4..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_id.then(|| id.to_owned()).ok_or("an id is 4 to 64 hexadecimal digits")
}

fn new_address(text: &str) -> std::result::Result<Value, &'static str> {
    let (name, address) = text.split_once('=').ok_or("write it as NAME=HOST:PORT")?;
    Ok(json!({"name": name.trim(), "address": address.trim()}))
}

impl Roster {
    pub fn run(self) -> Result {
        let (api, as_json) = (self.target.api()?, self.target.json);
        match self.action {
            None => api.get("/v1/roster")?.show(as_json, views::Roster::print),
            Some(Action::Invite { out }) => {
                let reply = api.get("/v1/roster/invite")?;
                let fingerprint = reply.parse::<Invite>()?.network_file().fingerprint();
                export(&reply.parse()?, out.as_deref(), Access::Public)?;
                note!(
                    "The network's fingerprint, which `qaat join` should show too: {fingerprint}"
                );
                Ok(())
            }
            Some(Action::Change { edits, consent }) => {
                let edits = edits.to_json()?;
                let body = &edits.to_string();
                let review =
                    api.post("/v1/roster/review", Post { body, ..Post::default() })?.ok()?;
                consent.approve(&api, &review, "/v1/roster/changes", edits, as_json)
            }
            Some(Action::Approve { id, consent }) => {
                let review = api.get(&format!("/v1/roster/changes/{id}"))?;
                // By its whole id, so that what is approved is what was shown.
                let id = review.parse::<views::Change>()?.id;
                let path = format!("/v1/roster/changes/{id}/approval");
                consent.approve(&api, &review, &path, json!({}), as_json)
            }
            Some(Action::Withdraw { id }) => api
                .delete(&format!("/v1/roster/changes/{id}/approval"))?
                .announce(as_json, views::Roster::after_withdrawal),
        }
    }
}

impl Edits {
    fn to_json(&self) -> Result<Value> {
        let read = |path: &PathBuf| files::read_json(path, Kind::JoinRequest);
        let add: Vec<JoinRequest> = self.add.iter().map(read).collect::<Result<_>>()?;
        let [promote, demote, leave, remove] =
            [&self.promote, &self.demote, &self.leave, &self.remove]
                .map(|names| names.iter().map(|name| name.trim()).collect::<Vec<_>>());
        Ok(json!({
            "add": add, "promote": promote, "demote": demote, "move": self.moves, "leave": leave,
            "remove": remove,
        }))
    }
}

impl Consent {
    fn approve(
        &self,
        api: &Api,
        review: &super::Reply,
        path: &str,
        mut body: Value,
        as_json: bool,
    ) -> Result {
        let change: views::Change = review.parse()?;
        if self.dry_run || !change.needs_operators() {
            return review.show(as_json, |change: views::Change| change.print());
        }
        let will_ask = ask::is_attended() && !self.yes;
        let is_refused = !self.force && !change.risks.is_empty();
        if will_ask || is_refused {
            note!("{}", change.describe());
        }
        if is_refused {
            let risks = change.risks.join(", and ");
            return Err(Exit::Refused
                .because(format_args!("{risks}. Nothing was approved; --force accepts that")));
        }
        if will_ask && !ask::confirm("Approve this change?")? {
            return Err(Exit::Input.because("nothing was approved"));
        }
        // Only risks that were shown are accepted.
        body["force"] = (!change.risks.is_empty()).into();
        let reply =
            api.post(path, Post { body: &body.to_string(), ..Post::default() })?.accepted()?;
        let after: views::Change = reply.parse()?;
        announce(match (as_json, will_ask) {
            (true, _) => printable_json(&reply.body),
            (false, true) => format!("Approved. {}", after.progress()),
            (false, false) => format!("{}\nApproved. {}", change.describe(), after.progress()),
        });
        Ok(())
    }
}
