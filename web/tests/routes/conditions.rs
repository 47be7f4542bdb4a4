//! The status, the metrics and the Prometheus rules tell an operator the same.

use std::collections::BTreeSet;

use qaat_actors::ConditionKind::{self, *};
use qaat_actors::{BackupOptions, BackupSchedule, Mode, Severity};
use serde_json::Value;

use crate::client::{Client, on_network, request};
use crate::network::{Network, until};

const RULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging/prometheus/alerts.yml");
const GENERATED: &str = "      # One rule for each condition of the status. `BLESS=1 cargo test` writes the rest of this file.\n";

/// The alert's name, which operators route by, and how long the condition must last.
fn alert(kind: ConditionKind) -> (&'static str, &'static str) {
    match kind {
        NoQuorum | NotReady | Recovering => ("QaatCannotCommit", "2m"),
        PaymentStuck => ("QaatPaymentStuck", "1m"),
        BackupNeeded | BackupUnusable => ("QaatBackupNotCovering", "30m"),
        BackupAgeing | BackupFailing | BackupUndeletable | BackupSameDisk => {
            ("QaatBackupWarning", "30m")
        }
        NoSpareVoter => ("QaatNoSpareVoter", "5m"),
        VoterAway => ("QaatVoterAway", "30m"),
        DiskLow => ("QaatDiskLow", "5m"),
        WebhookFailing => ("QaatWebhookFailing", "15m"),
        RosterChangeWaiting => ("QaatRosterChangeWaiting", "1d"),
        RotationWaiting | Leaving => ("QaatWarning", "1d"),
        _ if kind.severity() == Severity::Critical => ("QaatNeedsOperator", "1m"),
        _ => ("QaatWarning", "30m"),
    }
}

fn rule(&kind: &ConditionKind) -> String {
    let (alert, lasting) = alert(kind);
    let (name, severity) = (kind.name(), kind.severity().name());
    let [summary, remedy] = [&format!("{}.", kind.title()), kind.remedy()].map(Value::from);
    format!(
        r#"
      - alert: {alert}
        expr: qaat_condition{{condition="{name}"}} == 1
        for: {lasting}
        labels: {{ severity: {severity}, condition: {name} }}
        annotations:
          summary: {summary}
          description: {remedy}
"#
    )
}

#[test]
fn every_condition_has_a_rule_with_its_severity_and_remedy() {
    let shipped = std::fs::read_to_string(RULES).unwrap();
    let (by_hand, _) = shipped.split_once(GENERATED).unwrap();
    let rules: String = ConditionKind::ALL.iter().map(rule).collect();
    let expected = format!("{by_hand}{GENERATED}{rules}");
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(RULES, &expected).unwrap();
    } else {
        assert!(shipped == expected, "alerts.yml is out of date; run this test with BLESS=1");
    }
}

/// Waits until `m0` has just these conditions, and returns its status once every view agrees.
async fn expect(network: &Network, client: &Client, kinds: &[ConditionKind]) -> Value {
    // The machine that runs the test may be short of disk.
    let expected: BTreeSet<_> = kinds.iter().map(|kind| kind.name()).collect();
    let is_ours = |name: &&str| *name != DiskLow.name();
    until(&format!("the conditions are {expected:?}"), || {
        let conditions = network.node(0).status().conditions;
        conditions.iter().map(|it| it.kind.name()).filter(is_ours).collect::<BTreeSet<_>>()
            == expected
    })
    .await;

    let metrics = client.send(request("GET /metrics")).await.text;
    let raised = metrics
        .lines()
        .filter_map(|line| line.strip_prefix("qaat_condition{condition=\"")?.strip_suffix("\"} 1"));
    assert_eq!(raised.filter(is_ours).collect::<BTreeSet<_>>(), expected);

    let status = client.get("/v1/status").await;
    let conditions = status["conditions"].as_array().unwrap();
    let listed = conditions.iter().map(|it| it["kind"].as_str().unwrap());
    assert_eq!(listed.filter(is_ours).collect::<BTreeSet<_>>(), expected);
    let critical = || conditions.iter().filter(|it| it["severity"] == "critical");
    assert!(status["ready"] == true || critical().next().is_some());
    for alert in status["alerts"].as_array().unwrap() {
        assert!(critical().any(|it| it["detail"] == alert["detail"]), "{alert}");
    }
    status
}

#[test]
fn without_a_quorum_the_survivors_alert_and_promise_no_recovery() {
    on_network(async |network, client| {
        expect(network, &client, &[BackupNeeded]).await;
        let directory = tempfile::tempdir().unwrap();
        let file = directory.path().join("backup");
        network.node(0).back_up(&file, BackupOptions::default()).await.unwrap();
        assert_eq!(expect(network, &client, &[]).await["recovery"]["warning"], Value::Null);

        network.stop(3).await;
        let status = expect(network, &client, &[NoSpareVoter, VoterAway]).await;
        assert!(status["recovery"]["warning"].as_str().unwrap().contains("would wait for m3"));

        network.stop(2).await;
        let status = expect(network, &client, &[NoQuorum, BackupUnusable]).await;
        assert!(status["alerts"][0]["detail"].as_str().unwrap().ends_with("m2, m3"));
        assert_eq!(status["recovery"]["covered"], false);

        [2, 3].into_iter().for_each(|member| network.run(member, Mode::Lazy));
        expect(network, &client, &[]).await;
    });
}

#[test]
fn failing_automatic_backups_raise_an_alert_while_the_last_one_still_covers() {
    on_network(async |network, client| {
        let directory = tempfile::tempdir().unwrap();
        let file = directory.path().join("backup");
        network.node(0).back_up(&file, BackupOptions::default()).await.unwrap();
        actix::spawn(network.node(0).clone().keep_backups(BackupSchedule::new(file.join("below"))));
        let status = expect(network, &client, &[BackupFailing]).await;
        assert_eq!(status["alerts"][0]["kind"], "backup");
    });
}
