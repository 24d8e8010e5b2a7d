//! Alert rules.

mod settings;

pub use settings::RuleSettings;
