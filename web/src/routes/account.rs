//! The balance, and the network that it is held in.

use actix_web::http::StatusCode;

use crate::auth::{Reader, Writer};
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
pub async fn sweep(api: Writer) -> Reply {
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
