//! From the file's text and the environment to typed settings.

use std::ffi::OsString;

use config::{Config, Environment, File, FileFormat};
use serde::de::DeserializeOwned;
use toml::{Table, Value};

/// A configuration file that has been parsed, and can be read as any type.
///
/// Keys may be in any case, and values may have stray spaces. An error never quotes a line, which
/// could hold a token.
pub struct Source(Config);

impl Source {
    pub fn parse(text: &str) -> Result<Self, String> {
        // Text that was copied from a web page has no-break spaces, which TOML allows only in strings.
        let parsed = text.parse().or_else(|error| {
            text.replace('\u{a0}', " ").parse().map_err(|_: toml::de::Error| error)
        });
        let table: Table = parsed.map_err(|error: toml::de::Error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            format!("line {}: {}", 1 + before.matches('\n').count(), error.message())
        })?;
        let file = File::from_str(&tidy(table)?.to_string(), FileFormat::Toml);
        Config::builder().add_source(file).build().map(Self).map_err(|error| error.to_string())
    }

    /// The version that the file states, whatever else it holds.
    pub fn version(&self) -> Option<u32> {
        self.0.get("version").ok()
    }

    /// The file's values, as the variables among `environment` override them.
    pub fn read<T: DeserializeOwned>(
        &self,
        environment: impl Iterator<Item = (OsString, OsString)>,
    ) -> Result<T, String> {
        // Without a section, a variable such as QAAT_TOKEN belongs to a command, and not to the file.
        let variables = environment.filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        let variables: config::Map<_, _> =
            variables.filter(|(name, _)| name.contains("__")).collect();
        if let Some(name) =
            variables.keys().find(|it| it.to_uppercase().starts_with("QAAT_WEBHOOKS"))
        {
            return Err(format!("{name} is set, and only the file can name a webhook"));
        }
        Config::builder()
            .add_source(self.0.clone())
            .add_source(
                Environment::with_prefix("QAAT")
                    .prefix_separator("_")
                    .separator("__")
                    .source(Some(variables)),
            )
            .build()
            .and_then(Config::try_deserialize)
            .map_err(|error| error.to_string())
    }
}

/// What a file itself says, with no variable overriding it.
pub fn table(text: &str) -> Result<Table, String> {
    Source::parse(text)?.read(std::iter::empty())
}

fn tidy(table: Table) -> Result<Table, String> {
    let mut tidied = Table::new();
    for (key, value) in table {
        let value = match value {
            Value::Table(inner) => Value::Table(tidy(inner)?),
            Value::Array(items) => {
                let tidy_item = |item| match item {
                    Value::Table(inner) => tidy(inner).map(Value::Table),
                    other => Ok(other),
                };
                Value::Array(items.into_iter().map(tidy_item).collect::<Result<_, _>>()?)
            }
            Value::String(text) => Value::String(text.trim().to_owned()),
            Value::Float(_) => {
                return Err(format!(
                    "{key} has a decimal point; write a whole number with no separators"
                ));
            }
            value => value,
        };
        if tidied.insert(key.trim().to_lowercase(), value).is_some() {
            return Err(format!("{key} is given twice"));
        }
    }
    Ok(tidied)
}

#[cfg(test)]
mod tests {
    use qaat::Mode;

    use super::super::Settings;

    fn read(text: &str, variables: &[(&str, &str)]) -> Result<Settings, String> {
        super::Source::parse(text)?
            .read(variables.iter().map(|&(name, value)| (name.into(), value.into())))
    }

    #[test]
    fn variables_override_the_file_and_case_does_not_matter() {
        let text = "[Privacy]\n MODE\u{a0}= ' Cover '\ncover_interval_ms = 500\n[http]\ntoken = 'from the file'";
        let settings = read(
            text,
            &[
                ("QAAT_PRIVACY__COVER_INTERVAL_MS", "250"),
                ("QAAT_HTTP__TOKEN", "0012"),
                ("QAAT_URL", "x"),
            ],
        )
        .unwrap();
        assert_eq!(settings.mode().unwrap(), Mode::Cover { interval_ms: 250 });
        assert_eq!(*settings.http.token().unwrap(), "0012");
        let narrow = read(text, &[("QAAT_PRIVACY__COVER_SLOTS", "3")]).unwrap();
        assert_eq!(narrow.mode().unwrap(), Mode::NarrowCover { interval_ms: 500, slots: 3 });
    }

    #[test]
    fn an_error_names_its_key_or_line_and_never_a_token() {
        for (text, variables, expected) in [
            ("[http]\nlisen = 'x'", &[][..], "lisen"),
            ("[htp]\nlisten = 'x'", &[], "htp"),
            ("", &[("QAAT_PRIVACY__MOOD", "lazy")], "mood"),
            ("", &[("QAAT_WEBHOOKS[0]__URL", "x")], "only the file"),
            ("[[webhooks]]\nURL = 'x'\nsecrt = 'hunter2'", &[], "secrt"),
            ("[http]\nlisten = 'x'", &[], "http.listen"),
            ("[privacy]\ncover_interval_ms = 0", &[], "cover_interval_ms"),
            ("[privacy]\ncover_interval_ms = 1.000", &[], "cover_interval_ms"),
            ("[log]\nlevel = 'a'\nLevel = 'b'", &[], "twice"),
            ("[http]\ntoken = \"hunter2", &[], "line 2"),
        ] {
            let error = read(text, variables).err().unwrap();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
        }
    }
}
