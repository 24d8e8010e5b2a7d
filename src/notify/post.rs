//! One HTTP request or one email, and what its outcome means for a retry.

use std::time::Duration;

use reqwest::{Client, RequestBuilder, Response, StatusCode};
use serde_json::Value;

use super::receiver::Receiver;
use super::service::Message;
use crate::setting::Secret;
use crate::{reason, tls};

const TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_ANSWER: usize = 64 * 1024;
/// One absurd answer must not silence a receiver for good.
const LONGEST_WAIT: Duration = Duration::from_secs(3_600);

/// Why a message did not arrive. It holds no part of the address or the token.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum PostError {
    #[error("no answer: {0}")]
    Unreachable(String),
    #[error("it answered {status}{}", explained(*.status, .reason))]
    Refused {
        status: StatusCode,
        retry_after: Option<Duration>,
        /// In the service's own words.
        reason: Option<String>,
    },
    #[error("the mail server refused it: {words}")]
    MailRefused { words: String, blames_message: bool },
    /// Telegram gives a group another number when it makes it a supergroup.
    #[error("the chat has moved; messages follow it, but set chat_id = {0}")]
    Moved(i64),
}

impl PostError {
    /// Whether the fault may lie in this one message, so that others could still pass.
    pub(super) fn blames_message(&self) -> bool {
        match self {
            Self::Refused { status, .. } => matches!(status.as_u16(), 400 | 413 | 422),
            Self::MailRefused { blames_message, .. } => *blames_message,
            Self::Unreachable(_) | Self::Moved(_) => false,
        }
    }

    pub(super) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Refused { retry_after, .. } => *retry_after,
            Self::Unreachable(_) | Self::MailRefused { .. } | Self::Moved(_) => None,
        }
    }
}

fn explained(status: StatusCode, reason: &Option<String>) -> String {
    let hint = match status.as_u16() {
        300..400 => "; redirects are not followed, so set the final address",
        400 if reason.is_none() => "; check the receiver's kind, and for Telegram its chat_id",
        401 | 403 | 404 | 410 => "; check the address and the token",
        _ => "",
    };
    match reason {
        Some(reason) => format!(" ({reason}){hint}"),
        None => hint.to_owned(),
    }
}

pub(super) async fn post(
    client: &Client,
    receiver: &Receiver,
    message: Message,
) -> Result<(), PostError> {
    if let Some(mailer) = &receiver.mailer {
        let part = |name| message.body[name].as_str().unwrap_or_default();
        return mailer.send(part("subject"), part("text")).await;
    }
    let mut request = client.post(message.url).json(&message.body);
    if let Some(token) = &message.bearer {
        request = request.bearer_auth(token.expose());
    }
    let Some(refusal) = send(request).await? else {
        return Ok(());
    };
    let body: Value = serde_json::from_slice(&refusal.body).unwrap_or_default();
    if let Some(chat) = (receiver.kind.moved_to)(&body)
        && receiver.would_move_to(chat)
    {
        return Err(PostError::Moved(chat));
    }
    let seconds = (receiver.kind.retry_after_seconds)(refusal.status, &body);
    let in_body = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    Err(refusal.into_error(in_body, &receiver.secrets()))
}

/// A GET of an address that is a secret.
pub(super) async fn get(client: &Client, url: &url::Url) -> Result<(), PostError> {
    match send(client.get(url.clone())).await? {
        Some(refusal) => Err(refusal.into_error(None, &[Secret::new(url.as_str())])),
        None => Ok(()),
    }
}

/// An answer other than 2xx.
struct Refusal {
    status: StatusCode,
    retry_after: Option<Duration>,
    body: Vec<u8>,
}

impl Refusal {
    fn into_error(self, wait_in_body: Option<Duration>, secrets: &[Secret]) -> PostError {
        let secrets = Vec::from_iter(secrets.iter().cloned().chain(reason::proxies()));
        PostError::Refused {
            status: self.status,
            retry_after: self.retry_after.max(wait_in_body).min(Some(LONGEST_WAIT)),
            reason: reason::in_body(&self.body, &secrets),
        }
    }
}

async fn send(request: RequestBuilder) -> Result<Option<Refusal>, PostError> {
    let response = request.timeout(TIMEOUT).send().await;
    let response = response.map_err(|error| PostError::Unreachable(tls::root_cause(error)))?;
    let (status, retry_after) = (response.status(), tls::retry_after(response.headers()));
    // Reading it to the end also lets the connection serve the next message.
    let body = read_some(response).await;
    Ok((!status.is_success()).then_some(Refusal {
        status,
        retry_after,
        body,
    }))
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
