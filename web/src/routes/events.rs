//! Server-sent events.

use std::future::ready;
use std::io::{self, Write};
use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::http::{Method, StatusCode};
use actix_web::web::Bytes;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use qaat_actors::{Asset, Event, EventId, Handle};
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use crate::auth::Reader;
use crate::head;
use crate::input::{self, headers};
use crate::problem::Problem;
use crate::reply::Reply;
use crate::views::account::Transfer;
use crate::views::status::Update;

/// A silent stream writes a comment this often. Only a write shows that a client has gone, and
/// frees its place.
const HEARTBEAT: Duration = Duration::from_secs(5);
const EVENTS_PER_WRITE: usize = 256;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Only events of this kind, and `gap`.
    #[param(pattern = "^(transfer|proof)$")]
    kind: Option<String>,
}

type Events = BoxStream<'static, (EventId, Event)>;

impl Filter {
    fn follow(&self, node: &Handle, after: EventId) -> Result<Events, Problem> {
        let after = Some(after);
        let no_proofs = |(_, event): &(_, Event)| ready(!matches!(event, Event::Update(_)));
        match self.kind.as_deref() {
            None => Ok(node.events(after).boxed()),
            Some("transfer") => Ok(node.events(after).filter(no_proofs).boxed()),
            Some("proof") => Ok(node.updates(after).boxed()),
            Some(_) => Err(Problem::invalid("`kind` is `transfer` or `proof`")),
        }
    }
}

/// Follow transfers and proof stages
///
/// A `transfer` event holds a Transfer, on each change of its status. A `proof` event holds an
/// Update, on each stage and vote. A `gap` event says that some were missed: read the lists again.
/// The stream opens with an `id`, so a client can resume before it has had an event.
#[utoipa::path(
    get, path = "/v1/events", tag = "Monitoring",
    params(Filter, ("Last-Event-ID" = Option<String>, Header, nullable = false, description = "Resume after this event")),
    responses(
        (status = 200, description = "A stream that ends when the node stops, or the token or session does", body = String, content_type = "text/event-stream"),
        (status = 429, description = "`queue_full`: too many streams are open"),
    ),
)]
pub async fn events(api: Reader, request: HttpRequest) -> Reply {
    let after = headers::single(&request, "last-event-id")?.filter(|id| !id.is_empty());
    let after = input::opaque(after, "Last-Event-ID")?.unwrap_or_else(|| api.node.last_event_id());
    let events = input::query::<Filter>(&request)?.follow(&api.node, after)?;
    let mut response = head::typed(StatusCode::OK, "text/event-stream");
    if request.method() == Method::HEAD {
        return Ok(response.finish());
    }

    let place = api.limits.open_stream()?;
    let asset = api.node.asset().clone();
    let writes = events.ready_chunks(EVENTS_PER_WRITE).map(move |events| encode(&asset, &events));
    let body = stream::unfold((writes, place, request), |(mut writes, place, request)| async {
        let write = match tokio::time::timeout(HEARTBEAT, writes.next()).await {
            Ok(write) => write?,
            Err(_) => Ok(Bytes::from_static(b": alive\n\n")),
        };
        // A stream must not outlive the token or the session that opened it.
        Reader::admit(&request).ok()?;
        Some((write, (writes, place, request)))
    });
    // An id with no data is no event, but it sets the `Last-Event-ID` that a client resumes with.
    let opening = stream::iter([Ok(Bytes::from(format!(": open\nid: {after}\n\n")))]);
    // nginx would hold events back until its buffer is full.
    Ok(response.insert_header(("x-accel-buffering", "no")).streaming(opening.chain(body)))
}

fn encode(asset: &Asset, events: &[(EventId, Event)]) -> io::Result<Bytes> {
    let mut out = Vec::new();
    for (id, event) in events {
        match event {
            Event::Transfer(t) => write(&mut out, id, "transfer", Transfer::new(asset, t))?,
            Event::Update(update) => write(&mut out, id, "proof", Update::from(update))?,
            _ => write(&mut out, id, "gap", serde_json::Map::new())?,
        }
    }
    Ok(out.into())
}

/// JSON escapes line breaks, so a memo cannot end its event or forge another.
fn write(out: &mut Vec<u8>, id: &EventId, kind: &str, data: impl Serialize) -> io::Result<()> {
    write!(out, "id: {id}\nevent: {kind}\ndata: ")?;
    serde_json::to_writer(&mut *out, &data)?;
    out.write_all(b"\n\n")
}
