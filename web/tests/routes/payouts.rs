//! Previewing a payout list.

use serde_json::{Value, json};

use crate::client::{Client, on_network, post, with_token};

const MAY: &str = "to;amount;memo\nm1;5;Rent May\nm2;7;Hosting\nm3;9;Power";

async fn preview(client: &Client, options: &str, file: &str) -> Value {
    client.send(post(&format!("/v1/payouts/preview?{options}"), file)).await.expect(200)
}

fn states(preview: &Value) -> String {
    let rows = preview["rows"].as_array().unwrap().iter();
    Vec::from_iter(rows.map(|row| row["state"].as_str().unwrap())).join(" ")
}

async fn pay_batch(client: &Client, preview: &Value, batch: usize) {
    let order = |at: &Value| {
        let row = &preview["rows"][at.as_u64().unwrap() as usize];
        json!({"to": row["to"], "amount": row["amount"], "memo": row["memo"]})
    };
    let batch = &preview["batches"][batch];
    let transfers = Vec::from_iter(batch["rows"].as_array().unwrap().iter().map(order));
    let key = ("Idempotency-Key", batch["idempotency_key"].as_str().unwrap());
    client
        .send(post("/v1/transfers/batch", json!({"transfers": transfers})).insert_header(key))
        .await
        .expect(201);
}

#[test]
fn a_list_is_paid_once_and_rows_that_recur_wait_for_a_word() {
    on_network(async |network, client| {
        let may = preview(&client, "", MAY).await;
        assert_eq!((&*states(&may), &may["due_total"]), ("due due due", &json!("21")));
        network.expect_balance(0, 1000).await;
        pay_batch(&client, &may, 0).await;
        let again = preview(&client, "", &MAY.replace(';', ",")).await;
        assert_eq!((&*states(&again), &again["batches"]), ("paid paid paid", &json!([])));

        let june = &MAY.replace("May", "June");
        let doubted = preview(&client, "", june).await;
        assert_eq!((&*states(&doubted), &doubted["batches"]), ("due doubt doubt", &json!([])));
        assert!(doubted["obstacle"].as_str().unwrap().ends_with("3-4"));
        let settled = preview(&client, "paid=4&unpaid=3-3", june).await;
        assert_eq!(states(&settled), "due due paid");
        pay_batch(&client, &settled, 0).await;
        network.expect_balance(0, 1000 - 21 - 12).await;

        pay_batch(&client, &preview(&client, "key=July", june).await, 0).await;
        assert_eq!(states(&preview(&client, "key=July", june).await), "paid paid paid");
        let other = preview(&client, "key=July", MAY).await;
        assert!(other["obstacle"].as_str().unwrap().contains("had this name"));
    });
}

#[test]
fn a_named_run_goes_on_only_if_nothing_else_has_paid_its_rest() {
    on_network(async |_, client| {
        let rows: String = (0..1002).map(|number| format!("m1,0,Invoice {number}\n")).collect();
        let file = &format!("to,amount,memo\n{rows}");
        pay_batch(&client, &preview(&client, "key=May", file).await, 0).await;
        assert_eq!(
            preview(&client, "key=May", file).await["batches"][0]["rows"],
            json!([1000, 1001])
        );
        let by_hand = json!({"to": "m1", "amount": 0, "memo": "Invoice 1001"});
        client.send(post("/v1/transfers", by_hand)).await.expect(201);
        assert!(
            preview(&client, "key=May", file).await["obstacle"]
                .as_str()
                .unwrap()
                .ends_with("another: 1003")
        );
    });
}

#[test]
fn what_would_stop_a_list_half_way_stops_it_first() {
    on_network(async |_, client| {
        let unreadable = client.send(post("/v1/payouts/preview", "to,amount\nm9,1")).await;
        unreadable.refused("422 invalid_list", "m9");
        let token = crate::tokens::add(
            &client,
            json!({"name": "clerk", "max_payment": 10, "max_daily": 15}),
        )
        .await;
        for (token, rows, cause) in [
            (&*token, "m1,11", "one payment: 2"),
            (&token, "m1,8\nm2,8", "leaves 15"),
            (crate::client::TOKEN, "m1,1001", "the balance is 1000"),
        ] {
            let request = with_token("POST /v1/payouts/preview", token)
                .set_payload(format!("to,amount\n{rows}"));
            let preview = client.send(request).await.expect(200);
            assert!(preview["obstacle"].as_str().unwrap().ends_with(cause), "{preview}");
            assert_eq!(preview["batches"], json!([]));
        }
    });
}
