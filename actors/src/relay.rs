//! The Relay actor: it owns the transport.
//!
//! Frames do not pass through its mailbox. It takes them from the transport, which holds a bounded
//! queue for each peer, a few at a time.

use std::pin::Pin;
use std::task::{self, Poll};
use std::time::{Duration, Instant};

use actix::{Actor, ActorFuture, AsyncContext, Context, Handler};
use qaat_net::{Event, Transport};
use qaat_protocol::effect::Effect;
use qaat_protocol::relay::{Gap, Input, Relay, Standing};

use crate::Error;
use crate::board::Traffic;
use crate::driver::{Driver, MachineActor, mailbox};
use crate::lookout::Lookout;
use crate::peers::{Frame, Peers, links};
use crate::remainders::Remainders;
use crate::unplugged::Unplugged;

/// Events taken before the Quorum, which shares the thread, gets its turn.
const EVENTS_PER_TURN: usize = 32;
/// How often the Relay looks for room on the disk and in the transport's queues.
const ROOM_CHECKS: Duration = Duration::from_millis(250);

pub(crate) struct RelayActor {
    // Declared first, so that it is closed by the time the driver says that the actor has stopped.
    transport: Box<dyn Transport>,
    driver: Driver<Relay>,
    /// Until a recovery has its clearance, it hides each connection that a rival may take back.
    lookout: Option<Lookout>,
    peers: Peers,
    roster_number: Option<u32>,
    traffic: Traffic,
    remainders: Remainders,
}

impl RelayActor {
    pub(crate) fn new(
        driver: Driver<Relay>,
        transport: Box<dyn Transport>,
        lookout: Option<Lookout>,
    ) -> Self {
        let peers = Peers::of(driver.journal.machine().roster(), driver.shared.member.id);
        let (traffic, remainders) = Default::default();
        Self { transport, driver, lookout, peers, roster_number: None, traffic, remainders }
    }

    /// Sends what is left of long messages, and then what `effects` send. It hands back the others.
    fn transmit(&mut self, effects: Vec<Effect>) -> Vec<Effect> {
        let mut sink = |frame: Frame| {
            let bytes = frame.bytes.len();
            self.peers.send(&mut *self.transport, frame).inspect(|()| self.traffic.sent.add(bytes))
        };
        let (now, mut others) = (Instant::now(), Vec::new());
        self.remainders.retry(now, &mut sink);
        for effect in effects {
            match effect {
                Effect::Transmit(transmit) => _ = sink(transmit.into()),
                Effect::TransmitParts(parts) => self.remainders.send(parts, now, &mut sink),
                other => others.push(other),
            }
        }
        others
    }

    fn take_event(&mut self, event: Event, ctx: &mut Context<Self>) {
        let Some(input) = self.peers.input(event) else { return };
        if let Input::Frame(_, frame) = &input {
            self.traffic.received.add(frame.len());
        }
        self.feed(input, ctx);
    }

    /// Lets the Relay have the connections that are undisputed, or leaves the network to a rival.
    fn heed_lookout(&mut self, ctx: &mut Context<Self>) {
        let (Some(mut lookout), relay) = (self.lookout.take(), self.driver.journal.machine())
        else {
            return;
        };
        let events = if !relay.voter_status().is_restored {
            lookout.stand_down()
        } else if let Some(voters) = lookout.rival_at(&(&relay.roster().roster).into()) {
            self.transport = Box::new(Unplugged);
            self.driver.shared.board.set_rival(voters);
            lookout.peers().map(Event::Disconnected).collect()
        } else {
            let undisputed = lookout.release(Instant::now());
            self.lookout = Some(lookout);
            undisputed
        };
        events.into_iter().for_each(|event| self.take_event(event, ctx));
    }

    fn follow_roster(&mut self) {
        let (roster, me) = (self.driver.journal.machine().roster(), self.driver.shared.member.id);
        if self.roster_number.replace(roster.number) != Some(roster.number) {
            self.peers = Peers::of(roster, me);
            self.transport.set_peers(&links(roster, me));
        }
    }
}

impl Actor for RelayActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.follow_roster();
        self.wake(ctx);
        ctx.spawn(Listen);
        ctx.run_interval(ROOM_CHECKS, |actor, ctx| {
            actor.heed_lookout(ctx);
            actor.transmit(Vec::new());
            let shared = &actor.driver.shared;
            shared.board.set_has_room(shared.database.has_room());
            shared.board.set_listen_failure(actor.transport.listen_failure());
        });
    }
}

impl MachineActor for RelayActor {
    type Machine = Relay;
    const NAME: &str = "relay";

    fn driver(&mut self) -> &mut Driver<Relay> {
        &mut self.driver
    }

    fn perform(&mut self, effects: Vec<Effect>) {
        self.transmit(effects).into_iter().for_each(|effect| self.driver.router.route(effect));
        let Driver { journal, shared, .. } = &self.driver;
        if matches!(journal.machine().standing(), Standing::Superseded(_)) {
            // Its connections would compete with those of the machine that has replaced it.
            self.transport = Box::new(Unplugged);
        }
        shared.board.observe_relay(journal.machine(), self.traffic, shared.clocks.read());
        // Last, so that a removed member is sent the roster that says so before it is cut off.
        self.follow_roster();
    }
}

mailbox!(RelayActor, Input);

/// Feeds the transport's events to the machine for as long as the actor lives.
struct Listen;

impl ActorFuture<RelayActor> for Listen {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut RelayActor,
        ctx: &mut Context<RelayActor>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        for _ in 0..EVENTS_PER_TURN {
            let Some(event) = task::ready!(actor.transport.poll_event(task)) else {
                actor.driver.shared.board.set_fault("the transport has closed".to_owned());
                return Poll::Ready(());
            };
            let seen = match &mut actor.lookout {
                Some(lookout) => lookout.screen(event, Instant::now()),
                None => Some(event),
            };
            seen.into_iter().for_each(|event| actor.take_event(event, ctx));
        }
        task.waker().wake_by_ref();
        Poll::Pending
    }
}

/// The Relay checks the consent itself, so that no gap opens between the check and the skip.
pub(crate) struct AcceptLoss(pub(crate) Vec<String>);

impl actix::Message for AcceptLoss {
    type Result = Result<(), Error>;
}

impl Handler<AcceptLoss> for RelayActor {
    type Result = Result<(), Error>;

    fn handle(&mut self, AcceptLoss(named): AcceptLoss, ctx: &mut Context<Self>) -> Self::Result {
        let driver = self.driver();
        let name = |gap: Gap| driver.shared.board.history.name(gap.owner).to_string();
        let owners: Vec<_> = driver.journal.machine().gaps().map(name).collect();
        if !owners.iter().all(|owner| named.iter().any(|name| name.eq_ignore_ascii_case(owner))) {
            return Err(Error::ConsentRequired(owners));
        }
        if !owners.is_empty() {
            tracing::warn!(members = owners.join(", "), "the operator gave up missing updates");
            self.feed(Input::SkipGaps, ctx);
        }
        Ok(())
    }
}

/// Has the Relay tell the board at once how the last backup compares with the archives.
pub(crate) struct Survey;

impl actix::Message for Survey {
    type Result = ();
}

impl Handler<Survey> for RelayActor {
    type Result = ();

    fn handle(&mut self, Survey: Survey, _: &mut Context<Self>) {
        self.perform(Vec::new());
    }
}
