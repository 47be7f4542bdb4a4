//! The OpenAPI document. Each route describes what is its own; what routes share is added here.

use actix_web::{HttpRequest, web};
use qaat_actors::Asset;
use utoipa::OpenApi;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{
    Content, Header, ObjectBuilder, OneOfBuilder, Ref, RefOr, Response, Schema, Server, Type,
};

use super::{
    account, audits, events, history, ledger, metrics, monitoring, payments, payouts, recovery,
    roster, rotation, session, tokens,
};
use crate::input::amount::AMOUNT_INPUT;
use crate::input::parameters::{header, text};
use crate::problem::{self, Problem};
use crate::reply::{self, Reply};
use crate::views::account::Direction;
use crate::{Api, links};

#[derive(OpenApi)]
#[openapi(
    info(title = "qaat", description = "One member's node in a private payment network."),
    paths(
        payments::pay, payments::pay_batch, history::list, history::transfer, history::receipt,
        payouts::preview, ledger::ledger, ledger::statement, tokens::add, tokens::list, tokens::revoke,
        account::balance, account::sweep, account::network, account::attest, audits::audit,
        rotation::rotate, rotation::close, rotation::drop_history,
        recovery::take_backup, recovery::confirm_backup, recovery::accept_loss, recovery::dismiss,
        roster::roster, roster::invite, roster::review, roster::change, roster::find, roster::approve,
        roster::withdraw,
        monitoring::status, events::events, metrics::metrics, monitoring::healthz, monitoring::readyz,
        session::current, session::sign_in, session::sign_out,
    ),
    components(schemas(Problem, Direction)),
    security(("token" = [])),
)]
struct Routes;

pub async fn serve(api: web::Data<Api>, request: HttpRequest) -> Reply {
    let mut document = Routes::openapi();
    // Paths are appended to it as text, so it ends in a slash only if it is nothing else.
    let folder = links::beside(&request, "");
    let server = folder.strip_suffix('/').filter(|server| !server.is_empty());
    document.servers = Some(vec![Server::new(server.unwrap_or("/"))]);

    let components = document.components.get_or_insert_default();
    components
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    components.schemas.insert(AMOUNT_INPUT.into(), amount_input(api.node.asset()).into());

    for (path, item) in &mut document.paths.paths {
        let operations = [(&mut item.get, false), (&mut item.post, true), (&mut item.delete, true)];
        for (operation, changes) in operations {
            if let Some(operation) = operation {
                add_shared(operation, changes && path != "/v1/session");
                describe_problems(operation);
            }
        }
    }
    reply::ok(document)
}

fn amount_input(asset: &Asset) -> Schema {
    let pattern = match asset.decimals() {
        0 => r"^[0-9]+(\.0+)?$".to_owned(),
        decimals => format!(r"^[0-9]+(\.[0-9]{{1,{decimals}}}0*)?$"),
    };
    let schema = OneOfBuilder::new()
        .description(Some("In the asset's unit. A number is read exactly, but prefer a string."))
        .item(ObjectBuilder::new().schema_type(Type::String).pattern(Some(pattern)))
        .item(ObjectBuilder::new().schema_type(Type::Number).minimum(Some(0)));
    Schema::OneOf(schema.build())
}

/// Adds the header and the refusals that come with a token, a change or a body.
fn add_shared(operation: &mut Operation, changes: bool) {
    let is_open = operation.security.is_some();
    if is_open {
        return;
    }
    let network = "A network's id. A node of any other network does nothing, and answers 409.";
    operation.parameters.get_or_insert_default().push(header("Qaat-Network", network, text()));

    let has_body = operation.request_body.is_some();
    for (applies, status, description) in [
        (true, "400", "`invalid_request`; for a payment also `invalid_amount` or `memo_too_long`"),
        (true, "401", "`unauthorized`"),
        (changes, "403", "`forbidden`: the token may not do this"),
        (has_body, "408", "`request_timeout`"),
        (true, "409", "`wrong_network`"),
        (has_body, "413", "`too_large`"),
        (true, "503", "`unavailable`"),
    ] {
        if applies {
            let responses = &mut operation.responses.responses;
            responses.entry(status.into()).or_insert_with(|| Response::new(description).into());
        }
    }
}

/// Gives every refusal its body, and `Retry-After` to those that pass.
fn describe_problems(operation: &mut Operation) {
    for (status, response) in &mut operation.responses.responses {
        let RefOr::T(response) = response else { continue };
        if !status.starts_with('2') {
            let content = Content::new(Some(Ref::from_schema_name("Problem")));
            response.content.insert(problem::CONTENT_TYPE.into(), content);
        }
        if status == "429" || status == "503" {
            let seconds = ObjectBuilder::new().schema_type(Type::Integer);
            response.headers.insert("Retry-After".into(), Header::new(seconds));
        }
    }
}
