# Alert rules for qaat nodes that are scraped as the job `qaat`.
groups:
  - name: qaat
    rules:
      - alert: QaatNodeDown
        expr: up{job="qaat"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot read the node."
          description: "Check that the node runs, and that the token is still valid."

      - alert: QaatCommitsSlow
        expr: histogram_quantile(0.99, rate(qaat_commit_latency_seconds_bucket[5m])) > 5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over one payment in a hundred takes five seconds to commit."
          description: "The dashboard's recent updates show whether proofs or votes take the time."

      # One rule for each condition of the status. `BLESS=1 cargo test` writes the rest of this file.
