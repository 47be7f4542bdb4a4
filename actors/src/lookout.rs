//! Finding out whether another machine runs this member, before a recovery stops that one for good.
//!
//! A voter keeps one connection for each member, and a new one replaces the old. A node that loses
//! its connection dials again, and so takes it back. So the lookout connects, sends nothing, and
//! sees whether it is left in peace. That needs nothing of a voter but its transport, whatever its
//! release. A dead node's connection is simply replaced, and never comes back.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::time::{Duration, Instant};

use qaat_net::{Event, Peer, PeerId, Transport};
use qaat_protocol::roster as stored;

use crate::Roster;

/// A running node takes its connection back well within this: its longest pause between dials is
/// 2 s, and a voter gives up a node that is silent for this long.
const PEACE: Duration = Duration::from_secs(5);
/// A voter that stops ends one connection. It takes a rival to end this many in a row.
const TAKINGS: u32 = 2;
/// The longest that [`look_for_node`] takes.
const PATIENCE: Duration = Duration::from_secs(15);
const CHECKS: Duration = Duration::from_millis(50);

/// Whether a member's node is connected to the voters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sighting {
    /// The node is connected to the voters with these names.
    Running(Vec<String>),
    /// A quorum of voters has no connection to it.
    Gone,
    /// Too few voters could be reached to tell.
    Unsure,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Hold {
    #[default]
    Dialling,
    Unreachable,
    Since(Instant),
    /// The connection has lasted for [`PEACE`].
    Undisputed,
}

#[derive(Clone, Copy, Default)]
struct Watch {
    hold: Hold,
    /// How many connections in a row have ended early.
    takings: u32,
}

/// Watches a transport's connections, and hides each from its user until it is undisputed.
#[derive(Default)]
pub(crate) struct Lookout(BTreeMap<PeerId, Watch>);

impl Lookout {
    /// What the transport's user may see of an event.
    pub(crate) fn screen(&mut self, event: Event, now: Instant) -> Option<Event> {
        match event {
            Event::Connected(peer) => {
                self.replace(peer, Hold::Since(now));
                Some(Event::Disconnected(peer))
            }
            Event::Disconnected(peer) => {
                self.replace(peer, Hold::Dialling);
                Some(event)
            }
            Event::Unreachable { peer, .. } => {
                if self.watch(peer).hold == Hold::Dialling {
                    self.replace(peer, Hold::Unreachable);
                }
                Some(event)
            }
            Event::Frame { from, .. } if self.watch(from).hold != Hold::Undisputed => None,
            event => Some(event),
        }
    }

    fn replace(&mut self, peer: PeerId, hold: Hold) {
        let watch = self.0.entry(peer).or_default();
        if let Hold::Since(_) = std::mem::replace(&mut watch.hold, hold) {
            watch.takings = watch.takings.saturating_add(1);
        }
    }

    fn watch(&self, peer: PeerId) -> Watch {
        self.0.get(&peer).copied().unwrap_or_default()
    }

    /// Announces the connections that have now been left in peace for long enough.
    pub(crate) fn release(&mut self, now: Instant) -> Vec<Event> {
        self.release_if(|since| now.saturating_duration_since(since) >= PEACE)
    }

    /// Announces every connection that it still hides.
    pub(crate) fn stand_down(mut self) -> Vec<Event> {
        self.release_if(|_| true)
    }

    /// Every peer that it has heard of.
    pub(crate) fn peers(&self) -> impl Iterator<Item = PeerId> {
        self.0.keys().copied()
    }

    fn release_if(&mut self, is_due: impl Fn(Instant) -> bool) -> Vec<Event> {
        let watches = self.0.iter_mut();
        let due = watches.filter(|(_, it)| matches!(it.hold, Hold::Since(since) if is_due(since)));
        due.map(|(&peer, watch)| {
            *watch = Watch { hold: Hold::Undisputed, takings: 0 };
            Event::Connected(peer)
        })
        .collect()
    }

    fn disputed(&self, roster: &Roster) -> Vec<String> {
        let voters = roster.members.iter().filter(|member| member.voter);
        let disputed = voters.filter(|voter| self.watch(voter.peer_id).takings >= TAKINGS);
        disputed.map(|voter| voter.name.clone()).collect()
    }

    /// The voters at which a rival keeps taking the connection, if they are too many to be faulty.
    pub(crate) fn rival_at(&self, roster: &Roster) -> Option<Vec<String>> {
        Some(self.disputed(roster)).filter(|voters| voters.len() > roster.tolerated_faults)
    }

