//! One feed's history for the cascade: a year of daily candles and 720 hourly ones, from the
//! user's files and from the venue. Readiness does not wait for it.

use std::time::Duration;

use super::backfiller::Backfiller;
use super::command::{Command, Known};
use super::warm_up;
use crate::config::Config;
use crate::feed::history::{HistoryError, Wanted};
use crate::market::{Ohlc, Span, Timestamp};
use crate::model::cascade::Hours;
use crate::wall::now;

const DAYS: usize = 365;
/// The wait after a venue could not be reached doubles from the first to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_WAIT: Duration = Duration::from_secs(3_600);

impl Backfiller {
    /// Brings in the history that the engine lacks, and keeps trying while the venue is away.
    pub(super) async fn seed(&self, known: Known) {
        let Some(lacks) = known.lacks else { return };
        let read = |entry: &_, feed: &_, config: &Config| {
            warm_up::read_history(entry, feed, config.clock.bar())
        };
        for candles in self.read_files(read).await {
            self.pass_on(candles, "files").await;
        }
        let (feed, mut wait) = (self.feed.name(), FIRST_WAIT);
        loop {
            let outcome = self.download(lacks.a_year, lacks.hours_since).await;
            let _ = self.engine.send(Command::Seeded(feed.into())).await;
            let Err(error) = outcome else { return };
            tracing::warn!(
                feed,
                "no history from the venue, so the VaR rests on less: {error}"
            );
            if !error.may_pass() {
                return;
            }
            tokio::time::sleep(wait).await;
            wait = (wait * 2).min(LONGEST_WAIT);
        }
    }

    /// Brings in the hours of an outage. Returns whether that is done with.
    pub(super) async fn fill_hours(&self, since: Timestamp, known: Known) -> bool {
        if known.lacks.is_none() {
            return true;
        }
        let outcome = self.download(false, since).await;
        if let Err(error) = &outcome {
            tracing::warn!(
                feed = self.feed.name(),
                "the outage's hours stay unknown: {error}"
            );
        }
        !outcome.is_err_and(|error| error.may_pass())
    }

    /// The days come first, since they alone make the one-day VaR right.
    async fn download(&self, a_year: bool, hours_since: Timestamp) -> Result<(), HistoryError> {
        let mut outcome = Ok(());
        if a_year || now() - hours_since > Span::HOUR * Hours::KEPT as i64 {
            let a_year_ago = now() - Span::DAY * DAYS as i64;
            match self
                .fetch(Wanted::History(Span::DAY), a_year_ago, DAYS)
                .await
            {
                Ok(days) => self.pass_on(days, "the venue, by the day").await,
                Err(error) if error.concerns_all() => return Err(error),
                Err(error) => outcome = Err(error),
            }
        }
        let hours = self.fetch(Wanted::History(Span::HOUR), hours_since, Hours::KEPT);
        self.pass_on(hours.await?, "the venue, by the hour").await;
        outcome
    }

    async fn pass_on(&self, candles: Vec<Ohlc>, source: &str) {
        if !candles.is_empty() {
            let (feed, count) = (self.feed.name(), candles.len());
            tracing::info!(feed, "taking {count} candles of history from {source}");
            let feed = feed.into();
            let _ = self.engine.send(Command::Seed { feed, candles }).await;
        }
    }
}
