#!/usr/bin/env bash
# Checks statements, webhooks and metrics with other projects' tools, on a devnet of its own.
set -euo pipefail

[ $# -ge 1 ] && [ -x "$1" ] || { echo "usage: $0 PATH_TO_QAAT [TEST…]" >&2; exit 2; }
BINARY=$(realpath "$1")
here=$(realpath "$(dirname "$0")")
target=$(realpath -m "$here/../../target")

# Debian's promtool comes with a server, which installing would start. So it is only unpacked.
PATH=$PATH:$target/prometheus/usr/bin
if ! command -v promtool >/dev/null; then
    command -v apt-get >/dev/null || { echo "install promtool first" >&2; exit 1; }
    echo "Unpacking with apt-get, into target/prometheus: promtool"
    [ "$(id -u)" -eq 0 ] && as_root=env || as_root=sudo
    $as_root apt-get -qq update
    apt-cache show promtool 2>/dev/null | grep -q '^Filename' && package=promtool || package=prometheus
    mkdir -p "$target/prometheus"
    (cd "$target/prometheus" && apt-get -qq download "$package" && dpkg-deb -x ./*.deb . && rm ./*.deb)
fi
source "$here/../venv.sh"
make_venv "$target/books-venv" "$here/requirements.txt" --no-deps

promtool check rules "$here/../../packaging/prometheus/alerts.yml"
promtool test rules "$here/alerts.test.yml"
export BINARY
exec "$target/books-venv/bin/python" -B "$here/test_books.py" -v "${@:2}"
