//! The HTTP server: metrics, JSON, the status page and the positions route.
//!
//! Every answer is built from the last published snapshot, so no reader waits for the engine.

mod access;
mod metrics;
mod page;
mod positions;
mod routes;
mod server;
mod shared;
#[cfg(test)]
mod tests;
pub(crate) mod text;
mod trends;
mod words;

pub(crate) use access::Access;
pub(crate) use server::serve;
pub(crate) use shared::{PositionsChange, PositionsVerdict, Shared};
