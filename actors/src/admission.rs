//! Running a newcomer's wait for admission over a transport.

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::path::PathBuf;
use std::sync::Arc;
use std::task::{Context, Poll};

use qaat_net::{Bytes, Event, Lane, Peer, PeerId, SendError, Transport};
use qaat_protocol::admission::{Admission, Input, Progress};
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::effect::Effect;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::keys::Keys;
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::relay;
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::GroupKey;
use qaat_storage::Database;

use crate::blocking::run_blocking;
use crate::clocks::Clocks;
use crate::peers::{Peers, links, seat_of};
use crate::runtime::open;
use crate::{JoinError, StartError};

/// The number of a newcomer that no roster holds. No account ever has it.
const UNSEATED: MemberId = MemberId(u16::MAX);

/// How far a newcomer's admission has come.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AdmissionProgress {
    /// The operators have not approved it yet, or no voter can be reached. The two look the same,
    /// since voters refuse a stranger's connections.
    Waiting,
    /// The roster holds it, and a quorum of voters has yet to certify its empty account.
    Certifying,
}

/// The machine and its disk, which move to a blocking thread for each step.
struct Newcomer {
    journal: Journaled<Admission>,
    database: Database,
}

impl Newcomer {
    fn step(&mut self, input: Option<Input>, clocks: Clocks) -> Result<Vec<Effect>, StartError> {
        crate::founding::step(&mut self.journal, &self.database, input, clocks)
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StartError> + Send + 'static,
) -> Result<T, JoinError> {
    run_blocking(work).await.map_err(|error| match error {
        StartError::NoSystem => JoinError::Interrupted,
        error => error.into(),
    })
}

/// Waits until the member's node can start, and returns the transport for it. Dropping the future
/// at any point loses nothing.
pub async fn await_admission<T: Transport>(
    genesis: Genesis,
    name: String,
    keys: Keys,
    directory: PathBuf,
    transport: T,
    mut on_progress: impl FnMut(&AdmissionProgress),
) -> Result<impl Transport, JoinError> {
    let (mut used, clocks) = (Used { transport, connected: BTreeSet::new() }, Clocks::start());
    let secrets = keys.clone();
    let loaded = blocking(move || {
        let database = open(&genesis, &name, &directory)?;
        let group_key = database.get::<GroupKey>(&())?.ok_or(StartError::NotFounded)?;
        let keyring = Keyring::new(genesis.network_id(), &secrets, group_key, Arc::default());
        let member = Participant::new(genesis, UNSEATED, Box::new(keyring));
        let admission = Admission::load(member, &database)?;
        Ok(admission.map(|it| Box::new(Newcomer { journal: Journaled::new(it), database })))
    });
    let Some(mut newcomer) = loaded.await? else { return Ok(used) };

    let (mut input, mut shown, mut known) = (None, None, None);
    loop {
        let effects;
        (effects, newcomer) =
            blocking(move || Ok((newcomer.step(input, clocks)?, newcomer))).await?;
        let admission = newcomer.journal.machine();
        let roster = admission.roster();
        let me = seat_of(roster, &keys).unwrap_or(UNSEATED);
        known.take_if(|(number, _)| *number != roster.number);
        let (_, peers) = known.get_or_insert_with(|| {
            used.transport.set_peers(&links(roster, me));
            (roster.number, Peers::of(roster, me))
        });
        for effect in effects {
            if let Effect::Transmit(transmit) = effect {
                _ = peers.send(&mut used.transport, transmit.into());
            }
        }
        let progress = match admission.progress() {
            Progress::Waiting => AdmissionProgress::Waiting,
            Progress::Certifying(_) if !roster.is_member(me) => return Err(JoinError::Removed),
            Progress::Certifying(_) => AdmissionProgress::Certifying,
            Progress::OtherRequest => return Err(JoinError::OtherRequest),
            Progress::Admitted(_) => break,
        };
        if shown.as_ref() != Some(&progress) {
            on_progress(shown.insert(progress));
        }

        let deadline = newcomer.journal.deadline().ok_or(JoinError::Interrupted)?;
        let next = poll_fn(|task| used.transport.poll_event(task));
        let event = tokio::time::timeout(deadline.since(clocks.read().uptime), next).await.ok();
        let event = event.map(|event| event.ok_or(JoinError::Interrupted)).transpose()?;
        match event {
            Some(Event::Connected(peer)) => _ = used.connected.insert(peer),
            Some(Event::Disconnected(peer)) => _ = used.connected.remove(&peer),
            _ => {}
        }
        input = match event.and_then(|event| peers.input(event)) {
            Some(relay::Input::Frame(from, frame)) => Some(Input::Frame(from, frame)),
            Some(relay::Input::Connected(peer)) => Some(Input::Connected(peer)),
            _ => None,
        };
    }
    blocking(move || {
        newcomer.database.close();
        Ok(used)
    })
    .await
}

/// A transport that first tells its next user of the connections that it has.
struct Used<T> {
    transport: T,
    connected: BTreeSet<PeerId>,
}

impl<T: Transport> Transport for Used<T> {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        self.transport.send(to, lane, frame)
    }

    fn poll_event(&mut self, task: &mut Context<'_>) -> Poll<Option<Event>> {
        match self.connected.pop_first() {
            Some(peer) => Poll::Ready(Some(Event::Connected(peer))),
            None => self.transport.poll_event(task),
        }
    }

    fn learns_peers(&self) -> bool {
        self.transport.learns_peers()
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        self.transport.set_peers(peers);
    }

    fn listen_failure(&self) -> Option<String> {
        self.transport.listen_failure()
    }
}
