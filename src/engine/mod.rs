//! Events in; snapshots, refit jobs and alert changes out.

mod output;
mod rules;
mod settings;
mod snapshot;

pub use output::{Alert, BarKind, PortfolioBar, ScoredForecast, SymbolBar};
pub use rules::RuleSettings;
pub use settings::*;
pub use snapshot::*;
