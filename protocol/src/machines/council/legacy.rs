//! What the Council does only for 0.1.0: it ends that release's rules.

use super::attendance::Attendance;
use super::context::Context;
use crate::values::roster::Rules;

/// The rules of 0.1.0 last as long as term 0. So a voter approves a new term, with no operator, once
/// it has seen every member run a later release.
pub(super) fn wants_new_term(cx: &Context, attendance: &Attendance) -> bool {
    cx.roster().rules() == Rules::Legacy && attendance.is_complete(cx)
}
