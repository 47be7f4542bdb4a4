//! Watching the event log. Each watcher reads transfers from the disk at its own pace.

use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use qaat_protocol::store::Order;

use crate::events::Entry;
use crate::{Error, Event, EventId, Handle, Transfer, TransferStatus};

const TRANSFERS_PER_READ: usize = 256;
const BUSY_PAUSE: Duration = Duration::from_millis(50);

pub(super) fn watch(
    handle: Handle,
    after: Option<EventId>,
    with_transfers: bool,
) -> impl Stream<Item = (EventId, Event)> + Send + 'static {
    let start = after.unwrap_or_else(|| handle.last_event_id());
    let batches = stream::unfold((handle, start), move |(handle, id)| async move {
        let (events, next) = read(&handle, id, with_transfers).await?;
        Some((stream::iter(events), (handle, next)))
    });
    batches.flatten()
}

/// The next few events after `id`, and where they end.
async fn read(
    handle: &Handle,
    id: EventId,
    with_transfers: bool,
) -> Option<(Vec<(EventId, Event)>, EventId)> {
    let log = &handle.board().events;
    let next_entry = EventId { entry: id.entry.wrapping_add(1), position: 0, ..id };
    let single = |id, event| Some((vec![(id, event)], id));
    let (direction, positions, status) = match log.entry(id).await? {
        None => return single(log.now(), Event::Gap),
        Some(Entry::Update(update)) => return single(next_entry, Event::Update(*update)),
        Some(Entry::Transfers(..)) if !with_transfers => return Some((Vec::new(), next_entry)),
        Some(Entry::Transfers(direction, positions, status)) => {
            (direction, positions.start.max(id.position)..positions.end, status)
        }
    };
    let read = handle.read(move |history, disk| {
        history.range(disk, direction, positions, Order::Ascending, TRANSFERS_PER_READ)
    });
    let mut transfers = match read.await {
        Ok(transfers) => transfers,
        Err(Error::QueueFull) => {
            tokio::time::sleep(BUSY_PAUSE).await;
            return Some((Vec::new(), id));
        }
        Err(_) => return single(next_entry, Event::Gap),
    };
    handle.board().mark_in_flight(&mut transfers);
    let event = |transfer: Transfer| {
        (
            EventId { position: transfer.position + 1, ..id },
            Event::Transfer(as_it_was(transfer, status)),
        )
    };
    let events: Vec<_> = transfers.into_iter().map(event).collect();
    let next = events.get(TRANSFERS_PER_READ - 1).map_or(next_entry, |&(id, _)| id);
    Some((events, next))
}

fn as_it_was(mut transfer: Transfer, status: TransferStatus) -> Transfer {
    transfer.status = status;
    transfer.committed_at = transfer.committed_at.filter(|_| !status.is_pending());
    transfer.paid_at = transfer.paid_at.filter(|_| !status.is_pending());
    transfer.reference = transfer.reference.filter(|_| !status.is_pending());
    transfer.sequence_number =
        transfer.sequence_number.filter(|_| status != TransferStatus::Queued);
    transfer
}
