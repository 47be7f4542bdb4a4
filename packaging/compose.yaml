# One member's node. docs/installing.md has the steps before its first start.
services:
  qaat:
    image: localhost/qaat:0.2.0
    pull_policy: never
    # The node listens where its configuration says, so the API stays on the host's loopback.
    network_mode: host
    volumes:
      - qaat:/var/lib/qaat
      # For automatic backups, with `backup.dir = "/backups"`. User 10001 must own the directory.
      # - /mnt/backups:/backups
    restart: unless-stopped
    init: true
    # A node waits up to 10 seconds for its last writes.
    stop_grace_period: 30s
    # It passes if the node answers. Only `/readyz` says whether payments can commit.
    healthcheck:
      test: [CMD, qaat, status]
      interval: 30s
      start_period: 30s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      # A core dump would hold the keys.
      core: 0
      nofile: 8192

volumes:
  # It holds the money. Compose never deletes an external volume, even on `down --volumes`.
  qaat:
    external: true
