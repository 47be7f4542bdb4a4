//! Starting and stopping the actors.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use actix::dev::channel::{AddressReceiver, channel};
use actix::{Actor, Addr, Arbiter, Context};
use qaat_crypto::bytes::Secret;
use qaat_crypto::circuit::{Circuits, ProofForm, Shape};
use qaat_net::Transport;
use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::council::Council;
use qaat_protocol::cryptography::{Keyring, Preparation};
use qaat_protocol::effect::Effect;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::keys::Keys;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::prover::Prover;
use qaat_protocol::quorum::Quorum;
use qaat_protocol::relay::{self, Relay};
use qaat_protocol::roster::{Roster, Rules};
use qaat_protocol::store::tables::{
    Application, GroupKey, OwnAccount, OwnIncarnation, SeenRecoveries,
};
use qaat_protocol::store::{Tables, ledger, migration, queries};
use qaat_storage::{Database, Owner};

use crate::accumulator::AccumulatorActor;
use crate::addresses::Addresses;
use crate::backups::Backups;
use crate::board::Board;
use crate::clocks::Clocks;
use crate::council::CouncilActor;
use crate::driver::Driver;
use crate::lookout::Lookout;
use crate::peers::seat_of;
use crate::pools::Pools;
use crate::prover::ProverActor;
use crate::quorum::QuorumActor;
use crate::relay::RelayActor;
use crate::router::Router;
use crate::shared::Shared;
use crate::threads::ActorThreads;
use crate::{Handle, Mode, NetworkFile, StartError};

/// Past this many messages, a mailbox drops what peers will send again.
const MAILBOX: usize = 256;
/// A stop that takes longer than this goes on like a crash, which loses nothing that was promised.
const STOP_PATIENCE: Duration = Duration::from_secs(10);
const DEFAULT_ARCHIVE_BYTES: u64 = 4 << 30;

/// How a node runs. None of it is stored, so it may differ at the next start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// When it redeems notes.
    pub mode: Mode,
    /// The most bytes of everyone's recent parcels that it keeps as a voter. The members' backups
    /// reach only as far back as the voters' archives do. Each account's last parcel is always kept.
    pub archive_limit: u64,
    /// Whether a recovery goes on even if the member's node is running elsewhere, and so stops that
    /// node for good.
    pub replace_running: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { mode: Mode::default(), archive_limit: DEFAULT_ARCHIVE_BYTES, replace_running: false }
    }
}

impl Options {
    /// Sets [`archive_limit`](Self::archive_limit), which is 4 GiB by default.
    #[must_use]
    pub fn with_archive_limit(self, archive_limit: u64) -> Self {
        Self { archive_limit, ..self }
    }

    /// Gives or withholds consent to replace a running node. Without it, a recovery watches
    /// each voter's connection for 5 s first, and ends at [`Obstacle::Running`](crate::Obstacle).
    #[must_use]
    pub fn replacing_running(self, replace_running: bool) -> Self {
        Self { replace_running, ..self }
    }
}

impl From<Mode> for Options {
    fn from(mode: Mode) -> Self {
        Self { mode, ..Self::default() }
    }
}

/// A node that has read its disk, and has not started.
pub struct Loaded {
    member: Arc<Participant>,
    backups: Backups,
    database: Database,
    network_file: NetworkFile,
    mode: Mode,
    /// Present if this is a recovery that must not replace a running node.
    lookout: Option<Lookout>,
    prover: Prover,
    quorum: Quorum,
    relay: Relay,
    council: Council,
    seen_recoveries: Vec<(MemberId, u32)>,
}

/// The running actors. Dropping this stops them, and blocks until they have.
pub struct Runtime {
    handle: Handle,
    router: Arc<Router>,
    threads: ActorThreads,
}

/// Whose data directory member `me` may open.
pub fn owner(genesis: &Genesis, me: MemberId) -> Owner {
    Owner { network_id: genesis.network_id(), member: genesis.card(me).name().to_owned() }
}

/// Opens the data directory of the member called `name`, and brings it to the present format.
pub(crate) fn open(
    genesis: &Genesis,
    name: &str,
    directory: &Path,
) -> Result<Database, StartError> {
    let owner = Owner { network_id: genesis.network_id(), member: name.to_owned() };
    let database = Database::open(directory, &owner)?;
    let migration = migration::migrate(genesis, &database, Secret::random)?;
    if !migration.is_empty() {
        database.write(&migration)?;
    }
    Ok(database)
}

