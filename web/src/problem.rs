//! Errors, as RFC 9457 problem details.

use std::fmt;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use qaat_actors::{AuditError, ChangeError, Error, LedgerError, NamedTokenError};
use serde::Serialize;
use utoipa::ToSchema;

use crate::export::ExportError;
use crate::head;
use crate::views::Time;

pub const CONTENT_TYPE: &str = "application/problem+json";

/// The kind of an error. Programs branch on this; later versions may add more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    InvalidRequest,
    InvalidAmount,
    MemoTooLong,
    Unauthorized,
    Forbidden,
    LimitExceeded,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    WrongNetwork,
    NoReceipt,
    ConfirmationRequired,
    RotationConflict,
    Cancelled,
    RosterConflict,
    NameTaken,
    OutdatedProof,
    HistoryDropped,
    TooLarge,
    InsufficientFunds,
    UnknownMember,
    MemberDeparted,
    InvalidChange,
    InvalidList,
    UnfitForFormat,
    IdempotencyConflict,
    QueueFull,
    PartlyPaid,
    KeyInGap,
    Unavailable,
}

impl Code {
    pub fn status(self) -> StatusCode {
        use Code::*;
        match self {
            InvalidRequest | InvalidAmount | MemoTooLong => StatusCode::BAD_REQUEST,
            Unauthorized => StatusCode::UNAUTHORIZED,
            Forbidden | LimitExceeded => StatusCode::FORBIDDEN,
            HistoryDropped => StatusCode::GONE,
            NotFound => StatusCode::NOT_FOUND,
            MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            RequestTimeout => StatusCode::REQUEST_TIMEOUT,
            WrongNetwork | NoReceipt | ConfirmationRequired | RotationConflict | Cancelled
            | RosterConflict | NameTaken | OutdatedProof => StatusCode::CONFLICT,
            TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            InsufficientFunds | UnknownMember | MemberDeparted | InvalidChange | InvalidList
            | UnfitForFormat | IdempotencyConflict => StatusCode::UNPROCESSABLE_ENTITY,
            QueueFull => StatusCode::TOO_MANY_REQUESTS,
            // Money has moved, and a client takes a 4xx to mean that none has.
            PartlyPaid | KeyInGap => StatusCode::INTERNAL_SERVER_ERROR,
            Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

/// Why a request was refused.
#[derive(Serialize, ToSchema)]
pub struct Problem {
    /// The name of the HTTP status.
    title: &'static str,
    /// The HTTP status.
    status: u16,
    code: Code,
    /// The cause, for a person. Its wording may change.
    detail: String,
    /// In a batch, the position of the transfer at fault, from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    index: Option<usize>,
}

impl Problem {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        let status = code.status();
        let title = status.canonical_reason().unwrap_or_default();
        Self { title, status: status.as_u16(), code, detail: detail.into(), index: None }
    }

    pub fn invalid(detail: impl Into<String>) -> Self {
        Self::new(Code::InvalidRequest, detail)
    }

    /// The same problem, blamed on one transfer of a batch.
    pub fn at(self, index: usize) -> Self {
        Self { detail: format!("transfers[{index}]: {}", self.detail), index: Some(index), ..self }
    }

    #[cfg(test)]
    pub fn code(&self) -> Code {
        self.code
    }
}

/// A client's text, made short enough to repeat in a detail.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(160) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let code = match &error {
            Error::UnknownMember { name, .. } => {
                let detail = format!("no member is named {:?}", excerpt(name));
                return Self::new(Code::UnknownMember, detail);
            }
            Error::InsufficientFunds { .. } => Code::InsufficientFunds,
            Error::IdempotencyConflict => Code::IdempotencyConflict,
            Error::EmptyBatch => Code::InvalidRequest,
            Error::BatchTooLarge => Code::TooLarge,
            Error::QueueFull => Code::QueueFull,
            Error::NotFound | Error::UnknownBackup => Code::NotFound,
            Error::Cancelled(_) => Code::Cancelled,
            Error::KeyInGap => Code::KeyInGap,
            Error::ConsentRequired(_) => Code::ConfirmationRequired,
            Error::NoReceipt(_) => Code::NoReceipt,
            Error::Rotation(_) => Code::RotationConflict,
            Error::Departed { .. } => Code::MemberDeparted,
            Error::AmbiguousChange => Code::InvalidRequest,
            Error::CannotAttest { .. } => Code::InsufficientFunds,
            Error::Audit(AuditError::Outdated { .. }) => Code::OutdatedProof,
            Error::Audit(AuditError::Removed(_)) => Code::MemberDeparted,
            Error::Audit(_) => Code::InvalidRequest,
            Error::FollowerBehind(_) => Code::RotationConflict,
            Error::OverPaymentLimit { .. } | Error::OverDailyLimit { .. } => Code::LimitExceeded,
            Error::Token(NamedTokenError::NameTaken) => Code::NameTaken,
            Error::Token(NamedTokenError::Unknown) => Code::NotFound,
            Error::Token(NamedTokenError::CannotPay) => Code::Forbidden,
            &Error::Ledger(LedgerError::Dropped { until }) => {
                let detail = format!("the history up to {} has been dropped", Time::from(until));
                return Self::new(Code::HistoryDropped, detail);
            }
            Error::Token(_) | Error::Ledger(_) => Code::InvalidRequest,
            Error::Change(error) => return error.into(),
            _ => Code::Unavailable,
        };
        Self::new(code, error.to_string())
    }
}

impl From<ExportError> for Problem {
    fn from(error: ExportError) -> Self {
        match error {
            ExportError::Node(error) => error.into(),
            unfit => Self::new(Code::UnfitForFormat, unfit.to_string()),
        }
    }
}

impl From<&ChangeError> for Problem {
    fn from(error: &ChangeError) -> Self {
        use ChangeError::*;
        let code = match error {
            ToleratesFewer { .. } | HasNotLeft(_) | LosesAddress(_) | BurnsBalance(_) => {
                return Self::new(
                    Code::ConfirmationRequired,
                    format!("{error}; `force` accepts that"),
                );
            }
            UnknownMember(_) => Code::UnknownMember,
            UnknownChange => Code::NotFound,
            NotAVoter | FixedPeers | TooManyChanges | NotApproved => Code::RosterConflict,
            _ => Code::InvalidChange,
        };
        Self::new(code, excerpt(&error.to_string()))
    }
}

// actix-web and a host's middleware log errors through `Debug` and `Display`. A detail can name a
// receiver or an amount, so both give the code alone.
impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.code.fmt(f)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        self.code.status()
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = head::typed(self.code.status(), CONTENT_TYPE);
        match self.code {
            Code::Unauthorized => response.insert_header((header::WWW_AUTHENTICATE, "Bearer")),
            Code::QueueFull => response.insert_header((header::RETRY_AFTER, "1")),
            Code::Unavailable => response.insert_header((header::RETRY_AFTER, "5")),
            _ => &mut response,
        }
        .json(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_logger_sees_no_detail() {
        let problem = Problem::from(Error::UnknownMember { index: 0, name: "acme".into() });
        assert!(problem.detail.contains("acme"));
        assert_eq!(format!("{problem} {problem:?}"), "UnknownMember UnknownMember");
    }

    #[test]
    fn a_passing_refusal_says_when_to_retry() {
        for (error, status) in [(Error::QueueFull, 429), (Error::Unavailable("full".into()), 503)] {
            let response = Problem::from(error).error_response();
            assert_eq!(response.status(), status);
            assert!(response.headers().contains_key(header::RETRY_AFTER));
        }
    }
}
