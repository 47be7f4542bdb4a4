//! This account's updates as they move, and the totals and samples that they leave.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use qaat_protocol::news::UpdateSummary;
use qaat_protocol::store::records::Position;
use qaat_protocol::time::{Clock, Uptime};
use tracing::debug;

use crate::events::EventLog;
use crate::{
    Counters, Direction, Histogram, Sample, Stage, Timestamp, Transfer, TransferStatus, Update,
};

const RECENT_UPDATES: usize = 50;
const SAMPLED_SECONDS: usize = 600;
const MS_PER_SECOND: u64 = 1000;
const LATENCY_BOUNDS_MS: [u64; 12] =
    [25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 300_000];

pub(super) struct Progress {
    pub(super) in_flight: Option<InFlight>,
    pub(super) recent: VecDeque<Update>,
    pub(super) counters: Counters,
    pub(super) latency: Histogram,
    samples: VecDeque<Sample>,
}

pub(super) struct InFlight {
    pub(super) update: Update,
    positions: Range<Position>,
    stage_began: Uptime,
}

impl InFlight {
    fn new(summary: UpdateSummary, stage: Stage, began: Uptime, clock: Clock) -> Self {
        let UpdateSummary { sequence_number, shape, positions, payments, notes_out, notes_in } =
            summary;
        let update = Update {
            sequence_number,
            stage,
            shape: shape.slots(),
            payments,
            notes_out,
            notes_in,
            proof_bytes: None,
            started_at: clock.wall,
            witness_ms: None,
            proof_ms: None,
            votes_ms: None,
            voters: Vec::new(),
        };
        Self { update, positions, stage_began: began }
    }

    /// Moves to the next stage, and returns how long the last took. A resumed update is at its
    /// stage already.
    fn advance(&mut self, stage: Stage, now: Uptime) -> Option<u64> {
        let took = now.since(std::mem::replace(&mut self.stage_began, now));
        (std::mem::replace(&mut self.update.stage, stage) != stage)
            .then_some(took.as_millis() as u64)
    }

    fn status(&self) -> TransferStatus {
        match self.update.stage {
            Stage::Idle | Stage::Witness | Stage::Proof => TransferStatus::Proving,
            Stage::Votes => TransferStatus::Collecting,
            Stage::Certified => TransferStatus::Committed,
        }
    }

    fn announce(&self, events: &EventLog) {
        events.update(&self.update);
        events.transfers(Direction::Out, self.positions.clone(), self.status());
    }

    /// The disk knows only queued and committed; this adds what lies between.
    pub(super) fn mark(&self, transfer: &mut Transfer) {
        if transfer.status.is_pending() && self.positions.contains(&transfer.position) {
            (transfer.status, transfer.sequence_number) =
                (self.status(), Some(self.update.sequence_number));
        }
    }
}

impl Progress {
    pub(super) fn new(resumed: Option<UpdateSummary>, clock: Clock) -> Self {
        Self {
            in_flight: resumed
                .map(|summary| InFlight::new(summary, Stage::Votes, clock.uptime, clock)),
            recent: VecDeque::new(),
            counters: Counters::default(),
            latency: Histogram {
                buckets: LATENCY_BOUNDS_MS.map(|bound| (bound, 0)).into(),
                count: 0,
                sum_ms: 0,
            },
            samples: VecDeque::new(),
        }
    }

    pub(super) fn plan(
        &mut self,
        summary: UpdateSummary,
        at: Uptime,
        clock: Clock,
        events: &EventLog,
    ) {
        self.in_flight.insert(InFlight::new(summary, Stage::Witness, at, clock)).announce(events);
    }

    pub(super) fn witnessed(&mut self, at: Uptime, events: &EventLog) {
        let Some(flight) = &mut self.in_flight else { return };
        flight.update.witness_ms = flight.advance(Stage::Proof, at);
        events.update(&flight.update);
    }

    pub(super) fn proposed(&mut self, proof_bytes: usize, now: Uptime, events: &EventLog) {
        let Some(flight) = &mut self.in_flight else { return };
        flight.update.proof_ms = flight.advance(Stage::Votes, now);
        flight.update.proof_bytes = Some(proof_bytes);
        flight.announce(events);
    }

    pub(super) fn set_vote(&mut self, voter: &Arc<str>, counts: bool, events: &EventLog) {
        let Some(InFlight { update, .. }) = &mut self.in_flight else { return };
        update.voters.retain(|other| other != voter);
        update.voters.extend(counts.then(|| Arc::clone(voter)));
        events.update(update);
    }

    pub(super) fn committed(
        &mut self,
        oldest_payment: Option<Timestamp>,
        clock: Clock,
        events: &EventLog,
    ) {
        let Some(mut flight) = self.in_flight.take() else { return };
        flight.update.votes_ms = flight.advance(Stage::Certified, clock.uptime);
        flight.announce(events);
        let update = flight.update;
        debug!(
            sequence_number = update.sequence_number,
            shape = update.shape,
            "committed an update"
        );
        self.counters.updates += 1;
        self.counters.payments_out += update.payments as u64;
        self.counters.notes_out += update.notes_out as u64;
        if let Some(accepted) = oldest_payment {
            let sample = self.sample(clock.wall);
            sample.payments_out += update.payments as u64;
            sample.latency_ms = sample
                .latency_ms
                .max(Some(clock.wall.unix_ms().saturating_sub(accepted.unix_ms())));
        }
        self.recent.truncate(RECENT_UPDATES - 1);
        self.recent.push_front(update);
    }

    /// Takes the payments of an update that has just committed.
    pub(super) fn waited(&mut self, accepted: &[(Timestamp, u64)], now: Timestamp) {
        let Histogram { buckets, count, sum_ms } = &mut self.latency;
        for &(at, payments) in accepted {
            let ms = now.unix_ms().saturating_sub(at.unix_ms());
            buckets.iter_mut().filter(|(bound, _)| ms <= *bound).for_each(|(_, n)| *n += payments);
            *count += payments;
            *sum_ms = sum_ms.saturating_add(ms.saturating_mul(payments));
        }
    }

    pub(super) fn credited(&mut self, payments: u64, now: Timestamp) {
        self.counters.payments_in += payments;
        self.counters.notes_in += 1;
        self.sample(now).payments_in += payments;
    }

    fn sample(&mut self, now: Timestamp) -> &mut Sample {
        let at = Timestamp::from_unix_ms(now.unix_ms() / MS_PER_SECOND * MS_PER_SECOND);
        if self.samples.back().is_none_or(|last| last.at != at) {
            self.samples.drain(..self.samples.len().saturating_sub(SAMPLED_SECONDS - 1));
            self.samples.push_back(Sample {
                at,
                payments_out: 0,
                payments_in: 0,
                latency_ms: None,
            });
        }
        self.samples.back_mut().expect("one was just added if there was none")
    }

    pub(super) fn samples(&self, now: Timestamp) -> Vec<Sample> {
        let oldest = now.unix_ms().saturating_sub(MS_PER_SECOND * SAMPLED_SECONDS as u64);
        let is_recent = |it: &&Sample| (oldest..=now.unix_ms()).contains(&it.at.unix_ms());
        self.samples.iter().filter(is_recent).copied().collect()
    }
}
