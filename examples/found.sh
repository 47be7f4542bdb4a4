#!/usr/bin/env bash
# Founds a network as four separate operators would: each has its own directory and processes, and
# only the cards and the genesis pass between them. Then one pays another, and the nodes stop.
#
# DIR keeps the files in a new directory, BASE_PORT moves the eight ports, QAAT_BIN skips the build.
set -euo pipefail
source "$(dirname "$0")/common.sh"
make_workspace
port=${BASE_PORT:-7500}
members=(acme bolt cargo delta)

echo "== Each member makes its keys and its card. Only acme's opening balance is public."
for i in "${!members[@]}"; do
    opening=(--balance-between 0 10000)
    [ "$i" != 0 ] || opening=(--balance 5000)
    "$qaat" init --dir "$dir/${members[i]}" --name "${members[i]}" "${opening[@]}" \
        --http "127.0.0.1:$((port + i))" --address "127.0.0.1:$((port + 4 + i))" >/dev/null
done

echo "== Anyone joins the cards, and everyone gets the genesis."
"$qaat" genesis "$dir"/*/card.json --asset EUR --out "$dir/genesis.json"

echo "== All run the ceremony together."
founders=()
for i in "${!members[@]}"; do
    home=$dir/${members[i]}
    cp "$dir/genesis.json" "$home/"
    QAAT_OPENING_BALANCE=$((5000 + 1000 * i)) "$qaat" setup --config "$home/qaat.toml" --timeout 300 \
        2> >(sed "s/^/${members[i]}: /") >/dev/null &
    founders+=($!)
done
for founder in "${founders[@]}"; do wait "$founder"; done

echo "== Each starts its node, and acme pays bolt."
for member in "${members[@]}"; do
    "$qaat" node --config "$dir/$member/qaat.toml" 2>"$dir/$member/node.log" &
done
balance() { "$qaat" balance --config "$dir/$1/qaat.toml"; }
for _ in $(seq 300); do { balance acme && balance bolt; } >/dev/null 2>&1 && break; sleep 0.1; done
"$qaat" send bolt 250.75 --memo "First payment" --config "$dir/acme/qaat.toml"
for _ in $(seq 300); do [[ $(balance bolt) == *6250.75* ]] && break; sleep 0.1; done
balance bolt
