//! The threads that do slow work. Their queues are bounded by those who fill them: a machine has
//! at most two jobs for each member and one sync outstanding, and reads need a permit.

use std::collections::BTreeMap;
use std::sync::Mutex;

use qaat_protocol::cryptography::Preparation;
use qaat_protocol::effect::Job;
use threadpool::ThreadPool;

/// With two threads at least, a long proof never holds up every vote.
const MIN_COMPUTE_THREADS: usize = 2;
const MAX_COMPUTE_THREADS: usize = 16;
/// One each for the Prover, the Quorum, the Relay and the Council.
const WRITE_THREADS: usize = 4;
const READ_THREADS: usize = 2;
const BACKGROUND_THREADS: usize = 2;

pub(crate) struct Pools {
    /// Proving and verifying, first come first served.
    pub(crate) compute: ThreadPool,
    /// Synced writes: a thread for each machine that writes, so none waits for another's.
    pub(crate) writes: ThreadPool,
    /// Clients' reads of the history.
    pub(crate) reads: ThreadPool,
    /// Preparing shapes and purging the database. No vote in a prepared shape waits for these.
    pub(crate) background: ThreadPool,
    /// The shapes being prepared, and the jobs that wait for each.
    pub(crate) unprepared: Mutex<BTreeMap<Preparation, Vec<Job>>>,
}

impl Pools {
    pub(crate) fn new() -> Self {
        let pool = |name: &str, threads| ThreadPool::with_name(format!("qaat-{name}"), threads);
        let cores = std::thread::available_parallelism().map_or(MIN_COMPUTE_THREADS, usize::from);
        Self {
            compute: pool("compute", cores.clamp(MIN_COMPUTE_THREADS, MAX_COMPUTE_THREADS)),
            writes: pool("write", WRITE_THREADS),
            reads: pool("read", READ_THREADS),
            background: pool("background", BACKGROUND_THREADS),
            unprepared: Mutex::default(),
        }
    }
}
