#!/usr/bin/env bash
# Checks a running node against its own OpenAPI document with schemathesis, on a devnet of its own.
set -euo pipefail

[ $# -eq 1 ] && [ -x "$1" ] || { echo "usage: $0 PATH_TO_QAAT" >&2; exit 2; }
qaat=$(realpath "$1")
here=$(realpath "$(dirname "$0")")
venv=$(realpath -m "$here/../../target/openapi-venv")

source "$here/../venv.sh"
make_venv "$venv" "$here/requirements.txt"

dir=$(mktemp -d)
devnet=
finish() {
    [ -z "$devnet" ] || { kill "$devnet" && wait "$devnet"; } || true
    rm -rf "$dir"
}
trap finish EXIT
cd "$dir"

flags=(--dir net --base-port $((10000 + RANDOM % 9000)) --balance 1000000000)
"$qaat" devnet --init-only "${flags[@]}"
"$qaat" devnet "${flags[@]}" >devnet.log 2>&1 &
devnet=$!
field() { python3 -c 'import json, sys; d = json.load(sys.stdin); print(d.get("nodes", [d])[0][sys.argv[1]])' "$1"; }
url=$(field url <net/devnet.json)
API_TOKEN=$(field token <net/devnet.json)
for _ in {1..300}; do
    status=$("$qaat" status --json --config "$(field config <net/devnet.json)" 2>&1) && break
    sleep 0.2
done
NETWORK_ID=$(field network_id <<<"$status")
export API_TOKEN NETWORK_ID

"$venv/bin/schemathesis" --config-file "$here/schemathesis.toml" \
    run "$url/openapi.json" || { tail -n 20 devnet.log; exit 1; }
