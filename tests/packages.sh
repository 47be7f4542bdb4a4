#!/usr/bin/env bash
# Builds the release packages from a binary, and has each take part in a payment outside the checkout.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
binary=$(realpath "${1:?usage: $0 PATH_TO_QAAT}")
dir=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$dir"' EXIT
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
    grep -q '^ExecStart=/usr/bin/qaat ' deb/usr/lib/systemd/system/qaat.service
    binaries+=(deb/usr/bin/qaat)
done
for qaat in "${binaries[@]}"; do
    notices=$(dirname "$qaat")/../share/doc/qaat/THIRD-PARTY
    grep -q '^curve25519-dalek .*: LICENSE$' "$notices"
    grep -q 'Redistributions in binary form must reproduce' "$notices"
done
# The archive's binary runs three members below, so one devnet is enough.
"${binaries[-1]}" bench --workload latency --payments 1 --base-port $((10000 + RANDOM % 9000)) | grep 'Every payment arrived'

# systemd finds the binary from the archive's unit, linked as `systemctl enable` links it, and
# complains of nothing. It does complain once the binary is gone.
mkdir units "any where"
mv qaat-* "any where/unpacked"
qaat="$dir/any where/unpacked/bin/qaat"
ln -s "$dir/any where/unpacked/qaat.service" units/
complaints() { systemd-analyze verify --man=no "$1" 2>&1 | grep -F qaat.service || true; }
[ -z "$(complaints units/qaat.service | tee /dev/stderr)" ]
[ -z "$(complaints "any where/unpacked/lib/systemd/system/qaat.service" | tee /dev/stderr)" ]
mv "$qaat" away
[[ $(complaints units/qaat.service) == *"$qaat is not executable"* ]]
mv away "$qaat"

# Compose checks its file against the specification, which needs no engine.
mkdir image
tar -C image -xf dist/*.oci.tar
docker-compose --file "$root/packaging/compose.yaml" config >compose.yaml
grep -qFx "    image: $(jq -r '.[0].RepoTags[0]' image/manifest.json)" compose.yaml

# umoci checks the image's digests, and turns it into a root file system and a runtime's settings.
[ "$(id -u)" = 0 ] && rootless=false || rootless=true
umoci unpack --rootless=$rootless --image "image:$("$qaat" --version | cut -d' ' -f2)" bundle
process() { jq -r ".process | $1" bundle/config.json; }
uid=$(process .user.uid) gid=$(process .user.gid) home=$(process .cwd)
mapfile -t variables < <(process '.env[]')
mapfile -t command < <(process '.args[]')
[ "$uid" != 0 ]
grep -qE "(- qaat:|target: )$home(:rw)?$" compose.yaml
[ -s bundle/rootfs/usr/share/doc/libc6/copyright ]
# Without root, the caller stands for the image's user, and the files' owners go untested.
$rootless && as_user=(--map-user "$uid" --map-group "$gid") || as_user=(--setuid "$uid" --setgid "$gid")
contained=(env -i "${variables[@]}" "$(command -v unshare)" "${as_user[@]}" --root bundle/rootfs --wd "$home")
volume=bundle/rootfs$home

# A member in the image founds a network with three from the archive, pays one, and stops cleanly.
port=$((20000 + RANDOM % 9000))
# found NUMBER NAME COMMAND...: makes a founder's files.
found() { "${@:3}" --name "$2" --address "127.0.0.1:$((port + $1))" --http "127.0.0.1:$((port + $1))" --balance 50 >/dev/null; }
found 0 acme "${contained[@]}" qaat init
for n in 1 2 3; do found "$n" "m$n" "$qaat" init --dir "m$n"; done
"$qaat" genesis "$volume/card.json" m?/card.json >/dev/null
for member in "$volume" m?; do install -m644 genesis.json "$member/"; done
for n in 1 2 3; do "$qaat" setup --timeout 120 --config "m$n/qaat.toml" &>"m$n/log" & done
"${contained[@]}" qaat setup --timeout 120 &>log || { cat log; exit 1; }
wait
for n in 1 2 3; do "$qaat" node --config "m$n/qaat.toml" 2>"m$n/log" & done
"${contained[@]}" "${command[@]}" 2>log &
node=$!
curl -fs --retry 120 --retry-delay 1 --retry-all-errors "http://127.0.0.1:$port/readyz" >/dev/null || { cat log; exit 1; }
"${contained[@]}" qaat status >/dev/null
# The image has what it takes to resolve a name. An engine supplies this file.
echo "127.0.0.1 localhost" >bundle/rootfs/etc/hosts
"${contained[@]}" qaat status --url "http://localhost:$port" --token-file token >/dev/null
"${contained[@]}" qaat send m1 12.50 >/dev/null
[ "$("${contained[@]}" qaat balance --json | jq -r .balance)" = 37.50 ]
kill "$node"
wait "$node"
echo "The image's member has paid"
