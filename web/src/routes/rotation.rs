//! Key rotation, and the dropping of history that it allows.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, web};
use qaat_actors::{Handle, RotationPhase};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::auth::Writer;
use crate::input::body;
use crate::input::parameters::PreferHeader;
use crate::limits::BODY_BYTES;
use crate::problem::{Code, Problem};
use crate::reply::{self, Reply};
use crate::views::status::Rotation;
use crate::wait::Wait;

/// The operator's consent to a forced close.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Consent {
    /// Must name every member in the rotation's `waiting_for`.
    #[serde(default)]
    accept_loss_from: Vec<String>,
}

/// Rotate this account's keys
///
/// Payments go on meanwhile. The old epoch closes by itself once every member has answered.
#[utoipa::path(
    post, path = "/v1/rotate", tag = "Rotation", params(PreferHeader),
    responses(
        (status = 200, description = "The new epoch is certified", body = Rotation),
        (status = 202, description = "On disk, and not yet certified when the wait ended", body = Rotation),
        (status = 409, description = "`rotation_conflict`: the last one has not closed; or `wrong_network`"),
    ),
)]
pub async fn rotate(api: Writer, request: HttpRequest) -> Reply {
    let epoch = api.node.rotate().await?;
    let wait = Wait::begin(&api, &request);
    let certified = api.node.await_epoch(epoch, wait.patience).await;
    let status = if certified { StatusCode::OK } else { StatusCode::ACCEPTED };
    Ok(wait.end(reply::json(status)).json(Rotation::from(&api.node.status().rotation)))
}

/// Close the old epoch without waiting
///
/// Whatever the members in `waiting_for` paid to the old epoch, and this node has not read, is lost.
#[utoipa::path(
    post, path = "/v1/rotate/close", tag = "Rotation", request_body = Option<Consent>,
    responses(
        (status = 202, description = "The epoch will close with a coming update", body = Rotation),
        (status = 409, description = "`confirmation_required`, `rotation_conflict` or `wrong_network`"),
    ),
)]
pub async fn close(api: Writer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let consent: Consent = body::optional_object(&json)?;
    // While an epoch is closing its list only shrinks. Before that the list is empty, and consent
    // to it must not close an epoch that starts closing a moment later.
    let qaat_actors::Rotation { phase, waiting_for, .. } = api.node.status().rotation;
    if phase != RotationPhase::Closing {
        return Err(Problem::new(Code::RotationConflict, "no old epoch is open"));
    }
    let is_named =
        |name: &str| consent.accept_loss_from.iter().any(|n| n.eq_ignore_ascii_case(name));
    if !waiting_for.iter().all(|name| is_named(name)) {
        let warning = format!(
            "closing now loses for ever any payment to the old epoch from {} that this node has \
             not yet read; to go ahead, name each in `accept_loss_from`",
            waiting_for.join(", ")
        );
        return Err(Problem::new(Code::ConfirmationRequired, warning));
    }
    api.node.force_close().await?;
    rotation(&api.node, StatusCode::ACCEPTED)
}

/// Drop the history from before the last rotation
///
/// Its transfers, receipts and idempotency keys are deleted, so a request that is sent again with
/// one of those keys pays again.
#[utoipa::path(
    delete, path = "/v1/history", tag = "Rotation",
    responses(
        (status = 200, description = "Dropped", body = Rotation),
        (status = 409, description = "`rotation_conflict`: no epoch has closed; or `wrong_network`"),
    ),
)]
pub async fn drop_history(api: Writer) -> Reply {
    api.node.drop_history().await?;
    rotation(&api.node, StatusCode::OK)
}

fn rotation(node: &Handle, status: StatusCode) -> Reply {
    Ok(reply::json(status).json(Rotation::from(&node.status().rotation)))
}
