//! `qaat recover`.

mod progress;

use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::{Duration, Instant};

use progress::Progress;
use qaat::{
    AdmissionProgress, BackupError, Gap, Handle, Invite, NotReady, Obstacle, Recovery, Restored,
    StorageError,
};

use crate::cli::config::{Home, Settings};
use crate::cli::exit::{Exit, Failure, Result, announce};
use crate::cli::inspect::open_backup;
use crate::cli::kind::Kind;
use crate::cli::{files, note, plain};

const INTERRUPTED: &str = "interrupted; running this again resumes";
const CHECKS: Duration = Duration::from_millis(25);
/// An obstacle or a gap counts once it has lasted this long, so that every voter has had its say.
const SETTLING: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub struct Recover {
    /// Any backup of the member that is not revoked
    #[arg(group = "source", requires = "dir")]
    backup: Option<PathBuf>,
    /// Where to write the node's directory
    #[arg(long, conflicts_with = "config")]
    dir: Option<PathBuf>,
    /// The age identity file that opens an encrypted backup
    #[arg(long, short, value_name = "FILE", conflicts_with = "config")]
    identity: Option<PathBuf>,
    /// Start from the old copy of the data that this configuration names, and not from a backup
    #[arg(long, value_name = "FILE", group = "source")]
    config: Option<PathBuf>,
    /// A fresh invite from any member, for when every voter that the backup knows has been replaced
    #[arg(long, value_name = "FILE")]
    invite: Option<PathBuf>,
    /// Go on without the updates that no member which answers still holds. This can lose money
    #[arg(long)]
    accept_loss: bool,
    /// Give up after this long; running it again resumes [default: wait for ever]
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u64>,
}

impl Recover {
    pub fn run(self) -> Result {
        let read = |path| files::read_json::<Invite>(path, Kind::Invite);
        let invite = self.invite.as_deref().map(read).transpose()?;
        let (config, settings, restored) = match (&self.backup, &self.dir, &self.config) {
            (Some(backup), Some(directory), _) => self.restore(backup, directory)?,
            (.., Some(config)) => restore_in_place(config)?,
            _ => unreachable!("the arguments name a source"),
        };
        let outcome = match restored {
            Restored::Finished => "This backup has been recovered here already.".to_owned(),
            _ => actix::System::new().block_on(self.recover(&settings, invite))?,
        };
        announce(format_args!(
            "{outcome}\nNever start the old machine again. Start this one with:\n  qaat node --config {}",
            config.display()
        ));
        Ok(())
    }

    fn restore(&self, file: &Path, directory: &Path) -> Result<(PathBuf, Settings, Restored)> {
        let mut backup = open_backup(file, self.identity.as_deref())?;
        let home = Home::plan(&backup, directory)?;
        let restored = backup.restore(&home.settings.node.data_dir).map_err(explain)?;
        home.write()?;
        Ok((home.config, home.settings, restored))
    }

    async fn recover(&self, settings: &Settings, invite: Option<Invite>) -> Result<String> {
        let (termination, member) = (super::termination()?, settings.member()?);
        let mut termination = pin!(termination);
        note!("Recovering {} in network {}.", member.card().name(), member.genesis().network_id());
        if let Some(invite) = &invite {
            member.catch_up(invite).map_err(super::join::explain)?;
        }
        let transport = settings.transport(&member)?;
        let closed = transport.closed();
        // A newcomer's first backup is from before its admission.
        let admission = member.await_admission(transport, |progress| {
            if *progress == AdmissionProgress::Waiting {
                note!("Waiting for a voter that has admitted this newcomer.");
            }
        });
        let patience = self.timeout.map_or(Duration::MAX, Duration::from_secs);
        let transport = tokio::select! {
            admitted = tokio::time::timeout(patience.max(SETTLING), admission) => admitted
                .map_err(|_| Exit::Unreachable.because("time is up; running this again resumes"))?
                .map_err(super::join::explain)?,
            () = &mut termination => return Err(Exit::Pending.because(INTERRUPTED)),
        };
        let node = qaat::Node::start_with(&member, settings.options()?, transport).await?;
        let handle = node.handle();
        let outcome = tokio::select! {
            outcome = self.follow(&handle) => outcome,
            () = termination => Err(Exit::Pending.because(INTERRUPTED)),
        };
        node.stop().await;
        closed.await;
        outcome.map(|recovery| summarise(&handle, &recovery))
    }

