//! Durable state in one SQLite file.

mod settings;

pub(crate) use settings::StorageSettings;
