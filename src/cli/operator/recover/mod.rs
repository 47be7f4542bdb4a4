//! `qaat recover`.

mod progress;
mod running;
mod summary;

use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::{Duration, Instant};

use progress::Progress;
use qaat::web::rfc3339;
use qaat::{
    AdmissionProgress, BackupError, Gap, Handle, Invite, NotReady, Obstacle, Restored, Status,
    StorageError,
};

use crate::cli::config::{Home, Settings};
use crate::cli::exit::{Exit, Failure, Result, announce};
use crate::cli::inspect::open_backup;
use crate::cli::kind::Kind;
use crate::cli::text::printable;
use crate::cli::{files, note};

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
    /// Recover even if the member's node is connected to the voters. That node then stops for good
    #[arg(long)]
    replace_running: bool,
    /// Go on without the updates that no member which answers still holds. This can lose money
    #[arg(long)]
    accept_loss: bool,
    /// Give up after this long; running it again resumes [default: wait for ever]
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u64>,
}

/// A directory that is ready for its recovery.
struct Prepared {
    home: Home,
    restored: Restored,
    /// Whether no more needs to be asked about a running node.
    may_replace: bool,
    /// What to say about where its settings came from.
    origin: Option<String>,
}

impl Recover {
    pub fn run(self) -> Result {
        let read = |path| files::read_json::<Invite>(path, Kind::Invite);
        let invite = self.invite.as_deref().map(read).transpose()?;
        if self.replace_running {
            note!("warning: if this member's node is running, it will stop for good");
        }
        let Prepared { home, restored, may_replace, origin } =
            match (&self.backup, &self.dir, &self.config) {
                (Some(backup), Some(directory), _) => {
                    self.restore(backup, directory, invite.as_ref())?
                }
                (.., Some(config)) => self.restore_in_place(config, invite.as_ref())?,
                _ => unreachable!("the arguments name a source"),
            };
        let mut lines = match restored {
            Restored::Finished => vec![summary::ALREADY.to_owned()],
            _ => {
                actix::System::new().block_on(self.recover(&home.settings, invite, may_replace))?
            }
        };
        lines.extend(origin.into_iter().chain(home.shortcomings()?));
        announce(format_args!(
            "{}\nNever start the old machine again. Start this one with:\n  qaat node --config {}",
            Vec::from_iter(lines.iter().map(|line| printable(line))).join("\n"),
            home.config.display()
        ));
        Ok(())
    }

    fn restore(&self, file: &Path, directory: &Path, invite: Option<&Invite>) -> Result<Prepared> {
        let mut backup = open_backup(file, self.identity.as_deref())?;
        let home = Home::plan(&backup, directory)?;
        let may_replace = self.replace_running || {
            let roster =
                running::latest(backup.roster().map_err(explain)?, invite, backup.genesis());
            running::check_gone(&home.settings, &backup.keys(), &roster)?
        };
        let restored = backup.restore(&home.settings.node.data_dir).map_err(explain)?;
        home.write()?;
        let origin = Some(format!(
            "{} as they were at {}. Make any later change again, and above all replace any token that was replaced since.",
            if home.is_restored {
                "Its settings and tokens are"
            } else {
                "Whatever files came from the backup are"
            },
            rfc3339(backup.taken_at())
        ));
        Ok(Prepared { home, restored, may_replace, origin })
    }

    fn restore_in_place(&self, config: &Path, invite: Option<&Invite>) -> Result<Prepared> {
        let home = Home::existing(config)?;
        let member = home.settings.member()?;
        // If the copy cannot be read, restoring it says why.
        let may_replace = match member.roster_of_copy() {
            Ok(roster) if !self.replace_running => {
                let roster = running::latest(roster, invite, member.genesis());
                running::check_gone(&home.settings, member.keys(), &roster)?
            }
            _ => self.replace_running,
        };
        let restored = member.restore_in_place().map_err(|error| match error {
            BackupError::Storage(StorageError::Missing(directory)) => Exit::Input.because(format_args!(
                "there is no copy of the data in {} to start from. Use a backup: qaat recover BACKUP --dir DIR",
                directory.display()
            )),
            error => explain(error),
        })?;
        Ok(Prepared { home, restored, may_replace, origin: None })
    }

    /// Returns what to tell the operator.
    async fn recover(
        &self,
        settings: &Settings,
        invite: Option<Invite>,
        may_replace: bool,
    ) -> Result<Vec<String>> {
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
        let options = settings.options()?.replacing_running(may_replace);
        let node = qaat::Node::start_with(&member, options, transport).await?;
        let handle = node.handle();
        let outcome = tokio::select! {
            outcome = self.follow(&handle) => outcome,
            () = termination => Err(Exit::Pending.because(INTERRUPTED)),
        };
        node.stop().await;
        closed.await;
        outcome.map(|status| summary::of(&handle, &status))
    }

    /// Shows the progress until the account is whole, or waiting will not help.
    async fn follow(&self, node: &Handle) -> Result<Status> {
        let (started, mut shown) = (Instant::now(), Progress::new());
        let (mut trouble, mut troubled_since) = ((None, Vec::new()), started);
        loop {
            let status = node.status();
            if let Err(cause @ (NotReady::OldData(_) | NotReady::Superseded(_))) = &status.ready {
                return Err(Exit::Refused.because(cause));
            }
            let Some(progress) = &status.recovery.progress else { return Ok(status) };
            shown.show(progress, &status);
            let now = (progress.obstacle.clone(), status.recovery.gaps.clone());
            if now != trouble {
                (trouble, troubled_since) = (now, Instant::now());
            }
            match &trouble {
                (Some(Obstacle::Failed(cause)), _) => return Err(Exit::Failed.because(cause)),
                (Some(running @ Obstacle::Running(_)), _) => {
                    return Err(Exit::Refused.because(format_args!(
                        "{running}\nThis recovery has stopped, and its directory stays."
                    )));
                }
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

fn explain(error: BackupError) -> Failure {
    use StorageError::{Damaged, Format, InUse, LostWrites, OtherMember, OtherNetwork};
    let exit = match &error {
        BackupError::Storage(OtherNetwork(_) | OtherMember(_)) => Exit::Denied,
        BackupError::Storage(Damaged(_) | LostWrites(_) | Format { .. }) => Exit::Input,
        BackupError::Storage(InUse(_)) => {
            return Exit::Refused.because(format_args!(
                "{error}, so this member's node or another recovery is running there. Nothing was changed"
            ));
        }
        BackupError::Storage(_) => Exit::Failed,
        BackupError::TooFewVoters { .. } => Exit::Refused,
        _ => Exit::Input,
    };
    exit.because(error)
}
