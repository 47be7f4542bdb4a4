//! The typed handle of a running node.

mod audit;
mod backup;
mod books;
mod events;
mod follower;
mod recovery;
mod roster;
mod tokens;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, Context, Handler};
use futures_util::Stream;
use qaat_protocol::history::{History, NoReceipt};
use qaat_protocol::prover::{self, Answer, Command, Denial, Outcome};
use qaat_protocol::store::{Disk, StoreError};
use qaat_protocol::time::Uptime;
use tokio::sync::{Semaphore, oneshot};

pub use self::backup::{BackupOptions, BackupSchedule, BackupStream, SavedBackup, back_up_stopped};
pub use self::follower::{FollowFrom, Follower};
pub use self::tokens::NewToken;
use crate::addresses::Addresses;
use crate::board::{Board, Milestones};
use crate::replies::{Client, Request};
use crate::shared::Shared;
use crate::{
    Amount, Asset, Balance, Error, Event, EventId, IdempotencyKey, MAX_BATCH, Memo, NamedToken,
    NetworkFile, NetworkId, NotReady, Page, Query, Receipt, Status, Transfer, TransferId,
    TransferStatus,
};

/// The most payments in requests that the Prover has not answered.
const MAX_UNANSWERED: usize = 8 * MAX_BATCH;
/// The most reads of the history that are waiting or under way.
const MAX_READS: usize = 4096;
/// How long a node that has just started holds requests, unless it learns sooner that its data is
/// current.
const LISTENING_GRACE: Uptime = Uptime(Duration::from_secs(2));

/// One payment to make.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    to: String,
    amount: Amount,
    memo: Memo,
}

impl Order {
    /// A payment to the member called `to`, in any case, with no memo.
    pub fn new(to: &str, amount: Amount) -> Self {
        Self { to: to.to_owned(), amount, memo: Memo::default() }
    }

    /// Adds a memo, which the receiver sees.
    #[must_use]
    pub fn with_memo(self, memo: Memo) -> Self {
        Self { memo, ..self }
    }
}

/// Payments that are on disk, with their funds reserved. They will commit, unless their receiver
/// is removed first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Accepted {
    /// The payments, in the order of the request.
    pub transfers: Vec<Transfer>,
    /// Whether an earlier request with the same idempotency key made them.
    pub replayed: bool,
}

/// A running node's account and status. It is cheap to clone, and can be used from any thread; its
/// futures need a tokio runtime.
#[derive(Clone)]
pub struct Handle(Arc<Inner>);

struct Inner {
    name: Arc<str>,
    shared: Arc<Shared>,
    addresses: Addresses,
    network_file: NetworkFile,
    unanswered: Arc<Semaphore>,
    reads: Arc<Semaphore>,
}

impl Handle {
    pub(crate) fn new(
        shared: Arc<Shared>,
        addresses: Addresses,
        network_file: NetworkFile,
    ) -> Self {
        let [unanswered, reads] =
            [MAX_UNANSWERED, MAX_READS].map(|permits| Arc::new(Semaphore::new(permits)));
        Self(Arc::new(Inner {
            name: shared.board.history.name(shared.member.id),
            shared,
            addresses,
            network_file,
            unanswered,
            reads,
        }))
    }

    /// This member's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// What amounts count.
    pub fn asset(&self) -> &Asset {
        self.0.network_file.asset()
    }

    /// The network's id.
    pub fn network_id(&self) -> NetworkId {
        self.0.shared.member.network
    }

    /// What a third party needs to check receipts.
    pub fn network_file(&self) -> NetworkFile {
        self.0.network_file.clone()
    }

    /// The account's money, as the disk has it.
    pub fn balance(&self) -> Balance {
        self.board().balance()
    }

    /// The network and this node, at this moment.
    pub fn status(&self) -> Status {
        let Shared { member, clocks, database, .. } = &*self.0.shared;
        self.board().status(member, clocks.read().wall, database.free_bytes())
    }

    /// Whether a payment would commit now: the disk is writable, and a quorum is reachable.
    pub fn ready(&self) -> Result<(), NotReady> {
        self.board().ready()
    }

