# shellcheck shell=bash
# Sourced by the launchers. Sets `root` to the checkout and `qaat` to the binary, which it builds
# unless QAAT_BIN names one.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
qaat=${QAAT_BIN:-}
if [ -z "$qaat" ]; then
    source "$root/scripts/prerequisites.sh"
    cargo build --release --locked --manifest-path "$root/Cargo.toml"
    qaat=${CARGO_TARGET_DIR:-$root/target}/release/qaat
fi

# Sets `dir` to DIR, or to a directory that goes at the end. The nodes that were started end then too.
make_workspace() {
    dir=${DIR:-$(mktemp -d)}
    trap 'kill $(jobs -p) 2>/dev/null || true; wait; [ -n "${DIR:-}" ] || rm -rf "$dir"' EXIT
}
