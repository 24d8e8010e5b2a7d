//! What the venues' signatures have in common.

use ring::hmac;

use crate::market::Timestamp;
use crate::setting::Secret;

/// An account's secrets. Those that its venue does not take are empty.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Keys {
    pub key: Secret,
    pub secret: Secret,
    pub passphrase: Secret,
    pub address: Secret,
}

/// A GET request that is about to be sent.
pub(super) struct Unsigned<'a> {
    pub path: &'a str,
    /// Exactly as it is sent, without the `?`.
    pub query: &'a str,
    pub time: Timestamp,
    /// Used for no other request.
    pub nonce: &'a str,
}

/// What proves that a request comes from the account's owner.
#[derive(Default)]
pub(super) struct Signed {
    /// The query to send, if it is not the request's own.
    pub query: Option<String>,
    pub headers: Vec<(&'static str, String)>,
    /// To be hidden if the venue echoes it.
    pub signature: String,
}

impl Unsigned<'_> {
    pub fn path_and_query(&self) -> String {
        if self.query.is_empty() {
            return self.path.into();
        }
        format!("{}?{}", self.path, self.query)
    }
}

impl Keys {
    /// HMAC-SHA256, keyed by the secret's text.
    pub fn digest(&self, text: &str) -> hmac::Tag {
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.secret.expose().as_bytes());
        hmac::sign(&key, text.as_bytes())
    }

    pub fn all(&self) -> impl Iterator<Item = &Secret> {
        let all = [&self.key, &self.secret, &self.passphrase, &self.address];
        all.into_iter().filter(|one| !one.expose().is_empty())
    }
}

pub(super) fn hex(bytes: impl AsRef<[u8]>) -> String {
    let digits = bytes.as_ref().iter().map(|byte| format!("{byte:02x}"));
    digits.collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::accounts::venue;

    /// The check values were worked out apart from this code, with the secret `example`.
    #[test]
    fn each_venues_signature_meets_its_check_value() {
        let keys = Keys {
            key: Secret::new("KEY"),
            secret: Secret::new("example"),
            passphrase: Secret::new("phrase"),
            address: Secret::new(""),
        };
        for (name, path, query, expected) in [
            (
                "binance",
                "/api/v3/account",
                "omitZeroBalances=true",
                "95606e5fd3342a283f2ddff573da646bcd30270bccb139b36b6ad644c171587c",
            ),
            (
                "bybit",
                "/v5/position/list",
                "category=linear&settleCoin=USDT",
                "79dda28365f649df8d4321b1941c83bc366e26c9172428fc3b734ec0a6b1feea",
            ),
            (
                "okx",
                "/api/v5/account/balance",
                "ccy=BTC",
                "0rej04/RNkPkjMHU9e1aqQqNRakRgmaMNWzTkGW1EsY=",
            ),
            (
                "deribit",
                "/api/v2/private/get_positions",
                "currency=any",
                "c3e28db11571d7e225f8d373307e0fdab75b66c291f47d88d93ad96802c495c8",
            ),
        ] {
            let request = Unsigned {
                path,
                query,
                time: Timestamp::from_seconds(1_700_000_000),
                nonce: "abc123",
            };
            let signed = (venue::named(name).unwrap().sign)(&keys, &request);
            assert_eq!(signed.signature, expected, "{name}");
        }
    }
}
