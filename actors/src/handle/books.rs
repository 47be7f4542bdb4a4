//! The ledger, its statements, and proofs of funds.

use std::ops::Range;

use crate::{
    Amount, Attestation, Challenge, Error, Handle, IdempotencyKey, LedgerCursor, LedgerPage,
    Statement, StatementCursor, Timestamp,
};

impl Handle {
    /// Up to `limit` final transfers after `cursor`, or else the first, oldest first. After a recovery
    /// a cursor misses none, and may repeat some under the same ids.
    pub async fn ledger(
        &self,
        cursor: Option<LedgerCursor>,
        limit: usize,
    ) -> Result<LedgerPage, Error> {
        let page = self.read(move |history, disk| history.ledger(disk, cursor, limit)).await?;
        page.map_err(Error::Ledger)
    }

    /// The balances before and after `period`, and up to `limit` of the entries that were booked in it.
    pub async fn statement(
        &self,
        period: Range<Timestamp>,
        cursor: Option<StatementCursor>,
        limit: usize,
    ) -> Result<Statement, Error> {
        self.board().check_whole()?;
        let times = (period, self.shared().clocks.read().wall);
        let page = self.read(move |history, disk| history.statement(disk, times, cursor, limit));
        page.await?.map_err(Error::Ledger)
    }

    /// Proves that the balance of the last certified update is `at_least`, and shows no more of it.
    /// That balance leaves out unredeemed notes, and still holds what pending payments will take.
    pub async fn attest(
        &self,
        at_least: Amount,
        challenge: Challenge,
    ) -> Result<Attestation, Error> {
        self.board().check_whole()?;
        let made =
            self.read(move |history, disk| history.attest(disk, at_least, challenge)).await?;
        made.map_err(|certified| Error::CannotAttest { certified: self.asset().format(certified) })
    }

    /// Whether a request was accepted under this key.
    pub async fn is_key_used(&self, key: IdempotencyKey) -> Result<bool, Error> {
        self.board().check_whole()?;
        self.read(move |history, disk| history.is_key_used(disk, &key)).await
    }

    /// How many payments of the request with this key a lost disk has cut off, whether or not the
    /// operator has dismissed that. Sending the request again makes them.
    pub async fn missing_under(&self, key: IdempotencyKey) -> Result<usize, Error> {
        self.read(move |history, disk| history.missing_under(disk, &key)).await
    }

    /// When the payment that has waited longest for its commit was accepted, if any waits.
    pub async fn oldest_pending(&self) -> Result<Option<Timestamp>, Error> {
        self.read(|history, disk| history.oldest_pending(disk)).await
    }
}
