//! `qaat token`.

use serde::Deserialize;
use serde_json::json;
use zeroize::Zeroizing;

use super::pages::escape;
use super::{Post, Target, print_table, views};
use crate::cli::exit::{Exit, Result};
use crate::cli::text::{printable, printable_json};
use crate::cli::{note, plain, say};

#[derive(clap::Args)]
pub struct Token {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token, and print it. The node keeps only its hash
    Add {
        /// What the history will call it
        name: String,
        /// It reads everything, and pays nothing
        #[arg(long, conflicts_with_all = ["max_payment", "max_daily"])]
        read_only: bool,
        /// The most that it may pay in one payment
        #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true)]
        max_payment: Option<String>,
        /// The most that it may pay in one day, from midnight UTC
        #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true)]
        max_daily: Option<String>,
    },
    /// List the tokens, with their limits and what each has paid today
    List,
    /// End a token
    Revoke { name: String },
}

#[derive(Deserialize)]
struct Made {
    token: Zeroizing<String>,
}

#[derive(Deserialize)]
struct Listed {
    tokens: Vec<Named>,
}

#[derive(Deserialize)]
struct Named {
    name: String,
    read_only: bool,
    max_payment: Option<String>,
    max_daily: Option<String>,
    spent_today: String,
    created_at: String,
}

impl Named {
    fn row(self) -> [String; 6] {
        let limit = |limit: Option<String>| limit.unwrap_or_else(|| "-".to_owned());
        let access = if self.read_only { "read" } else { "pay" }.to_owned();
        [
            self.name,
            access,
            limit(self.max_payment),
            limit(self.max_daily),
            self.spent_today,
            self.created_at,
        ]
    }
}

impl Token {
    pub fn run(self) -> Result {
        let (api, as_json) = (self.target.api()?, self.target.json);
        match self.action {
            Action::Add { name, read_only, max_payment, max_daily } => {
                let asset = api.get("/v1/balance")?.parse::<views::Balance>()?.asset()?;
                max_payment
                    .iter()
                    .chain(&max_daily)
                    .try_for_each(|it| plain::confirm(&asset, it))?;
                let body = json!({"name": name, "read_only": read_only, "max_payment": max_payment, "max_daily": max_daily});
                let reply = api
                    .post("/v1/tokens", Post { body: &body.to_string(), ..Post::default() })?
                    .accepted()?;
                let Made { token } = reply.parse()?;
                // Unlike other news, this must not go to standard error if it cannot be printed.
                let text = if as_json { printable_json(&reply.body) } else { printable(&token) };
                say!("{text}").map_err(|failure| {
                    Exit::Failed.because(format_args!(
                        "the token was made and could not be printed, so revoke it: {}",
                        failure.message
                    ))
                })?;
                note!("Keep it safe: the node cannot show it again.");
                Ok(())
            }
            Action::List => api.get("/v1/tokens")?.show(as_json, |Listed { tokens }| {
                let header = ["NAME", "MAY", "MAX PAYMENT", "MAX DAILY", "PAID TODAY", "MADE"]
                    .map(str::to_owned);
                print_table(std::iter::once(header).chain(tokens.into_iter().map(Named::row)))
            }),
            Action::Revoke { name } => {
                let reply = api.delete(&format!("/v1/tokens/{}", escape(&name)))?;
                reply.announce(as_json, |token: Named| format!("Revoked {}.", token.name))?;
                note!("Take a backup now: recovering from an older one brings the token back.");
                Ok(())
            }
        }
    }
}
