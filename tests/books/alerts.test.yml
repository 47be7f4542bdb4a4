# Each alert fires for the node `ill`, and none for `well`, or for `restarted`, whose trouble has just begun.
rule_files: [../../packaging/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="qaat", instance="well"}', values: "1x1500" }
      - { series: 'up{job="qaat", instance="ill"}', values: "0x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="well", le="1"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="ill", le="1"}', values: "0x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="well", le="10"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="ill", le="10"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="well", le="+Inf"}', values: "0+9x1500" }
      - { series: 'qaat_commit_latency_seconds_bucket{job="qaat", instance="ill", le="+Inf"}', values: "0+9x1500" }
      - { series: 'qaat_condition{job="qaat", instance="well", condition="no_quorum"}', values: "0x1500" }
      - { series: 'qaat_condition{job="qaat", instance="restarted", condition="no_quorum"}', values: "0x1449 1x50" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="no_quorum"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="storage"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="payment_stuck"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="no_spare_voter"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="voter_away"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="backup_needed"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="backup_failing"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="disk_low"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="webhook_failing"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="roster_change_waiting"}', values: "1x1500" }
      - { series: 'qaat_condition{job="qaat", instance="ill", condition="rotation_waiting"}', values: "1x1500" }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 1450m
        exp_samples:
          - { labels: '{alertname="QaatNodeDown", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatCommitsSlow", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatCannotCommit", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatNeedsOperator", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatPaymentStuck", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatNoSpareVoter", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatVoterAway", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatBackupNotCovering", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatBackupWarning", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatDiskLow", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatWebhookFailing", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatRosterChangeWaiting", instance="ill"}', value: 1 }
          - { labels: '{alertname="QaatWarning", instance="ill"}', value: 1 }
