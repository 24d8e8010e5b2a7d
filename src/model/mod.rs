//! Time-series models: estimation, filtering, forecasts and simulation.

pub mod covariance;
