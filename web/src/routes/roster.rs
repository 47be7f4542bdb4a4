//! The members, and changing them.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, web};
use qaat_actors::{self as node, ChangeError, Edit, Error, JoinRequest, MAX_EDITS, Review};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::auth::{Reader, Writer};
use crate::input::body;
use crate::limits::{BODY_BYTES, CHANGE_BODY_BYTES};
use crate::problem::Problem;
use crate::reply::{self, Reply};
use crate::views::roster::{Change, Roster};

/// Edits that are made together. Members are named in any case, and the order does not matter.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewChange {
    /// Newcomers' requests, as `qaat join` writes them. Each becomes an account that does not vote.
    #[schema(value_type = Vec<Object>)]
    #[serde(default)]
    add: Vec<JoinRequest>,
    /// Members to make voters.
    #[serde(default)]
    promote: Vec<String>,
    /// Voters to make accounts that do not vote.
    #[serde(default)]
    demote: Vec<String>,
    #[serde(default, rename = "move")]
    moves: Vec<Move>,
    /// Members to which new payments are to be refused.
    #[serde(default)]
    leave: Vec<String>,
    /// Members to remove. Whatever they still hold is lost.
    #[serde(default)]
    remove: Vec<String>,
    /// Accepts the change's `risks`.
    #[serde(default)]
    force: bool,
}

/// A member's new address.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Move {
    name: String,
    /// `HOST:PORT`.
    address: String,
}

/// The operator's consent to a change's risks.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Approval {
    /// Accepts the change's `risks`.
    force: bool,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct ChangePath {
    /// The change's id, or enough of its start to tell it from the others.
    #[param(pattern = "^[0-9a-fA-F]{4,64}$")]
    id: String,
}

impl NewChange {
    fn read(json: &[u8]) -> Result<(node::Change, bool), Problem> {
        let Self { add, promote, demote, moves, leave, remove, force } = body::object(json)?;
        let edits: Vec<_> = (add.into_iter().map(|request| Edit::Add(Box::new(request))))
            .chain(moves.into_iter().map(|Move { name, address }| Edit::Move(name, address)))
            .chain(promote.into_iter().map(Edit::Promote))
            .chain(demote.into_iter().map(Edit::Demote))
            .chain(leave.into_iter().map(Edit::Leave))
            .chain(remove.into_iter().map(Edit::Remove))
            .take(MAX_EDITS + 1)
            .collect();
        if edits.len() > MAX_EDITS {
            return Err(Error::Change(ChangeError::EditCount).into());
        }
        Ok((edits.into(), force))
    }
}

/// Get the members, and the changes that wait
#[utoipa::path(
    get, path = "/v1/roster", tag = "Roster",
    responses((status = 200, description = "The roster", body = Roster)),
)]
pub async fn roster(api: Reader) -> Reply {
    reply::ok(Roster::from(&api.node.roster()))
}

/// Get an invite
///
/// It is what `qaat join` needs to find the network, and holds no secret.
#[utoipa::path(
    get, path = "/v1/roster/invite", tag = "Roster",
    responses((status = 200, description = "The invite", body = Object)),
)]
pub async fn invite(api: Reader) -> Reply {
    reply::ok(api.node.invite().await?)
}

/// See what a change would do
///
/// It approves nothing.
#[utoipa::path(
    post, path = "/v1/roster/review", tag = "Roster", request_body = NewChange,
    responses(
        (status = 200, description = "The change can be made", body = Change),
        (status = 422, description = "`invalid_change` or `unknown_member`"),
    ),
)]
pub async fn review(api: Writer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, CHANGE_BODY_BYTES).await?;
    reply::ok(Change::from(&api.node.review_change(&NewChange::read(&json)?.0)?))
}

/// Approve a change by its edits
///
/// It is made once a quorum of voters approve the same edits. Repeating the request is safe.
#[utoipa::path(
    post, path = "/v1/roster/changes", tag = "Roster", request_body = NewChange,
    responses(
        (status = 202, description = "The approval is on disk", body = Change),
        (status = 200, description = "The change is chosen", body = Change),
        (status = 409, description = "`confirmation_required`, `roster_conflict` or `wrong_network`"),
        (status = 422, description = "`invalid_change` or `unknown_member`"),
    ),
)]
pub async fn change(api: Writer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, CHANGE_BODY_BYTES).await?;
    let (change, force) = NewChange::read(&json)?;
    approved(&api.node.approve_change(&change, force).await?)
}

/// Get a change that waits, or was chosen lately
#[utoipa::path(
    get, path = "/v1/roster/changes/{id}", tag = "Roster", params(ChangePath),
    responses(
        (status = 200, description = "The change", body = Change),
        (status = 404, description = "`not_found`"),
    ),
)]
pub async fn find(api: Reader, path: web::Path<ChangePath>) -> Reply {
    reply::ok(Change::from(&api.node.find_change(&path.id)?))
}

/// Approve a change that another operator has made
#[utoipa::path(
    post, path = "/v1/roster/changes/{id}/approval", tag = "Roster", params(ChangePath),
    request_body = Option<Approval>,
    responses(
        (status = 202, description = "The approval is on disk", body = Change),
        (status = 200, description = "The change is chosen", body = Change),
        (status = 404, description = "`not_found`"),
        (status = 409, description = "`confirmation_required`, `roster_conflict` or `wrong_network`"),
        (status = 422, description = "`invalid_change` or `unknown_member`"),
    ),
)]
pub async fn approve(
    api: Writer,
    path: web::Path<ChangePath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let Approval { force } = match json.trim_ascii() {
        b"" | b"null" => Approval::default(),
        json => body::object(json)?,
    };
    approved(&api.node.approve_change(&api.node.find_change(&path.id)?.change, force).await?)
}

/// Withdraw this operator's approval
///
/// A change that a quorum has already approved may still be made. The waiting part of a chosen
/// change, such as a promotion, is called off once a quorum have withdrawn from it.
#[utoipa::path(
    delete, path = "/v1/roster/changes/{id}/approval", tag = "Roster", params(ChangePath),
    responses(
        (status = 200, description = "Withdrawn", body = Roster),
        (status = 404, description = "`not_found`"),
        (status = 409, description = "`roster_conflict`: it is wholly made, or was not approved here; or `wrong_network`"),
    ),
)]
pub async fn withdraw(api: Writer, path: web::Path<ChangePath>) -> Reply {
    api.node.withdraw_change(&path.id).await?;
    reply::ok(Roster::from(&api.node.roster()))
}

fn approved(review: &Review) -> Reply {
    let status = if review.chosen { StatusCode::OK } else { StatusCode::ACCEPTED };
    Ok(reply::json(status).json(Change::from(review)))
}
