//! Value-at-Risk, expected shortfall, and the tests that judge them.

mod backtest;
mod method;

pub use backtest::{Backtest, RatioTest, Zone};
pub use method::Method;
