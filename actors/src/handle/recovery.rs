//! What the operator decides about a recovery.

use std::sync::Arc;

use qaat_protocol::prover::Command;
use qaat_protocol::store::Batch;
use qaat_protocol::store::tables::SeenRecoveries;

use crate::relay::AcceptLoss;
use crate::{Error, Handle, NotReady};

impl Handle {
    /// Gives up the updates in [`Recovery::gaps`](crate::Recovery::gaps), and reads on. **This can lose money**, as each
    /// gap's text says. It does nothing unless `members` names the owner of every gap.
    pub async fn accept_loss(&self, members: &[&str]) -> Result<(), Error> {
        self.board().check_health()?;
        let consent = AcceptLoss(members.iter().map(|&name| name.to_owned()).collect());
        self.addresses().relay.send(consent).await.map_err(|_| NotReady::Stopped)?
    }

    /// Takes the cancelled payments, unfinished batches and recovered voters so far off the status.
    /// The payments stay in the history.
    pub async fn dismiss(&self) -> Result<(), Error> {
        let seen = self.board().unseen_recoveries();
        self.ask(Command::Dismiss).await?;
        if !seen.is_empty() {
            let (shared, mut batch) = (Arc::clone(self.shared()), Batch::default());
            seen.iter().for_each(|(voter, it)| batch.put::<SeenRecoveries>(voter, it));
            let writing = tokio::task::spawn_blocking(move || shared.database.write(&batch));
            let written = writing.await.map_err(|_| NotReady::Stopped)?;
            written.map_err(|cause| NotReady::Storage(cause.to_string()))?;
            self.board().see_recoveries(&seen);
        }
        Ok(())
    }
}
