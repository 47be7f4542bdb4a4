//! References, the ledger, filters, statements and proofs of funds.

use qaat_actors::{Attestation, AttestationError, FollowFrom, Mode, Receipt, RotationPhase};
use serde_json::{Value, json};

use crate::client::{Client, on_network, post, request};
use crate::network::until;

const ALWAYS: &str = "/v1/statement?from=2000-01-01&to=9999-12-31";

fn column<'a>(page: &'a Value, list: &str, field: &str) -> Vec<&'a str> {
    page[list].as_array().unwrap().iter().map(|item| item[field].as_str().unwrap()).collect()
}

async fn refused(client: &Client, uri: &str, problem: &str, cause: &str) {
    client.send(request(&format!("GET {uri}"))).await.refused(problem, cause);
}

/// Member 0 pays 1, 2, 3 and 4 in one batch, and is paid 50.
async fn trade(network: &crate::network::Network, client: &Client) -> Value {
    let order = |(to, amount, memo)| json!({"to": to, "amount": amount, "memo": memo});
    let orders = [("m1", 1, "=1+1"), ("m1", 2, "a,\"b\""), ("m2", 3, ""), ("m1", 4, "")].map(order);
    let batch = post("/v1/transfers/batch", json!({"transfers": orders}));
    let paid = client.send(batch.insert_header(("Idempotency-Key", "march"))).await.expect(201);
    network.pay(3, 0, 50).await;
    network.expect_balance(0, 1040).await;
    network.expect_balance(1, 1007).await;
    paid
}

#[test]
fn either_party_finds_a_payment_by_its_receipt_s_reference() {
    on_network(async |network, payer| {
        let (paid, payee) = (trade(network, &payer).await, Client::of(network, 1));
        for paid in [0, 1, 3].map(|at| &paid["transfers"][at]) {
            let receipt =
                payer.get(&format!("/v1/transfers/{}/receipt", paid["id"].as_str().unwrap())).await;
            let receipt: Receipt = serde_json::from_value(receipt).unwrap();
            let reference = receipt.verify(&network.node(2).network_file()).unwrap().reference;
            let uri = format!("/v1/transfers?reference={reference}");
            assert_eq!(payer.get(&uri).await["transfers"], json!([paid]));
            let received = payee.get(&uri).await["transfers"][0].take();
            for shared in ["reference", "paid_at", "amount"] {
                assert!(
                    received[shared].is_string() && received[shared] == paid[shared],
                    "{shared}"
                );
            }
            assert_eq!((&paid["token"], &received["token"]), (&json!("full"), &Value::Null));
            assert_eq!(Client::of(network, 2).get(&uri).await["transfers"], json!([]));
        }
    });
}

#[test]
fn filters_narrow_the_history_and_a_wrong_one_is_named() {
    on_network(async |network, client| {
        let paid = trade(network, &client).await;
        let time = paid["transfers"][0]["created_at"].as_str().unwrap();
        network.stop(2).await;
        network.stop(3).await;
        let unpaid = post("/v1/transfers", json!({"to": "m1", "amount": 9}));
        let unpaid = client.send(unpaid.insert_header(("Prefer", "wait=0"))).await.expect(202);
        assert_eq!((&unpaid["reference"], &unpaid["paid_at"]), (&Value::Null, &Value::Null));
        for (filter, amounts) in [
            ("member=M1", &["9", "4", "2", "1"][..]),
            ("member=m3", &["50"]),
            ("status=pending", &["9"]),
            ("status=received,committed&member=m2", &["3"]),
            ("status=cancelled", &[]),
            ("idempotency_key=march", &["4", "3", "2", "1"]),
            ("idempotency_key=%22march%22&member=m2", &["3"]),
            ("idempotency_key=april", &[]),
            ("search=m3/1/", &["50"]),
            (&format!("until={time}"), &["4", "3", "2", "1"]),
            (&format!("since={}&direction=in", &time[..10]), &["50"]),
            ("until=2001-01-01", &[]),
        ] {
            let page = client.get(&format!("/v1/transfers?{filter}")).await;
            assert_eq!(column(&page, "transfers", "amount"), amounts, "{filter}");
        }
        let file = client.send(request("GET /v1/transfers?format=csv&member=m1")).await.text;
        assert_eq!(
            Vec::from_iter(file.lines().map(|row| row.split(',').nth(5).unwrap())),
            ["amount", "-9", "-4", "-2", "-1"]
        );
        for (uri, cause) in [
            ("/v1/transfers?since=yesterday", "`since`"),
            ("/v1/transfers?status=done", "\"done\""),
            ("/v1/transfers?reference=1042", "acme/7"),
            ("/v1/transfers?format=csv&limit=1", "`limit`"),
            ("/v1/transfers?from=2026-01-01", "`from`"),
            ("/v1/ledger?curser=1", "`curser`"),
            ("/v1/ledger?limit=0", "`limit`"),
            ("/v1/statement?from=2026-01-01", "`to`"),
            ("/v1/statement?from=2026-01-01&to=2026-02-30", "`to`"),
            (&format!("{ALWAYS}&timezone=UTC"), "`timezone`"),
            (&format!("{ALWAYS}&format=pdf"), "camt053"),
        ] {
            refused(&client, uri, "400 invalid_request", cause).await;
        }

        // What is reserved is still in the books, and shows as waiting.
        assert_eq!(client.get(ALWAYS).await["closing_balance"], "1040");
        let metrics = client.send(request("GET /metrics")).await.text;
        assert!(
            metrics.contains("qaat_commit_latency_seconds_bucket{le=\"+Inf\"} 4\n"),
            "{metrics}"
        );
        let age = metrics
            .lines()
            .find_map(|line| line.strip_prefix("qaat_oldest_pending_payment_age_seconds "));
        assert!(age.unwrap().parse::<f64>().unwrap() > 0.0);
    });
}

