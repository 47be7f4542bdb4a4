//! Where the actors are, for the handle's requests and for stopping them.

use std::sync::mpsc;

use actix::Addr;

use crate::accumulator::AccumulatorActor;
use crate::council::CouncilActor;
use crate::driver::Stop;
use crate::prover::ProverActor;
use crate::quorum::QuorumActor;
use crate::relay::RelayActor;
use crate::router::Mailboxes;

pub(crate) struct Addresses {
    pub(crate) prover: Addr<ProverActor>,
    pub(crate) accumulator: Addr<AccumulatorActor>,
    pub(crate) quorum: Addr<QuorumActor>,
    pub(crate) relay: Addr<RelayActor>,
    pub(crate) council: Addr<CouncilActor>,
}

impl Addresses {
    pub(crate) fn mailboxes(&self) -> Mailboxes {
        Mailboxes {
            prover: self.prover.clone().recipient(),
            accumulator: self.accumulator.clone().recipient(),
            quorum: self.quorum.clone().recipient(),
            relay: self.relay.clone().recipient(),
            council: self.council.clone().recipient(),
        }
    }

    /// Tells every actor to stop. The channel carries nothing, and closes once they all have.
    pub(crate) fn stop_all(&self) -> mpsc::Receiver<()> {
        let (running, all_stopped) = mpsc::channel();
        self.prover.do_send(Stop(running.clone()));
        self.accumulator.do_send(Stop(running.clone()));
        self.quorum.do_send(Stop(running.clone()));
        self.council.do_send(Stop(running.clone()));
        self.relay.do_send(Stop(running));
        all_stopped
    }
}
