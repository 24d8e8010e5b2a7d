//! Tests of the real binary and the public API, linked as one program to keep builds short.
//!
//! Tests marked `#[ignore]` need the reference data (`VOLMON_REFERENCE_DIR`) or other programs.
//! `.ci/run` provides both and runs them.

mod backtest;
mod option;
mod receivers;
mod replay;
mod support;
