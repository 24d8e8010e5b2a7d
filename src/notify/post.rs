//! One HTTP request, and what its outcome means for a retry.

use std::time::Duration;

use reqwest::{Client, Response, StatusCode};

use super::service::{Kind, Message};
use crate::tls;

const TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_ANSWER: usize = 64 * 1024;
/// One absurd answer must not silence a receiver for good.
const LONGEST_WAIT: Duration = Duration::from_secs(3_600);

/// Why a message did not arrive. It quotes neither the address nor the answer, which may echo it.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum PostError {
    #[error("no answer: {0}")]
    Unreachable(String),
    #[error("it answered {status}{}", hint(*.status))]
    Refused {
        status: StatusCode,
        retry_after: Option<Duration>,
    },
}

impl PostError {
    /// Whether the fault may lie in this one message, so that others could still pass.
    pub(super) fn blames_message(&self) -> bool {
        matches!(self, Self::Refused { status, .. } if matches!(status.as_u16(), 400 | 413 | 422))
    }

    pub(super) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Refused { retry_after, .. } => *retry_after,
            Self::Unreachable(_) => None,
        }
    }
}

fn hint(status: StatusCode) -> &'static str {
    match status.as_u16() {
        300..400 => "; redirects are not followed, so set the final address",
        400 => "; check the receiver's kind, and for Telegram its chat_id",
        401 | 403 | 404 | 410 => "; check the address and the token",
        _ => "",
    }
}

pub(super) async fn post(client: &Client, kind: &Kind, message: Message) -> Result<(), PostError> {
    let mut request = client
        .post(message.url)
        .timeout(TIMEOUT)
        .json(&message.body);
    if let Some(token) = &message.bearer {
        request = request.bearer_auth(token.expose());
    }
    let response = request
        .send()
        .await
        .map_err(|error| PostError::Unreachable(tls::root_cause(error)))?;
    let status = response.status();
    let in_header = tls::retry_after(response.headers());
    // Reading it to the end also lets the connection serve the next message.
    let body = read_some(response).await;
    if status.is_success() {
        return Ok(());
    }
    let body = serde_json::from_slice(&body).unwrap_or_default();
    let seconds = (kind.retry_after_seconds)(status, &body);
    let in_body = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    Err(PostError::Refused {
        status,
        retry_after: in_header.max(in_body).min(Some(LONGEST_WAIT)),
    })
}

async fn read_some(mut response: Response) -> Vec<u8> {
    let mut body = Vec::new();
    while body.len() < LONGEST_ANSWER
        && let Ok(Some(chunk)) = response.chunk().await
    {
        body.extend_from_slice(&chunk);
    }
    body
}
