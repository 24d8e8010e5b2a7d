//! The wall clock, for the modules above the engine.

use crate::market::Timestamp;

pub(crate) fn now() -> Timestamp {
    std::time::SystemTime::now().into()
}