impl Loaded {
    /// Opens the data directory and checks this build. It blocks for a fraction of a second.
    pub fn load(
        genesis: Genesis,
        name: &str,
        keys: &Keys,
        directory: &Path,
        Options { mode, archive_limit, replace_running }: Options,
        can_add_peers: bool,
    ) -> Result<Self, StartError> {
        let database = open(&genesis, name, directory)?;
        if database.has::<Application>(&())? {
            return Err(StartError::NotAdmitted);
        }
        let group_key = database.get::<GroupKey>(&())?.ok_or(StartError::NotFounded)?;
        database.get::<OwnAccount>(&())?.ok_or(StartError::NotFounded)?;
        let me = seat_of(&*queries::roster(&database)?, keys).ok_or(StartError::OtherKeys)?;
        loop {
            let books = ledger::open(&database, Clocks::start().read().wall)?;
            if books.is_empty() {
                break;
            }
            database.write(&books)?;
        }
        let circuits = Arc::new(Circuits::default());
        qaat_crypto::update::check_build(&circuits)?;
        let network_file = NetworkFile::new(&genesis, group_key);
        let keyring = Keyring::new(genesis.network_id(), keys, group_key, circuits);
        let member = Arc::new(Participant::new(genesis, me, Box::new(keyring)));
        let is_restored = database.get::<OwnIncarnation>(&())?.is_some_and(|life| life.is_restored);
        Ok(Self {
            lookout: (is_restored && !replace_running).then(Lookout::default),
            prover: Prover::load(Arc::clone(&member), mode, &database)?,
            quorum: Quorum::load(Arc::clone(&member), archive_limit, &database)?,
            relay: Relay::load(Arc::clone(&member), archive_limit, &database)?,
            council: Council::load(Arc::clone(&member), can_add_peers, &database)?,
            seen_recoveries: database.all::<SeenRecoveries>()?,
            member,
            backups: Backups::new(keys),
            database,
            network_file,
            mode,
        })
    }

    /// Starts the actors, on threads of their own.
    pub fn start(self, transport: Box<dyn Transport>) -> Runtime {
        let Self {
            member,
            backups,
            database,
            network_file,
            mode,
            lookout,
            prover,
            quorum,
            relay,
            council,
            seen_recoveries,
        } = self;
        let (to_prover, prover_mail) = mailbox();
        let (to_accumulator, accumulator_mail) = mailbox();
        let (to_quorum, quorum_mail) = mailbox();
        let (to_relay, relay_mail) = mailbox();
        let (to_council, council_mail) = mailbox();
        let roster = Arc::clone(council.roster());
        let clocks = Clocks::start();
        let board = Board::new(&member, &roster, mode, &prover, &quorum, clocks.read());
        board.see_recoveries(&seen_recoveries);
        let pools = Pools::new();
        let shared = Arc::new(Shared {
            member: Arc::clone(&member),
            database,
            board,
            backups,
            pools,
            clocks,
        });
        let addresses = Addresses {
            prover: to_prover,
            accumulator: to_accumulator,
            quorum: to_quorum,
            relay: to_relay,
            council: to_council,
        };
        let router = Router::new(Arc::clone(&shared), addresses.mailboxes());
        shared.board.set_has_room(shared.database.has_room());
        usual_preparations(&roster, member.id).for_each(|it| router.route(Effect::Prepare(it)));

        let threads = ActorThreads::start();
        run(
            &threads.council,
            council_mail,
            CouncilActor::new(Driver::new(council, &shared, &router)),
        );
        run(&threads.account, prover_mail, ProverActor::new(Driver::new(prover, &shared, &router)));
        run(
            &threads.account,
            accumulator_mail,
            AccumulatorActor(Driver::new(Accumulator::new(member), &shared, &router)),
        );
        run(&threads.network, quorum_mail, QuorumActor::new(Driver::new(quorum, &shared, &router)));
        run(
            &threads.network,
            relay_mail,
            RelayActor::new(Driver::new(relay, &shared, &router), transport, lookout),
        );
        Runtime { handle: Handle::new(shared, addresses, network_file), router, threads }
    }
}

/// What payments between the voters call for, most needed first. The rest is prepared on demand.
fn usual_preparations(roster: &Roster, me: MemberId) -> impl Iterator<Item = Preparation> {
    let peers = if roster.is_voter(me) { roster.term.voters.len() - 1 } else { 1 };
    let (widest, form) = (Shape::holding(peers), roster.rules().proof_form());
    let busy =
        (roster.rules() == Rules::Sealed && peers > 1).then_some((widest, ProofForm::Outward));
    let shapes = Shape::ALL.into_iter().filter(move |&shape| shape <= widest);
    let systems = shapes.map(move |shape| (shape, form)).chain(busy);
    systems.map(|(shape, form)| Preparation::Proving(shape, form))
}

fn mailbox<A: Actor>() -> (Addr<A>, AddressReceiver<A>) {
    let (sender, receiver) = channel(MAILBOX);
    (Addr::new(sender), receiver)
}

fn run<A: Actor<Context = Context<A>> + Send>(
    arbiter: &Arbiter,
    mail: AddressReceiver<A>,
    actor: A,
) {
    arbiter.spawn_fn(move || drop(Context::with_receiver(mail).run(actor)));
}

impl Runtime {
    /// The node's handle.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Stops the actors once their writes are synced, and closes the transport and the database.
    pub async fn stop(self) {
        _ = tokio::task::spawn_blocking(move || drop(self)).await;
    }
}

/// It waits, because RocksDB aborts a process that exits while a database is being closed.
impl Drop for Runtime {
    fn drop(&mut self) {
        let Shared { board, database, .. } = &**self.handle.shared();
        board.set_stopped();
        self.router.route(relay::Input::Stopping.into());
        _ = self.handle.addresses().stop_all().recv_timeout(STOP_PATIENCE);
        self.threads.stop();
        database.close();
    }
}
