//! What a newcomer answers before it has a node.

use actix_web::web;

use crate::problem::{Code, Problem};
use crate::reply::Reply;
use crate::routes::monitoring;

/// Routes for a newcomer that waits to be admitted: `/healthz` answers as always, `/` with a page
/// that says what to do, and the API with a 503 that says why.
///
/// ```
/// # mod qaat { pub use qaat_web as web; }
/// let app = actix_web::App::new().configure(qaat::web::awaiting_admission);
/// ```
pub fn awaiting_admission(routes: &mut web::ServiceConfig) {
    crate::dashboard::register_waiting(routes);
    routes.route("/healthz", web::to(monitoring::healthz)).default_service(web::to(refuse));
}

async fn refuse() -> Reply {
    Err(Problem::new(Code::Unavailable, "this newcomer is waiting to be admitted to the network"))
}