    /// Shows the progress until the account is whole, or waiting will not help.
    async fn follow(&self, node: &Handle) -> Result<Recovery> {
        let (started, mut shown) = (Instant::now(), Progress::new());
        let (mut trouble, mut troubled_since) = ((None, Vec::new()), started);
        loop {
            let status = node.status();
            if let Err(cause @ (NotReady::OldData(_) | NotReady::Superseded(_))) = &status.ready {
                return Err(Exit::Refused.because(cause));
            }
            let Some(progress) = &status.recovery.progress else { return Ok(status.recovery) };
            shown.show(progress, &status);
            let now = (progress.obstacle.clone(), status.recovery.gaps.clone());
            if now != trouble {
                (trouble, troubled_since) = (now, Instant::now());
            }
            match &trouble {
                (Some(Obstacle::Failed(cause)), _) => return Err(Exit::Failed.because(cause)),
                _ if troubled_since.elapsed() < SETTLING => {}
                (Some(revoked @ Obstacle::Revoked), _) => return Err(Exit::Denied.because(revoked)),
                (obstacle, gaps) => {
                    obstacle.iter().for_each(|obstacle| shown.warn(obstacle));
                    self.decide(node, gaps, &mut shown).await?;
                }
            }
            if self.timeout.is_some_and(|seconds| started.elapsed().as_secs() >= seconds) {
                return Err(Exit::Unreachable.because(format_args!(
                    "time is up; running this again resumes\n{}",
                    progress::describe(progress, &status)
                )));
            }
            tokio::time::sleep(CHECKS).await;
        }
    }

    /// Without consent, it waits for as long as a member is away that may hold what is missing.
    async fn decide(&self, node: &Handle, gaps: &[Gap], shown: &mut Progress) -> Result {
        gaps.iter().for_each(|gap| shown.warn(gap));
        let Some(first) = gaps.first() else { return Ok(()) };
        if self.accept_loss {
            // If another gap has opened meanwhile, this does nothing, and that one is shown first.
            _ = node.accept_loss(&gaps.iter().map(|gap| &*gap.member).collect::<Vec<_>>()).await;
        } else if first.away.is_empty() {
            return Err(Exit::Refused.because(
                "this backup cannot restore everything. Run this with a later one if you have it, \
                 or with --accept-loss to give up what the warnings name",
            ));
        } else {
            shown.warn("waiting for those that are away; --accept-loss goes on without them");
        }
        Ok(())
    }
}

fn restore_in_place(config: &Path) -> Result<(PathBuf, Settings, Restored)> {
    let settings = Settings::load(config)?;
    let restored = settings.member()?.restore_in_place().map_err(|error| match error {
        BackupError::Storage(StorageError::Missing(directory)) => Exit::Input.because(format_args!(
            "there is no copy of the data in {} to start from. Use a backup: qaat recover BACKUP --dir DIR",
            directory.display()
        )),
        error => explain(error),
    })?;
    Ok((config.to_owned(), settings, restored))
}

fn explain(error: BackupError) -> Failure {
    use StorageError::{Damaged, Format, LostWrites, OtherMember, OtherNetwork};
    let exit = match &error {
        BackupError::Storage(OtherNetwork(_) | OtherMember(_)) => Exit::Denied,
        BackupError::Storage(Damaged(_) | LostWrites(_) | Format { .. }) => Exit::Input,
        BackupError::Storage(_) => Exit::Failed,
        BackupError::TooFewVoters { .. } => Exit::Refused,
        _ => Exit::Input,
    };
    exit.because(error)
}

fn summarise(node: &Handle, recovery: &Recovery) -> String {
    let (asset, balance) = (node.asset(), node.balance().spendable);
    let loose_ends = match recovery.cancelled.len() + recovery.unfinished_batches.len() {
        0 => "",
        _ => {
            "\nSome payments were cancelled or cut off. Once the node runs, `qaat resolve` lists them."
        }
    };
    let tokens = match Vec::from_iter(node.tokens().into_iter().map(|token| token.name)) {
        names if names.is_empty() => String::new(),
        names => format!(
            "\nThe backup's named tokens work, even any that was revoked since: {}.",
            names.join(", ")
        ),
    };
    let balance = plain::amount(asset, balance);
    format!(
        "{} is recovered, with a balance of {balance} {}.{loose_ends}{tokens}",
        node.name(),
        asset.code()
    )
}
