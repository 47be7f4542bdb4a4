//! What an operator does: watch, sweep and rotate.

use qaat_actors::RotationPhase;
use serde_json::json;

use crate::client::{Client, on_network, post, request};
use crate::network::until;

/// The metrics that do not follow the clock, the heartbeats or a member's own name.
async fn steady_metrics(client: &Client) -> Vec<String> {
    let moving = ["seconds", "bytes", "frames", "votes_total"];
    let text = client.send(request("GET /metrics")).await.text;
    let steady = text.lines().filter(|line| !moving.iter().any(|word| line.contains(word)));
    steady.map(String::from).collect()
}

#[test]
fn only_the_balance_shows_who_was_paid_until_a_sweep() {
    on_network(async |network, client| {
        let [receiver, bystander] = [1, 2].map(|member| Client::of(network, member));
        let body = json!({"to": "m1", "amount": "777", "memo": "Secret"});
        client.send(post("/v1/transfers", body)).await.expect(201);
        network.expect_balance(1, 1777).await;
        until("the bystander has read the update and sees every voter", || {
            let statuses = [1, 2].map(|member| network.node(member).status());
            statuses.iter().all(|status| {
                let sender = &status.members[0];
                (status.reachable_voters, sender.sequence_number, sender.lag) == (4, 1, 0)
            })
        })
        .await;

        assert_eq!(steady_metrics(&receiver).await, steady_metrics(&bystander).await);
        let sender = steady_metrics(&client).await.join("\n");
        assert!(sender.contains("\nqaat_payments_sent_total 1\n"), "{sender}");
        assert!(["777", "223", "Secret"].iter().all(|text| !sender.contains(text)), "{sender}");

        let mut balance = json!({"balance": "1777", "reserved": "0", "unredeemed": "777",
            "asset": "X", "decimals": 0, "notes_held": 1});
        assert_eq!(receiver.get("/v1/balance").await, balance);
        receiver.send(request("POST /v1/sweep")).await.expect(202);
        until("the note is redeemed", || network.node(1).balance().notes_held == 0).await;
        (balance["unredeemed"], balance["notes_held"]) = (json!("0"), json!(0));
        assert_eq!(receiver.get("/v1/balance").await, balance);
    });
}

#[test]
fn a_forced_close_needs_each_silent_member_named() {
    on_network(async |network, client| {
        let close = |names| post("/v1/rotate/close", json!({"accept_loss_from": names}));
        let drop_history = || client.send(request("DELETE /v1/history"));
        let rotation = |network: &crate::network::Network| network.node(0).status().rotation;
        client.send(close(["m3"])).await.refused("409 rotation_conflict", "");
        drop_history().await.refused("409 rotation_conflict", "");

        network.pay(0, 1, 1).await;
        network.stop(3).await;
        assert_eq!(client.send(post("/v1/rotate", "")).await.expect(200)["epoch"], 1);
        until("only m3 is silent", || rotation(network).waiting_for == ["m3".into()]).await;
        client.send(post("/v1/rotate", "")).await.refused("409 rotation_conflict", "");
        for unconfirmed in [post("/v1/rotate/close", ""), close(["m2"])] {
            client.send(unconfirmed).await.refused("409 confirmation_required", "from m3");
        }
        assert_eq!(client.get("/v1/status").await["rotation"]["phase"], "closing");

        client.send(close(["M3"])).await.expect(202);
        until("the epoch is closed", || rotation(network).phase == RotationPhase::Settled).await;
        drop_history().await.expect(200);
        assert_eq!(client.get("/v1/transfers").await["transfers"], json!([]));
    });
}
