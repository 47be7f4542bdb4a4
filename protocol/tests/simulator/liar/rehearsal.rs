//! Trying lies on a copy of a victim's Quorum. An invalid one gets its sender ignored for a second, so
//! a blind liar would never get far with a plot of several steps. The copy is an honest voter, and
//! is held to the same checks of what it writes.

use std::sync::Arc;
use std::time::Duration;

use qaat_protocol::effect::Effect;
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::news::News;
use qaat_protocol::participant::Participant;
use qaat_protocol::quorum::{Input, Quorum};
use qaat_protocol::relay::Standing;
use qaat_protocol::store::MemoryDisk;
use qaat_protocol::time::Clock;
use qaat_protocol::wire::QuorumMessage;

use crate::node::Node;
use crate::oracle::check_voter_s_records;

/// Longer than any penalty.
const PAUSE: Duration = Duration::from_secs(2);

pub struct Rehearsal {
    member: Arc<Participant>,
    quorum: Journaled<Quorum>,
    disk: MemoryDisk,
    clock: Clock,
}

impl Rehearsal {
    pub fn of(victim: &Node, archive_limit: u64) -> Self {
        let (member, disk) = (victim.member(), victim.disk.clone());
        let quorum = Quorum::load(Arc::clone(&member), archive_limit, &disk).unwrap();
        let mut rehearsal =
            Self { member, quorum: Journaled::new(quorum), disk, clock: Clock::default() };
        rehearsal.take(Input::Standing(Standing::Active));
        rehearsal
    }

    /// Whether the message makes the victim write something.
    pub fn is_moved_by(&mut self, from: MemberId, message: QuorumMessage) -> bool {
        let is_moved = self.take(Input::Peer(from, message, 0));
        self.clock.uptime = self.clock.uptime + PAUSE;
        is_moved
    }

    fn take(&mut self, input: Input) -> bool {
        let (mut effects, mut is_moved) = (vec![input.into()], false);
        while let Some(effect) = effects.pop() {
            match effect {
                Effect::Quorum(Input::Peer(from, ..)) if from == self.member.id => {}
                Effect::Quorum(input) => {
                    effects.extend(self.quorum.handle(input, &self.disk, self.clock))
                }
                Effect::Run(job) => effects.push(job.run(&self.member)),
                Effect::News(News::Fault(cause)) => {
                    panic!("an honest node would fail: {cause}")
                }
                _ => {}
            }
        }
        while let Some(batch) = self.quorum.begin_sync() {
            self.disk.write(&batch);
            check_voter_s_records(&self.disk, &batch);
            self.quorum.synced(&self.disk, self.clock);
            is_moved = true;
        }
        is_moved
    }
}
