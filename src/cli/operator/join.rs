//! `qaat join`.

use std::path::{Path, PathBuf};

use qaat::{Invite, JoinError, JoinRequest, Member};

use crate::cli::config::Settings;
use crate::cli::exit::{Exit, Failure, Result, announce};
use crate::cli::files::{self, Access};
use crate::cli::kind::Kind;

#[derive(clap::Args)]
pub struct Join {
    /// The file from a member's `qaat roster invite`
    invite: PathBuf,
    /// The newcomer's configuration, from `qaat init`
    #[arg(long, value_name = "FILE", env = "QAAT_CONFIG")]
    config: PathBuf,
    /// Where to write the request [default: request.json beside the configuration]
    #[arg(long, value_name = "REQUEST")]
    out: Option<PathBuf>,
}

impl Join {
    pub fn run(self) -> Result {
        let settings = Settings::load(&self.config)?;
        let invite: Invite = files::read_json(&self.invite, Kind::Invite)?;
        let genesis =
            if settings.has_genesis() { settings.genesis()? } else { invite.genesis().clone() };
        let member = settings.member_of(genesis)?;
        let request = match member.join(&invite) {
            Err(JoinError::AlreadyMember) => return catch_up(&member, &invite),
            request => request.map_err(explain)?,
        };
        if !settings.has_genesis() {
            files::create_json(&settings.node.genesis_file, Access::Public, invite.genesis())?;
        }
        let out = self.out.unwrap_or_else(|| self.config.with_file_name("request.json"));
        if !holds(&out, &request) {
            files::create_json(&out, Access::Public, &request)?;
        }
        announce(format_args!(
            "The network's fingerprint is {}\n\
             {}'s fingerprint is {}\n\
             Compare both with a member, over another channel than the files took.\n\
             Send {} to the voters' operators, for `qaat roster change --add`. It holds no secret.\n\
             {}\n\
             This waits until they have approved it, and then runs the account:\n  qaat node --config {}",
            invite.network_file().fingerprint(),
            request.name(),
            request.fingerprint(),
            out.display(),
            super::first_backup::leave(&self.config, request.name()),
            self.config.display()
        ));
        Ok(())
    }
}

fn holds(path: &Path, request: &JoinRequest) -> bool {
    path.is_file()
        && files::read_json(path, Kind::JoinRequest).is_ok_and(|it: JoinRequest| it == *request)
}

fn catch_up(member: &Member, invite: &Invite) -> Result {
    let outcome = match member.catch_up(invite).map_err(explain)? {
        true => "It has taken the invite's roster, and its node will dial the voters in that.",
        false => "It needs nothing from this invite.",
    };
    announce(format_args!(
        "{} is a member already, so no request was written. {outcome}",
        member.card().name()
    ));
    Ok(())
}

pub(super) fn explain(error: JoinError) -> Failure {
    match error {
        JoinError::OtherNetwork | JoinError::Removed => Exit::Denied.because(error),
        JoinError::NameTaken(_) | JoinError::Card(_) => Exit::Input.because(error),
        error => error.into(),
    }
}
