//! The threads that the actors run on.

use std::sync::mpsc;

use actix::{Arbiter, System};

/// One node's arbiters.
pub(crate) struct ActorThreads {
    /// The Prover and the Accumulator. Recording a large payment here never delays a vote.
    pub(crate) account: Arbiter,
    /// The Quorum and the Relay.
    pub(crate) network: Arbiter,
    /// The Council.
    pub(crate) council: Arbiter,
    /// The system that the node made for itself, if its host has none.
    own_system: Option<System>,
}

impl ActorThreads {
    /// Starts them in the caller's actix system. A caller that has none is left without: the node
    /// then runs a system of its own, on one more thread.
    pub(crate) fn start() -> Self {
        if System::is_registered() {
            return Self::in_current_system(None);
        }
        let (started, threads) = mpsc::channel();
        let run_system = move || {
            let system = System::new();
            _ = started.send(Self::in_current_system(Some(System::current())));
            _ = system.run();
        };
        let thread = std::thread::Builder::new().name("qaat-system".to_owned());
        thread.spawn(run_system).expect("the process may start a thread");
        threads.recv().expect("the system's thread starts the arbiters")
    }

    fn in_current_system(own_system: Option<System>) -> Self {
        let [account, network, council] = [(); 3].map(|()| Arbiter::new());
        Self { account, network, council, own_system }
    }

    /// Tells the threads to end, and does not wait for them.
    pub(crate) fn stop(&self) {
        for arbiter in [&self.account, &self.network, &self.council] {
            arbiter.stop();
        }
        if let Some(system) = &self.own_system {
            system.stop();
        }
    }
}
