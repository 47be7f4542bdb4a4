//! Audits of proofs of funds.

use actix_web::{HttpRequest, web};
use qaat_actors::{Attestation, Challenge};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::auth::Payer;
use crate::input::body;
use crate::limits::AUDIT_BODY_BYTES;
use crate::reply::{self, Reply};

/// What to ask the voters about.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewAudit {
    /// Proofs of funds, each of another member.
    #[schema(value_type = Vec<Object>, min_items = 1, max_items = 32)]
    proofs: Vec<Attestation>,
    /// The auditor's text, of up to 1,024 bytes.
    #[schema(value_type = String, min_length = 1, max_length = 1024)]
    challenge: Challenge,
}

/// Audit proofs of funds
///
/// Asks a quorum for the highest number that it has voted for in each proof's account. If none is
/// above its proof's, the file proves, to anyone who has the network file, that the balances stood
/// together after the challenge was chosen: see `qaat verify`. It takes ten seconds at most.
#[utoipa::path(
    post, path = "/v1/audits", tag = "Account", request_body = NewAudit,
    responses(
        (status = 200, description = "The audit", body = Object),
        (status = 409, description = "`outdated_proof`"),
        (status = 422, description = "`member_departed`"),
    ),
)]
pub async fn audit(api: Payer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, AUDIT_BODY_BYTES).await?;
    let NewAudit { proofs, challenge } = body::object(&json)?;
    reply::ok(api.node.audit(proofs, challenge).await?)
}
