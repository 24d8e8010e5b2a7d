//! A venue's candles of one length, a page at a time and with none made up, for `volmon download`.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Download, HistoryError};
use crate::SettingError;
use crate::config::FeedSettings;
use crate::feed::protocol::Protocol;
use crate::feed::rest::Rest;
use crate::feed::upstream::{ANY_ENTRY, Upstream};
use crate::market::{Ohlc, Span, SymbolId, Timestamp};
use crate::view::figures::listed;

/// Why a download cannot begin.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ArchiveError {
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error("{0}")]
    NotOffered(String),
    #[error(transparent)]
    Client(HistoryError),
}

/// A feed whose settings have passed their check. It owns what an [`Archive`] borrows.
pub(crate) struct Source<'a> {
    upstream: Upstream<'a>,
    protocol: Box<dyn Protocol>,
}

impl<'a> Source<'a> {
    pub(crate) fn new(settings: &'a FeedSettings) -> Result<Self, ArchiveError> {
        let upstream = Upstream::new(settings, ANY_ENTRY)?;
        let protocol = upstream.protocol();
        let source = Self { upstream, protocol };
        if source.protocol.candles().is_none() {
            return Err(source.has_no_candles());
        }
        source.upstream.check(ANY_ENTRY)?;
        Ok(source)
    }

    fn has_no_candles(&self) -> ArchiveError {
        ArchiveError::NotOffered(format!(
            "the {} venue has no candles; [recording] in the settings keeps its trades",
            self.upstream.settings.venue
        ))
    }

    /// The feed's symbols as the venue spells them.
    pub(crate) fn symbols(&self) -> Vec<String> {
        self.upstream.venue_symbols()
    }

    /// The name of its market, unless that is the venue's usual one.
    pub(crate) fn other_market(&self) -> Option<&'static str> {
        self.upstream.other_market()
    }

    /// Its candles of this `length` that have ended by `now`.
    pub(crate) fn archive(
        &self,
        length: Span,
        now: Timestamp,
    ) -> Result<Archive<'_>, ArchiveError> {
        let (Some(candles), Some(base)) = (self.protocol.candles(), self.upstream.rest_address())
        else {
            return Err(self.has_no_candles());
        };
        let venue = &self.upstream.settings.venue;
        if let Some(symbol) = self.symbols().iter().find(|name| !candles.serves(name)) {
            return Err(ArchiveError::NotOffered(format!(
                "{venue} has no candles of {symbol}"
            )));
        }
        let intervals = candles
            .intervals()
            .iter()
            .chain(candles.history_intervals());
        let intervals = intervals.map(|&(minutes, name)| (Span::MINUTE * minutes, name));
        let intervals = BTreeMap::from_iter(intervals);
        let Some(&interval) = intervals.get(&length) else {
            let lengths = Vec::from_iter(intervals.keys().map(Span::to_string));
            return Err(ArchiveError::NotOffered(format!(
                "--bar: {venue} has no candles of {length}; use {}. `replay --bar` makes longer \
                 bars out of shorter ones",
                listed(&lengths, "or")
            )));
        };
        let rest = Rest::new(&self.upstream, candles, base).map_err(|error| match error {
            HistoryError::Setting(error) => ArchiveError::Setting(error),
            other => ArchiveError::Client(other),
        })?;
        Ok(Archive {
            download: Download {
                rest,
                length,
                interval,
            },
            end: now.floor(length),
        })
    }
}

pub(crate) struct Archive<'a> {
    download: Download<'a>,
    end: Timestamp,
}

impl Archive<'_> {
    /// The end of the last finished candle.
    pub(crate) fn end(&self) -> Timestamp {
        self.end
    }

    /// The time that one request can cover.
    pub(crate) fn page(&self) -> Span {
        self.download.length * self.download.rest.candles.page_rows()
    }

    /// The candles that start within `times`, oldest first.
    pub(crate) async fn candles(
        &self,
        symbol: &str,
        times: Range<Timestamp>,
    ) -> Result<Vec<Ohlc>, HistoryError> {
        let mut found = BTreeMap::new();
        self.download
            .page_through(symbol, times, &mut found)
            .await?;
        let bars = found
            .values()
            .map(|candle| self.download.bar(SymbolId(0), candle));
        let mut bars = Vec::from_iter(bars);
        bars.dedup_by_key(|one| one.bar.start);
        Ok(bars)
    }
}
