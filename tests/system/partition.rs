//! A real partition and real packet loss, made by the kernel's packet filter.

use crate::sandbox::{isolated, shell};
use crate::support::{Devnet, OPENING, until};

#[test]
fn payments_get_through_packet_loss_and_wait_out_a_partition() {
    isolated(|| {
        let net = Devnet::start();
        shell(
            "ip link set lo mtu 1500; nft add table ip test; nft add chain ip test in '{ type filter hook input priority 0; }'",
        );
        let lose = "nft flush chain ip test in; nft add rule ip test in meta l4proto udp numgen random mod 100 '<' 10 counter drop";
        // Each node sends from the port that it listens on.
        let ports = |side: &[u16]| {
            side.iter().map(|i| (net.ports.first + 4 + i).to_string()).collect::<Vec<_>>().join(",")
        };
        let split = |a: &[u16], b: &[u16]| {
            let cut = |from, to| {
                format!(
                    "nft add rule ip test in udp sport '{{ {} }}' udp dport '{{ {} }}' drop",
                    ports(from),
                    ports(to)
                )
            };
            shell(&format!("{lose}; {}; {}", cut(a, b), cut(b, a)));
        };

        shell(lose);
        (0..4).for_each(|payer| drop(net.api(payer).pay((payer + 1) % 4, 1000)));
        shell("nft list chain ip test in | grep -q 'packets [1-9]'");

        split(&[0, 1], &[2, 3]);
        let pending = [(0, net.api(0).submit(3, 1)), (3, net.api(3).submit(1, 20))];
        until("neither half has a quorum", || (0..4).all(|i| !net.api(i).is_ready()));
        assert!(
            pending
                .iter()
                .all(|(payer, transfer)| net.api(*payer).status_of(transfer) != "committed")
        );

        split(&[0, 1, 2], &[3]);
        net.api(0).pay(3, 300);
        // Its update has begun only if it had yet to miss its quorum when the payment came.
        let status = net.api(3).status_of(&pending[1].1);
        assert!(status == "collecting" || status == "queued", "{status}");

        shell(lose);
        net.expect_balances(&[OPENING - 301, OPENING + 20, OPENING, OPENING + 281]);
    });
}
