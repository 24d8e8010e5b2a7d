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
pub(crate) mod repricing;
pub(crate) mod smile;
pub(crate) mod study;
mod tails;

pub use backtest::{Backtest, RatioTest, Zone};
pub(crate) use calibration::{Calibration, Rehearsal, Term};
pub(crate) use capital::Capital;
pub(crate) use covariance::Covariance;
pub(crate) use ledger::{Basis, Breach, Draft, Forecast, Ledger, Scored, make_monotone};
pub use method::{Forecaster, Method};
pub(crate) use record::Record;
pub(crate) use tails::{Owner, RiskLevel, SavedTails, TailSpec, Tails};
