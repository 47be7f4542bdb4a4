//! The contract between a node and whatever carries its bytes.

use std::task::{Context, Poll};

use bytes::Bytes;

use crate::{Peer, PeerId};

/// The largest frame that a transport carries.
pub const MAX_FRAME_BYTES: usize = 1 << 20;

/// Carries frames between the members of one network.
///
/// An implementation promises that:
///
/// - the sender of a frame is authenticated, and nobody else can read the frame;
/// - while a connection lasts, the frames on one lane to one peer arrive whole, in order and at
///   most once. They may be lost when it ends;
/// - every new connection, also one that replaces a live one, yields [`Event::Connected`] before
///   its frames;
/// - each peer's queues are bounded in frames and in bytes, both ways, and a full incoming queue
///   slows the sender instead of losing frames;
/// - a slow or dead peer never delays the others;
/// - dropping the transport closes it, and tells the peers promptly.
pub trait Transport: Send + 'static {
    /// Queues a frame for a peer. It never blocks.
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError>;

    /// Yields the next event, or `None` once the transport has stopped for good.
    ///
    /// It takes the peers in turn, so that one that floods gets only its share.
    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>>;

    /// Whether [`set_peers`](Self::set_peers) has any effect. A node whose transport says no
    /// approves no new member.
    fn learns_peers(&self) -> bool {
        false
    }

    /// Replaces the whole set of peers. It never blocks, and ignores this node's own key. A node
    /// calls it at its start and at each new roster.
    ///
    /// - A new peer is accepted from now on, and dialled at once if it has an address.
    /// - A changed address is used for the next dial. A live connection stays.
    /// - A peer that is left out is refused from now on, and yields [`Event::Disconnected`] if it
    ///   was connected. The frames already queued to it get a short time to leave.
    fn set_peers(&mut self, peers: &[Peer]) {
        let _ = peers;
    }

    /// Why it does not listen where it should, in words for an operator. A node asks several times
    /// a second, and shows the answer in its status.
    fn listen_failure(&self) -> Option<String> {
        None
    }
}

impl<T: Transport + ?Sized> Transport for Box<T> {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        (**self).send(to, lane, frame)
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        (**self).poll_event(cx)
    }

    fn learns_peers(&self) -> bool {
        (**self).learns_peers()
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        (**self).set_peers(peers);
    }

    fn listen_failure(&self) -> Option<String> {
        (**self).listen_failure()
    }
}

/// One of the two ordered streams of frames to a peer. There is no order between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Lane {
    /// For frames that someone is waiting for. They never wait behind the bulk lane.
    Urgent,
    /// For large frames, and those that can wait.
    Bulk,
}

/// What a transport reports.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A new connection is up. Frames sent to this peer earlier may have been lost.
    Connected(PeerId),
    /// The connection has ended.
    Disconnected(PeerId),
    /// A frame has arrived.
    Frame {
        /// The authenticated sender.
        from: PeerId,
        /// The whole frame.
        bytes: Bytes,
    },
    /// An attempt to connect has failed. The transport keeps trying.
    Unreachable {
        /// The peer that was dialled.
        peer: PeerId,
        /// Why, in words for an operator.
        cause: String,
    },
}

/// Why a frame was not queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// There is no connection now. Send again after [`Event::Connected`].
    #[error("the peer is not connected")]
    NotConnected,
    /// The peer is not reading fast enough. Send again later.
    #[error("the queue to the peer is full")]
    QueueFull,
    /// The frame is longer than [`MAX_FRAME_BYTES`].
    #[error("the frame is longer than {MAX_FRAME_BYTES} bytes")]
    TooLarge,
    /// The key is not that of another member.
    #[error("the peer is not another member of this network")]
    UnknownPeer,
}
