//! Value-at-Risk, expected shortfall, and the tests that judge them.

mod backtest;
mod calibration;
mod capital;
mod covariance;
pub(crate) mod currency;
mod ledger;
mod method;
pub(crate) mod option;
mod record;
pub(crate) mod study;
mod tails;

pub use backtest::{Backtest, RatioTest, Zone};
pub(crate) use capital::Capital;
pub(crate) use covariance::Covariance;
pub(crate) use currency::Rate;
pub(crate) use ledger::{Basis, Ledger, Scored, Term};
pub use method::Method;
pub(crate) use record::Record;
pub(crate) use tails::{Owner, RiskLevel, TailSpec, Tails};
