#!/usr/bin/env bash
# Money in and out of a network: a treasury opens with the whole supply. A customer joins without a
# vote, is paid its deposit, pays a shop, withdraws the rest and leaves.
#
# DIR keeps the files in a new directory, BASE_PORT moves the nine ports, QAAT_BIN skips the build.
set -euo pipefail
source "$(dirname "$0")/common.sh"
make_workspace
port=${BASE_PORT:-7700}
voters=(treasury shop bank auditor)

# as MEMBER ARGUMENTS: runs qaat as that member's operator, who is asked nothing.
as() { "$qaat" "${@:2}" --config "$dir/$1/qaat.toml" </dev/null; }
start() { "$qaat" node --config "$dir/$1/qaat.toml" 2>"$dir/$1/node.log" & }
# await MEMBER COMMAND TEXT: waits until the command's JSON has the text.
await() {
    for _ in $(seq 1200); do
        [[ $(as "$1" "$2" --json 2>/dev/null) == *"$3"* ]] && return
        sleep 0.1
    done
    echo "gave up waiting for $3 in the $2 of $1" >&2
    return 1
}
# decide NUMBER EDITS: three of the four operators approve the edits, which makes that roster.
decide() {
    as bank roster change "${@:2}"
    for voter in shop treasury; do as "$voter" roster change "${@:2}" >/dev/null; done
    for voter in "${voters[@]}"; do await "$voter" roster "\"number\":$1,"; done
}

echo "== Four voters found the network. Only the treasury opens with money."
for i in "${!voters[@]}"; do
    "$qaat" init --dir "$dir/${voters[i]}" --name "${voters[i]}" --balance $((i == 0 ? 1000000 : 0)) \
        --http "127.0.0.1:$((port + i))" --address "127.0.0.1:$((port + 4 + i))" >/dev/null
done
"$qaat" genesis "$dir"/*/card.json --asset EUR --out "$dir/genesis.json" >/dev/null
founders=()
for voter in "${voters[@]}"; do
    cp "$dir/genesis.json" "$dir/$voter/"
    as "$voter" setup --timeout 300 >/dev/null 2>"$dir/$voter/setup.log" &
    founders+=($!)
done
for founder in "${founders[@]}"; do wait "$founder" || { tail -n 2 "$dir"/*/setup.log >&2; exit 1; }; done
for voter in "${voters[@]}"; do start "$voter"; done
for voter in "${voters[@]}"; do await "$voter" status '"ready":true'; done

echo "== A customer asks to join. It has no address, and will not vote."
as treasury roster invite --out "$dir/invite.json"
"$qaat" init --dir "$dir/customer" --name customer --http "127.0.0.1:$((port + 8))" >/dev/null
as customer join "$dir/invite.json" --out "$dir/request.json"
start customer

echo "== The operators approve it."
decide 1 --add "$dir/request.json"
await customer status '"ready":true'

echo "== The treasury pays out the customer's deposit, and the customer goes shopping."
as treasury send customer 500 --memo "Deposit 1" --key deposit-1
await customer balance '"balance":"500.00"'
as customer send shop 120.50 --memo "Order 77" --key order-77

echo "== The customer leaves: payments to it stop, it withdraws the rest, and it is removed."
decide 2 --leave customer
as customer send treasury 379.50 --memo "Withdrawal 1" --key withdrawal-1
await treasury balance '"balance":"999879.50"'
decide 3 --remove customer
as treasury roster
as treasury balance
