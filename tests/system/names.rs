//! Members whose addresses are DNS names.

use crate::sandbox::{isolated, shell};
use crate::support::Devnet;

/// Node 2 is told wrong ports, so the others must reach it over IPv4, and each other over IPv6.
#[test]
fn a_name_is_served_in_both_families() {
    isolated(|| {
        if !std::fs::exists("/proc/sys/net/ipv6").unwrap() {
            return eprintln!("SKIPPED: this machine has no IPv6");
        }
        let mut net = Devnet::found(3, &[]);
        let hosts = net.directory.path().join("hosts");
        std::fs::write(&hosts, "::1 six.test\n127.0.0.1 four.test\n").unwrap();
        shell(&format!("mount --bind {} /etc/hosts", hosts.display()));
        // On some systems an IPv6 socket takes no IPv4 unless it asks to.
        shell("echo 1 > /proc/sys/net/ipv6/bindv6only");
        for (i, node) in net.nodes.iter_mut().enumerate() {
            for (peer, host) in ["six", "six", "four"].into_iter().enumerate() {
                let port = if i == 2 && peer != 2 { 9 } else { 7000 + peer };
                let variable = format!("QAAT_NETWORK__ADDRESSES__NODE-{peer}");
                node.set(&variable, format!("{host}.test:{port}"));
            }
        }
        net.start_all();
        net.api(0).pay(2, 10);
    });
}
