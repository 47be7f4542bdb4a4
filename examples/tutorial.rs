//! The program of the tutorial in `docs/plugin.md`: `cargo run --example tutorial`.

use std::net::UdpSocket;
use std::path::Path;

use qaat::net::{QuicConfig, QuicTransport};
use qaat::{Asset, BackupOptions, FollowFrom, Genesis, Handle, IdempotencyKey};
use qaat::{Keys, Member, Memo, Mode, Node, Order, Parameters};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn found(directory: &Path) -> Outcome<Vec<Member>> {
    let (mut founders, mut cards) = (Vec::new(), Vec::new());
    for name in ["acme", "bolt", "cargo", "delta"] {
        let (keys, free_port) = (Keys::generate(), UdpSocket::bind("127.0.0.1:0")?);
        cards.push(keys.card(name, &free_port.local_addr()?.to_string(), "100", "100")?);
        founders.push((name, keys, free_port));
    }
    let genesis = Genesis::new(Asset::new("EUR", 2)?, Parameters::default(), cards)?;
    let mut members = Vec::new();
    for (name, keys, _) in founders {
        members.push(Member::new(genesis.clone(), keys, directory.join(name))?);
    }
    Member::found_locally(&members)?;
    Ok(members)
}

async fn start(member: &Member) -> Outcome<Node> {
    let config = QuicConfig::new(member.keys().identity_seed(), member.roster());
    let transport = QuicTransport::bind(member.card().address().parse()?, config)?;
    Ok(Node::start(member, Mode::Lazy, transport).await?)
}

async fn pay_invoice(account: &Handle) -> Outcome {
    let amount = account.asset().parse("12.50")?;
    let order = Order::new("bolt", amount).with_memo(Memo::new("Invoice 1042")?);
    account.pay(order, Some(IdempotencyKey::new("invoice-1042")?)).await?;
    Ok(())
}

async fn book_next_entry(account: &Handle) -> Outcome {
    let mut follower = account.follow("books", "Our books", FollowFrom::Beginning).await?;
    let transfer = &follower.peek().await.ok_or("the node has stopped")?.transfer;
    let amount = account.asset().format(transfer.amount);
    println!("{} paid {amount} for {}", transfer.from, transfer.memo.as_str());
    follower.acknowledge().await;
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome {
    let directory = tempfile::tempdir()?;
    let mut nodes = Vec::new();
    for member in found(directory.path())? {
        nodes.push(start(&member).await?);
    }
    let (acme, bolt) = (nodes[0].handle(), nodes[1].handle());

    pay_invoice(&acme).await?;
    pay_invoice(&acme).await?;
    assert_eq!(acme.asset().format(acme.balance().spendable), "87.50");
    book_next_entry(&bolt).await?;

    acme.back_up(&directory.path().join("acme.backup"), BackupOptions::default()).await?;
    for node in nodes {
        node.stop().await;
    }
    Ok(())
}
