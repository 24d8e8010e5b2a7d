//! Delivery of alerts: at least once, in order, and to each receiver at its own pace.

mod outbox;

pub(crate) use outbox::{Delivery, MemoryOutbox, Outbox, OutboxError};
