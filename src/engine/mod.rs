//! Events in; snapshots, refit jobs and alert changes out.

mod output;
mod snapshot;

pub use output::{Alert, BarKind, PortfolioBar, ScoredForecast, SymbolBar};
pub use snapshot::*;
