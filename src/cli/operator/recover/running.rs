//! Making sure that the member's node is not running, before a recovery writes anything.

use qaat::net::QuicTransport;
use qaat::{Genesis, Invite, Keys, Obstacle, Roster, Sighting};

use crate::cli::config::Settings;
use crate::cli::exit::{Exit, Result};
use crate::cli::note;

/// The later of the member's own roster and that of an invite to its network.
pub fn latest(own: Roster, invite: Option<&Invite>, genesis: &Genesis) -> Roster {
    let offered = invite.filter(|invite| invite.genesis() == genesis);
    let offered = offered.map(|invite| Roster::from(&invite.roster().roster));
    offered.filter(|offered| offered.number > own.number).unwrap_or(own)
}

/// Fails if the node is connected to the voters, and otherwise says whether it is known to be gone.
/// It dials from a port of the system's choice, since the node may hold the member's own.
pub fn check_gone(settings: &Settings, keys: &Keys, roster: &Roster) -> Result<bool> {
    note!("Making sure that this member's node is not running, which takes some seconds.");
    let config = settings.dialling(keys, roster);
    let sighting = actix::System::new().block_on(async {
        let (me, transport) = (config.id(), QuicTransport::dial_only(config)?);
        let closed = transport.closed();
        let sighting = qaat::look_for_node(roster, me, transport).await;
        closed.await;
        Result::Ok(sighting)
    })?;
    match sighting {
        Sighting::Running(voters) => Err(Exit::Refused.because(format_args!(
            "{}\nNothing was changed. To try out a backup, use `qaat inspect`.",
            Obstacle::Running(voters)
        ))),
        Sighting::Gone => Ok(true),
        _ => {
            note!("Too few voters answer to tell. Each is checked when it does.");
            Ok(false)
        }
    }
}