    /// What has been found, or `None` while it is worth watching on.
    fn verdict(&self, roster: &Roster, me: PeerId, is_late: bool) -> Option<Sighting> {
        let others = roster.members.iter().filter(|member| member.voter && member.peer_id != me);
        let holds: Vec<_> = others.map(|voter| self.watch(voter.peer_id).hold).collect();
        let count = |hold| holds.iter().filter(|&&it| it == hold).count();
        if let Some(voters) = self.rival_at(roster) {
            return Some(Sighting::Running(voters));
        }
        if count(Hold::Undisputed) >= roster.quorum {
            return Some(Sighting::Gone);
        }
        let is_over = is_late || count(Hold::Undisputed) + count(Hold::Unreachable) == holds.len();
        is_over.then(|| match self.disputed(roster) {
            voters if voters.is_empty() => Sighting::Unsure,
            voters => Sighting::Running(voters),
        })
    }
}

/// Whether the node of member `me` is connected to the voters of `roster`, seen through a transport
/// with that member's key. It sends no frame, so nothing changes at the voters, and a running node
/// loses its connections for a moment. It takes 5 s to find a node gone, and 15 s at most.
pub async fn look_for_node(roster: &Roster, me: PeerId, mut transport: impl Transport) -> Sighting {
    let voters = roster.members.iter().filter(|member| member.voter && member.peer_id != me);
    let peers = voters.map(|voter| Peer::new(voter.peer_id, voter.address.clone()));
    transport.set_peers(&peers.collect::<Vec<_>>());
    let (mut lookout, began) = (Lookout::default(), Instant::now());
    loop {
        match tokio::time::timeout(CHECKS, poll_fn(|task| transport.poll_event(task))).await {
            Ok(Some(event)) => drop(lookout.screen(event, Instant::now())),
            Ok(None) => return Sighting::Unsure,
            Err(_) => {}
        }
        lookout.release(Instant::now());
        if let Some(sighting) = lookout.verdict(roster, me, began.elapsed() >= PATIENCE) {
            return sighting;
        }
    }
}

#[doc(hidden)]
impl From<&stored::Roster> for Roster {
    fn from(roster: &stored::Roster) -> Self {
        Self::new(roster, Vec::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::RosterMember;

    fn peer(number: u8) -> PeerId {
        PeerId::from_bytes([number; 32])
    }

    /// Four voters, of which 0 is the one that looks.
    fn roster() -> Roster {
        let member = |number: u8| RosterMember {
            name: number.to_string(),
            peer_id: peer(number),
            address: None,
            voter: true,
            leaving: false,
        };
        let members = (0..4).map(member).collect();
        Roster { number: 0, term: 0, quorum: 3, tolerated_faults: 1, members, changes: Vec::new() }
    }

    fn take(lookout: &mut Lookout, voter: u8, times: u32, now: Instant) {
        for _ in 0..times {
            lookout.screen(Event::Connected(peer(voter)), now);
            lookout.screen(Event::Disconnected(peer(voter)), now);
        }
    }

    #[test]
    fn a_connection_is_hidden_until_it_has_been_left_in_peace() {
        let (mut lookout, now) = (Lookout::default(), Instant::now());
        let frame = Event::Frame { from: peer(1), bytes: Default::default() };
        for start in [now, now + 2 * PEACE] {
            let seen = lookout.screen(Event::Connected(peer(1)), start);
            assert_eq!(seen, Some(Event::Disconnected(peer(1))));
            assert_eq!(lookout.screen(frame.clone(), start), None);
            assert_eq!(lookout.release(start + PEACE / 2), []);
            assert_eq!(lookout.release(start + PEACE), [Event::Connected(peer(1))]);
            assert_eq!(lookout.screen(frame.clone(), start + PEACE), Some(frame.clone()));
        }
    }

    #[test]
    fn neither_one_voter_nor_a_restart_of_all_passes_for_a_rival() {
        let (mut lookout, now) = (Lookout::default(), Instant::now());
        (1..4).for_each(|voter| take(&mut lookout, voter, 1, now));
        take(&mut lookout, 1, 10, now);
        assert_eq!(lookout.verdict(&roster(), peer(0), false), None);
        take(&mut lookout, 3, 1, now);
        assert_eq!(lookout.rival_at(&roster()), Some(vec!["1".to_owned(), "3".to_owned()]));
    }

    #[test]
    fn a_node_is_called_gone_only_on_the_evidence_of_a_quorum() {
        let (mut lookout, now) = (Lookout::default(), Instant::now());
        (1..3).for_each(|voter| drop(lookout.screen(Event::Connected(peer(voter)), now)));
        lookout.screen(Event::Unreachable { peer: peer(3), cause: String::new() }, now);
        lookout.release(now + PEACE);
        assert_eq!(lookout.verdict(&roster(), peer(0), false), Some(Sighting::Unsure));
        take(&mut lookout, 3, TAKINGS, now);
        let late = lookout.verdict(&roster(), peer(0), true);
        assert_eq!(late, Some(Sighting::Running(vec!["3".to_owned()])));
        lookout.screen(Event::Connected(peer(3)), now);
        lookout.release(now + PEACE);
        assert_eq!(lookout.verdict(&roster(), peer(0), false), Some(Sighting::Gone));
    }
}
