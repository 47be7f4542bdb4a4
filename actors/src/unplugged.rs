//! What stands in for the transport of a node that has disconnected for good.

use std::task::{Context, Poll};

use bytes::Bytes;
use qaat_net::{Event, Lane, PeerId, SendError, Transport};

pub(crate) struct Unplugged;

impl Transport for Unplugged {
    fn send(&mut self, _: PeerId, _: Lane, _: Bytes) -> Result<(), SendError> {
        Err(SendError::NotConnected)
    }

    fn poll_event(&mut self, _: &mut Context<'_>) -> Poll<Option<Event>> {
        Poll::Pending
    }
}
