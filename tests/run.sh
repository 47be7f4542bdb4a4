#!/usr/bin/env bash
# Installs what is missing, and runs every test.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/prerequisites.sh
if command -v apt-get >/dev/null; then
    install_packages bsdutils iproute2 nftables util-linux mount openssl jq systemd umoci docker-compose
    if [ ! -x /usr/sbin/nginx ]; then
        install_packages nginx-light
        # The package starts a public web server. The tests run their own, on loopback.
        if [ -d /run/systemd/system ]; then
            [ "$(id -u)" = 0 ] && as_root=env || as_root=sudo
            $as_root systemctl disable --now nginx
        fi
    fi
fi
step() { printf '\n== %s (%d s in)\n' "$1" "$SECONDS"; }
built=${CARGO_TARGET_DIR:-target}/debug

step "The mutants' code"
python3 tests/mutants/run.py --check

step "Import circles"
tests/imports.py actors net payouts protocol storage web

# One set of features for all, so that everything is compiled once.
step "Building"
cargo_test=(cargo test --locked --workspace --exclude qaat-benches --features libp2p-tests)
"${cargo_test[@]}" --no-run

step "The host examples"
for example in tutorial host shared_endpoint libp2p_host; do "$built/examples/$example"; done

step "The dashboard, in a browser"
tests/browser/run.sh "$built/qaat"

step "The API, against its OpenAPI document"
tests/openapi/run.sh "$built/qaat"

step "Statements, webhooks and metrics, with other projects' tools"
tests/books/run.sh "$built/qaat"

step "The release packages"
tests/packages.sh "$built/qaat"

step "The Rust tests"
"${cargo_test[@]}" --no-fail-fast
step "All passed"
