//! How a route says no.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

/// It is sent as `{"error": problem}`.
pub(super) struct Refusal {
    status: StatusCode,
    pub problem: String,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, problem: impl Into<String>) -> Self {
        let problem = problem.into();
        Self { status, problem }
    }

    pub(super) fn unavailable() -> Self {
        let problem = "the monitor is starting or stopping; try again";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, problem)
    }
}

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        let words = rejection.body_text();
        let cause = words.trim_start_matches("Failed to deserialize query string: ");
        Self::new(
            StatusCode::BAD_REQUEST,
            format!("cannot read the query: {cause}"),
        )
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (
            self.status,
            Json(serde_json::json!({"error": self.problem})),
        )
            .into_response()
    }
}
