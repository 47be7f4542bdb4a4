//! Reading a backup's records where they are, with no data directory.

use qaat_protocol::history::History;
use qaat_protocol::store::tables::{
    BucketNodes, Buckets, Outbox, OwnAccount, Rosters, SealedOutbox, Tokens,
};
use qaat_protocol::store::{MemoryDisk, Table, Tables, ledger, queries};

use crate::{Amount, Backup, BackupError, LedgerCursor, LedgerEntry};

/// How many entries are read at once.
const PAGE: usize = 1000;

/// The account as it was when a backup was taken.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackupSummary {
    /// What could be spent.
    pub balance: Amount,
    /// What was set aside for payments that were accepted and not committed.
    pub reserved: Amount,
    /// The last committed update.
    pub sequence_number: u64,
    /// The names of the tokens that it would bring back.
    pub tokens: Vec<String>,
    /// Whether it was taken to revoke older ones.
    pub revokes: bool,
}

impl Backup {
    /// Reads the file again for the state of its account. It blocks.
    pub fn summary(&mut self) -> Result<BackupSummary, BackupError> {
        let disk = self.0.load(|table| [OwnAccount::PREFIX, Tokens::PREFIX].contains(&table))?;
        // A newcomer's first backup has no account yet.
        let account = disk.get::<OwnAccount>(&())?;
        let (holdings, reserved) = account.as_ref().map_or((0, 0), |account| {
            (account.secrets.balance.units.saturating_add(account.held.units), account.queue.units)
        });
        let tokens = disk.all::<Tokens>()?.into_iter().map(|(_, token)| token);
        Ok(BackupSummary {
            balance: Amount::from_units(holdings.saturating_sub(reserved)),
            reserved: Amount::from_units(reserved),
            sequence_number: account.map_or(0, |account| account.header().sequence_number),
            tokens: tokens.filter(|it| it.revoked_at.is_none()).map(|it| it.name).collect(),
            revokes: self.0.header.revokes,
        })
    }

    /// Its ledger, oldest first and a page at a time. It blocks, and holds the backup's history in
    /// memory.
    pub fn ledger(
        &mut self,
    ) -> Result<impl Iterator<Item = Result<Vec<LedgerEntry>, BackupError>> + use<>, BackupError>
    {
        let unneeded = [Buckets::PREFIX, BucketNodes::PREFIX, Outbox::PREFIX, SealedOutbox::PREFIX];
        let mut disk = self.0.load(|table| !unneeded.contains(&table))?;
        let history = self.open_books(&mut disk)?;
        let mut cursor: Option<Option<LedgerCursor>> = Some(None);
        Ok(std::iter::from_fn(move || {
            let page = match history.as_ref()?.ledger(&disk, cursor.take()?, PAGE) {
                Ok(Ok(page)) => page,
                Ok(Err(error)) => return Some(Err(BackupError::Damaged(error.to_string()))),
                Err(error) => return Some(Err(error.into())),
            };
            cursor = Some(Some(page.cursor));
            (!page.entries.is_empty()).then_some(Ok(page.entries))
        }))
    }

    /// Readies the ledger as a node's start would, if there is an account.
    fn open_books(&self, disk: &mut MemoryDisk) -> Result<Option<History>, BackupError> {
        let Some(account) = disk.get::<OwnAccount>(&())? else { return Ok(None) };
        let (me, roster) = (account.header().account.into(), queries::roster(disk)?);
        roster.seat(me).ok_or_else(Rosters::damaged)?;
        loop {
            let books = ledger::open(disk, self.taken_at())?;
            if books.is_empty() {
                return Ok(Some(History::new(self.genesis().clone(), me, roster)));
            }
            disk.write(&books);
        }
    }
}
