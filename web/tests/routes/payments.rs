//! Paying, and reading what was paid.

use futures_util::future::join_all;
use qaat_actors::{Mode, NetworkFile, Receipt};
use serde_json::{Value, json};

use crate::client::{Client, on_network, post, request};
use crate::network::until;

const PAY: &str = "/v1/transfers";
const BATCH: &str = "/v1/transfers/batch";
const INVALID: &str = "400 invalid_request";

#[test]
fn a_refused_request_names_its_cause_and_changes_nothing() {
    on_network(async |_, client| {
        let before = client.get("/v1/balance").await;
        let fine = r#"{"to": "m1", "amount": "1"}"#;
        let batch = |items: &[&str]| format!(r#"{{"transfers": [{}]}}"#, items.join(","));
        let long_memo = json!({"to": "m1", "amount": "1", "memo": "é".repeat(71)}).to_string();

        for (item, problem, cause) in [
            (r#"{"to": "m1", "amount": "-1"}"#, "400 invalid_amount", "negative"),
            (r#"{"to": "m1", "amount": 0.5}"#, "400 invalid_amount", "decimals"),
            (r#"{"to": "m1", "amount": 1e400}"#, "400 invalid_amount", "too large"),
            (r#"{"to": "m1", "amount": "ten"}"#, "400 invalid_amount", "not a number"),
            (&long_memo, "400 memo_too_long", "140"),
            (r#"{"to": "nobody", "amount": "1"}"#, "422 unknown_member", "nobody"),
            (r#"{"to": "m1"}"#, INVALID, "missing field `amount`"),
            (r#"{"to": 1, "amount": "1"}"#, INVALID, "`to`"),
            (r#"{"to": "m1", "amount": "1", "memo": "\ud800"}"#, INVALID, "`memo`"),
            (r#"{"to": "m1", "amount": "1", "fee": 1}"#, INVALID, "unknown field `fee`"),
            (r#"{"to": "m1", "amount": "1", "amount": "9"}"#, INVALID, "duplicate field"),
            (r#"["m1", "1", ""]"#, INVALID, "object"),
        ] {
            client.send(post(PAY, item)).await.refused(problem, cause);
            let answer = client.send(post(BATCH, batch(&[fine, item]))).await;
            answer.refused(problem, cause);
            answer.refused(problem, "transfers[1]");
            assert_eq!(answer.json["index"], 1);
        }

        let all = r#"{"to": "m1", "amount": "1000"}"#;
        let header = |name, value| post(PAY, fine).insert_header((name, value));
        let get = |uri| request(&format!("GET {uri}"));
        let unknown_id = format!("{PAY}/{}", "0".repeat(32));
        let requests = vec![
            (post(PAY, r#"{"to": "m1", "amount": 1001}"#), "422 insufficient_funds", "1000"),
            (post(BATCH, batch(&[fine, all])), "422 insufficient_funds", "1000"),
            (post(BATCH, batch(&[])), INVALID, "at least one"),
            (post(BATCH, r#"{"transfers": 1}"#), INVALID, "array"),
            (post(BATCH, batch(&[fine; 10_002])), "413 too_large", "10000"),
            (post(BATCH, " ".repeat((16 << 20) + 1)), "413 too_large", "16777216"),
            (post(PAY, " ".repeat((64 << 10) + 1)), "413 too_large", "65536"),
            (post(PAY, ""), INVALID, "JSON"),
            (post(PAY, format!("{fine}{fine}")), INVALID, "trailing"),
            (post(PAY, format!(r#"{{"to": {}"#, "[".repeat(60_000))), INVALID, "JSON"),
            (post("/v1/transfers?dry_run=1", fine), INVALID, "query"),
            (header("Idempotency-Key", ""), INVALID, "Idempotency-Key"),
            (header("Qaat-Network", "00"), "409 wrong_network", "network"),
            (get("/v1/transfers?limit=1001"), INVALID, "limit"),
            (get("/v1/transfers?limit=0"), INVALID, "limit"),
            (get("/v1/transfers?direction=up"), INVALID, "direction"),
            (get("/v1/transfers?cursor=%ff"), INVALID, "cursor"),
            (get("/v1/transfers?page=2"), INVALID, "page"),
            (get("/v1/events?kind=all"), INVALID, "kind"),
            (get("/v1/transfers/7"), "404 not_found", "id"),
            (get(&unknown_id), "404 not_found", "id"),
            (get("/v2"), "404 not_found", "/v2"),
            (request("PUT /v1/transfers"), "405 method_not_allowed", "POST, GET"),
        ];
        for (request, problem, cause) in requests {
            client.send(request).await.refused(problem, cause);
        }

        assert_eq!(client.get("/v1/balance").await, before);
        assert_eq!(client.get(PAY).await, json!({"transfers": [], "next_cursor": null}));
    });
}

#[test]
fn a_key_pays_once_across_concurrent_calls_and_a_restart() {
    on_network(async |network, client| {
        let pay = |amount: &str| {
            post(PAY, format!(r#"{{"to": "m1", "amount": {amount}, "memo": "Rent"}}"#))
                .insert_header(("Idempotency-Key", "rent"))
        };
        client.send(pay("1001")).await.refused("422 insufficient_funds", "");

        let mut answers = join_all((0..8).map(|_| client.send(pay("\"120\"")))).await;
        answers.sort_by_key(|answer| answer.status);
        let first = answers.pop().unwrap();
        let transfer = first.expect(201);
        assert_eq!(first.header("idempotent-replayed"), "");
        assert_eq!(client.get(first.header("location")).await, transfer);
        assert_eq!([&transfer["amount"], &transfer["status"]], ["120", "committed"]);
        for replay in answers {
            assert_eq!(replay.expect(200), transfer);
            assert_eq!(replay.header("idempotent-replayed"), "true");
        }

        network.stop(0).await;
        client.send(pay("120")).await.refused("503 unavailable", "stopping");
        network.run(0, Mode::Lazy);
        let client = Client::of(network, 0);
        assert_eq!(client.send(pay("1.2e2")).await.expect(200), transfer);
        client.send(pay("121")).await.refused("422 idempotency_conflict", "key");
        assert_eq!(client.get("/v1/balance").await["balance"], "880");
        network.expect_balance(1, 1120).await;
    });
}

#[test]
fn a_key_is_the_same_bare_or_quoted_and_a_name_in_any_case() {
    on_network(async |_, client| {
        let pay = |key, to, amount| {
            post(PAY, json!({"to": to, "amount": amount})).insert_header(("Idempotency-Key", key))
        };
        for (first, second) in [("inv-1", r#""inv-1""#), (r#""a\\b""#, r"a\b")] {
            let transfer = client.send(pay(first, "M1", 1)).await.expect(201);
            assert_eq!(transfer["to"], "m1");
            assert_eq!(client.send(pay(second, "m1", 1)).await.expect(200), transfer);
            client.send(pay(second, "m1", 2)).await.refused("422 idempotency_conflict", "key");
        }
        let racing = ["k", r#""k""#].map(|key| client.send(pay(key, "m1", 1)));
        let answers = join_all(racing).await;
        assert_eq!(answers[0].json["id"], answers[1].json["id"]);
        assert_eq!(client.get("/v1/balance").await["balance"], "997");
    });
}

#[test]
fn without_a_quorum_a_payment_is_pending_and_then_commits() {
    on_network(async |network, client| {
        network.stop(2).await;
        network.stop(3).await;
        until("the quorum is lost", || network.node(0).ready().is_err()).await;
        let readiness = client.send(request("GET /readyz")).await;
        readiness.refused("503 unavailable", "quorum");
        assert_eq!(readiness.header("retry-after"), "5");

        let pay = |wait| {
            post(PAY, json!({"to": "m1", "amount": "7"}))
                .insert_header(("Idempotency-Key", "k"))
                .insert_header(("Prefer", format!("wait={wait}")))
        };
        let id = client.send(pay(0)).await.expect(202)["id"].clone();
        assert_eq!(client.send(pay(0)).await.expect(202)["id"], id);
        let balance = client.get("/v1/balance").await;
        assert_eq!([&balance["balance"], &balance["reserved"]], ["993", "7"]);
        let receipt = request(&format!("GET {PAY}/{}/receipt", id.as_str().unwrap()));
        client.send(receipt).await.refused("409 no_receipt", "not committed");

        let batch = json!({"transfers": [{"to": "m1", "amount": 1}, {"to": "m2", "amount": 2}]});
        let unusable = ("Prefer", "wait=soon, respond-async");
        let batch = client.send(post(BATCH, batch).insert_header(unusable)).await;
        let last = client.get(batch.header("location")).await;
        assert_eq!(last["id"], batch.expect(202)["transfers"][1]["id"]);

        network.run(2, Mode::Lazy);
        assert_eq!(client.send(pay(120)).await.expect(200)["id"], id);
    });
}

#[test]
fn a_batch_is_paged_searched_and_receipted() {
    on_network(async |network, client| {
        let item = |i| json!({"to": "m1", "amount": i, "memo": format!("Reçu #{i}.")});
        let body = json!({"transfers": (0..25).map(item).collect::<Vec<_>>()});
        let paid = client.send(post(BATCH, body)).await.expect(201)["transfers"].clone();
        assert_eq!(paid[24]["memo"], "Reçu #24.");

        let (mut listed, mut cursor) = (Vec::new(), json!(""));
        while let Some(after) = cursor.as_str() {
            let page = client.get(&format!("{PAY}?limit=5&cursor={after}")).await;
            assert_eq!(page["transfers"].as_array().unwrap().len(), 5);
            listed.extend(page["transfers"].as_array().unwrap().clone());
            cursor = page["next_cursor"].clone();
        }
        listed.reverse();
        assert_eq!(Value::from(listed), paid);
        assert_eq!(client.get("/v1/transfers?direction=in").await["transfers"], json!([]));

        network.expect_balance(1, 1300).await;
        let receiver = Client::of(network, 1);
        let found = receiver.get("/v1/transfers?direction=in&search=RECU+%2317.").await;
        let [received] = &found["transfers"].as_array().unwrap()[..] else { panic!("{found}") };
        assert_eq!([&received["from"], &received["status"]], ["m0", "received"]);

        let file: NetworkFile = serde_json::from_value(client.get("/v1/network").await).unwrap();
        for (party, transfer) in [(&client, &paid[17]), (&receiver, received)] {
            let uri = format!("{PAY}/{}/receipt", transfer["id"].as_str().unwrap());
            let receipt: Receipt = serde_json::from_value(party.get(&uri).await).unwrap();
            assert_eq!(receipt.verify(&file).unwrap().amount.units(), 17);
        }
    });
}
