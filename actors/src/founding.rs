//! Running one founder's side of the ceremony over a transport.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::circuit::Circuits;
use qaat_net::Transport;
use qaat_protocol::ceremony::{Abort, Ceremony, Input, Progress, Round};
use qaat_protocol::effect::Effect;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::keys::Keys;
use qaat_protocol::machine::{Journaled, Machine};
use qaat_protocol::member::MemberId;
use qaat_protocol::relay;
use qaat_protocol::time::Uptime;
use qaat_storage::Database;

use crate::blocking::run_blocking;
use crate::clocks::Clocks;
use crate::peers::Peers;
use crate::{Amount, StartError, owner};

/// How long a founder that has ended stays for the others, with its messages or its evidence.
const LINGER_FINISHED: Duration = Duration::from_secs(10);
const LINGER_ABORTED: Duration = Duration::from_secs(2);
/// Time for the last roll call to leave before the transport is dropped.
const LAST_WORD: Duration = Duration::from_millis(200);

/// How far a ceremony has come.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FoundingProgress {
    /// The step, counting from 1.
    pub step: usize,
    /// How many steps there are.
    pub steps: usize,
    /// What the founders are doing.
    pub activity: &'static str,
    /// Who has yet to do it.
    pub waiting_for: Vec<Awaited>,
}

/// A founder that the ceremony waits for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Awaited {
    /// Its name.
    pub name: String,
    /// Why it cannot be reached or understood, if that is known.
    pub problem: Option<String>,
    /// Whether it answers with another version or genesis. Waiting will not help until one of the
    /// two is started again with the right one.
    pub is_mismatched: bool,
}

/// Why a ceremony did not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FoundingError {
    /// The data directory or the build is unusable. Running again resumes.
    #[error(transparent)]
    Start(#[from] StartError),
    /// A founder cheated.
    #[error(
        "the ceremony is aborted because of {name}: {offence}. Another attempt needs a new genesis and an empty data directory"
    )]
    #[non_exhaustive]
    Cheat {
        /// The founder's name.
        name: String,
        /// What it did.
        offence: String,
    },
    /// The other founders hold messages of this one's that its data directory does not.
    #[error(
        "this member has already taken part in this ceremony with another data directory; it can only go on with that one"
    )]
    AlreadyTookPart,
    /// The opening balance is missing, or outside the member's bounds.
    #[error("the opening balance must be given, and lie from {low} to {high}")]
    OpeningBalance {
        /// The lowest balance allowed, as a decimal.
        low: String,
        /// The highest balance allowed, as a decimal.
        high: String,
    },
    /// The keys file came from a recovery, or does not match the member's card for another reason.
    #[error(
        "these are not the keys that this member's card was made with. A recovered member founds nothing: run `qaat node`"
    )]
    OtherKeys,
    /// A founding in one process was not given exactly the members of one genesis, in its order.
    #[error("founding in one process needs every member of one genesis, in its order")]
    NotEveryMember,
    /// The member joins later, and has no part in the ceremony.
    #[error("this member is no founder; a newcomer runs `qaat join` instead")]
    NotAFounder,
    /// The transport closed, or the runtime is shutting down. Running again resumes.
    #[error("the ceremony was interrupted")]
    Interrupted,
}

impl FoundingError {
    /// A member is known by its identity alone, but the ceremony encrypts to its card's other key.
    pub(crate) fn check_keys(genesis: &Genesis, me: MemberId, keys: &Keys) -> Result<(), Self> {
        let card = genesis.card(me);
        let (low, high) = card.opening_bounds();
        let own = keys.card(card.name(), card.address(), low, high);
        if own.as_ref() == Ok(card) { Ok(()) } else { Err(Self::OtherKeys) }
    }

    pub(crate) fn aborted(genesis: &Genesis, abort: Abort) -> Self {
        match abort {
            Abort::Cheat(cheat, offence) => Self::Cheat {
                name: genesis.card(cheat).name().to_owned(),
                offence: offence.to_string(),
            },
            Abort::AlreadyTookPart => Self::AlreadyTookPart,
        }
    }
}

/// The machine and its disk, which move to a blocking thread for each step.
struct Founder {
    journal: Journaled<Ceremony>,
    database: Database,
    clocks: Clocks,
    /// The data directory, if this run made it.
    made: Option<PathBuf>,
    /// Whether the member had not begun the ceremony in this database before this run.
    was_unused: bool,
    /// Whether a founder has shown another genesis or version, so that the caller may give up.
    sees_mismatch: bool,
}

/// A run that is refused takes back the database that it began, which would tell the next command
/// that this member has a ceremony to finish here.
impl Drop for Founder {
    fn drop(&mut self) {
        // That abort means that this run certified nothing, so nobody can finish with its secrets.
        let is_second_copy =
            self.journal.machine().progress() == Progress::Aborted(Abort::AlreadyTookPart);
        let is_refused = (is_second_copy && self.was_unused)
            || (self.sees_mismatch && self.database.is_unused());
        if is_refused && self.database.discard().is_ok() {
            _ = self.made.as_deref().map(std::fs::remove_dir);
        }
    }
}

impl Founder {
    fn step(&mut self, input: Option<Input>) -> Result<Vec<Effect>, StartError> {
        step(&mut self.journal, &self.database, input, self.clocks)
    }
}

