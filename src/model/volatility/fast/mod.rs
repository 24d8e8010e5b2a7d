//! Faster twins of the likelihood in `problem`, which tests hold to the same values.
//!
//! A recursion cannot use vector registers, since each step waits for the last. So the sample is cut
//! into eight stretches that run side by side.

mod column;
mod family;
mod garch;
mod levels;
mod losses;
mod recurrence;

pub(super) use family::{FastFamily, Plain};
pub(super) use garch::FastGarch;
