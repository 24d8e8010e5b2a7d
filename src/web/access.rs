//! Who the server lets in, and within which limits.

use std::time::Duration;

use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::refusal::Refusal;
use crate::config::ServerSettings;
use crate::setting::{Secret, SettingError};

/// The part of the server's settings that a reload can change.
#[derive(Debug)]
pub(crate) struct Access {
    token: Option<Secret>,
    pub(super) require_token: bool,
    pub(super) max_connections: usize,
    pub(super) max_body_bytes: usize,
    pub(super) timeout: Duration,
}

impl Access {
    /// Reads the token. Once the settings have passed their check, only that can be at fault.
    pub(crate) fn new(settings: &ServerSettings) -> Result<Self, SettingError> {
        settings.check()?;
        Ok(Self {
            token: settings.token().read("server")?,
            require_token: settings.require_token,
            max_connections: settings.max_connections,
            max_body_bytes: settings.max_body_bytes,
            timeout: settings.timeout.to_std(),
        })
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    pub(super) fn is_token(&self, offered: &[u8]) -> bool {
        let token = self.token.as_ref();
        token.is_some_and(|token| token.expose().as_bytes().ct_eq(offered).into())
    }
}

/// The credentials of the `Authorization` header, if they are of this scheme.
pub(super) fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a [u8]> {
    let value = headers.get(AUTHORIZATION)?.as_bytes();
    let (named, rest) = value.split_at(value.iter().position(|&byte| byte == b' ')?);
    named
        .eq_ignore_ascii_case(scheme.as_bytes())
        .then(|| rest.trim_ascii())
}

pub(super) fn unauthorized(challenge: &'static str) -> Response {
    let problem = "the token is missing or wrong; send `Authorization: Bearer TOKEN`";
    (
        [(WWW_AUTHENTICATE, challenge)],
        Refusal::new(StatusCode::UNAUTHORIZED, problem),
    )
        .into_response()
}