    /// Makes one payment, and waits until it is committed or the node stops.
    pub async fn pay(&self, order: Order, key: Option<IdempotencyKey>) -> Result<Transfer, Error> {
        let accepted = self.submit(vec![order], key).await?;
        match self.settle(accepted.transfers, Duration::MAX).await.pop().ok_or(Error::NotFound)? {
            Transfer { id, status: TransferStatus::Cancelled, .. } => Err(Error::Cancelled(id)),
            transfer => Ok(transfer),
        }
    }

    /// Accepts all of the payments or none. Returns once they are on disk with their funds reserved;
    /// from then on they commit whenever a quorum is reachable, across restarts too.
    pub async fn submit(
        &self,
        orders: Vec<Order>,
        key: Option<IdempotencyKey>,
    ) -> Result<Accepted, Error> {
        self.submit_as(None, orders, key).await
    }

    /// Like [`submit`](Self::submit), for a named token if one is given: within its limits, and under its name.
    pub async fn submit_as(
        &self,
        token: Option<&NamedToken>,
        orders: Vec<Order>,
        key: Option<IdempotencyKey>,
    ) -> Result<Accepted, Error> {
        match orders.len() {
            0 => return Err(Error::EmptyBatch),
            1..=MAX_BATCH => {}
            _ => return Err(Error::BatchTooLarge),
        }
        let member = &self.0.shared.member;
        let (roster, mut known) = (self.board().history.roster(), HashMap::new());
        let resolve = |(index, Order { to, amount, memo })| match *known
            .entry(to.clone())
            .or_insert_with(|| roster.named(&to))
        {
            Some(receiver) => Ok(prover::Order { receiver, amount, memo }),
            None => Err(Error::UnknownMember { index, name: to }),
        };
        let orders: Vec<_> =
            orders.into_iter().enumerate().map(resolve).collect::<Result<_, _>>()?;
        let idempotency = key.map(|key| key.for_orders(&member.network, &orders));
        let receivers: Vec<_> = orders.iter().map(|order| order.receiver).collect();
        let name = |index: usize| self.board().history.name(receivers[index]).to_string();
        let command = match token {
            Some(token) => Command::PayAs(token.number, orders, idempotency),
            None => Command::Pay(orders, idempotency),
        };
        let outcome = self.request(receivers.len(), &self.0.addresses.prover, command).await?;
        let answer = outcome.map_err(|denial| match denial {
            Denial::Departed(index) => Error::Departed { index, name: name(index) },
            Denial::NoAddress(index) => {
                Error::Unavailable(format!("no voter has shown yet where to pay {}", name(index)))
            }
            denial => self.explain(denial),
        });
        let Answer::Accepted(prover::Accepted { payments, replayed }) = answer? else {
            unreachable!("a payment is answered with its acceptance");
        };
        let token = token.map(|token| Arc::<str>::from(token.name.as_str()));
        let transfer = |(position, row)| {
            let mut transfer = self.board().history.queued(position, row);
            transfer.token.clone_from(&token);
            transfer
        };
        let mut transfers: Vec<_> = payments.into_iter().map(transfer).collect();
        if replayed && !self.board().tokens().is_empty() {
            // Another token may have made them.
            transfers.iter_mut().for_each(|transfer| transfer.token = None);
            transfers = self
                .read(move |history, disk| {
                    history.mark_tokens(disk, &mut transfers).map(|()| transfers)
                })
                .await?;
        }
        Ok(Accepted { transfers: self.refresh(transfers).await, replayed })
    }

    /// Waits until the transfers are final or `patience` is over, and returns them as they stand.
    pub async fn settle(&self, transfers: Vec<Transfer>, patience: Duration) -> Vec<Transfer> {
        let pending = transfers.iter().filter(|transfer| transfer.status.is_pending());
        if let Some(last) = pending.map(|transfer| transfer.position).max() {
            self.reach(patience, |now| now.first_unpaid > last).await;
        }
        self.refresh(transfers).await
    }

    /// One transfer.
    pub async fn transfer(&self, id: TransferId) -> Result<Transfer, Error> {
        let transfer = self.read(move |history, disk| history.transfer(disk, id)).await?;
        self.refresh(transfer.into_iter().collect()).await.pop().ok_or(Error::NotFound)
    }

