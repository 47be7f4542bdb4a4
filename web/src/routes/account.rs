//! The balance, and the network that it is held in.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, web};
use qaat_actors::Challenge;
use serde::Deserialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::auth::{Payer, Reader};
use crate::input::{amount, body};
use crate::limits::BODY_BYTES;
use crate::reply::{self, Reply};
use crate::views::account::Balance;

/// Get the balance
#[utoipa::path(
    get, path = "/v1/balance", tag = "Account",
    responses((status = 200, description = "The balance", body = Balance)),
)]
pub async fn balance(api: Reader) -> Reply {
    reply::ok(Balance::of(&api.node))
}

/// Start redeeming the notes that are held now
///
/// The balance stays the same. In `lazy` mode, other members can tell roughly how many notes
/// there were.
#[utoipa::path(
    post, path = "/v1/sweep", tag = "Account",
    responses((status = 202, description = "Started; `unredeemed` falls as it goes", body = Balance)),
)]
pub async fn sweep(api: Payer) -> Reply {
    api.node.sweep().await?;
    Ok(reply::json(StatusCode::ACCEPTED).json(Balance::of(&api.node)))
}

/// Get the network file
///
/// It is public, and is all that `qaat verify` needs to check a receipt.
#[utoipa::path(
    get, path = "/v1/network", tag = "Account",
    responses((status = 200, description = "The network file", body = Object)),
)]
pub async fn network(api: Reader) -> Reply {
    reply::ok(api.node.network_file())
}

/// What to prove.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"at_least": "500.00", "challenge": "Audit 2026, request 7f3a"})))]
struct NewAttestation<'a> {
    #[serde(borrow)]
    #[schema(schema_with = amount::schema)]
    at_least: &'a RawValue,
    /// The auditor's text, of up to 1,024 bytes.
    #[schema(value_type = String, min_length = 1, max_length = 1024)]
    challenge: Challenge,
}

/// Prove funds
///
/// A file that proves, to anyone who has the network file, that the balance was at least this much
/// at one sequence number: see `qaat verify`. That balance leaves out unredeemed notes.
#[utoipa::path(
    post, path = "/v1/attestations", tag = "Account", request_body = NewAttestation,
    responses(
        (status = 200, description = "The attestation", body = Object),
        (status = 422, description = "`insufficient_funds`"),
    ),
)]
pub async fn attest(api: Payer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let NewAttestation { at_least, challenge } = body::object(&json)?;
    let at_least = amount::field(api.node.asset(), at_least, "at_least")?;
    reply::ok(api.node.attest(at_least, challenge).await?)
}
