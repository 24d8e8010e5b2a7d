//! Positions and balances, read from a portfolio's accounts at their venues.
//!
//! A file in [`venue`] knows one venue's requests and answers, and a [`Session`] sends them. Every
//! path is a constant there, and all of them only read. A [`Layout`] turns the [`Holdings`] of all
//! accounts into positions, and into the symbols that the feeds must add for them.

mod account;
mod book;
mod entry;
mod failure;
mod holdings;
mod layout;
mod memory;
mod protocol;
mod row;
mod session;
mod sign;
mod subscriber;
#[cfg(test)]
mod tests;
mod venue;

pub(crate) use account::Account;
pub(crate) use book::Book;
pub(crate) use entry::{Entry, check, example_symbol, open_all};
pub(crate) use failure::Failure;
pub(crate) use holdings::Holdings;
pub(crate) use layout::{Fate, Layout, Line};
pub(crate) use memory::Memory;
pub(crate) use session::Session;
