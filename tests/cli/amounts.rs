//! Amounts that a person could misread.

use tempfile::TempDir;

use crate::support::{Devnet, OPENING, qaat, run};
use crate::terminal::{at_terminal, unheard};

#[test]
fn an_opening_balance_is_echoed_plainly_and_an_ambiguous_one_is_asked_about() {
    let directory = TempDir::new().unwrap();
    let path = |name: &str| directory.path().join(name).display().to_string();
    let init = |name: &str, port: u16, balance: &[&str]| {
        let (address, home) = (format!("127.0.0.1:{port}"), path(name));
        qaat(&[&["init", "--name", name, "--address", &address, "--dir", &home], balance].concat())
    };
    let five = ["--balance", "5.000"];
    assert!(at_terminal(&init("a", 1, &five), "no\n").expect(2).contains("write 5000 or 5"));
    assert!(!directory.path().join("a").exists());
    assert!(at_terminal(&init("a", 1, &five), "yes\n").expect(0).contains("a opens with 5."));
    let script = run(init("b", 2, &["--balance-between", "0", "10.000"]));
    assert!(script.stderr.contains("10.000 is read as 10, and not as 10000"));
    assert!(script.expect(0).contains("b opens with 0.000 to 10."));
    assert!(!at_terminal(&init("c", 3, &["--balance", "5000.00"]), "").expect(0).contains("yes"));
    run(unheard(init("d", 4, &five))).expect_error(0, "d opens with 5.");

    let genesis = |out: &str| {
        qaat(&[
            "genesis",
            &path("a/card.json"),
            &path("b/card.json"),
            "--asset",
            "EUR",
            "--out",
            &path(out),
        ])
    };
    at_terminal(&genesis("one.json"), "no\n").expect(2);
    let shown = run(genesis("one.json")).expect(0);
    assert!(
        shown.contains("opens with 5.00 EUR") && shown.contains("0.00 to 10.00 EUR"),
        "{shown}"
    );
    run(unheard(genesis("two.json"))).expect_error(0, "Network ");
}

#[test]
fn send_asks_before_an_ambiguous_amount() {
    let mut net = Devnet::found(2, &[]);
    net.start_all();
    let send = net.nodes[0].command(&["send", "NODE-1", "1.000"]);
    at_terminal(&send, "\n").expect(2);
    assert_eq!(net.api(0).balance(), OPENING);
    assert!(at_terminal(&send, "yes\n").expect(0).contains("Paid 1.00 QAT to node-1"));
}
