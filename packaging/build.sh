#!/usr/bin/env bash
# Builds a release archive, an OCI image and, on Debian and its relatives, a .deb.
#
# Usage: packaging/build.sh [OUTPUT_DIRECTORY]     (default: dist/)
# QAAT_BIN names a built binary, and skips the build. It needs cargo and python3 either way.
set -euo pipefail
source "$(dirname "$0")/../examples/common.sh"
out=${1:-$root/dist}
version=$("$qaat" --version | cut -d' ' -f2)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
umask 022
mkdir -p "$out"

# The same tree serves all: the archive unpacks as a prefix, and the others have it as /usr.
name=qaat-$version-$(uname -m)-$(uname -s | tr '[:upper:]' '[:lower:]')
prefix=$stage/$name
docs=$prefix/share/doc/qaat
install -Ds "$qaat" "$prefix/bin/qaat"
install -Dm644 -t "$docs" "$root"/{README.md,NOTICE,LICENSE-MIT,LICENSE-APACHE}
"$root/packaging/notices.py" >"$docs/THIRD-PARTY"
install -Dm644 -t "$prefix/share/qaat/prometheus" "$root/packaging/prometheus/alerts.yml"
install -Dm644 -t "$prefix/share/qaat" "$root/packaging/compose.yaml"
install -Dm644 -t "$docs/docs" "$root"/docs/*
for licence in /usr/share/common-licenses/{LGPL-3,GPL-3}; do
    [ ! -e "$licence" ] || install -m644 "$licence" "$docs/"
done
"$qaat" completions bash | install -Dm644 /dev/stdin "$prefix/share/bash-completion/completions/qaat"
"$qaat" completions zsh | install -Dm644 /dev/stdin "$prefix/share/zsh/vendor-completions/_qaat"
"$qaat" completions fish | install -Dm644 /dev/stdin "$prefix/share/fish/vendor_completions.d/qaat.fish"

"$root/packaging/image.py" "$prefix" "$version" "$out/$name.oci.tar"
echo "$out/$name.oci.tar"

# The archive's unit finds the binary from %Y, the directory that the unit really is in. It lies at
# the top because systemd binds no path that has `..` in it.
units=lib/systemd/system
sed -e 's|^ExecStart=/usr/|ExecStart=%Y/|' \
    -e 's|^ProtectHome=yes$|# Homes and /tmp stay hidden, but for the binary if it is there.\nProtectHome=tmpfs\nBindReadOnlyPaths=%Y/bin|' \
    "$root/packaging/qaat.service" >"$prefix/qaat.service"
mkdir -p "$prefix/$units"
ln -s ../../../qaat.service "$prefix/$units/"
tar -C "$stage" --owner=0 --group=0 -czf "$out/$name.tar.gz" "$name"
echo "$out/$name.tar.gz"

command -v dpkg-shlibdeps >/dev/null || exit 0
package=$stage/package
mkdir -p "$package/DEBIAN" "$stage/debian"
mv "$prefix" "$package/usr"
rm "$package/usr"/{.,"$units"}/qaat.service
install -m644 "$root/packaging/qaat.service" "$package/usr/$units/"
touch "$stage/debian/control"
libraries=$(cd "$stage" && dpkg-shlibdeps -O "$package/usr/bin/qaat" 2>/dev/null | sed 's/^shlibs:Depends=//')
architecture=$(dpkg --print-architecture)
cat >"$package/DEBIAN/control" <<CONTROL
Package: qaat
Version: $version
Architecture: $architecture
Maintainer: The qaat authors
Section: net
Priority: optional
Depends: $libraries, passwd
Description: private payment network with no leader and no consensus
 One node of a network in which a few organisations pay each other, and the
 other members learn neither the receiver nor the amount.
CONTROL
install -t "$package/DEBIAN" "$root"/packaging/debian/{postinst,prerm,postrm}
install -m644 "$root/NOTICE" "$package/usr/share/doc/qaat/copyright"
dpkg-deb --root-owner-group -Zgzip -z6 --build "$package" "$out/qaat_${version}_$architecture.deb" >/dev/null
echo "$out/qaat_${version}_$architecture.deb"
