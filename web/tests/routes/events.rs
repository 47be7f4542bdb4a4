//! The event stream.

use std::future::poll_fn;
use std::pin::Pin;

use actix_web::body::{BoxBody, MessageBody};
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::client::{Client, on_network, post, request};

#[derive(Debug, PartialEq)]
struct Event {
    id: String,
    kind: String,
    data: Value,
}

struct Stream {
    body: BoxBody,
    unread: String,
}

impl Stream {
    async fn open(client: &Client, query: &str, after: &str) -> Self {
        let request = request(&format!("GET /v1/events?{query}"));
        let response = client.open(request.insert_header(("Last-Event-ID", after))).await;
        assert_eq!(response.headers().get("content-type").unwrap(), "text/event-stream");
        Self { body: response.into_body(), unread: String::new() }
    }

    /// The id that a client holds before any event.
    async fn opening_id(mut self) -> String {
        let chunk = poll_fn(|cx| Pin::new(&mut self.body).poll_next(cx)).await.unwrap().unwrap();
        let block = str::from_utf8(&chunk).unwrap().strip_suffix("\n\n").unwrap();
        block.lines().find_map(|line| line.strip_prefix("id: ")).unwrap().to_owned()
    }

    async fn next(&mut self) -> Option<Event> {
        loop {
            let Some(end) = self.unread.find("\n\n") else {
                let chunk = poll_fn(|cx| Pin::new(&mut self.body).poll_next(cx)).await?.unwrap();
                self.unread += str::from_utf8(&chunk).unwrap();
                continue;
            };
            let block: String = self.unread.drain(..end + 2).collect();
            let field = |name| block.lines().find_map(|line| line.strip_prefix(name));
            if let Some(data) = field("data: ") {
                let (id, kind) = (field("id: ")?.into(), field("event: ")?.into());
                return Some(Event { id, kind, data: serde_json::from_str(data).unwrap() });
            }
        }
    }

    /// Every event up to the first whose `field` is `value`.
    async fn through(&mut self, field: &str, value: &str) -> Vec<Event> {
        let mut events: Vec<Event> = Vec::new();
        while events.last().is_none_or(|event| event.data[field] != value) {
            events.push(self.next().await.unwrap());
        }
        events
    }
}

fn steps(events: &[Event], kind: &str, field: &str) -> Vec<Value> {
    assert!(events.iter().all(|event| event.kind == kind), "{events:?}");
    let mut steps: Vec<_> = events.iter().map(|event| event.data[field].clone()).collect();
    steps.dedup();
    steps
}

#[test]
fn events_follow_a_payment_and_resume() {
    on_network(async |network, client| {
        let mut all = Stream::open(&client, "", "").await;
        let mut transfers = Stream::open(&client, "kind=transfer", "").await;
        let mut proofs = Stream::open(&client, "kind=proof", "").await;
        let memo = "\n\nevent: gap\ndata: {}\n\n";
        let body = json!({"to": "m1", "amount": "5", "memo": memo});
        let paid = client.send(post("/v1/transfers", body)).await.expect(201);

        let seen = transfers.through("status", "committed").await;
        let statuses = ["queued", "proving", "collecting", "committed"];
        assert_eq!(steps(&seen, "transfer", "status"), statuses);
        assert_eq!(seen.last().unwrap().data, paid);
        let seen = proofs.through("stage", "certified").await;
        assert_eq!(steps(&seen, "proof", "stage"), ["witness", "proof", "votes", "certified"]);

        let seen = all.through("status", "committed").await;
        let mut resumed = Stream::open(&client, "", &seen[1].id).await;
        assert_eq!(resumed.through("status", "committed").await, seen[2..]);
        let mut elsewhere = Stream::open(&Client::of(network, 1), "", &seen[1].id).await;
        assert_eq!(elsewhere.next().await.unwrap().kind, "gap");

        let more = join_all((4..64).map(|_| Stream::open(&client, "", ""))).await;
        client.send(request("GET /v1/events")).await.refused("429 queue_full", "streams");
        drop(more);
        let mut last = Stream::open(&client, "", "").await;
        network.stop(0).await;
        assert_eq!(last.next().await, None);
    });
}

#[test]
fn a_client_that_has_had_no_event_misses_none_when_it_reconnects() {
    on_network(async |network, client| {
        let id = Stream::open(&client, "kind=transfer", "").await.opening_id().await;
        network.pay(1, 0, 5).await;
        network.expect_balance(0, 1005).await;
        assert_eq!(Stream::open(&client, "kind=transfer", &id).await.opening_id().await, id);
        let missed = Stream::open(&client, "kind=transfer", &id).await.next().await.unwrap();
        assert_eq!([&missed.data["from"], &missed.data["amount"]], ["m1", "5"]);

        network.stop(0).await;
        network.run(0, qaat_actors::Mode::Lazy);
        let mut restarted = Stream::open(&Client::of(network, 0), "kind=transfer", &id).await;
        assert_eq!(restarted.next().await.unwrap().kind, "gap");
    });
}
