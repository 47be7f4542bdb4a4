//! `qaat pay`, against real nodes.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Client, Devnet, OPENING, Process, run, until};
use crate::terminal::at_terminal;

fn pay(net: &Devnet, contents: impl AsRef<[u8]>, arguments: &[&str]) -> Command {
    let list = net.directory.path().join("list");
    fs::write(&list, contents).unwrap();
    net.nodes[0].command(&[&["pay", list.to_str().unwrap()], arguments].concat())
}

fn pair() -> Devnet {
    let mut net = Devnet::found(2, &[]);
    net.start_all();
    net
}

/// Oldest first.
fn memos(net: &Devnet) -> Vec<Value> {
    net.api(0).history("out").into_iter().rev().map(|mut paid| paid["memo"].take()).collect()
}

#[test]
fn a_list_that_is_interrupted_and_saved_anew_is_paid_once() {
    let mut net = Devnet::start();
    let list = net.directory.path().join("list.csv");
    let pay = |net: &Devnet, arguments: &[&str]| {
        net.nodes[0].command(&[&["pay", list.to_str().unwrap()], arguments].concat())
    };
    // Identical rows are meant. After the first batch, the balance covers the rest and not the whole.
    let rows = "node-1,0.30,Café\n".repeat(2500);
    fs::write(&list, format!("to,amount,memo\n{rows}node-2,\"1,250\",\nnode-9,1,\n")).unwrap();
    run(pay(&net, &[])).expect_error(2, "row 2503: no member");
    fs::write(&list, format!("to,amount,memo\n{rows}node-2,251,\n")).unwrap();
    run(pay(&net, &[])).expect_error(5, "nothing was paid");
    fs::write(&list, format!("to,amount,memo\n{rows}")).unwrap();
    assert_eq!(run(pay(&net, &["--dry-run"])).expect(0).lines().count(), 2500);
    assert_eq!(net.api(0).balance(), OPENING);

    net.nodes[2..].iter_mut().for_each(|node| node.stop());
    let interrupted = Process::spawn(pay(&net, &[]), &net.directory.path().join("pay.log"));
    until("the first batch is accepted", || net.api(0).balance() < OPENING);
    drop(interrupted);
    net.start_all();
    let saved_anew =
        format!("\u{feff}May\r\nAMOUNT;To;Memo\r\n{}", " 0,3 ;Node-1;Café\r\n".repeat(2500));
    fs::write(&list, saved_anew.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    assert!(run(pay(&net, &[])).expect(0).starts_with("Made 1500 payments, 450.00 QAT"));
    assert!(run(pay(&net, &[])).expect(0).starts_with("Made 0 payments"));
    net.expect_balances(&[OPENING - 75_000, OPENING + 75_000, OPENING, OPENING]);
    assert_eq!(
        run(net.nodes[1].command(&["history", "--csv"])).expect(0).matches(",Café\n").count(),
        2500
    );

    fs::write(&list, "to,amount\nnode-2,1\n").unwrap();
    ["may", "june", "june"]
        .iter()
        .for_each(|name| drop(run(pay(&net, &["--key", name])).expect(0)));
    fs::write(&list, "to,amount\nnode-2,5\n").unwrap();
    run(pay(&net, &["--key", "june"])).expect_error(5, "other rows");
    assert!(run(pay(&net, &["--key", "june", "--dry-run"])).stderr.contains("stops if not"));
    run(pay(&net, &["--key", ""])).expect_error(2, "--key");
    assert_eq!(net.api(0).balance(), OPENING - 75_200);
}

#[test]
fn each_row_is_paid_once_and_a_doubt_pays_nothing() {
    let net = pair();
    let month = |rows: &str, arguments: &[&str]| {
        run(pay(&net, format!("To,Amount,Reference\n{rows}"), arguments))
    };
    month("node-1,5.00,Rent May\nnode-1,7.00,0001042", &[]).expect(0);
    let added = month("node-1,5,Rent May\nnode-1,7,1042\nnode-1,1,Extra", &["--json"]);
    assert!(
        added.stderr.contains("Made 1 payments, 1.00 QAT in all. An earlier run made 2 (rows 2-3)")
    );
    let shown: Value = serde_json::from_str(&added.expect(0)).unwrap();
    assert_eq!(shown["transfers"], Value::from_iter(net.api(0).history("out").into_iter().rev()));

    let june = "node-1,5,Rent June\nnode-1,1,Extra";
    month(june, &[]).expect_error(5, "row 3: 1.00 to node-1, \"Extra\"; the same was paid at");
    month(june, &["--dry-run"]).expect_error(5, "--unpaid");
    let read_token = net.nodes[0].home().join("read-token");
    month(june, &["--dry-run", "--token-file", read_token.to_str().unwrap()])
        .expect_error(0, "read-only");
    assert_eq!(net.api(0).balance(), OPENING - 1300);
    month(june, &["--unpaid", "3"]).expect(0);
    assert!(month(june, &["--unpaid", "3"]).expect(0).starts_with("Made 0 payments"));
    assert_eq!(memos(&net), ["Rent May", "0001042", "Extra", "Rent June", "Extra"]);
}

#[test]
fn a_workbook_is_paid_with_a_progress_bar_and_is_the_same_list_as_its_csv() {
    let net = pair();
    let workbook =
        fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/payouts.xlsx"));
    let shown = at_terminal(&pay(&net, workbook.unwrap(), &[]), "").expect(0);
    assert!(
        shown.contains("] 0 of 2 paid") && shown.contains("Made 2 payments, 120.80 QAT"),
        "{shown}"
    );
    assert_eq!(memos(&net), ["Café", "2026-05-01"]);
    let csv = "to,amount,memo\nnode-1,120.5,Café\nnode-1,0.3,2026-05-01\n";
    assert!(run(pay(&net, csv, &[])).expect(0).starts_with("Made 0 payments"));
}

/// The requests are those that 0.1.0 sends for these files.
#[test]
fn the_first_releases_runs_are_recognised() {
    let net = pair();
    let released = |key: &str, transfers: Vec<Value>| {
        let answer = net.api(0).try_post(
            "/v1/transfers/batch",
            &json!({"transfers": transfers}),
            Some(key),
            170,
        );
        assert_eq!(answer.unwrap().0, 201);
    };
    released(
        "pay-list-11b34f79248a775d160810d2c1842ef426c54a071f16e293ee999c26fb21de12-0",
        vec![Client::order(1, 1); 1000],
    );
    let long = format!("to,amount\n{}", "node-1,0.01\n".repeat(1001));
    assert!(run(pay(&net, &long, &[])).expect(0).starts_with("Made 1 payments"));

    released(
        "pay-name-4ffdcaaef15e2c600fe5bdc11ff2c97b426971e4116527416f44df2322b86495-0",
        vec![Client::order(1, 500)],
    );
    let may = "To,Amount,Reference\nnode-1,5,Rent May";
    assert!(run(pay(&net, may, &["--key", "2026-05"])).expect(0).starts_with("Made 0 payments"));
    run(pay(&net, may, &[])).expect_error(5, "paid before: 2");
    assert_eq!(net.api(0).balance(), OPENING - 1501);
}

#[test]
fn a_named_run_does_not_resume_over_rows_that_another_has_paid() {
    let net = pair();
    let first = format!("to,amount\n{}", "node-1,0.01\n".repeat(1000));
    let longer = format!("{first}node-1,2\n");
    run(pay(&net, &first, &["--key", "may"])).expect(0);
    run(pay(&net, &longer, &["--paid", "2-1001"])).expect(0);
    run(pay(&net, &longer, &["--key", "may"])).expect_error(5, "paid by another: 1002");
    assert_eq!(net.api(0).balance(), OPENING - 1200);
}

#[test]
fn a_list_that_a_lost_disk_cut_in_two_is_finished_even_after_a_dismissal() {
    let mut net = Devnet::start();
    let backup = net.nodes[0].first_backup.clone().unwrap();
    for (options, query) in [(&[][..], ""), (&["--key", "may"], "key=may")] {
        // Each beat pays 256 rows.
        net.nodes[0].kill();
        net.nodes[0].set("QAAT_PRIVACY__MODE", "cover");
        net.nodes[0].set("QAAT_PRIVACY__COVER_INTERVAL_MS", 1500);
        net.start_all();
        let rows: String = (0..1000).map(|row| format!("node-1,0.01,{query} {row}\n")).collect();
        let (list, before) = (format!("to,amount,memo\n{rows}"), net.api(0).balance());
        let paying = Process::spawn(pay(&net, &list, options), &net.directory.path().join("log"));
        until("some are paid", || net.api(1).balance() > 2 * OPENING - before);
        net.nodes[0].lose_disk();
        drop(paying);
        net.nodes[0].set("QAAT_PRIVACY__MODE", "lazy");
        net.recover(0, &backup);
        run(net.nodes[0].command(&["resolve", "--dismiss"])).expect(0);

        let unpaid = 1000 - (before - net.api(0).balance());
        assert!((1..1000).contains(&unpaid), "{unpaid}");
        let preview = ureq::post(format!("{}/v1/payouts/preview?{query}", net.api(0).url))
            .header("Authorization", format!("Bearer {}", net.api(0).token));
        let preview = preview.config().proxy(None).build().send(&list).unwrap();
        let preview: Value = serde_json::from_reader(preview.into_body().into_reader()).unwrap();
        assert_eq!(preview["due_total"], Client::order(1, unpaid)["amount"]);
        assert_eq!(preview["batches"][0]["rows"], Value::from_iter(0..1000));
        let dry_run = run(pay(&net, &list, &[options, &["--dry-run"]].concat()));
        assert!(dry_run.stderr.contains(&format!("Would make {unpaid} ")), "{}", dry_run.stderr);
        for made in [unpaid, 0] {
            let said = run(pay(&net, &list, options)).expect(0);
            assert!(said.starts_with(&format!("Made {made} payments")), "{said}");
        }
        net.expect_balances(&[before - 1000, 2 * OPENING - before + 1000, OPENING, OPENING]);
    }
}
