//! Admitting a new devnet's wallets, with its voters running in this process.

use std::time::Duration;

use qaat::net::MemoryHub;
use qaat::{Change, Edit, MAX_EDITS, Member, Mode, Node};

use crate::cli::exit::{Exit, Result};

/// How long one change, or one wallet's certificate, may take.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn name(index: u16) -> String {
    format!("wallet-{index}")
}

pub fn admit(voters: &[Member], wallets: &[Member]) -> Result {
    if wallets.is_empty() {
        return Ok(());
    }
    actix::System::new().block_on(async {
        let (hub, mut nodes) = (MemoryHub::new(voters.iter().map(Member::peer_id)), Vec::new());
        for voter in voters {
            nodes.push(Node::start(voter, Mode::Lazy, hub.join(voter.peer_id())).await?);
        }
        for group in wallets.chunks(MAX_EDITS) {
            patiently(add(&nodes, group)).await?;
        }
        for wallet in wallets {
            let admission = wallet.await_admission(hub.join(wallet.peer_id()), |_| ());
            patiently(async { Ok(admission.await.map(drop)?) }).await?;
        }
        Ok(())
    })
}

async fn add(voters: &[Node], wallets: &[Member]) -> Result {
    let invite = voters[0].handle().invite().await?;
    let edit = |wallet: &Member| Ok(Edit::Add(Box::new(wallet.join(&invite)?)));
    let change = Change::from(wallets.iter().map(edit).collect::<Result<Vec<_>>>()?);
    for voter in voters {
        voter.handle().approve_change(&change, false).await?;
    }
    for voter in voters {
        while !voter.handle().review_change(&change)?.chosen {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
    Ok(())
}

async fn patiently(step: impl Future<Output = Result>) -> Result {
    tokio::time::timeout(PATIENCE, step)
        .await
        .map_err(Exit::Failed.about("admitting the wallets"))?
}
