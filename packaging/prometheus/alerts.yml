# Alert rules for qaat nodes that are scraped as the job `qaat`.
groups:
  - name: qaat
    rules:
      - alert: QaatNodeDown
        expr: up{job="qaat"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "Prometheus cannot read the node." }

      - alert: QaatCannotCommit
        expr: qaat_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "Payments cannot commit. /readyz gives the cause." }

      - alert: QaatNeedsOperator
        expr: qaat_alerts > 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The node has an alert. `qaat status` shows it." }

      - alert: QaatPaymentStuck
        expr: qaat_oldest_pending_payment_age_seconds > 120
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "A payment has waited over two minutes for its commit." }

      - alert: QaatCommitsSlow
        expr: histogram_quantile(0.99, rate(qaat_commit_latency_seconds_bucket[5m])) > 5
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over one payment in a hundred takes five seconds to commit." }

      - alert: QaatNoSpareVoter
        expr: qaat_reachable_voters == qaat_quorum and on (job, instance) count by (job, instance) (qaat_member_voting == 0) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "One more failed voter would pause payments." }

      - alert: QaatVoterAway
        expr: qaat_member_voting == 0
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.member }} cannot vote." }

      - alert: QaatBackupNotCovering
        expr: qaat_backup_covered == 0
        for: 30m
        labels: { severity: critical }
        annotations: { summary: "A lost disk could lose money. `qaat status` says what to do." }

      - alert: QaatBackupWarning
        expr: qaat_backup_warning == 1 and qaat_backup_covered == 1
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "The last backup is ageing, or automatic ones fail." }

      - alert: QaatDiskLow
        expr: qaat_free_disk_bytes < 2 * 1024 * 1024 * 1024
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Less than 2 GiB is free on the data's disk." }

      - alert: QaatWebhookFailing
        expr: qaat_failing_webhooks > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "A webhook takes no entries. `qaat status` gives the cause." }

      - alert: QaatRosterChangeWaiting
        expr: qaat_pending_changes > 0
        for: 1d
        labels: { severity: warning }
        annotations: { summary: "A change to the roster waits. `qaat roster` says for whom." }
