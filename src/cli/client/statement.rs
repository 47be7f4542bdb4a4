//! `qaat statement`.

use std::io::{IsTerminal, Write, stdout};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use super::pages::query;
use super::{Api, Target};
use crate::cli::exit::{Exit, Result};
use crate::cli::text::{printable, printable_json};
use crate::cli::{files, note, say};

#[derive(clap::Args)]
pub struct Statement {
    /// The first day, as 2026-03-01
    #[arg(long, value_name = "DATE")]
    from: String,
    /// The last day, which is included
    #[arg(long, value_name = "DATE")]
    to: String,
    /// Where the days begin: a name such as Europe/Berlin, or an offset such as +02:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<String>,
    /// camt053 is ISO 20022's camt.053.001.02, and camt053v8 its .001.08 [default: csv]
    #[arg(long, value_parser = ["csv", "camt053", "camt053v8"], conflicts_with = "json")]
    format: Option<String>,
    /// The currency that camt.053 names, such as EUR. Importers know only those of ISO 4217
    /// [default: the asset's code]
    #[arg(long, value_name = "CODE", requires = "format")]
    currency: Option<String>,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
struct Summary {
    asset: String,
    opening_balance: String,
    closing_balance: String,
    notices: Vec<Notice>,
    currency_notice: Option<Notice>,
}

#[derive(Deserialize)]
struct Notice {
    detail: String,
}

impl Statement {
    pub fn run(self) -> Result {
        let api = self.target.api()?;
        let days = query([
            ("from", Some(&*self.from)),
            ("to", Some(&*self.to)),
            ("time_zone", self.time_zone.as_deref()),
            ("currency", self.currency.as_deref()),
        ]);
        let summary: Summary = api.get(&format!("/v1/statement?limit=1{days}"))?.parse()?;
        match &self.out {
            Some(path) => save(path, |file| self.write(&api, &days, file))?,
            None if stdout().is_terminal() && !self.target.json => {
                let mut text = Vec::new();
                self.write(&api, &days, &mut text)?;
                String::from_utf8_lossy(&text)
                    .lines()
                    .try_for_each(|line| say!("{}", printable(line)))?;
            }
            None => self.write(&api, &days, &mut stdout())?,
        }
        let is_camt = self.format.as_deref().is_some_and(|format| format != "csv");
        let unfit = summary.currency_notice.as_ref().filter(|_| is_camt);
        summary
            .notices
            .iter()
            .chain(unfit)
            .for_each(|notice| note!("note: {}", printable(&notice.detail)));
        let Summary { asset, opening_balance, closing_balance, .. } = summary;
        note!(
            "{}",
            printable(&format!(
                "Opening balance {opening_balance} {asset}, closing balance {closing_balance} {asset}."
            ))
        );
        Ok(())
    }

    fn write(&self, api: &Api, days: &str, output: &mut impl Write) -> Result {
        if !self.target.json {
            let format = self.format.as_deref().unwrap_or("csv");
            api.get_file(&format!("/v1/statement?format={format}{days}"), output)?;
            return Ok(output.flush()?);
        }
        let (mut entries, mut cursor) = (Vec::new(), String::new());
        loop {
            let mut page: serde_json::Map<_, _> =
                api.get(&format!("/v1/statement?format=json{days}{cursor}"))?.parse()?;
            entries.extend(
                page.remove("entries")
                    .and_then(|it| serde_json::from_value::<Vec<Value>>(it).ok())
                    .unwrap_or_default(),
            );
            let Some(next) = page.get("next_cursor").and_then(Value::as_str) else {
                page.insert("entries".to_owned(), entries.into());
                return Ok(writeln!(output, "{}", printable_json(&Value::from(page).to_string()))?);
            };
            cursor = query([("cursor", Some(next))]);
        }
    }
}

/// The file appears whole or not at all: half a statement would look like a whole one.
fn save(path: &Path, write: impl FnOnce(&mut tempfile::NamedTempFile) -> Result) -> Result {
    if files::is_present(path)? {
        return Err(files::exists(path));
    }
    let draft = tempfile::NamedTempFile::new_in(path.with_file_name("."));
    let mut draft = draft.map_err(Exit::Input.about(path.display()))?;
    write(&mut draft)?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(path).map_err(Exit::Failed.about(path.display()))?;
    Ok(files::sync_parent(path)?)
}
