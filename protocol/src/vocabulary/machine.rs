//! How a machine is driven, and the rule that nothing is promised before it is on disk.
//!
//! A machine's writes are staged, and it reads them back at once. The driver syncs what is staged
//! as one batch while the machine goes on, so the steps of a busy moment share a sync. An effect
//! that a step *promises* is held until everything staged up to that step is synced.

use std::ops::Range;
use std::sync::Arc;

use crate::values::time::{Clock, Uptime};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::news::News;
use crate::vocabulary::store::{Batch, Disk, Order, Row, StoreError, Value};

/// With this many promises held, a machine takes no new work from clients or peers.
const MAX_HELD_EFFECTS: usize = 16_384;

/// The result of a step. An error stops the machine for good.
pub type Stepped = Result<(), StoreError>;

/// One of a node's state machines.
pub trait Machine {
    /// What the machine reacts to.
    type Input;

    /// Takes one input.
    fn handle(&mut self, input: Self::Input, step: &mut Step<'_>) -> Stepped;

    /// Does whatever is due. It runs at the start, at the deadline and after each sync.
    fn wake(&mut self, _step: &mut Step<'_>) -> Stepped {
        Ok(())
    }

    /// When the machine next wants waking.
    fn deadline(&self) -> Option<Uptime> {
        None
    }
}

/// What a machine has for the length of one step.
pub struct Step<'a> {
    /// The time at which the step runs.
    pub clock: Clock,
    /// The writes that the next sync will carry.
    pub batch: &'a mut Batch,
    /// Whether the disk is failing or far behind. New work is then refused or dropped.
    pub is_congested: bool,
    disk: &'a dyn Disk,
    ready: Vec<Effect>,
    held: &'a mut Vec<Effect>,
}

impl Step<'_> {
    /// An effect that may happen at once, because it tells nobody of an unsynced write.
    pub(crate) fn emit(&mut self, effect: impl Into<Effect>) {
        self.ready.push(effect.into());
    }

    /// An effect that waits for every write so far to be synced.
    pub(crate) fn promise(&mut self, effect: impl Into<Effect>) {
        self.held.push(effect.into());
    }

    pub(crate) fn now(&self) -> Uptime {
        self.clock.uptime
    }
}

impl Disk for Step<'_> {
    fn read(&self, key: &[u8]) -> Result<Option<Value>, StoreError> {
        self.batch.over(self.disk).read(key)
    }

    fn scan(
        &self,
        keys: &Range<Vec<u8>>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        self.batch.over(self.disk).scan(keys, order, limit)
    }
}

/// A machine with its unsynced writes, and the promises that wait for them.
pub struct Journaled<M> {
    machine: M,
    staged: Batch,
    awaiting_staged: Vec<Effect>,
    syncing: Arc<Batch>,
    awaiting_syncing: Vec<Effect>,
    is_failing: bool,
    is_stopped: bool,
}

impl<M: Machine> Journaled<M> {
    /// Wraps a machine that was just loaded. Wake it first.
    pub fn new(machine: M) -> Self {
        Self {
            machine,
            staged: Batch::default(),
            awaiting_staged: Vec::new(),
            syncing: Arc::default(),
            awaiting_syncing: Vec::new(),
            is_failing: false,
            is_stopped: false,
        }
    }

    /// The machine, whose state may be ahead of the disk.
    pub fn machine(&self) -> &M {
        &self.machine
    }

    /// Gives the machine one input.
    pub fn handle(&mut self, input: M::Input, disk: &dyn Disk, clock: Clock) -> Vec<Effect> {
        self.step(disk, clock, |machine, step| machine.handle(input, step))
    }

    /// Lets the machine do whatever is due.
    pub fn wake(&mut self, disk: &dyn Disk, clock: Clock) -> Vec<Effect> {
        self.step(disk, clock, M::wake)
    }

    /// When the machine next wants waking.
    pub fn deadline(&self) -> Option<Uptime> {
        self.machine.deadline().filter(|_| !self.is_stopped)
    }

    /// The next batch to write and sync, unless there is none or one is under way.
    pub fn begin_sync(&mut self) -> Option<Arc<Batch>> {
        if self.is_syncing() || self.staged.is_empty() {
            return None;
        }
        self.syncing = Arc::new(std::mem::take(&mut self.staged));
        self.awaiting_syncing = std::mem::take(&mut self.awaiting_staged);
        Some(Arc::clone(&self.syncing))
    }

    /// Whether a batch is on its way to the disk.
    pub fn is_syncing(&self) -> bool {
        !self.syncing.is_empty()
    }

    /// The batch could not be written. The driver tries the same one again until it can.
    pub fn sync_failed(&mut self) {
        self.is_failing = true;
    }

    /// Notes that the batch is on disk, and returns the effects that waited for it.
    pub fn synced(&mut self, disk: &dyn Disk, clock: Clock) -> Vec<Effect> {
        self.syncing = Arc::default();
        self.is_failing = false;
        let mut effects = std::mem::take(&mut self.awaiting_syncing);
        effects.extend(self.wake(disk, clock));
        effects
    }

    fn step(
        &mut self,
        disk: &dyn Disk,
        clock: Clock,
        act: impl FnOnce(&mut M, &mut Step<'_>) -> Stepped,
    ) -> Vec<Effect> {
        if self.is_stopped {
            return Vec::new();
        }
        let held = self.awaiting_staged.len() + self.awaiting_syncing.len();
        let mut step = Step {
            clock,
            batch: &mut self.staged,
            is_congested: self.is_failing || held >= MAX_HELD_EFFECTS,
            disk: &self.syncing.over(disk),
            ready: Vec::new(),
            held: &mut self.awaiting_staged,
        };
        let (stepped, mut effects) = (act(&mut self.machine, &mut step), step.ready);
        if let Err(error) = stepped {
            // Half a step must not reach the disk. To everyone else this looks like a crash.
            self.is_stopped = true;
            self.staged = Batch::default();
            self.awaiting_staged.clear();
            return vec![News::Fault(error.to_string()).into()];
        }
        if self.staged.is_empty() {
            let next =
                if self.syncing.is_empty() { &mut effects } else { &mut self.awaiting_syncing };
            next.append(&mut self.awaiting_staged);
        }
        effects
    }
}
