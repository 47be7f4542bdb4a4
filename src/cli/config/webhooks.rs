//! The `[[webhooks]]` sections.

use std::path::PathBuf;

use qaat::FollowFrom;
use qaat::web::{Period, Webhook};
use serde::Deserialize;
use zeroize::Zeroizing;

use super::Settings;
use crate::cli::exit::{Exit, Result};
use crate::cli::files;
use crate::cli::kind::Kind;

const STARTS: &str = "start must be beginning or now, or a day such as \"2026-03-01\"";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WebhookSettings {
    url: String,
    secret: Zeroizing<String>,
    old_secret: Option<Zeroizing<String>>,
    name: Option<String>,
    start: Option<String>,
    pub(super) ca_file: Option<PathBuf>,
    #[serde(default)]
    allow_plain_http: bool,
}

impl WebhookSettings {
    fn webhook(&self) -> Result<Webhook> {
        let mut webhook = Webhook::new(&self.url, &self.secret)?;
        if let Some(secret) = &self.old_secret {
            webhook = webhook.also_signing_with(secret).map_err(Exit::Input.about("old_secret"))?;
        }
        if webhook.is_exposed() && !self.allow_plain_http {
            return Err(Exit::Input.because(
                "its url would send every payment over the network in the clear. Use https://, or set allow_plain_http = true",
            ));
        }
        if let Some(path) = &self.ca_file {
            let trusting = webhook.trusting(files::read_as(path, Kind::Pem)?.as_bytes());
            webhook = trusting.map_err(Exit::Input.about(path.display()))?;
        }
        let from = match self.start.as_deref().map(str::to_lowercase).as_deref() {
            None | Some("beginning") => FollowFrom::Beginning,
            Some("now") => FollowFrom::Now,
            Some(day) => match Period::new(day, day, None) {
                Ok(day) => FollowFrom::Time(day.times().start),
                Err(_) => return Err(Exit::Input.because(STARTS)),
            },
        };
        Ok(self.name.as_deref().into_iter().fold(webhook.beginning(from), Webhook::named))
    }

    /// What its cursor is kept under.
    fn identity(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.url)
    }
}

impl Settings {
    pub fn webhooks(&self) -> Result<Vec<Webhook>> {
        let webhook = |(at, settings): (usize, &WebhookSettings)| {
            let subject = format!("webhook {}", at + 1);
            if self.webhooks[..at].iter().any(|earlier| earlier.identity() == settings.identity()) {
                return Err(Exit::Input.about(subject)(
                    "an earlier one has its name, or its url and no name",
                ));
            }
            settings.webhook().map_err(|failure| Exit::Input.about(subject)(failure.message))
        };
        self.webhooks.iter().enumerate().map(webhook).collect()
    }
}
