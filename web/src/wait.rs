//! A request's wait for a commit.

use std::time::Duration;

use actix_web::{HttpRequest, HttpResponseBuilder};
use tokio::sync::OwnedSemaphorePermit;

use crate::Api;
use crate::input::prefer;

/// While nothing can commit, retries pile up. So only some of them may wait, and the rest are
/// answered at once, or they would take every connection.
pub struct Wait {
    pub patience: Duration,
    is_cut_short: bool,
    _place: Option<OwnedSemaphorePermit>,
}

impl Wait {
    pub fn begin(api: &Api, request: &HttpRequest) -> Self {
        let place = api.limits.admit_waiter();
        let is_cut_short = place.is_none() && api.node.ready().is_err();
        let patience = if is_cut_short { Duration::ZERO } else { prefer::patience(request) };
        Self { patience, is_cut_short, _place: place }
    }

    /// A caller that found no place does not keep its connection either.
    pub fn end(self, mut response: HttpResponseBuilder) -> HttpResponseBuilder {
        if self.is_cut_short {
            response.force_close();
        }
        response
    }
}
