//! Paying.

use actix_web::http::StatusCode;
use actix_web::http::header::LOCATION;
use actix_web::{HttpRequest, HttpResponseBuilder, web};
use qaat_actors::{Accepted, Error, TransferStatus};

use crate::auth::Payer;
use crate::input::orders::{self, NewBatch, NewTransfer};
use crate::input::parameters::{IdempotencyKeyHeader, PreferHeader};
use crate::input::{body, headers};
use crate::limits::{BATCH_BODY_BYTES, BODY_BYTES};
use crate::links;
use crate::problem::{Code, Problem};
use crate::reply::{self, Reply};
use crate::views::account::{Batch, Transfer};
use crate::wait::Wait;

/// Pay a member
///
/// Any 2xx answer means that the payment is on disk, its funds are reserved and it will commit,
/// unless its receiver is removed first.
/// After any other outcome but a 4xx, send the request again with the same `Idempotency-Key`.
#[utoipa::path(
    post, path = "/v1/transfers", tag = "Transfers",
    params(IdempotencyKeyHeader, PreferHeader),
    request_body = NewTransfer,
    responses(
        (status = 201, description = "Committed", body = Transfer),
        (status = 200, description = "The key was used before, and that transfer is committed", body = Transfer),
        (status = 202, description = "Accepted, and still pending when the wait ended", body = Transfer,
            headers(("Location" = String, description = "The transfer"))),
        (status = 403, description = "`limit_exceeded`: over a limit of this token. Or `forbidden`: it is read-only"),
        (status = 409, description = "`cancelled`: accepted, and not made. Or `wrong_network`"),
        (status = 500, description = "`key_in_gap`: made, and its details lost"),
        (status = 422, description = "`insufficient_funds`, `unknown_member`, `member_departed` or `idempotency_conflict`"),
        (status = 429, description = "`queue_full`"),
    ),
)]
pub async fn pay(api: Payer, request: HttpRequest, payload: web::Payload) -> Reply {
    let key = headers::idempotency_key(&request)?;
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let order = orders::single(api.node.asset(), &json)?;
    drop(json);

    let Accepted { transfers, replayed, .. } =
        api.node.submit_as(api.token(), vec![order], key).await?;
    let wait = Wait::begin(&api, &request);
    let transfers = api.node.settle(transfers, wait.patience).await;
    let transfer = transfers.first().expect("one order makes one transfer");
    if transfer.status == TransferStatus::Cancelled {
        return Err(Error::Cancelled(transfer.id).into());
    }
    Ok(wait
        .end(outcome(&transfers, replayed))
        .insert_header((LOCATION, links::beside(&request, &format!("transfers/{}", transfer.id))))
        .json(Transfer::new(api.node.asset(), transfer)))
}

/// Pay up to 10,000 at once
///
/// All are accepted or none is. A refusal that one transfer causes gives its `index`.
#[utoipa::path(
    post, path = "/v1/transfers/batch", tag = "Transfers",
    params(IdempotencyKeyHeader, PreferHeader),
    request_body = NewBatch,
    responses(
        (status = 201, description = "All are committed", body = Batch),
        (status = 200, description = "The key was used before, and that batch is committed", body = Batch),
        (status = 202, description = "Accepted, and some were still pending when the wait ended", body = Batch,
            headers(("Location" = String, description = "The last transfer, which commits last"))),
        (status = 403, description = "`limit_exceeded`: over a limit of this token. Or `forbidden`: it is read-only"),
        (status = 409, description = "`cancelled`: accepted, and none made. Or `wrong_network`"),
        (status = 500, description = "`partly_paid`: the one at `index` and perhaps more are cancelled, and the rest are made. `key_in_gap`: made, and their details lost"),
        (status = 422, description = "`insufficient_funds`, `unknown_member`, `member_departed` or `idempotency_conflict`"),
        (status = 429, description = "`queue_full`"),
    ),
)]
pub async fn pay_batch(api: Payer, request: HttpRequest, payload: web::Payload) -> Reply {
    let key = headers::idempotency_key(&request)?;
    let (json, _room) = body::read(&request, payload, &api.limits, BATCH_BODY_BYTES).await?;
    let orders = orders::batch(api.node.asset(), &json)?;
    drop(json);

    let accepted =
        api.node.submit_as(api.token(), orders, key).await.map_err(|error| match error {
            Error::UnknownMember { index, .. }
            | Error::Departed { index, .. }
            | Error::OverPaymentLimit { index, .. } => Problem::from(error).at(index),
            _ => error.into(),
        })?;
    let wait = Wait::begin(&api, &request);
    let transfers = api.node.settle(accepted.transfers, wait.patience).await;
    check_none_cancelled(&transfers)?;
    let mut response = wait.end(outcome(&transfers, accepted.replayed));
    // Payments commit in order, so the batch is done when its last one is.
    if let Some(last) = transfers.last().filter(|last| last.status.is_pending()) {
        response.insert_header((LOCATION, links::beside(&request, &last.id.to_string())));
    }
    Ok(response.json(Batch { transfers: Transfer::list(api.node.asset(), &transfers) }))
}

/// Clients take a 200 or a 201 to mean that all are paid. While some are pending, a 202 lists each.
fn check_none_cancelled(transfers: &[qaat_actors::Transfer]) -> Result<(), Problem> {
    let is_final = !transfers.iter().any(|transfer| transfer.status.is_pending());
    let mut cancelled = (transfers.iter().enumerate())
        .filter(|(_, transfer)| is_final && transfer.status == TransferStatus::Cancelled);
    let Some((index, first)) = cancelled.next() else { return Ok(()) };
    let count = 1 + cancelled.count();
    let detail = format!(
        "{}. Of the batch, {count} are cancelled, and the other {} are paid",
        Error::Cancelled(first.id),
        transfers.len() - count
    );
    let code = if count == transfers.len() { Code::Cancelled } else { Code::PartlyPaid };
    Err(Problem::new(code, detail).at(index))
}

fn outcome(transfers: &[qaat_actors::Transfer], replayed: bool) -> HttpResponseBuilder {
    let pending = transfers.iter().any(|transfer| transfer.status.is_pending());
    let mut response = reply::json(match (pending, replayed) {
        (true, _) => StatusCode::ACCEPTED,
        (false, true) => StatusCode::OK,
        (false, false) => StatusCode::CREATED,
    });
    if replayed {
        response.insert_header(("idempotent-replayed", "true"));
    }
    response
}
