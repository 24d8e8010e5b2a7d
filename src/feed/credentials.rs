//! A feed's keys, and keeping them out of the log.

use crate::setting::Secret;

/// They are read afresh for each connection, so that they can be rotated.
#[derive(Debug, Clone, Default)]
pub(super) struct Credentials {
    pub key: Option<Secret>,
    pub secret: Option<Secret>,
    /// Parts of the address that may be secret.
    pub in_address: Vec<Secret>,
}

impl Credentials {
    pub fn redact(&self, text: &str) -> String {
        let secrets = self.key.iter().chain(&self.secret).chain(&self.in_address);
        secrets.fold(text.to_owned(), |text, secret| {
            text.replace(secret.expose(), "<secret>")
        })
    }
}
