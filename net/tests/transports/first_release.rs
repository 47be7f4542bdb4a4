//! A host's own transport, written against the first release. Never change `host`.

use qaat_net::{MemoryHub, Transport, conformance};

use crate::support::id;

mod host {
    use std::task::{Context, Poll};

    use qaat_net::{Bytes, Event, Lane, MemoryTransport, PeerId, SendError, Transport};

    pub struct Own(pub MemoryTransport);

    impl Transport for Own {
        fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
            self.0.send(to, lane, frame)
        }

        fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
            self.0.poll_event(cx)
        }
    }
}

#[tokio::test]
async fn it_conforms_and_keeps_its_peers() {
    let members = [0, 1, 2].map(id);
    let hub = MemoryHub::new(members);
    let start = async |index: usize| {
        let mut transport: Box<dyn Transport> = Box::new(host::Own(hub.join(members[index])));
        assert!(!transport.learns_peers());
        transport.set_peers(&[]);
        transport
    };
    conformance::run(members, start).await.unwrap();
}
