//! Pairs of runs that differ only in who is paid, or how much, look the same to everyone else.
//!
//! A [`Scenario`] is played once for each [`Secret`]. It either `hides` them, or `shows` them by a
//! [`Leak`], which must be a row in `docs/security.md`. A new kind of frame is compared as it is.

mod scenarios;
pub mod view;

use qaat_protocol::member::MemberId;
use qaat_protocol::prover::Mode;
use view::View;

use crate::common::genesis_up_to;
use crate::world::{Recording, World};

const COVER: Mode = Mode::Cover { interval_ms: 1000 };
const ALL_MODES: &[Mode] = &[Mode::Lazy, Mode::Immediate, COVER];
/// The modes in which being paid causes no traffic.
const QUIET_MODES: &[Mode] = &[Mode::Lazy, COVER];

/// The member whose mode is tried. The others are lazy.
const SUBJECT: usize = 0;
/// No secret payment is by it or to it.
const WATCHER: usize = 3;

/// A receiver and an amount.
type Secret = (u16, u64);

/// The exceptions.
#[derive(Clone, Copy, Debug)]
enum Leak {
    Sweep,
    Shortfall,
    BusySweep,
    PauseInSweep,
    OldEpochUpdate,
    ImmediateUpdate,
    SplitQueue,
    LongClose,
    LateFence,
    LateWrite,
    LongRecovery,
}

impl Leak {
    fn row(self) -> &'static str {
        match self {
            Self::Sweep => "The shapes and the length of a sweep",
            Self::Shortfall => "A sweep that starts with a payment",
            Self::BusySweep => "An update of more than eight payments that is not outward",
            Self::PauseInSweep => "A pause between two updates of a sweep",
            Self::OldEpochUpdate => "An old-epoch update before every fence is in",
            Self::ImmediateUpdate => "An update just after another, in `immediate` mode",
            Self::SplitQueue => "A queue that takes more updates than its length needs",
            Self::LongClose => "More than one update between the last fence and the Close",
            Self::LateFence => "A fence that is a tick late, or one update higher",
            Self::LateWrite => "A proposal or a parcel that is one disk write late",
            Self::LongRecovery => "How long a recovery takes",
        }
    }
}

struct Scenario<P> {
    /// Acts on a running network, with a secret and one of `moments_ms`.
    play: P,
    /// Each is tried, for a scenario in which timing matters.
    moments_ms: Vec<u64>,
}

/// Starts a network in which reading takes much longer for the member that is paid.
fn watched(seed: u64, modes: &[Mode]) -> World {
    // With one bucket, a proposal's size does not follow its random nullifiers.
    let size = modes.len() as u16;
    let mut world = World::new(seed, genesis_up_to(size, 0, u64::MAX / u64::from(size)), None);
    world.nodes.iter_mut().zip(modes).for_each(|(node, &mode)| node.mode = mode);
    (world.recording, world.paid_reading_ms) = (Some(Recording::default()), 100);
    world.restore();
    world.run_for(600);
    world
}

fn finish(mut world: World) -> View {
    world.run_for(4000);
    assert!(world.is_paid_exactly_once(), "the run is too short");
    View::of(&world, MemberId(WATCHER as u16))
}

impl<P: Fn(&mut World, Secret, u64)> Scenario<P> {
    fn new(play: P) -> Self {
        Self { play, moments_ms: vec![0] }
    }

    fn at(self, moments_ms: impl Iterator<Item = u64>) -> Self {
        Self { moments_ms: moments_ms.collect(), ..self }
    }

    fn difference(&self, mode: Mode, secrets: &[Secret]) -> Option<String> {
        self.moments_ms.iter().find_map(|&moment| {
            let view = |secret| {
                let mut world = watched(1, &[mode, Mode::Lazy, Mode::Lazy, Mode::Lazy]);
                (self.play)(&mut world, secret, moment);
                finish(world)
            };
            let (first, usual) = (secrets[0], view(secrets[0]));
            secrets[1..].iter().find_map(|&other| {
                let difference = usual.difference(&view(other))?;
                Some(format!(
                    "{mode:?} tells {first:?} from {other:?} at {moment} ms: {difference}"
                ))
            })
        })
    }

    #[track_caller]
    fn hides(&self, modes: &[Mode], secrets: &[Secret]) -> &Self {
        if let Some(difference) = modes.iter().find_map(|&mode| self.difference(mode, secrets)) {
            panic!("{difference}");
        }
        self
    }

    /// An exception that no longer holds fails too, so that the list stays exact.
    #[track_caller]
    fn shows(&self, mode: Mode, secrets: [Secret; 2], leak: Leak) -> &Self {
        let row = format!("\n| {} |", leak.row());
        assert!(include_str!("../../../../docs/security.md").contains(&row), "no row for {leak:?}");
        assert!(self.difference(mode, &secrets).is_some(), "{mode:?} no longer has {leak:?}");
        self
    }
}
