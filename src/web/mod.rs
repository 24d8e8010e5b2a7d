//! The HTTP server: metrics, JSON, the status page and the routes of a portfolio.
//!
//! Answers are built from the last published snapshot. Only a question about a portfolio waits for
//! the engine.

mod access;
pub(crate) mod answers;
mod metrics;
mod page;
mod positions;
mod questions;
mod refusal;
mod routes;
mod server;
mod shared;
#[cfg(test)]
mod tests;
pub(crate) mod text;
mod words;

pub(crate) use access::Access;
pub(crate) use questions::{Lookback, Provenance, Question};
pub(crate) use server::serve;
pub(crate) use shared::{PositionsChange, PositionsVerdict, Shared};
