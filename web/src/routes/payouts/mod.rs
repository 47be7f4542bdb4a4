//! Previewing a payout list. It pays nothing: it answers with the batches that would, under the
//! keys that `qaat pay` uses.

mod planning;

use actix_web::{HttpRequest, web};
use qaat_payouts::{Choices, DecimalMark, Layout, MAX_FILE_BYTES, Settlement};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use self::planning::Planner;
use crate::auth::{Access, Reader};
use crate::input::{self, body};
use crate::problem::{Code, Problem};
use crate::reply::{self, Reply};
use crate::views::Decimal;

/// As the options of `qaat pay`.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Options {
    /// A name for this run. A new name pays every row, and each name is paid once.
    key: Option<String>,
    /// The rows in doubt to skip: `all`, or numbers such as `2,5-9`.
    paid: Option<String>,
    /// The rows in doubt to pay.
    unpaid: Option<String>,
    /// The decimal mark, for amounts that the file leaves ambiguous.
    #[param(pattern = "^(point|comma)$")]
    decimal: Option<String>,
    /// The sheet, in a workbook that has several.
    sheet: Option<String>,
    to_column: Option<String>,
    amount_column: Option<String>,
    memo_column: Option<String>,
    currency_column: Option<String>,
}

/// A list as it was read, and what paying it would do.
#[derive(Serialize, ToSchema)]
struct Preview {
    rows: Vec<Row>,
    /// What the person should know about how the file was read.
    notes: Vec<String>,
    /// The sum of the rows that are due.
    due_total: Decimal,
    /// Why it cannot be paid as it stands. There are then no batches.
    #[schema(required)]
    obstacle: Option<String>,
    /// Send these to `/v1/transfers/batch`, in order.
    batches: Vec<PlannedBatch>,
}

#[derive(Serialize, ToSchema)]
struct Row {
    /// Its number in the file.
    row: usize,
    to: String,
    amount: Decimal,
    memo: String,
    state: RowState,
    /// When the payment that it is taken for, or resembles, was accepted.
    #[schema(required)]
    earlier_at: Option<String>,
}

/// A row in `doubt` resembles an earlier payment. A `cancelled` one was accepted and not made.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum RowState {
    Due,
    Paid,
    Doubt,
    Cancelled,
}

#[derive(Serialize, ToSchema)]
struct PlannedBatch {
    idempotency_key: String,
    /// Indices into `rows`. A batch that a lost disk cut in two begins with paid ones, which the
    /// node does not pay again.
    rows: Vec<usize>,
}

impl Options {
    fn read(self) -> Result<(Layout, Settlement, Option<String>), Problem> {
        let Self {
            key,
            paid,
            unpaid,
            decimal,
            sheet,
            to_column,
            amount_column,
            memo_column,
            currency_column,
        } = self;
        if key.as_deref().is_some_and(|key| key.is_empty() || paid.is_some() || unpaid.is_some()) {
            return Err(Problem::invalid("`key` is a name, and takes no `paid` or `unpaid`"));
        }
        let decimal = match decimal.as_deref() {
            None => None,
            Some("point") => Some(DecimalMark::Point),
            Some("comma") => Some(DecimalMark::Comma),
            Some(_) => return Err(Problem::invalid("`decimal` is `point` or `comma`")),
        };
        let columns = Choices { to_column, amount_column, memo_column, currency_column };
        let settlement = Settlement {
            paid: input::parameter(paid.as_deref(), "paid")?,
            unpaid: input::parameter(unpaid.as_deref(), "unpaid")?,
        };
        Ok((Layout { decimal, columns, sheet }, settlement, key))
    }
}

/// Preview a payout list
///
/// Reads a CSV or .xlsx file as `qaat pay` does, and looks for its rows in the history. It changes nothing.
#[utoipa::path(
    post, path = "/v1/payouts/preview", tag = "Transfers", operation_id = "preview_payouts", params(Options),
    request_body(content = String, content_type = "application/octet-stream", description = "The file"),
    responses(
        (status = 200, description = "The rows, and the batches that pay those that are due", body = Preview),
        (status = 422, description = "`invalid_list`"),
        (status = 429, description = "`queue_full`: another list is being read"),
    ),
)]
pub async fn preview(api: Reader, request: HttpRequest, payload: web::Payload) -> Reply {
    api.require(Access::Pay)?;
    let (layout, settlement, key) = input::query::<Options>(&request)?.read()?;
    let (file, room) = body::read(&request, payload, &api.limits, MAX_FILE_BYTES).await?;
    let (place, planner) =
        (api.limits.open_list()?, Planner::new(api.node.clone(), api.caller.named.clone()));
    let preview = tokio::task::spawn_blocking(move || {
        let _held = (place, room);
        planner.preview(&planner.read(&layout, &file)?, &settlement, key.as_deref())
    });
    reply::ok(
        preview.await.map_err(|_| Problem::new(Code::InvalidList, "the file cannot be read"))??,
    )
}
