#!/usr/bin/env bash
# Builds the release packages from a binary, and has each run a devnet outside the checkout.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
binary=$(realpath "${1:?usage: $0 PATH_TO_QAAT}")
dir=$(mktemp -d)
trap 'rm -rf "$dir"' EXIT
cd "$dir"
QAAT_BIN=$binary "$root/packaging/build.sh" dist

# Prints what a maintainer script asks of systemd, with a recorder in the place of `systemctl`.
asked_of_systemd() {
    mkdir -p systemd
    sed -e "s|/run/systemd/system|$dir/systemd|" "control/$1" >script
    PATH=$dir/recorder:$PATH sh script "$2" | paste -sd,
}
mkdir recorder
printf '#!/bin/sh\necho "$*"\n' | install /dev/stdin recorder/systemctl

tar -xzf dist/*.tar.gz
binaries=(qaat-*/bin/qaat)
for package in dist/*.deb; do
    [ -e "$package" ] || continue
    dpkg-deb --field "$package" Depends | grep -q libc6
    dpkg-deb --extract "$package" deb
    dpkg-deb --control "$package" control
    [ "$(asked_of_systemd prerm remove)" = "stop qaat.service,disable qaat.service" ]
    [ "$(asked_of_systemd prerm upgrade)" = "" ]
    [ "$(asked_of_systemd postrm remove)" = daemon-reload ]
    binaries+=(deb/usr/bin/qaat)
done
for qaat in "${binaries[@]}"; do
    notices=$(dirname "$qaat")/../share/doc/qaat/THIRD-PARTY
    grep -q '^curve25519-dalek .*: LICENSE$' "$notices"
    grep -q 'Redistributions in binary form must reproduce' "$notices"
    "$qaat" bench --workload latency --payments 1 --base-port $((10000 + RANDOM % 9000)) | grep 'Every payment arrived'
done
