//! Changing the roster.

use actix_web::rt;
use qaat_actors::JoinRequest;
use qaat_protocol::keys::Keys;
use serde_json::{Value, json};

use crate::client::{Client, on_network, post, request};

const CHANGES: &str = "/v1/roster/changes";

async fn until(client: &Client, is_so: impl Fn(Value) -> bool) {
    while !is_so(client.get("/v1/roster").await) {
        rt::time::sleep(std::time::Duration::from_millis(10)).await;
    }
}

async fn applicant(client: &Client, name: &str) -> JoinRequest {
    let invite = serde_json::from_value(client.get("/v1/roster/invite").await).unwrap();
    let directory = tempfile::tempdir().unwrap();
    qaat_actors::join(&invite, &Keys::generate(), (name, None), directory.path()).unwrap()
}

#[test]
fn a_change_that_cannot_be_made_is_refused_with_its_cause() {
    on_network(async |_, client| {
        let shop = applicant(&client, "shop").await;
        let mut altered = json!(shop);
        altered["name"] = "chop".into();
        let nowhere = json!([{"name": "m1", "address": "nowhere"}]);
        for (edits, refusal, cause) in [
            (json!({}), "422 invalid_change", "1 to 64 edits"),
            (json!({"leave": vec!["m1"; 65]}), "422 invalid_change", "1 to 64 edits"),
            (json!({"leave": ["nobody"]}), "422 unknown_member", "nobody"),
            (json!({"promote": ["m1"]}), "422 invalid_change", "votes already"),
            (json!({"move": nowhere}), "422 invalid_change", "HOST:PORT"),
            (json!({"add": [shop], "promote": ["shop"]}), "422 invalid_change", "no address"),
            (json!({"add": [altered]}), "422 invalid_change", "altered"),
            (json!({"add": [{}]}), "400 invalid_request", "missing field"),
            (json!({"demote": ["m1"]}), "409 confirmation_required", "tolerate 0"),
        ] {
            client.send(post(CHANGES, edits)).await.refused(refusal, cause);
        }
        assert_eq!(client.get("/v1/roster").await["changes"], json!([]));
    });
}

#[test]
fn a_quorum_makes_a_change_and_a_late_operator_is_told_so() {
    on_network(async |network, client| {
        let edits = json!({"leave": ["M3"]});
        let change = client.send(post(CHANGES, &edits)).await.expect(202);
        assert_eq!(change["waiting_for"], json!(["m1", "m2", "m3"]));
        let id = change["id"].as_str().unwrap();
        let approval = format!("{CHANGES}/{}/approval", id[..6].to_uppercase());
        let withdraw = || request(&format!("DELETE {approval}"));
        let others = [1, 2, 3].map(|member| Client::of(network, member));
        for other in &others {
            until(other, |roster| roster["changes"][0]["id"] == id).await;
        }
        others[0].send(withdraw()).await.refused("409 roster_conflict", "not approved");
        let short = request(&format!("GET {CHANGES}/{}", &id[..3]));
        client.send(short).await.refused("400 invalid_request", "more digits");

        others[0].send(post(&approval, "")).await.expect(202);
        client.send(withdraw()).await.expect(200);
        until(&others[1], |roster| roster["changes"][0]["approved_by"] == json!(["m1"])).await;
        let after = others[1].send(post(&approval, "")).await.expect(202);
        assert_eq!(after["stage"], "approving", "a withdrawn approval does not count");

        assert!(client.send(post(CHANGES, &edits)).await.status < 300);
        for node in [&client, &others[2]] {
            until(node, |roster| roster["members"][3]["leaving"] == true).await;
        }
        assert_eq!(others[2].send(post(&approval, "")).await.expect(200)["stage"], "chosen");
        let batch = json!({"transfers": [{"to": "m1", "amount": 1}, {"to": "m3", "amount": 1}]});
        let refused = client.send(post("/v1/transfers/batch", batch)).await;
        refused.refused("422 member_departed", "transfers[1]");
    });
}