#[test]
fn a_cursor_outlives_a_restart_and_fits_no_other_ledger() {
    on_network(async |network, client| {
        let empty = client.get("/v1/ledger?cursor=").await;
        trade(network, &client).await;
        let after = |page: &Value| {
            format!("/v1/ledger?limit=3&cursor={}", page["cursor"].as_str().unwrap())
        };
        let first = client.get(&after(&empty)).await;
        assert_eq!(column(&first, "entries", "balance_after"), ["999", "997", "994"]);
        network.stop(0).await;
        network.run(0, Mode::Lazy);
        let client = Client::of(network, 0);
        let second = client.get(&after(&first)).await;
        assert_eq!(column(&second, "entries", "balance_after"), ["990", "1040"]);
        assert_eq!(
            client.get(&after(&second)).await,
            json!({"entries": [], "cursor": second["cursor"]})
        );
        refused(&Client::of(network, 1), &after(&first), "400 invalid_request", "another account")
            .await;
        // A slip of the hand, and a later release's cursor.
        for start in ["cursor=11", "cursor=20"] {
            let damaged = after(&first).replace("cursor=10", start);
            refused(&client, &damaged, "400 invalid_request", "`cursor`").await;
        }
    });
}

#[test]
fn a_statement_keeps_its_balances_while_it_is_paged() {
    on_network(async |network, client| {
        trade(network, &client).await;
        let first = client.get(&format!("{ALWAYS}&limit=3")).await;
        assert_eq!(column(&first, "notices", "kind"), ["before_opening", "period_open"]);
        network.pay(0, 1, 7).await;
        let second = client
            .get(&format!("{ALWAYS}&cursor={}", first["next_cursor"].as_str().unwrap()))
            .await;
        assert_eq!(column(&second, "entries", "amount"), ["4", "50"]);
        let ends = |page: &Value| {
            json!([page["opening_balance"], page["closing_balance"], page["next_cursor"]])
        };
        assert_eq!(ends(&second), json!(["1000", "1040", null]));
        let later = client.get("/v1/statement?from=2999-01-01&to=2999-01-01").await;
        assert_eq!(ends(&later), json!(["1033", "1033", null]));
        let earlier =
            client.get("/v1/statement?from=2001-01-01&to=2001-01-31&time_zone=Asia/Tokyo").await;
        assert_eq!(
            (ends(&earlier), column(&earlier, "notices", "kind")),
            (json!(["0", "0", null]), vec!["before_opening"])
        );

        let file = client.send(request(&format!("GET {ALWAYS}&format=csv"))).await;
        assert_eq!(file.header("qaat-notices"), "before_opening, period_open");
        for row in
            [",out,m1,-1,X,'=1+1,", ",out,m1,-2,X,\"a,\"\"b\"\"\",", ",1040,m3/1/0/p,in,m3,50,X,,"]
        {
            assert!(file.text.contains(row), "{row} in {}", file.text);
        }
    });
}