/// One step of a machine that runs before a node does, with all its writes synced.
pub(crate) fn step<M: Machine>(
    journal: &mut Journaled<M>,
    database: &Database,
    input: Option<M::Input>,
    clocks: Clocks,
) -> Result<Vec<Effect>, StartError> {
    let mut effects = match input {
        Some(input) => journal.handle(input, database, clocks.read()),
        None => journal.wake(database, clocks.read()),
    };
    while let Some(batch) = journal.begin_sync() {
        database.write(&batch)?;
        effects.extend(journal.synced(database, clocks.read()));
    }
    Ok(effects)
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StartError> + Send + 'static,
) -> Result<T, FoundingError> {
    run_blocking(work).await.map_err(|error| match error {
        StartError::NoSystem => FoundingError::Interrupted,
        error => error.into(),
    })
}

/// Runs or resumes the ceremony of member `me` until its node can start. `balance` is within its
/// bounds. Dropping the future at any point loses nothing.
pub async fn found(
    genesis: &Genesis,
    me: MemberId,
    keys: &Keys,
    balance: Amount,
    directory: PathBuf,
    transport: &mut dyn Transport,
    mut on_progress: impl FnMut(&FoundingProgress),
) -> Result<(), FoundingError> {
    FoundingError::check_keys(genesis, me, keys)?;
    let (roster, clocks) =
        (Peers::new(genesis.cards().map(|card| card.identity_key()), me), Clocks::start());
    let (copy, keys) = (genesis.clone(), keys.clone());
    let mut founder = blocking(move || {
        let circuits = Arc::new(Circuits::default());
        qaat_crypto::update::check_build(&circuits)?;
        let is_new = matches!(directory.try_exists(), Ok(false));
        let database = Database::open_or_create(&directory, &owner(&copy, me))?;
        let journal = Journaled::new(Ceremony::load(copy, me, keys, balance, circuits, &database)?);
        let (made, was_unused) = (is_new.then_some(directory), database.is_unused());
        Ok(Box::new(Founder { journal, database, clocks, made, was_unused, sees_mismatch: false }))
    })
    .await?;

    let (mut input, mut unreachable, mut shown, mut ended_at) =
        (None, BTreeMap::new(), None, None::<Uptime>);
    loop {
        let effects;
        (effects, founder) = blocking(move || Ok((founder.step(input)?, founder))).await?;
        for effect in effects {
            if let Effect::Transmit(transmit) = effect {
                _ = roster.send(transport, transmit.into());
            }
        }

        let (ceremony, now) = (founder.journal.machine(), clocks.read().uptime);
        let mut has_lingered = |linger| now.since(*ended_at.get_or_insert(now)) >= linger;
        let (step, activity, waiting_for) = match ceremony.progress() {
            Progress::Gathering(peers) => {
                (1, "checking each founder's address, version and genesis", peers)
            }
            Progress::Running(round, peers) => (2 + round as usize, round.description(), peers),
            Progress::Finished(peers) if peers.is_empty() || has_lingered(LINGER_FINISHED) => break,
            Progress::Finished(peers) => (2 + Round::ALL.len(), "letting the others finish", peers),
            Progress::Aborted(abort) if has_lingered(LINGER_ABORTED) => {
                return Err(FoundingError::aborted(genesis, abort));
            }
            Progress::Aborted(_) => {
                (2 + Round::ALL.len(), "aborting, and telling the others why", Vec::new())
            }
        };
        let awaited = |peer| Awaited {
            name: genesis.card(peer).name().to_owned(),
            problem: ceremony.problem(peer).or_else(|| unreachable.get(&peer).cloned()),
            is_mismatched: step == 1 && ceremony.problem(peer).is_some(),
        };
        let progress = FoundingProgress {
            step,
            steps: 2 + Round::ALL.len(),
            activity,
            waiting_for: waiting_for.into_iter().map(awaited).collect(),
        };
        founder.sees_mismatch |= progress.waiting_for.iter().any(|peer| peer.is_mismatched);
        if shown.as_ref() != Some(&progress) {
            on_progress(shown.insert(progress));
        }

        let wait = founder.journal.deadline().ok_or(FoundingError::Interrupted)?.since(now);
        let event =
            tokio::time::timeout(wait, poll_fn(|task| transport.poll_event(task))).await.ok();
        let event = event.map(|event| event.ok_or(FoundingError::Interrupted)).transpose()?;
        input = match event.and_then(|event| roster.input(event)) {
            Some(relay::Input::Frame(from, frame)) => Some(Input::Frame(from, frame)),
            Some(relay::Input::Connected(peer)) => {
                unreachable.remove(&peer);
                Some(Input::Connected(peer))
            }
            Some(relay::Input::Disconnected(peer, cause)) => {
                unreachable.extend(cause.map(|cause| (peer, cause)));
                None
            }
            _ => None,
        };
    }
    tokio::time::sleep(LAST_WORD).await;
    blocking(move || {
        // The deleted secrets of the ceremony include the first epoch's key. If this fails they
        // go when that epoch closes, and until then the database holds the key anyway.
        _ = founder.database.purge();
        founder.database.close();
        Ok(())
    })
    .await
}
