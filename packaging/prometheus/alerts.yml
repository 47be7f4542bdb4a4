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

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="old_data"} == 1
        for: 1m
        labels: { severity: critical, condition: old_data }
        annotations:
          summary: "This node started from an old copy of its data."
          description: "Run only the copy that this member last ran with."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="superseded"} == 1
        for: 1m
        labels: { severity: critical, condition: superseded }
        annotations:
          summary: "This account was recovered on another machine."
          description: "If you did not recover it, a backup has leaked: tell the other operators, recover it back, and run `qaat backup --revoke-older`."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="fault"} == 1
        for: 1m
        labels: { severity: critical, condition: fault }
        annotations:
          summary: "Part of the node has stopped."
          description: "Read the log, check the disk, and restart the node."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="storage"} == 1
        for: 1m
        labels: { severity: critical, condition: storage }
        annotations:
          summary: "The disk is full or failing."
          description: "Free space, or mend the disk. The node then goes on by itself."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="cannot_build"} == 1
        for: 1m
        labels: { severity: critical, condition: cannot_build }
        annotations:
          summary: "An update could not be built."
          description: "The node tries again. If this lasts, read the log and restart it."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="unpurged"} == 1
        for: 1m
        labels: { severity: critical, condition: unpurged }
        annotations:
          summary: "Erased secrets are still on the disk."
          description: "Free as much space as the data directory takes."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="removed"} == 1
        for: 1m
        labels: { severity: critical, condition: removed }
        annotations:
          summary: "This member has been removed."
          description: "Export its history and receipts, and stop the node."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="lost_note"} == 1
        for: 1m
        labels: { severity: critical, condition: lost_note }
        annotations:
          summary: "A payment to this account was lost."
          description: "Settle it with the payer's operator, before a restart clears this."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="counterfeit_note"} == 1
        for: 1m
        labels: { severity: critical, condition: counterfeit_note }
        annotations:
          summary: "A quorum certified money that cannot exist."
          description: "Stop accepting payments, and tell every operator."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="equivocation"} == 1
        for: 1m
        labels: { severity: critical, condition: equivocation }
        annotations:
          summary: "A member signed two conflicting updates."
          description: "Keep the evidence, and ask its operator, who may be running two copies."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="running_elsewhere"} == 1
        for: 1m
        labels: { severity: critical, condition: running_elsewhere }
        annotations:
          summary: "This member runs on another machine."
          description: "If that machine is to go on, stop this node and delete its directory. If not, stop that one, and restart this one."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="recovery_blocked"} == 1
        for: 1m
        labels: { severity: critical, condition: recovery_blocked }
        annotations:
          summary: "The recovery cannot go on."
          description: "Bring back every voter, and recover from the newest backup."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="missing_updates"} == 1
        for: 1m
        labels: { severity: critical, condition: missing_updates }
        annotations:
          summary: "Updates are missing."
          description: "Bring back the members that are away. Failing that, run `qaat resolve --accept-loss`."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="payments_cancelled"} == 1
        for: 1m
        labels: { severity: critical, condition: payments_cancelled }
        annotations:
          summary: "Accepted payments were cancelled."
          description: "Pay again those that are still due, then run `qaat resolve --dismiss`."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="batches_unfinished"} == 1
        for: 1m
        labels: { severity: critical, condition: batches_unfinished }
        annotations:
          summary: "Batches are only partly paid."
          description: "Send each again under its key to finish it."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="voter_recovered"} == 1
        for: 1m
        labels: { severity: critical, condition: voter_recovered }
        annotations:
          summary: "A voter was recovered from a backup."
          description: "Ask its operator over another channel. If they did it, run `qaat resolve --dismiss`. If not, a thief has its vote: demote it with `qaat roster change`."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="removal_proposed"} == 1
        for: 1m
        labels: { severity: critical, condition: removal_proposed }
        annotations:
          summary: "A waiting change would remove this member."
          description: "Pay out the whole balance now, or ask the operators to withdraw the change. What is left at the removal is lost."

      - alert: QaatCannotCommit
        expr: qaat_condition{condition="no_quorum"} == 1
        for: 2m
        labels: { severity: critical, condition: no_quorum }
        annotations:
          summary: "Too few voters can vote."
          description: "Ask their operators to start them on the data that they last ran with. Keep every voter's disk as it is: a recovery needs a quorum too, so no backup can stand in for one now."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="cannot_listen"} == 1
        for: 1m
        labels: { severity: critical, condition: cannot_listen }
        annotations:
          summary: "This node cannot listen at its address."
          description: "Free the port, and the node takes it by itself. If the address is not this machine's, set `network.listen` and restart, or have the operators move it again."

      - alert: QaatCannotCommit
        expr: qaat_condition{condition="recovering"} == 1
        for: 2m
        labels: { severity: critical, condition: recovering }
        annotations:
          summary: "The account is being recovered."
          description: "Wait, and bring back any voter that it waits for."

      - alert: QaatCannotCommit
        expr: qaat_condition{condition="not_ready"} == 1
        for: 2m
        labels: { severity: critical, condition: not_ready }
        annotations:
          summary: "Payments cannot commit yet."
          description: "Wait: this passes within seconds of a start or a change of voters. If it lasts, look at each member's problem in `qaat status`."

      - alert: QaatPaymentStuck
        expr: qaat_condition{condition="payment_stuck"} == 1
        for: 1m
        labels: { severity: critical, condition: payment_stuck }
        annotations:
          summary: "A payment is not committing."
          description: "Mend any other condition first. Failing that, read the log and restart the node. Do not send the payment again under another key."

      - alert: QaatBackupWarning
        expr: qaat_condition{condition="backup_failing"} == 1
        for: 30m
        labels: { severity: critical, condition: backup_failing }
        annotations:
          summary: "Automatic backups fail."
          description: "Mend `backup.dir`, and the node tries again. Until then, run `qaat backup --out FILE`."

      - alert: QaatBackupNotCovering
        expr: qaat_condition{condition="backup_needed"} == 1
        for: 30m
        labels: { severity: critical, condition: backup_needed }
        annotations:
          summary: "A lost disk could lose money."
          description: "Run `qaat backup --out FILE`, and keep the file off this machine."

      - alert: QaatBackupNotCovering
        expr: qaat_condition{condition="backup_unusable"} == 1
        for: 30m
        labels: { severity: critical, condition: backup_unusable }
        annotations:
          summary: "No backup is known to restore this account."
          description: "Keep this node's disk safe until a quorum of other voters is running, with every member upgraded."

      - alert: QaatNeedsOperator
        expr: qaat_condition{condition="revocation_waiting"} == 1
        for: 1m
        labels: { severity: critical, condition: revocation_waiting }
        annotations:
          summary: "Older backups can still spend."
          description: "Keep this node running, mend what the revocation waits for, and recover from no older backup."

      - alert: QaatBackupWarning
        expr: qaat_condition{condition="backup_undeletable"} == 1
        for: 30m
        labels: { severity: warning, condition: backup_undeletable }
        annotations:
          summary: "An old automatic backup cannot be deleted."
          description: "Delete it yourself, or let the node's user do so. New backups are still taken."

      - alert: QaatBackupWarning
        expr: qaat_condition{condition="backup_same_disk"} == 1
        for: 30m
        labels: { severity: warning, condition: backup_same_disk }
        annotations:
          summary: "Automatic backups go to the data's own disk."
          description: "Mount the disk that `backup.dir` should be on, or copy each backup to another."

      - alert: QaatBackupWarning
        expr: qaat_condition{condition="backup_ageing"} == 1
        for: 30m
        labels: { severity: warning, condition: backup_ageing }
        annotations:
          summary: "The last backup is ageing."
          description: "Run `qaat backup --out FILE`, and keep the file off this machine."

      - alert: QaatNoSpareVoter
        expr: qaat_condition{condition="no_spare_voter"} == 1
        for: 5m
        labels: { severity: warning, condition: no_spare_voter }
        annotations:
          summary: "One more failed voter would pause payments."
          description: "Bring the missing voters back before you stop, upgrade or recover any other."

      - alert: QaatVoterAway
        expr: qaat_condition{condition="voter_away"} == 1
        for: 30m
        labels: { severity: warning, condition: voter_away }
        annotations:
          summary: "A voter cannot vote."
          description: "Ask its operator to start it, or to recover it. If it is gone for good, replace it with `qaat roster change`."

      - alert: QaatWarning
        expr: qaat_condition{condition="leaving"} == 1
        for: 1d
        labels: { severity: warning, condition: leaving }
        annotations:
          summary: "This member is leaving."
          description: "Pay out the whole balance before the operators remove it. What is left then is lost."

      - alert: QaatDiskLow
        expr: qaat_condition{condition="disk_low"} == 1
        for: 5m
        labels: { severity: warning, condition: disk_low }
        annotations:
          summary: "The disk is nearly full."
          description: "Free space on the disk of `node.data_dir`."

      - alert: QaatWebhookFailing
        expr: qaat_condition{condition="webhook_failing"} == 1
        for: 15m
        labels: { severity: warning, condition: webhook_failing }
        annotations:
          summary: "A webhook is failing."
          description: "Mend its receiver. The entries wait, and the node tries again."

      - alert: QaatWarning
        expr: qaat_condition{condition="webhook_missed_entries"} == 1
        for: 30m
        labels: { severity: warning, condition: webhook_missed_entries }
        annotations:
          summary: "A webhook has missed entries."
          description: "Give its receiver those entries from a statement or a backup that was taken before the history was dropped. A restart clears this."

      - alert: QaatWarning
        expr: qaat_condition{condition="clock_behind"} == 1
        for: 30m
        labels: { severity: warning, condition: clock_behind }
        annotations:
          summary: "The clock is before the ledger's last entry."
          description: "Set the clock. Until it reaches that entry's time, new entries get that time, and are missing from today's statement."

      - alert: QaatRosterChangeWaiting
        expr: qaat_condition{condition="roster_change_waiting"} == 1
        for: 1d
        labels: { severity: warning, condition: roster_change_waiting }
        annotations:
          summary: "A change to the roster waits."
          description: "`qaat roster` says for whom. Approve it, start the node that it waits for, or withdraw it."

      - alert: QaatWarning
        expr: qaat_condition{condition="rotation_waiting"} == 1
        for: 1d
        labels: { severity: warning, condition: rotation_waiting }
        annotations:
          summary: "A key rotation waits."
          description: "Ask those members' operators to start their nodes. `qaat rotate --force-close` goes on without them, and can lose their payments."
