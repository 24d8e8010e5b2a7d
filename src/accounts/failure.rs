//! Why an account could not be read.

use std::time::Duration;

/// A poll that gave no whole answer. Nothing of it is used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{reason}")]
pub(crate) struct Failure {
    /// It holds no secret.
    pub(super) reason: String,
    /// The status of the reply that refused the request.
    pub(super) status: Option<u16>,
    pub is_rate_limit: bool,
    /// How long the venue wants to be left alone.
    pub retry_after: Option<Duration>,
}

impl Failure {
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            status: None,
            is_rate_limit: false,
            retry_after: None,
        }
    }
}
