# shellcheck shell=bash
# Sourced by the tests that need Python packages.

# Makes the environment $1 hold the requirements in the file $2. Further arguments go to pip.
make_venv() {
    local venv=$1 requirements=$2 as_root=env
    if ! python3 -c 'import ensurepip' 2>/dev/null; then
        echo "Installing with apt-get: python3-venv"
        [ "$(id -u)" -eq 0 ] || as_root=sudo
        $as_root sh -c 'apt-get -qq update && apt-get -qq install -y python3-venv'
    fi
    if ! cmp -s "$requirements" "$venv/requirements.txt"; then
        echo "Installing with pip, into $venv: $requirements"
        python3 -m venv --clear "$venv"
        "$venv/bin/pip" install -q --disable-pip-version-check --no-compile "${@:3}" -r "$requirements"
        cp "$requirements" "$venv/requirements.txt"
    fi
}