    /// One page of the history, newest first.
    pub async fn transfers(&self, query: Query) -> Result<Page, Error> {
        let statuses = query.statuses.clone();
        let mut page = self.read(move |history, disk| history.page(disk, &query)).await?;
        page.transfers = self.refresh(page.transfers).await;
        page.transfers.retain(|it| statuses.is_empty() || statuses.contains(&it.status));
        Ok(page)
    }

    /// The proof of one committed payment, made or received, for a third party.
    pub async fn receipt(&self, id: TransferId) -> Result<Receipt, Error> {
        self.read(move |history, disk| history.receipt(disk, id)).await?.map_err(|reason| {
            match reason {
                NoReceipt::NotFound => Error::NotFound,
                NoReceipt::Pending => Error::NoReceipt("the transfer is not committed yet"),
                NoReceipt::Cancelled => Error::NoReceipt("the payment was cancelled"),
                NoReceipt::NoDetails => {
                    Error::NoReceipt("the payer withheld the payment's details")
                }
            }
        })
    }

    /// Starts redeeming notes, until none is held. The updates show roughly how many there were.
    pub async fn sweep(&self) -> Result<(), Error> {
        self.ask(Command::Sweep).await.map(drop)
    }

    /// Starts a key rotation, and returns the coming epoch once the request is on disk.
    pub async fn rotate(&self) -> Result<u32, Error> {
        let Answer::Rotating(epoch) = self.ask(Command::Rotate).await? else {
            unreachable!("a rotation is answered with its epoch");
        };
        Ok(epoch)
    }

    /// Waits until `epoch` is certified or `patience` is over, and says whether it is.
    pub async fn await_epoch(&self, epoch: u32, patience: Duration) -> bool {
        self.reach(patience, |now| now.epoch >= epoch).await
    }

    /// Closes the old epoch without the members in [`Rotation::waiting_for`](crate::Rotation).
    /// Whatever they have paid or will pay to that epoch, and this node has not read, is lost.
    pub async fn force_close(&self) -> Result<(), Error> {
        self.ask(Command::ForceClose).await.map(drop)
    }

    /// Drops the transfers, receipts and idempotency keys from before the last rotation, once its old
    /// epoch is closed. A request that is repeated under a dropped key is paid again. It is refused
    /// while a [`Follower`](crate::Follower) has yet to take any of them.
    pub async fn drop_history(&self) -> Result<(), Error> {
        self.check_followers_past_drop().await?;
        self.ask(Command::DropHistory).await.map(drop)
    }

    /// The present place in the stream of events. A watcher that starts from it, and keeps it until
    /// its first event, can resume without missing any.
    pub fn last_event_id(&self) -> EventId {
        self.board().events.now()
    }

