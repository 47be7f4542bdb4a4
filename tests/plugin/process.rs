//! Nodes in a host's process, on each kind of runtime.

use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{join_all, try_join_all};
use qaat::net::{
    Bytes, Event, Lane, MemoryHub, MemoryTransport, PeerId, QuicConfig, QuicTransport, SendError,
    Transport,
};
use qaat::{Member, Mode, Node, StartError};
use tokio::runtime::Builder;

use crate::{alone, common};

/// A host's own transport, which loses every seventh frame.
struct Lossy(MemoryTransport, usize);

impl Transport for Lossy {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        self.1 += 1;
        if self.1.is_multiple_of(7) { Ok(()) } else { self.0.send(to, lane, frame) }
    }

    fn poll_event(&mut self, task: &mut Context<'_>) -> Poll<Option<Event>> {
        self.0.poll_event(task)
    }
}

fn proc_lines(directory: &str, read: impl Fn(std::path::PathBuf) -> Option<String>) -> Vec<String> {
    std::fs::read_dir(directory).unwrap().filter_map(|entry| read(entry.ok()?.path())).collect()
}

fn node_threads() -> usize {
    let names =
        proc_lines("/proc/self/task", |task| std::fs::read_to_string(task.join("comm")).ok());
    names.iter().filter(|name| name.starts_with("qaat-") || name.starts_with("actix-rt")).count()
}

fn open_files_under(directory: &std::path::Path) -> usize {
    let files =
        proc_lines("/proc/self/fd", |fd| Some(std::fs::read_link(fd).ok()?.display().to_string()));
    files.iter().filter(|file| file.starts_with(directory.to_str().unwrap())).count()
}

fn caught_signals() -> String {
    std::fs::read_to_string("/proc/self/status")
        .unwrap()
        .lines()
        .find(|line| line.starts_with("SigCgt"))
        .unwrap()
        .to_owned()
}

async fn on_quic(member: &Member) -> common::Outcome<(Node, impl Future<Output = ()> + use<>)> {
    let config = QuicConfig::new(member.keys().identity_seed(), member.roster());
    let transport = QuicTransport::bind(member.card().address().parse()?, config)?;
    let closed = transport.closed();
    Ok((Node::start(member, Mode::Lazy, transport).await?, closed))
}

async fn expect_nothing_left(data: &std::path::Path) {
    for _ in 0..6000 {
        if node_threads() + open_files_under(data) > 0 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
    assert_eq!((node_threads(), open_files_under(data)), (0, 0));
}

#[test]
fn two_networks_live_in_one_process_and_leave_nothing_behind() {
    let (_alone, signals) = (alone(), caught_signals());
    let [(first, first_data), (second, _second_data)] =
        [(); 2].map(|()| common::four_members().unwrap());
    let hub = MemoryHub::new(second.iter().map(Member::peer_id));

    actix::System::new().block_on(async {
        let lossy = second
            .iter()
            .map(|member| Node::start(member, Mode::Lazy, Lossy(hub.join(member.peer_id()), 0)));
        let lossy = try_join_all(lossy).await.unwrap();
        // Twice, on the same directories and ports.
        for receiver in [1, 2] {
            let (nodes, closed): (Vec<_>, Vec<_>) =
                try_join_all(first.iter().map(on_quic)).await.unwrap().into_iter().unzip();
            common::pay(&nodes[0].handle(), &nodes[receiver].handle()).await.unwrap();
            assert_eq!(nodes[0].handle().status().sequence_number, receiver as u64);
            assert!(open_files_under(first_data.path()) > 0 && node_threads() > 0);
            join_all(nodes.into_iter().map(Node::stop)).await;
            join_all(closed).await;
        }
        common::pay(&lossy[3].handle(), &lossy[0].handle()).await.unwrap();
        drop(lossy);
        expect_nothing_left(first_data.path()).await;
    });
    assert_eq!(caught_signals(), signals);
    assert!(!tracing::dispatcher::has_been_set());
}

#[test]
fn a_host_on_plain_tokio_runs_nodes_and_is_given_no_actix_system() {
    let _alone = alone();
    let (members, data) = common::four_members().unwrap();
    for (receiver, mut runtime) in
        [(1, Builder::new_multi_thread()), (2, Builder::new_current_thread())]
    {
        runtime.enable_all().build().unwrap().block_on(async {
            // Each starts in a task, which on the first runtime is on another thread.
            let start =
                |member: Member| tokio::spawn(async move { on_quic(&member).await.unwrap() });
            let started = try_join_all(members.iter().cloned().map(start)).await.unwrap();
            let (mut nodes, closed): (Vec<_>, Vec<_>) = started.into_iter().unzip();
            common::pay(&nodes[0].handle(), &nodes[receiver].handle()).await.unwrap();
            assert!(!actix::System::is_registered());

            let payer = nodes[0].handle();
            drop(nodes.pop());
            join_all(nodes.into_iter().map(Node::stop)).await;
            assert_eq!(payer.ready(), Err(qaat::NotReady::Stopped));
            drop(payer);
            join_all(closed).await;
            expect_nothing_left(data.path()).await;
        });
    }
}

#[test]
fn a_start_outside_any_runtime_is_refused() {
    let keys = qaat::Keys::generate();
    let cards = [("acme", &keys), ("bolt", &qaat::Keys::generate())]
        .map(|(name, keys)| keys.card(name, &format!("{name}.example:7000"), "0", "0").unwrap());
    let asset = qaat::Asset::new("EUR", 2).unwrap();
    let genesis = qaat::Genesis::new(asset, Default::default(), cards.into()).unwrap();
    let member = Member::new(genesis, keys, "never-opened").unwrap();
    let transport = MemoryHub::new([member.peer_id()]).join(member.peer_id());
    let outcome = Node::start(&member, Mode::Lazy, transport).now_or_never();
    assert!(matches!(outcome, Some(Err(StartError::NoSystem))));
}

#[tokio::test]
async fn a_panic_while_loading_is_reported_with_its_message() {
    let table = std::hint::black_box(7);
    let literal = qaat_actors::run_blocking::<()>(|| panic!("table 7")).await;
    let formatted = qaat_actors::run_blocking::<()>(move || panic!("table {table}")).await;
    for outcome in [literal, formatted] {
        assert!(matches!(outcome, Err(StartError::Panicked(message)) if message == "table 7"));
    }
}
