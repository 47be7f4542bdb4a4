#!/usr/bin/env bash
# Builds 0.1.0 from its commit, and loads it and this source in turn, ROUNDS times.
# FIRST_RELEASE and QAAT_BIN name binaries that are built already.
set -euo pipefail
source "$(dirname "$0")/../examples/common.sh"

first=${FIRST_RELEASE:-}
if [ -z "$first" ]; then
    source "$root/scripts/prerequisites.sh"
    checkout=$root/target/first-release
    mkdir -p "$checkout"
    git -C "$root" archive fb8f422 | tar -x -C "$checkout"
    (cd "$checkout" && cargo build --release --locked --target-dir target)
    first=$checkout/target/release/qaat
fi

# Version 0.1.0 has no such workload, so this source's client drives both.
spend_scattered() (
    directory=$(mktemp -d)
    "$1" devnet --dir "$directory" --base-port 7600 >/dev/null 2>&1 &
    trap 'kill $!; wait; rm -r "$directory"' EXIT
    for port in 7600 7601 7602 7603; do
        curl -sf -o /dev/null --retry 60 --retry-delay 1 --retry-all-errors "http://127.0.0.1:$port/readyz"
    done
    "$qaat" bench --devnet "$directory" --workload scattered
)

for _ in $(seq "${ROUNDS:-3}"); do
    for binary in "$first" "$qaat"; do
        echo "== $binary"
        "$binary" bench --workload latency,concurrent,batch --seconds 8 2>/dev/null | grep -v '\.$'
        spend_scattered "$binary" 2>/dev/null | grep -i scattered
    done
done
