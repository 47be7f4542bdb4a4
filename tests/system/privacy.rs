//! What real nodes leave in their logs, metrics and files.

use serde_json::json;

use crate::support::{Devnet, Node, OPENING, files_in, until};

#[test]
fn no_log_metric_or_bystander_s_file_holds_a_payment() {
    let mut net = Devnet::found(4, &[]);
    net.nodes.iter_mut().for_each(|node| node.set("QAAT_LOG__LEVEL", "trace"));
    net.start_all();
    let (memo, cents) = ("zq-private-memo", 73_519u64);
    net.api(0).post(
        "/v1/transfers",
        &json!({"to": "node-1", "amount": "735.19", "memo": memo}),
        170,
        201,
    );
    net.api(0).post(
        "/v1/transfers",
        &json!({"to": "zq-nobody", "amount": "735.19", "memo": memo}),
        0,
        422,
    );
    net.expect_balances(&[OPENING - cents, OPENING + cents, OPENING, OPENING]);
    until("the log has the payment", || net.nodes[0].log().contains("committed an update"));

    for node in &net.nodes {
        // Times and measurements are digits too, so only whole words count.
        let text = node.log() + &node.api.try_get("/metrics").unwrap().1;
        let words: Vec<_> = text.split(|c: char| !c.is_alphanumeric() && c != '.').collect();
        assert!(
            ["735.19", "73519", "264.81", "1735.19", "zq", &node.api.token]
                .iter()
                .all(|secret| !words.contains(secret)),
            "{text}"
        );
        // The receiver is named exactly as often as a member that was not paid.
        let [paid, unpaid] = ["node-1", "node-2"].map(|name| text.matches(name).count());
        assert!(paid == unpaid || ["node-1", "node-2"].contains(&node.name.as_str()), "{text}");
    }

    // Killed, so that its log still has the parcel that it has since deleted.
    net.nodes.iter_mut().for_each(Node::kill);
    let holds = |node: &Node, secret: &[u8]| {
        files_in(&node.data_dir).iter().any(|file| {
            std::fs::read(file).unwrap().windows(secret.len()).any(|bytes| bytes == secret)
        })
    };
    assert!(holds(&net.nodes[1], memo.as_bytes()));
    assert!(!holds(&net.nodes[3], memo.as_bytes()) && !holds(&net.nodes[3], &cents.to_le_bytes()));
}
