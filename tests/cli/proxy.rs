//! A node behind real nginx, with the block that the manual gives.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Client, Devnet, Process, until};

const MANUAL: &str = include_str!("../../docs/api.md");

/// Serves node 0 under `/pay/` with the manual's block, and under `/bare/` with nginx's defaults.
fn nginx(net: &Devnet, listen: &str) -> Process {
    let (directory, node) = (net.directory.path(), net.ports.address(0));
    let block = MANUAL.split_once("```nginx").unwrap().1.split_once("```").unwrap().0;
    let block = block.replace("127.0.0.1:8080", &node);
    let spools = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let spools = spools.map(|kind| format!("{kind}_temp_path spool;")).concat();
    let config = format!(
        "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
         http {{ access_log off; {spools}
             server {{ listen {listen}; {block} location /bare/ {{ proxy_pass http://{node}/; }} }}
         }}"
    );
    fs::write(directory.join("nginx.conf"), config).unwrap();
    let program = ["/usr/sbin/nginx", "nginx"]
        .into_iter()
        .find(|program| Command::new(program).arg("-v").output().is_ok());
    let mut command = Command::new(program.expect("nginx, which tests/run.sh installs"));
    command.arg("-p").arg(directory).args(["-c", "nginx.conf"]);
    Process::spawn(command, &directory.join("nginx.log"))
}

/// The path that `link` leads to from `path`, by RFC 3986.
fn follow(path: &str, link: &str) -> String {
    if link.starts_with('/') {
        return link.to_owned();
    }
    let folder = path.rsplit_once('/').unwrap().0;
    format!("{folder}{}", link.strip_prefix('.').unwrap())
}

#[test]
fn links_large_batches_and_events_work_behind_nginx() {
    let mut net = Devnet::found(2, &[]);
    net.nodes[0].start();
    let listen = net.ports.address(10);
    let mut nginx = nginx(&net, &listen);
    let proxy = Client::new(&format!("http://{listen}"), &net.api(0).token);
    until("nginx answers", || {
        let log = fs::read_to_string(net.directory.path().join("nginx.log")).unwrap();
        assert!(nginx.is_running(), "{log}");
        proxy.try_get("/pay/healthz").is_some()
    });
    let mut events = BufReader::new(proxy.open("/pay/v1/events")).lines();

    for prefix in ["/pay", "/bare"] {
        let document = format!("{prefix}/openapi.json");
        let server = proxy.get(&document)["servers"][0]["url"].take();
        assert_eq!(follow(&document, server.as_str().unwrap()), prefix);

        let batch = json!({"transfers": [Client::order(1, 1), Client::order(1, 2)]});
        for (route, body) in [("transfers", Client::order(1, 2)), ("transfers/batch", batch)] {
            let path = format!("{prefix}/v1/{route}");
            let location = proxy.location(&path, &body);
            assert_eq!(location.starts_with('/'), prefix == "/pay", "{location}");
            assert_eq!(proxy.get(&follow(&path, &location))["amount"], "0.02");
        }
    }
    assert!(events.any(|line| line.unwrap() == "event: transfer"));

    // Over nginx's default of 1 MiB. The node reads it to its end, and refuses the last.
    let item = |to| json!({"to": to, "amount": "0", "memo": "m".repeat(140)});
    let items: Value = ["node-1"; 9_999].into_iter().chain(["nobody"]).map(item).collect();
    let refusal = proxy.post("/pay/v1/transfers/batch", &json!({"transfers": items}), 0, 422);
    assert_eq!(refusal["index"], 9_999);
}
