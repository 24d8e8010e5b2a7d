//! Which currency a symbol is priced in, and which prices convert it into another.

mod codes;
mod conversion;
mod names;

pub(crate) use codes::{code, is_money};
pub(crate) use conversion::{Conversion, conversion};
pub(crate) use names::{Currencies, Pair, Reading, is_unmodelled_contract};
