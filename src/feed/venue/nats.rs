//! A firm's own prices on NATS JetStream, written as for the `json` venue.

use super::json::{self, Json};
use super::{Fault, Transport, Venue, WITH_MARKS};
use crate::config::FeedSettings;

pub(super) static VENUE: Venue = Venue {
    transport: Transport::JetStream,
    extras: &[
        "fields", "subject", "stream", "consumer", "lookback", "auth",
    ],
    prices: |_| WITH_MARKS,
    spell: str::to_owned,
    signs: None,
    check,
    ..Venue::new("nats", "BTCUSD", &[], |settings, _| {
        Box::new(Json::new(settings))
    })
};

fn check(settings: &FeedSettings) -> Result<(), Fault> {
    let subject = settings.subject.as_deref().unwrap_or_default();
    if subject.contains(char::is_whitespace) || subject.split('.').any(str::is_empty) {
        return Err((
            "subject",
            "must name the subjects of the trades, such as \"trades.>\"".into(),
        ));
    }
    let unfit = |c: char| c.is_whitespace() || ".*>/\\".contains(c);
    for (key, name) in [
        ("stream", &settings.stream),
        ("consumer", &settings.consumer),
    ] {
        if name
            .as_ref()
            .is_some_and(|name| name.is_empty() || name.contains(unfit))
        {
            return Err((
                key,
                "must be a name without spaces or any of . * > / \\".into(),
            ));
        }
    }
    json::check(settings)
}
