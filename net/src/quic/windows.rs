//! How much a connection may hold in QUIC's own buffers.
//!
//! A lane's window is fixed in the handshake, before the caller is known, but the connection's can
//! be raised later. So an accepted connection starts with almost none, and gets what its peer is
//! entitled to once it is in use. That bounds memory. For one lane not to use up a narrow window,
//! the lanes' must be narrow too: a caller asks for that by the length of its first connection id.
//! Nothing rests on its honesty, since one that does not ask only lets its own lanes delay each other.

use std::sync::Arc;
use std::time::Duration;

use quinn::{ClientConfig, Connection, Incoming, TransportConfig, VarInt};
use quinn_proto::{ConnectionIdGenerator, RandomConnectionIdGenerator};

use crate::stream::{KEEP_ALIVE_INTERVAL, Resize, SILENCE_TIMEOUT, Width};

pub(super) const LANES: VarInt = VarInt::from_u32(2);
const GREETING_WINDOW_BYTES: u32 = 16 << 10;

struct Windows {
    /// What a peer may send on one lane ahead of our reading.
    lane_bytes: u32,
    /// More than both lanes' windows, so that a stalled bulk lane cannot use it all up.
    receive_bytes: u32,
    send_bytes: u32,
    /// The length of the connection id that asks for these.
    id_bytes: usize,
}

const fn windows(width: Width) -> Windows {
    match width {
        Width::Wide => Windows {
            lane_bytes: 1 << 20,
            receive_bytes: 3 << 20,
            send_bytes: 3 << 20,
            id_bytes: 20,
        },
        Width::Narrow => Windows {
            lane_bytes: 128 << 10,
            receive_bytes: 320 << 10,
            send_bytes: 128 << 10,
            id_bytes: 16,
        },
    }
}

fn transport_config(width: Width, receive_bytes: u32) -> Arc<TransportConfig> {
    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(LANES)
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .stream_receive_window(windows(width).lane_bytes.into())
        .receive_window(receive_bytes.into())
        .send_window(windows(width).send_bytes.into())
        .keep_alive_interval(Some(KEEP_ALIVE_INTERVAL))
        .max_idle_timeout(Some(VarInt::from_u32(SILENCE_TIMEOUT.as_millis() as u32).into()))
        .initial_rtt(Duration::from_millis(100));
    Arc::new(config)
}

pub(super) fn for_accepting(width: Width) -> Arc<TransportConfig> {
    transport_config(width, GREETING_WINDOW_BYTES)
}

/// A peer that is dialled has an address, so it gets wide windows whatever we ask of it.
pub(super) fn for_dialling(config: &mut ClientConfig, ask_for: Width) {
    let id = move || RandomConnectionIdGenerator::new(windows(ask_for).id_bytes).generate_cid();
    config
        .transport_config(transport_config(Width::Wide, windows(Width::Wide).receive_bytes))
        .initial_dst_cid_provider(Arc::new(id));
}

pub(super) fn asks_for_narrow(incoming: &Incoming) -> bool {
    incoming.orig_dst_cid().len() == windows(Width::Narrow).id_bytes
}

/// Whose settings a connection started with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Settings {
    Ours,
    /// Its receive windows stay as they are: they have been promised, and must suit each other.
    Hosts,
}

pub(super) fn resizer(connection: Connection, settings: Settings) -> Resize {
    Box::new(move |width| {
        connection.set_send_window(windows(width).send_bytes.into());
        if settings == Settings::Ours {
            connection.set_receive_window(windows(width).receive_bytes.into());
        }
    })
}
