#!/usr/bin/env bash
# Builds 0.1.0 from its commit, and upgrades a network of it to this source under load.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/prerequisites.sh

if [ -z "${FIRST_RELEASE:-}" ]; then
    source=$PWD/target/first-release
    mkdir -p "$source"
    git archive fb8f422 | tar -x -C "$source"
    (cd "$source" && cargo build --locked --bin qaat --target-dir "$source/target")
    export FIRST_RELEASE=$source/target/debug/qaat
fi
cargo test --locked --workspace --exclude qaat-benches --features libp2p-tests \
    --test system rolling_upgrade -- --ignored --nocapture
