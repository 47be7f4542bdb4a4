//! The Quorum: agreement proofs, the paper's Algorithm 4. It votes for the others' updates and
//! collects votes for this account's.

mod collector;
mod voter;

use std::sync::Arc;

use collector::Collector;
use voter::Voter;

use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
pub use crate::vocabulary::input::quorum::Input;
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::{Disk, StoreError};

/// The machine. The Relay passes it nothing while this node must not sign.
pub struct Quorum {
    member: Arc<Participant>,
    voter: Voter,
    collector: Option<Collector>,
}

impl Quorum {
    /// The machine as the disk left it.
    pub fn load(member: Arc<Participant>, disk: &dyn Disk) -> Result<Self, StoreError> {
        Ok(Self { voter: Voter::load(&member, disk)?, member, collector: None })
    }

    /// The members that are known to have equivocated, with the proof.
    pub fn evidence(
        &self,
    ) -> impl Iterator<Item = (MemberId, &crate::evidence::proposal::Equivocation)> {
        self.voter.evidence()
    }
}

impl Machine for Quorum {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match (input, &mut self.collector) {
            (Input::Proposal(from, proposal), _) => {
                self.voter.consider(&self.member, from, proposal, step)
            }
            (Input::Checked(from, claim, verdict), _) => {
                self.voter.conclude(from, claim, verdict, step)
            }
            (Input::Collect(proposal), collector) => {
                *collector = Some(Collector::start(&self.member, proposal, step))
            }
            (Input::Vote(from, vote), Some(collector)) => collector.count(from, vote, step),
            (Input::PeerReady(peer), Some(collector)) => collector.ask(peer, step),
            (Input::Combined(Err(culprits)), Some(collector)) => collector.reject(&culprits, step),
            (Input::Combined(Ok(signatures)), collector) => {
                *collector = None;
                step.emit(crate::vocabulary::input::prover::Input::Certified(signatures));
            }
            (Input::Vote(..) | Input::PeerReady(_) | Input::Combined(_), None) => {}
        }
        Ok(())
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if let Some(collector) = &mut self.collector {
            collector.resend_if_due(&self.member, step);
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        self.collector.as_ref().map(Collector::deadline)
    }
}
