//! What is wrong with this node itself.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use qaat_protocol::history::History;
use qaat_protocol::relay::Standing;
use tracing::{error, info};

use crate::{Condition, ConditionKind, NotReady};

const UNPURGED: &str =
    "erased keys or history are still in the database's files, and the node will try again";

const DROPPED: &str = "named an epoch of this account that is not open, so its money cannot be redeemed. The payer was debited";
const COUNTERFEIT: &str =
    "was worth more than can exist, which takes a Byzantine quorum. It was not credited";
/// The Prover's name. Payments stop while its writes fail.
pub(crate) const PROVER: &str = "prover";
/// How many notes that could not be credited are listed, since the start.
const LOST_NOTES: usize = 20;

pub(super) struct Health {
    pub(super) standing: Standing,
    pub(super) build_failure: Option<String>,
    pub(super) listen_failure: Option<String>,
    pub(super) is_stopped: bool,
    old_data: Option<NotReady>,
    fault: Option<String>,
    /// Why writes are failing, by the machine's name.
    write_failures: BTreeMap<&'static str, String>,
    has_room: bool,
    lost_notes: VecDeque<Condition>,
    purge_failure: Option<String>,
}

impl Health {
    pub(super) fn new() -> Self {
        Self {
            standing: Standing::Listening,
            build_failure: None,
            listen_failure: None,
            is_stopped: false,
            old_data: None,
            fault: None,
            write_failures: BTreeMap::new(),
            has_room: true,
            lost_notes: VecDeque::new(),
            purge_failure: None,
        }
    }

    pub(super) fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    pub(super) fn is_stalled(&self) -> bool {
        self.fault.is_some() || self.write_failures.contains_key(PROVER)
    }

    pub(super) fn set_standing(&mut self, standing: Standing, history: &History) {
        match standing {
            _ if standing == self.standing => {}
            Standing::OldData(witness) => error!(
                "{}",
                self.old_data.insert(NotReady::OldData(history.name(witness).to_string()))
            ),
            Standing::Superseded(witness) => error!(
                "{}",
                self.old_data.insert(NotReady::Superseded(history.name(witness).to_string()))
            ),
            Standing::Active => info!("a quorum has been heard, and the data is current"),
            Standing::Listening => {}
        }
        self.standing = standing;
    }

    pub(super) fn lose_note(&mut self, kind: ConditionKind, payer: Arc<str>, update: u64) {
        let why = if kind == ConditionKind::CounterfeitNote { COUNTERFEIT } else { DROPPED };
        let detail = format!("a note in update {update} of {payer} {why}");
        self.lost_notes.truncate(LOST_NOTES - 1);
        self.lost_notes.push_front(kind.because(detail).about(payer));
    }

    pub(super) fn set_fault(&mut self, cause: String) {
        if self.fault.is_none() && !self.is_stopped {
            error!(cause, "part of the node has stopped");
            self.fault = Some(cause);
        }
    }

    pub(super) fn set_write_failure(
        &mut self,
        machine: &'static str,
        failure: Option<String>,
    ) -> Option<bool> {
        let was_healthy = self.write_failures.is_empty();
        match failure {
            Some(cause) => self.write_failures.insert(machine, cause),
            None => self.write_failures.remove(machine),
        };
        match (was_healthy, self.write_failures.values().next()) {
            (true, Some(cause)) => error!(cause, "cannot write; nothing unsaved will be sent"),
            (false, None) => info!("writing again"),
            _ => return None,
        }
        Some(!was_healthy)
    }

    pub(super) fn set_has_room(&mut self, has_room: bool) {
        match (std::mem::replace(&mut self.has_room, has_room), has_room) {
            (true, false) => error!("the disk is full; new payments are refused"),
            (false, true) => info!("the disk has room again"),
            _ => {}
        }
    }

    pub(super) fn set_purge_failure(&mut self, failure: Option<String>) {
        match (&self.purge_failure, &failure) {
            (None, Some(cause)) => error!(cause, "{UNPURGED}"),
            (Some(_), None) => info!("erased keys and history have left the database's files"),
            _ => {}
        }
        self.purge_failure = failure;
    }

    fn troubles(&self) -> impl Iterator<Item = (ConditionKind, NotReady)> {
        let full = (!self.has_room).then(|| "the disk is full".to_owned());
        let storage = full.or_else(|| self.write_failures.values().next().cloned());
        let outdated = match self.old_data {
            Some(NotReady::Superseded(_)) => ConditionKind::Superseded,
            _ => ConditionKind::OldData,
        };
        let troubles = [
            (outdated, self.old_data.clone()),
            (ConditionKind::Fault, self.fault.clone().map(NotReady::Fault)),
            (ConditionKind::Storage, storage.map(NotReady::Storage)),
        ];
        troubles.into_iter().filter_map(|(kind, trouble)| Some((kind, trouble?)))
    }

    /// Whether the node can take a request, whatever its peers are doing.
    pub(super) fn check(&self) -> Result<(), NotReady> {
        if self.is_stopped {
            Err(NotReady::Stopped)
        } else {
            self.troubles().next().map_or(Ok(()), |(_, trouble)| Err(trouble))
        }
    }

    /// The node goes on trying, and so on taking requests, but it is not ready.
    pub(super) fn check_building(&self) -> Result<(), NotReady> {
        self.build_failure.clone().map(NotReady::CannotBuild).map_or(Ok(()), Err)
    }

    pub(super) fn conditions(&self) -> impl Iterator<Item = Condition> {
        let building = self.check_building().err().map(|it| ConditionKind::CannotBuild.because(it));
        // Payments go on, so this is no reason to be unready.
        let unpurged = (self.purge_failure.as_ref())
            .map(|cause| ConditionKind::Unpurged.because(format_args!("{UNPURGED}: {cause}")));
        let troubles = self.troubles().map(|(kind, trouble)| kind.because(trouble));
        troubles.chain(building).chain(unpurged).chain(self.lost_notes.iter().cloned())
    }
}