#[test]
fn camt_053_names_a_chosen_currency_and_tells_its_statements_apart() {
    on_network(async |network, client| {
        let file = async |options: &str| {
            let uri = format!("GET {ALWAYS}&format=camt053&time_zone=Asia/Calcutta{options}");
            client.send(request(&uri)).await
        };
        let id = |text: &str| text.split_once("<Stmt><Id>").unwrap().1[..32].to_owned();
        let paid = trade(network, &client).await;
        let (unfit, fit) = (file("").await, file("&currency=jpy").await);
        assert!(unfit.header("qaat-notices").ends_with("unfit_currency"));
        assert!(unfit.text.contains("stands for no currency") && !fit.text.contains("XXX"));
        assert_eq!(fit.header("qaat-notices"), "before_opening, period_open");
        assert_eq!(client.get(ALWAYS).await["currency_notice"]["kind"], "unfit_currency");
        for part in [
            &format!(
                r#"<NtryRef>{}</NtryRef><Amt Ccy="JPY">1<"#,
                column(&paid, "transfers", "id")[0]
            ),
            "<FrDtTm>2000-01-01T00:00:00.000+05:30<",
            "<Ustrd>=1+1</Ustrd></RmtInf></TxDtls>",
            "<AddtlTxInf>m3/1/0/p<",
        ] {
            assert!(fit.text.contains(part), "{part} in {}", fit.text);
        }

        assert_eq!(id(&file("").await.text), id(&unfit.text));
        assert_ne!(id(&fit.text), id(&unfit.text));
        network.pay(0, 1, 0).await;
        assert_ne!(id(&file("").await.text), id(&unfit.text), "with the same balances");
        for options in ["format=camt053&currency=EURO", "format=csv&currency=EUR"] {
            refused(&client, &format!("{ALWAYS}&{options}"), "400 invalid_request", "currency")
                .await;
        }
    });
}

#[test]
fn history_is_not_dropped_from_under_a_follower() {
    on_network(async |network, client| {
        let (node, start) = (network.node(0), client.get("/v1/ledger").await["cursor"].take());
        let mut follower = node.follow("shop", "The shop", FollowFrom::Now).await.unwrap();
        network.pay(0, 1, 7).await;
        node.rotate().await.unwrap();
        until("the epoch closes", || {
            let rotation = node.status().rotation;
            rotation.epoch == 1 && rotation.phase == RotationPhase::Settled
        })
        .await;
        client
            .send(request("DELETE /v1/history"))
            .await
            .refused("409 rotation_conflict", "The shop");
        follower.peek().await.unwrap();
        follower.acknowledge().await;
        network.pay(0, 1, 8).await;
        drop(follower);
        client.send(request("DELETE /v1/history")).await.expect(200);

        refused(
            &client,
            &format!("/v1/ledger?cursor={}", start.as_str().unwrap()),
            "410 history_dropped",
            "up to",
        )
        .await;
        refused(
            &client,
            "/v1/statement?from=2001-01-01&to=2001-01-01",
            "410 history_dropped",
            "up to",
        )
        .await;
        let rest = client.get(ALWAYS).await;
        assert_eq!(
            (&rest["opening_balance"], column(&rest, "notices", "kind")[0]),
            (&json!("993"), "history_dropped")
        );
    });
}

#[test]
fn funds_are_proved_only_as_far_as_they_are_certified() {
    on_network(async |network, client| {
        trade(network, &client).await;
        let attest = |amount: u64| {
            post("/v1/attestations", json!({"at_least": amount, "challenge": "audit"}))
        };
        client.send(attest(991)).await.refused("422 insufficient_funds", "990");
        let file = client.send(attest(990)).await.expect(200);
        let verify = |file: Value| {
            serde_json::from_value::<Attestation>(file)
                .unwrap()
                .verify(&network.node(1).network_file())
        };
        let funds = verify(file.clone()).unwrap();
        assert_eq!((&*funds.member, funds.at_least.units(), funds.sequence_number), ("m0", 990, 1));

        let other = Client::of(network, 2).send(attest(990)).await.expect(200);
        for (field, value, error) in [
            ("/at_least", json!("991"), AttestationError::NotProved),
            ("/challenge", json!("audit 2"), AttestationError::NotProved),
            ("/proof", other["proof"].clone(), AttestationError::NotProved),
            ("/proof", json!([]), AttestationError::NotProved),
            ("/member", other["member"].clone(), AttestationError::WrongName),
            ("/certificate/header/sequence_number", json!(2), AttestationError::NotCertified),
        ] {
            let mut altered = file.clone();
            *altered.pointer_mut(field).unwrap() = value;
            assert_eq!(verify(altered), Err(error), "{field}");
        }
    });
}
