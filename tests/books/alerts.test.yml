# Each rule fires for the node `ill`, or for `ageing`, and none for `well` or for `pair`, a network of two.
rule_files: [../../packaging/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="qaat", instance="well"}', values: "1x1500" }
      - { series: 'up{job="qaat", instance="ill"}', values: "0x1500" }
      - { series: 'qaat_ready{job="qaat", instance="well"}', values: "1x1500" }
      - { series: 'qaat_ready{job="qaat", instance="ill"}', values: "0x1500" }
      - { series: 'qaat_alerts{job="qaat", instance="well"}', values: "0x1500" }
      - { series: 'qaat_alerts{job="qaat", instance="ill"}', values: "1x1500" }
      - { series: 'qaat_oldest_pending_payment_age_seconds{job="qaat", instance="well"}', values: "3x1500" }
      - { series: 'qaat_oldest_pending_payment_age_seconds{job="qaat", instance="ill"}', values: "500x1500" }
      - { series: 'qaat_reachable_voters{job="qaat", instance="well"}', values: "4x1500" }
      - { series: 'qaat_reachable_voters{job="qaat", instance="ill"}', values: "3x1500" }
      - { series: 'qaat_quorum{job="qaat", instance="well"}', values: "3x1500" }
      - { series: 'qaat_quorum{job="qaat", instance="ill"}', values: "3x1500" }
      - { series: 'qaat_member_voting{job="qaat", instance="well", member="bolt"}', values: "1x1500" }
      - { series: 'qaat_member_voting{job="qaat", instance="ill", member="bolt"}', values: "0x1500" }
      - { series: 'qaat_backup_covered{job="qaat", instance="well"}', values: "1x1500" }
      - { series: 'qaat_backup_covered{job="qaat", instance="ill"}', values: "0x1500" }
      - { series: 'qaat_backup_warning{job="qaat", instance="well"}', values: "0x1500" }
      - { series: 'qaat_backup_warning{job="qaat", instance="ill"}', values: "1x1500" }
      - { series: 'qaat_free_disk_bytes{job="qaat", instance="well"}', values: "9e9x1500" }
      - { series: 'qaat_free_disk_bytes{job="qaat", instance="ill"}', values: "1e9x1500" }
      - { series: 'qaat_failing_webhooks{job="qaat", instance="well"}', values: "0x1500" }
      - { series: 'qaat_failing_webhooks{job="qaat", instance="ill"}', values: "1x1500" }
      - { series: 'qaat_pending_changes{job="qaat", instance="well"}', values: "0x1500" }
      - { series: 'qaat_pending_changes{job="qaat", instance="ill"}', values: "1x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="well", le="1"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="ill", le="1"}', values: "0x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="well", le="10"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="ill", le="10"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="well", le="+Inf"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="ill", le="+Inf"}', values: "0+9x1500" }
      - { series: 'qaat_backup_covered{job="qaat", instance="ageing"}', values: "1x1500" }
      - { series: 'qaat_backup_warning{job="qaat", instance="ageing"}', values: "1x1500" }
      - { series: 'qaat_reachable_voters{job="qaat", instance="pair"}', values: "2x1500" }
      - { series: 'qaat_quorum{job="qaat", instance="pair"}', values: "2x1500" }
      - { series: 'qaat_member_voting{job="qaat", instance="pair", member="bolt"}', values: "1x1500" }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 1450m
        exp_samples:
          - { labels: '{alertname="QaatNodeDown", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatCannotCommit", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatNeedsOperator", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatPaymentStuck", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatCommitsSlow", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatNoSpareVoter", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatVoterAway", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatBackupNotCovering", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatBackupWarning", instance="ageing"}', value: 1 }
          - { labels: '{alertname="QaatDiskLow", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatWebhookFailing", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatRosterChangeWaiting", instance="ill"}', value: 1 }
