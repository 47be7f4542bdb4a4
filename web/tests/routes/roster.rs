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

async fn applicant(client: &Client, name: &str, address: Option<&str>) -> JoinRequest {
    let invite = serde_json::from_value(client.get("/v1/roster/invite").await).unwrap();
    let directory = tempfile::tempdir().unwrap();
    qaat_actors::join(&invite, &Keys::generate(), (name, address), directory.path()).unwrap()
}

#[test]
fn a_change_that_cannot_be_made_is_refused_with_its_cause() {
    on_network(async |_, client| {
        let shop = applicant(&client, "shop", None).await;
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

#[test]
fn a_stuck_promotion_is_called_off_by_either_id_and_a_late_operator_is_not_refused() {
    on_network(async |network, client| {
        let operators = [0, 1, 2, 3].map(|member| Client::of(network, member));
        let shop = applicant(&client, "shop", Some("shop:1")).await;
        let edits = json!({"add": [shop], "promote": ["shop"]});
        let mut whole = Value::Null;
        for operator in &operators[..3] {
            whole = operator.send(post(CHANGES, &edits)).await.json["id"].take();
        }
        for operator in &operators {
            until(operator, |it| it["number"] == 1 && it["changes"][0]["automatic"] == true).await;
        }
        let part = client.get("/v1/roster").await["changes"][0]["id"].take();
        let approval = |id: &Value| format!("{CHANGES}/{}/approval", id.as_str().unwrap());
        let withdraw = |id| request(&format!("DELETE {}", approval(id)));

        client.send(withdraw(&whole)).await.expect(200);
        until(&operators[3], |it| it["changes"][0]["withdrawn_by"] == json!(["m0"])).await;
        until(&client, |it| it["changes"][0]["withdrawn_by"] == json!(["m0"])).await;
        client.send(post(&approval(&part), "")).await.expect(202);
        until(&operators[3], |it| it["changes"][0]["withdrawn_by"] == json!([])).await;

        for operator in &operators[1..] {
            operator.send(withdraw(&part)).await.expect(200);
        }
        until(&client, |it| it["number"] == 2 && it["changes"] == json!([])).await;
        assert_eq!(client.get("/v1/roster").await["members"][4]["voter"], false);
        for id in [&whole, &part] {
            client.send(withdraw(id)).await.expect(200);
        }
    });
}

#[test]
fn a_member_is_warned_before_its_balance_is_burnt_and_told_afterwards() {
    on_network(async |network, client| {
        let others = [1, 2, 3].map(|member| Client::of(network, member));
        let agree = async |edits: Value| {
            for other in &others {
                assert!(other.send(post(CHANGES, &edits)).await.status < 300);
            }
        };
        let has = async |kind: &str| {
            let status = client.get("/v1/status").await;
            status["conditions"].as_array().unwrap().iter().any(|it| it["kind"] == kind)
        };
        agree(json!({"leave": ["m0"]})).await;
        for node in others.iter().chain([&client]) {
            until(node, |roster| roster["members"][0]["leaving"] == true).await;
        }
        assert!(has("leaving").await && !has("removal_proposed").await);

        let removal = post(CHANGES, json!({"remove": ["m0"]}));
        client.send(removal).await.refused("409 confirmation_required", "the 1000 X that it holds");
        let forced = json!({"remove": ["m0"], "force": true});
        let elsewhere = others[0].send(post(CHANGES, &forced)).await.expect(202);
        assert!(!elsewhere["risks"].to_string().contains("1000"));
        until(&client, |roster| roster["changes"] != json!([])).await;
        assert!(has("removal_proposed").await);
        assert_eq!(client.get("/v1/balance").await.get("stranded"), None);

        agree(forced).await;
        until(&client, |roster| roster["members"][0]["name"] == "m1").await;
        assert_eq!(client.get("/v1/balance").await["stranded"], true);
        assert!(has("removed").await && !has("backup_needed").await);
    });
}