    /// Every event from now, or from after `after`. The stream ends when the node stops.
    pub fn events(
        &self,
        after: Option<EventId>,
    ) -> impl Stream<Item = (EventId, Event)> + Send + 'static + use<> {
        events::watch(self.clone(), after, true)
    }

    /// Like [`events`](Self::events) without [`Event::Transfer`], which is far cheaper on a busy node.
    pub fn updates(
        &self,
        after: Option<EventId>,
    ) -> impl Stream<Item = (EventId, Event)> + Send + 'static + use<> {
        events::watch(self.clone(), after, false)
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.0.shared
    }

    pub(crate) fn addresses(&self) -> &Addresses {
        &self.0.addresses
    }

    pub(crate) fn board(&self) -> &Board {
        &self.0.shared.board
    }

    /// Waits for a milestone, the end of `patience` or the node's stop, and says whether it is met.
    pub(crate) async fn reach(
        &self,
        patience: Duration,
        is_met: impl Fn(&Milestones) -> bool,
    ) -> bool {
        let mut milestones = self.board().milestones.subscribe();
        if !patience.is_zero() {
            _ = tokio::time::timeout(
                patience,
                milestones.wait_for(|now| now.is_stopped || is_met(now)),
            )
            .await
            .is_ok();
        }
        is_met(&milestones.borrow())
    }

    /// Brings pending transfers up to date. If the disk cannot be read they stay pending, which
    /// only asks the caller to look again.
    async fn refresh(&self, mut transfers: Vec<Transfer>) -> Vec<Transfer> {
        self.board().mark_in_flight(&mut transfers);
        let first_unpaid = self.board().milestones.borrow().first_unpaid;
        if !transfers
            .iter()
            .any(|transfer| transfer.status.is_pending() && transfer.position < first_unpaid)
        {
            return transfers;
        }
        let mut marked = transfers.clone();
        self.read(move |history, disk| history.mark_committed(disk, &mut marked).map(|()| marked))
            .await
            .unwrap_or(transfers)
    }

    pub(crate) async fn ask(&self, command: Command) -> Result<Answer, Error> {
        self.request(1, &self.0.addresses.prover, command)
            .await?
            .map_err(|denial| self.explain(denial))
    }

    /// Gives a command to an actor, and waits until its outcome is on disk.
    pub(crate) async fn request<A, C>(
        &self,
        weight: usize,
        to: &Addr<A>,
        command: C,
    ) -> Result<Outcome, Error>
    where
        A: Actor<Context = Context<A>> + Handler<Request<C>>,
        C: Send + 'static,
    {
        let shared = &self.0.shared;
        let permit = Arc::clone(&self.0.unanswered)
            .try_acquire_many_owned(weight as u32)
            .map_err(|_| Error::QueueFull)?;
        self.reach(LISTENING_GRACE.since(shared.clocks.read().uptime), |now| !now.is_listening)
            .await;
        self.board().check_health()?;
        let (reply, replied) = oneshot::channel();
        to.do_send(Request(command, Client { reply, _permit: permit }));
        let mut milestones = self.board().milestones.subscribe();
        let outcome = tokio::select! {
            biased;
            outcome = replied => outcome.ok(),
            _ = milestones.wait_for(|now| now.is_stalled) => None,
        };
        outcome.ok_or_else(|| self.unknown_outcome())
    }

    pub(crate) fn explain(&self, denial: Denial) -> Error {
        match denial {
            Denial::InsufficientFunds(spendable) => {
                Error::InsufficientFunds { spendable: self.asset().format(spendable) }
            }
            Denial::IdempotencyConflict => Error::IdempotencyConflict,
            Denial::QueueFull => Error::QueueFull,
            Denial::Rotation(error) => Error::Rotation(error),
            Denial::Congested | Denial::OldData => {
                self.board().check_health().map_or_else(Error::from, |()| Error::QueueFull)
            }
            Denial::KeyInGap => Error::KeyInGap,
            Denial::Recovering => NotReady::Recovering.into(),
            Denial::Removed => NotReady::Removed.into(),
            Denial::Departed(_) | Denial::NoAddress(_) => Error::NotFound,
            Denial::Revoking => {
                Error::Unavailable("older backups are being revoked already".to_owned())
            }
            Denial::Unrecoverable(reason) => Error::Unavailable(reason.to_string()),
            Denial::Change(error) => Error::Change(error),
            Denial::Audit(failure) => self.explain_audit(failure),
            Denial::Token(error) => Error::Token(error),
            Denial::OverPaymentLimit(index, limit) => {
                Error::OverPaymentLimit { index, limit: self.asset().format(limit) }
            }
            Denial::OverDailyLimit(left) => {
                Error::OverDailyLimit { left: self.asset().format(left) }
            }
        }
    }

    fn unknown_outcome(&self) -> Error {
        let cause = self.board().check_health().err().unwrap_or(NotReady::Stopped);
        Error::Unavailable(format!(
            "{cause}; the request may still take effect, so repeat it only with the same idempotency key"
        ))
    }

    pub(crate) async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&History, &dyn Disk) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Error> {
        let permit = Arc::clone(&self.0.reads).try_acquire_owned().map_err(|_| Error::QueueFull)?;
        let (shared, (done, result)) = (Arc::clone(&self.0.shared), oneshot::channel());
        self.0.shared.pools.reads.execute(move || {
            _ = done.send(read(&shared.board.history, &shared.database));
            drop(permit);
        });
        result
            .await
            .map_err(|_| NotReady::Stopped)?
            .map_err(|error| Error::Unavailable(error.to_string()))
    }
}
