//! `qaat setup`.

use std::cell::RefCell;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use qaat::{Amount, Awaited, FoundingError, FoundingProgress, Member, StartError, StorageError};

use crate::cli::config::Settings;
use crate::cli::exit::{Exit, Failure, Result, announce};
use crate::cli::text::printable;
use crate::cli::{ask, files, note, plain, say};

/// How long a founder stays after it has seen a mismatch, so that the others see it too.
const MISMATCH_GRACE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Setup {
    /// The node's configuration
    #[arg(long, value_name = "FILE", env = "QAAT_CONFIG")]
    config: PathBuf,
    /// The hidden opening balance. Other users of this machine can see a command line
    #[arg(long, value_name = "AMOUNT", env = "QAAT_OPENING_BALANCE", hide_env_values = true)]
    balance: Option<String>,
    /// A file that holds the hidden opening balance
    #[arg(long, value_name = "FILE", conflicts_with = "balance")]
    balance_file: Option<PathBuf>,
    /// Give up after this long; running it again resumes [default: wait for ever]
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u64>,
}

impl Setup {
    pub fn run(self) -> Result {
        let settings = Settings::load(&self.config)?;
        let member = settings.member()?;
        super::genesis::describe(member.genesis())?;
        let balance = self.opening_balance(&member)?;
        if !ask::confirm("None of this can be changed afterwards. Found this network?")? {
            return Err(Exit::Input.because("the ceremony was not started"));
        }
        actix::System::new().block_on(self.found(&settings, &member, balance))?;
        announce(format_args!(
            "The network is founded.\n{}\nStart this member's node with:\n  qaat node --config {}",
            super::first_backup::leave(&self.config, member.card().name()),
            self.config.display()
        ));
        Ok(())
    }

    /// Reads it, and shows it as it was read.
    fn opening_balance(&self, member: &Member) -> Result<Amount> {
        let (name, asset) = (member.card().name(), member.genesis().asset());
        let read = |path| match files::kind_of(path) {
            Ok(Some(found)) => Err(files::wrong_kind(path, found, "an amount")),
            _ => files::read_small(path),
        };
        let from_file = self.balance_file.as_deref().map(read).transpose()?;
        let typed = self.balance.as_deref().or(from_file.as_ref().map(|text| text.trim()));
        let given = typed
            .map(|text| asset.parse(text))
            .transpose()
            .map_err(Exit::Input.about("the opening balance"))?;
        let balance = member.opening_balance(given).map_err(|error| {
            Exit::Input.because(format_args!("{error}; use --balance or --balance-file"))
        })?;
        let opening = plain::amount(asset, balance);
        say!("This member is {name}, and opens with {opening} {}", asset.code())?;
        typed.map_or(Ok(()), |text| plain::confirm(asset, text))?;
        Ok(balance)
    }

    async fn found(&self, settings: &Settings, member: &Member, balance: Amount) -> Result {
        let transport = settings.transport(member)?;
        let (closed, awaited) = (transport.closed(), RefCell::new(None));
        let is_hidden = member.opening_balance(None).is_err();
        let show = |progress: &FoundingProgress| {
            if is_hidden && progress.step > 1 && awaited.borrow().is_none() {
                note!("Resuming. The opening balance is the one given when the ceremony began.");
            }
            note!(
                "[{}/{}] {}{}",
                progress.step,
                progress.steps,
                progress.activity,
                waiting(&progress.waiting_for)
            );
            awaited.replace(Some(progress.waiting_for.clone()));
        };
        let outcome = tokio::select! {
            founded = member.found(transport, Some(balance), show) => {
                founded.map_err(|error| explain(error, member))
            }
            failure = self.give_up(&awaited) => Err(failure),
        };
        closed.await;
        outcome
    }

    /// Waits for the first progress at least, so that it can always say who is missing.
    async fn give_up(&self, awaited: &RefCell<Option<Vec<Awaited>>>) -> Failure {
        let started = Instant::now();
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            let Some(awaited) = awaited.borrow().clone() else { continue };
            let mismatched: Vec<_> =
                awaited.iter().filter(|founder| founder.is_mismatched).cloned().collect();
            if !mismatched.is_empty() {
                tokio::time::sleep(MISMATCH_GRACE).await;
                return Exit::Denied.because(format_args!(
                    "the founders do not match{}\nGive everyone the same genesis file and release, \
                     and run this again.",
                    waiting(&mismatched)
                ));
            }
            if self.timeout.is_some_and(|seconds| started.elapsed().as_secs() >= seconds) {
                return Exit::Unreachable.because(format_args!(
                    "time is up; running this again resumes{}",
                    waiting(&awaited)
                ));
            }
        }
    }
}

fn explain(error: FoundingError, member: &Member) -> Failure {
    match error {
        FoundingError::Start(StartError::Storage(StorageError::OtherNetwork(_))) => {
            Exit::Failed.because(format_args!(
                "{error}\nThis member has begun or finished that network's ceremony in {}, which may \
                 hold money. Put that genesis back, or set node.data_dir to a new directory.",
                member.data_dir().display()
            ))
        }
        FoundingError::OtherKeys => Exit::Denied.because(error),
        error => error.into(),
    }
}

fn waiting(founders: &[Awaited]) -> String {
    let describe = |founder: &Awaited| match &founder.problem {
        Some(problem) => format!("{} ({})", founder.name, printable(problem)),
        None => founder.name.clone(),
    };
    let names: Vec<_> = founders.iter().map(describe).collect();
    if names.is_empty() { String::new() } else { format!(": waiting for {}", names.join(", ")) }
}
