//! Value-at-Risk, expected shortfall, and the tests that judge them.

mod backtest;
mod capital;
mod method;

pub use backtest::{Backtest, RatioTest, Zone};
pub(crate) use capital::Capital;
pub use method::Method;
