//! How each venue's account is read. A new venue is a file here and a line in [`ALL`].

mod alpaca;
mod binance;
mod bybit;
mod deribit;
mod hyperliquid;
mod okx;

use serde_json::Value;

use super::protocol::{Complaint, Venue};

static ALL: [&Venue; 6] = [
    &binance::VENUE,
    &bybit::VENUE,
    &okx::VENUE,
    &deribit::VENUE,
    &alpaca::VENUE,
    &hyperliquid::VENUE,
];

const CHECK_CLOCK: &str = "check this machine's clock";
const CHECK_KEY: &str = "check the key";
const CHECK_SECRET: &str = "check the secret";
const FOREIGN_OPTION: &str = "is an option, and only Deribit's can be valued";
const UNKNOWN_SIZE: &str = "is a contract whose size the venue does not give";

pub(super) fn named(name: &str) -> Result<&'static Venue, String> {
    let is_it = |venue: &&Venue| venue.name.eq_ignore_ascii_case(name);
    ALL.into_iter().find(is_it).ok_or_else(|| {
        let known = ALL.map(|venue| venue.name).join(", ");
        format!("{name:?} has no accounts that can be read; use one of {known}")
    })
}

/// The entry of a list whose `field` is this `name`.
fn entry_named<'a>(list: &'a Value, field: &str, name: &str) -> Option<&'a Value> {
    list.as_array()?.iter().find(|entry| entry[field] == name)
}
