//! Tests of the real binary and the public API, linked as one program to keep builds short.
//!
//! Tests marked `#[ignore]` need the reference data (`VOLMON_REFERENCE_DIR`) or other programs.
//! `.ci/run` provides both and runs them.

mod accounts;
mod architecture;
mod backtest;
#[cfg(target_os = "linux")]
mod blindness;
mod calibration;
mod candles;
#[cfg(target_os = "linux")]
mod chaos;
mod cluster;
mod connect;
mod covariance;
mod daemon;
mod demo;
mod derivative_venues;
mod desk;
#[cfg(target_os = "linux")]
mod disk;
mod engine;
mod feeds;
mod files;
mod first_steps;
mod fit;
mod healing;
mod history;
mod operations;
mod option;
mod options_desk;
mod positions;
mod proxies;
mod quoted_files;
mod quotes;
mod receivers;
mod recordings;
mod replay;
#[cfg(target_os = "linux")]
mod safekeeping;
mod series_reference;
mod sessions;
mod settings;
mod storage;
mod stored_models;
mod straddles;
mod support;
mod variants;
mod venues;
