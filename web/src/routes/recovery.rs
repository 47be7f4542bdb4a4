//! Backups, and the operator's decisions after a loss.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, web};
use qaat_actors::{BackupOptions, Handle};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::auth::Writer;
use crate::head;
use crate::input::body;
use crate::input::parameters::PreferHeader;
use crate::limits::BODY_BYTES;
use crate::problem::Problem;
use crate::reply::{self, Reply};
use crate::views::recovery::{Backup, Recovery};
use crate::wait::Wait;

/// How a backup is taken.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewBackup {
    /// An age recipient, who alone can then read it. The default is the node's `backup.encrypt_to`.
    encrypt_to: Option<String>,
    /// Whether that default is left out.
    #[serde(default)]
    plain: bool,
    /// Whether, once it is confirmed, every earlier backup stops being able to spend.
    #[serde(default)]
    revoke_older: bool,
}

/// The word that a backup is safely stored.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct StoredBackup {
    /// The SHA-256 of the stored file.
    #[schema(pattern = "^[0-9a-fA-F]{64}$")]
    sha256: String,
}

/// The operator's consent to a loss.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AcceptedLoss {
    /// Must name the member of every gap in the status.
    accept_loss_from: Vec<String>,
}

/// Take a backup
///
/// The answer can spend the account's money. Store it, and then confirm it: until then the node does
/// not count it, and it revokes nothing.
#[utoipa::path(
    post, path = "/v1/backups", tag = "Recovery", request_body = Option<NewBackup>,
    responses(
        (status = 200, description = "The file. If it cannot be finished, the connection is cut",
            content_type = "application/octet-stream"),
        (status = 429, description = "`queue_full`: another backup is being taken"),
    ),
)]
pub async fn take_backup(api: Writer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let NewBackup { encrypt_to, plain, revoke_older } = body::optional_object(&json)?;
    let recipient = (encrypt_to.map(|text| text.parse()).transpose())
        .map_err(|error| Problem::invalid(format!("`encrypt_to`: {error}")))?;
    let options =
        BackupOptions::default().encrypted_to(recipient).plain(plain).revoking_older(revoke_older);
    let stream = api.node.stream_backup(options).await?;
    Ok(head::typed(StatusCode::OK, "application/octet-stream").streaming(stream))
}

/// Confirm that a backup is safely stored
///
/// It may be repeated. The node remembers its last 16 backups, until it stops.
#[utoipa::path(
    post, path = "/v1/backups/confirm", tag = "Recovery", params(PreferHeader),
    request_body = StoredBackup,
    responses(
        (status = 200, description = "It counts. If it revokes the older ones, a quorum of voters holds that", body = Backup),
        (status = 202, description = "It counts, and the older ones could still spend when the wait ended", body = Backup),
        (status = 404, description = "`not_found`: no backup has that digest"),
    ),
)]
pub async fn confirm_backup(api: Writer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let StoredBackup { sha256 } = body::object(&json)?;
    let digest = sha256.parse().map_err(|error| Problem::invalid(format!("`sha256`: {error}")))?;
    let saved = api.node.confirm_backup(digest).await?;
    let wait = Wait::begin(&api, &request);
    let is_done = !saved.revokes || api.node.await_revocation(wait.patience).await;
    let status = if is_done { StatusCode::OK } else { StatusCode::ACCEPTED };
    let waits_for = api.node.status().recovery.revocation_wait.filter(|_| !is_done);
    Ok(wait.end(reply::json(status)).json(Backup::new(saved, waits_for)))
}

/// Give up the updates that nobody holds
///
/// This can lose money. Each of the status's `recovery.gaps` says what, and who is away.
#[utoipa::path(
    post, path = "/v1/recovery/accept-loss", tag = "Recovery", request_body = AcceptedLoss,
    responses(
        (status = 200, description = "The node reads on", body = Recovery),
        (status = 409, description = "`confirmation_required` or `wrong_network`"),
    ),
)]
pub async fn accept_loss(api: Writer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let AcceptedLoss { accept_loss_from } = body::object(&json)?;
    api.node.accept_loss(&accept_loss_from.iter().map(String::as_str).collect::<Vec<_>>()).await?;
    recovery(&api.node)
}

/// Take the cancelled payments and unfinished batches off the status
///
/// They stay in the history.
#[utoipa::path(
    post, path = "/v1/recovery/dismiss", tag = "Recovery",
    responses((status = 200, description = "Dismissed", body = Recovery)),
)]
pub async fn dismiss(api: Writer) -> Reply {
    api.node.dismiss().await?;
    recovery(&api.node)
}

fn recovery(node: &Handle) -> Reply {
    reply::ok(Recovery::from(&node.status().recovery))
}
