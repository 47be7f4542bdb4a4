//! Named tokens.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, web};
use qaat_actors::{Handle, Limits, NamedToken};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::auth::Writer;
use crate::input::{amount, body};
use crate::limits::BODY_BYTES;
use crate::problem::Problem;
use crate::reply::{self, Reply};
use crate::views::{Decimal, Time};

/// A token to make.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"name": "payroll", "max_payment": "5000.00", "max_daily": "20000.00"})))]
struct NewToken<'a> {
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    name: String,
    /// Whether it pays nothing.
    #[serde(default)]
    read_only: bool,
    #[serde(borrow)]
    #[schema(schema_with = amount::optional_schema)]
    max_payment: Option<&'a RawValue>,
    #[serde(borrow)]
    #[schema(schema_with = amount::optional_schema)]
    max_daily: Option<&'a RawValue>,
}

/// A named token. A null limit is no limit.
#[derive(Serialize, ToSchema)]
struct Token<'a> {
    name: &'a str,
    read_only: bool,
    #[schema(required)]
    max_payment: Option<Decimal>,
    #[schema(required)]
    max_daily: Option<Decimal>,
    spent_today: Decimal,
    created_at: Time,
    /// What its holder presents. Only the answer that makes the token has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    token: Option<&'a str>,
}

impl<'a> Token<'a> {
    fn new(node: &Handle, token: &'a NamedToken, spent_today: qaat_actors::Amount) -> Self {
        let decimal = |amount| Decimal::new(node.asset(), amount);
        Self {
            name: &token.name,
            read_only: token.limits.read_only,
            max_payment: token.limits.max_payment.map(decimal),
            max_daily: token.limits.max_daily.map(decimal),
            spent_today: decimal(spent_today),
            created_at: token.created_at.into(),
            token: None,
        }
    }
}

/// The tokens that are not revoked, oldest first.
#[derive(Serialize, ToSchema)]
struct Tokens<'a> {
    tokens: Vec<Token<'a>>,
}

/// Make a named token
///
/// Unless it is read-only, it pays within its limits. A day begins at midnight UTC.
#[utoipa::path(
    post, path = "/v1/tokens", tag = "Tokens", operation_id = "add_token", request_body = NewToken,
    responses(
        (status = 201, description = "The token, whose text is shown this once", body = Token),
        (status = 409, description = "`name_taken`, or `wrong_network`"),
    ),
)]
pub async fn add(api: Writer, request: HttpRequest, payload: web::Payload) -> Reply {
    let (json, _room) = body::read(&request, payload, &api.limits, BODY_BYTES).await?;
    let NewToken { name, read_only, max_payment, max_daily } = body::object(&json)?;
    let limit = |json: Option<&RawValue>, name| -> Result<_, Problem> {
        json.map(|json| amount::field(api.node.asset(), json, name)).transpose()
    };
    let mut limits = Limits::default();
    limits.read_only = read_only;
    limits.max_payment = limit(max_payment, "max_payment")?;
    limits.max_daily = limit(max_daily, "max_daily")?;
    let made = api.node.add_token(&name, limits).await?;
    let view = Token::new(&api.node, &made.token, Default::default());
    Ok(reply::json(StatusCode::CREATED).json(Token { token: Some(&made.text), ..view }))
}

/// List the named tokens
#[utoipa::path(
    get, path = "/v1/tokens", tag = "Tokens", operation_id = "tokens",
    responses(
        (status = 200, description = "The tokens, without their texts", body = Tokens),
        (status = 403, description = "`forbidden`: it takes the full token"),
    ),
)]
pub async fn list(api: Writer) -> Reply {
    let (named, mut tokens) = (api.node.tokens(), Vec::new());
    for token in &named {
        tokens.push(Token::new(&api.node, token, api.node.spent_today(token).await?));
    }
    reply::ok(Tokens { tokens })
}

/// Revoke a named token
///
/// Its sessions and event streams end. Payments that it has had accepted go on.
#[utoipa::path(
    delete, path = "/v1/tokens/{name}", tag = "Tokens", operation_id = "revoke_token",
    params(("name" = String, Path, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")),
    responses(
        (status = 200, description = "It is revoked, and that is on disk", body = Token),
        (status = 404, description = "`not_found`"),
    ),
)]
pub async fn revoke(api: Writer, request: HttpRequest) -> Reply {
    let token = api.node.revoke_token(request.match_info().query("name")).await?;
    reply::ok(Token::new(&api.node, &token, api.node.spent_today(&token).await?))
}
