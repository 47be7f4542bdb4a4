# shellcheck shell=bash
# Sourced by the launchers and the tests: installs what the build needs and is missing, and points
# the build at the system's RocksDB, which saves about half an hour of compiling.

# Installs the Debian packages, of those named, that are not installed.
install_packages() {
    local package missing=() as_root=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    echo "Installing with apt-get: ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

if ! command -v cargo >/dev/null; then
    echo "qaat is built with Rust 1.89 or later, and there is no cargo on the PATH. See https://rustup.rs" >&2
    exit 1
fi

if command -v apt-get >/dev/null; then
    install_packages build-essential m4 libclang-dev librocksdb-dev curl
    command -v python3 >/dev/null || install_packages python3
else
    echo "There is no apt-get here. The build needs a C and a C++ compiler, make, m4 and libclang." >&2
fi

if [ -z "${ROCKSDB_LIB_DIR:-}" ]; then
    for directory in "/usr/lib/$(uname -m)-linux-gnu" /usr/lib64 /usr/lib /usr/local/lib /opt/homebrew/lib; do
        if [ -e "$directory/librocksdb.so" ] || [ -e "$directory/librocksdb.dylib" ]; then
            export ROCKSDB_LIB_DIR=$directory
            break
        fi
    done
fi
if [ -z "${ROCKSDB_LIB_DIR:-}" ]; then
    echo "No system RocksDB: compiling the bundled one, which is slow." >&2
    # Cargo applies .cargo/config.toml only inside the checkout, and only if this is not set.
    [[ ${CXXFLAGS:-} == *cstdint* ]] || export CXXFLAGS="-include cstdint${CXXFLAGS:+ $CXXFLAGS}"
fi
