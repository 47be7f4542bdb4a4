//! Named tokens and their limits.

use actix_web::cookie::Cookie;
use actix_web::test::TestRequest;
use futures_util::future::join_all;
use qaat_actors::Mode;
use serde_json::{Value, json};

use crate::client::{Client, anonymous, on_network, post, request, with_token};
use crate::network::until;

pub async fn add(client: &Client, token: Value) -> String {
    client.send(post("/v1/tokens", token)).await.expect(201)["token"].as_str().unwrap().to_owned()
}

fn pay(token: &str, amounts: &[u64]) -> TestRequest {
    let transfers =
        Vec::from_iter(amounts.iter().map(|amount| json!({"to": "m1", "amount": amount})));
    let batch = with_token("POST /v1/transfers/batch", token).insert_header(("Prefer", "wait=120"));
    batch.set_json(json!({"transfers": transfers}))
}

#[test]
fn limits_hold_across_batches_concurrent_calls_and_restarts() {
    on_network(async |network, client| {
        let token =
            &add(&client, json!({"name": "payroll", "max_payment": 30, "max_daily": "100"})).await;
        let over = client.send(pay(token, &[30, 31])).await;
        over.refused("403 limit_exceeded", "at most 30");
        assert_eq!(over.json["index"], 1);
        client.send(pay(token, &[26; 4])).await.refused("403 limit_exceeded", "the 100");
        let keyed = |token| pay(token, &[15]).insert_header(("Idempotency-Key", "first"));
        let first = client.send(keyed(token)).await.expect(201);
        assert_eq!(first["transfers"][0]["token"], "payroll");
        let racing = join_all((0..20).map(|_| client.send(pay(token, &[10])))).await;
        assert_eq!(racing.iter().filter(|answer| answer.status == 201).count(), 8);

        network.stop(0).await;
        network.run(0, Mode::Lazy);
        until("it is back", || network.node(0).ready().is_ok()).await;
        let client = Client::of(network, 0);
        client.send(pay(token, &[6])).await.refused("403 limit_exceeded", "the 5");
        for token in [token, crate::client::TOKEN] {
            assert_eq!(
                client.send(keyed(token)).await.expect(200),
                first,
                "a repeat costs nothing"
            );
        }
        client.send(pay(token, &[5])).await.expect(201);
        network.pay(0, 1, 500).await;
        assert_eq!(client.get("/v1/tokens").await["tokens"][0]["spent_today"], "100");
        let history = client.get("/v1/transfers?limit=3").await;
        assert_eq!(
            [0, 1, 2].map(|at| history["transfers"][at]["token"].clone()),
            ["full", "payroll", "payroll"]
        );
    });
}

#[test]
fn a_named_token_manages_nothing() {
    on_network(async |_, client| {
        let payer = add(&client, json!({"name": "shop"})).await;
        let reader = add(&client, json!({"name": "audit", "read_only": true})).await;
        let document = client.get("/openapi.json").await;
        let mut allowed = Vec::new();
        for (path, methods) in document["paths"].as_object().unwrap() {
            for method in methods.as_object().unwrap().keys() {
                if path == "/v1/session" || (method == "get" && path != "/v1/tokens") {
                    continue;
                }
                let line = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
                client.send(with_token(&line, &reader)).await.refused("403 forbidden", "read-only");
                if client.send(with_token(&line, &payer)).await.status != 403 {
                    allowed.push(path.strip_prefix("/v1/").unwrap());
                }
            }
        }
        assert_eq!(
            allowed,
            ["attestations", "audits", "payouts/preview", "sweep", "transfers", "transfers/batch"]
        );
        client.send(with_token("GET /v1/ledger", &reader)).await.expect(200);
    });
}

#[test]
fn a_revoked_token_ends_with_its_session_and_was_never_on_the_disk() {
    on_network(async |network, client| {
        let token = add(&client, json!({"name": "shop"})).await;
        for (body, problem) in [
            (json!({"name": "SHOP"}), "409 name_taken"),
            (json!({"name": "Full"}), "400 invalid_request"),
            (json!({"name": "=a b"}), "400 invalid_request"),
            (json!({"name": "a", "read_only": true, "max_daily": 1}), "400 invalid_request"),
            (json!({"name": "a", "max_daily": "1,5"}), "400 invalid_amount"),
        ] {
            client.send(post("/v1/tokens", body)).await.refused(problem, "");
        }
        let signed_in = client.send(with_token("POST /v1/session", &token)).await;
        let cookie: Cookie<'_> = signed_in.header("set-cookie").parse().unwrap();
        let guard = signed_in.json["guard"].as_str().unwrap();
        let session = || {
            anonymous("GET /v1/session")
                .cookie(cookie.clone())
                .insert_header(("Qaat-Session", guard))
        };
        assert_eq!(
            client.send(session()).await.expect(200),
            json!({"access": "pay", "name": "shop"})
        );
        client.send(pay(&token, &[1])).await.expect(201);

        client.send(request("DELETE /v1/tokens/shop")).await.expect(200);
        client.send(request("DELETE /v1/tokens/shop")).await.refused("404 not_found", "revoked");
        assert_eq!(client.get("/v1/transfers").await["transfers"][0]["token"], "shop");
        add(&client, json!({"name": "shop"})).await;
        for old in [session(), pay(&token, &[1])] {
            client.send(old).await.refused("401 unauthorized", "");
        }

        network.stop(0).await;
        let files = std::fs::read_dir(network.data_dir(0).join("db")).unwrap();
        let stored: Vec<u8> =
            files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect();
        let holds = |text: &str| stored.windows(text.len()).any(|bytes| bytes == text.as_bytes());
        assert!(holds("shop") && !holds(&token[5..]));
    });
}
