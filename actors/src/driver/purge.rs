//! Having what was erased removed from the database's files, however many tries it takes.

use std::sync::Arc;
use std::time::Duration;

use actix::{ActorFutureExt, AsyncContext, Context, WrapFuture};
use tokio::sync::oneshot;

use super::MachineActor;

/// The wait after a failure doubles, since each try can fill the disk for a moment.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// Starts a purge if one is owed, unless this actor already has one under way.
pub(crate) fn settle<A: MachineActor>(actor: &mut A, ctx: &mut Context<A>) {
    let driver = actor.driver();
    if !driver.is_purging && driver.shared.database.owes_purge() {
        driver.is_purging = true;
        attempt(actor, FIRST_WAIT, ctx);
    }
}

fn attempt<A: MachineActor>(actor: &mut A, wait: Duration, ctx: &mut Context<A>) {
    let ((done, purged), shared) = (oneshot::channel(), &actor.driver().shared);
    let working = Arc::clone(shared);
    shared.pools.background.execute(move || _ = done.send(working.database.purge()));
    ctx.spawn(purged.into_actor(actor).map(move |purged, actor: &mut A, ctx| {
        let failure = purged.map_or_else(
            |_| Some("it panicked".to_owned()),
            |purged| purged.err().map(|error| error.to_string()),
        );
        let has_failed = failure.is_some();
        actor.driver().shared.board.set_purge_failure(failure);
        if has_failed {
            ctx.run_later(wait, move |actor, ctx| attempt(actor, LONGEST_WAIT.min(2 * wait), ctx));
        } else {
            // More may have been erased meanwhile.
            actor.driver().is_purging = false;
            settle(actor, ctx);
        }
    }));
}
