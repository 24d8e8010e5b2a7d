//! Real-time volatility and Value-at-Risk.
//!
//! This is the library behind the `volmon` daemon. [`model`] estimates and filters time-series
//! models, [`risk`] judges forecasts, and [`engine`] turns [`market`] events into volatility, VaR
//! and alerts. None of them does I/O or reads the wall clock.

pub mod engine;

pub mod market;

pub mod model;

pub mod stats;

pub mod risk;

#[doc(hidden)]
pub mod cli;

#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;

mod accounts;

mod backoff;

mod cluster;

mod config;

mod daemon;

mod demo;

mod feed;

mod input;

mod logging;

mod nats;

mod notify;
mod past;

mod reason;

mod replay;

mod sample;

mod setting;

mod store;

mod tls;

mod view;

mod wall;

mod web;

pub use setting::SettingError;
