//! Models of the covariance of several series.

mod density;
mod dynamics;
mod estimate;
mod form;
pub(crate) mod live;
mod shock;
mod simulate;
mod spec;
mod symmetric;

pub use spec::Spec;
