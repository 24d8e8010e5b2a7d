//! Hands the events of files to engines.

use std::ops::RangeInclusive;

use indicatif::ProgressBar;

use super::settings::Setup;
use super::survey::{SHORTEST_CLOSE, Times};
use crate::SettingError;
use crate::engine::{Engine, SymbolView};
use crate::input::{InputError, Merged};
use crate::market::{Event, FeedId, Span, SymbolId, Timestamp};

/// Trades that span this long may be one session of a US stock.
const ONE_SESSION: RangeInclusive<Span> =
    Span::from_seconds(380 * 60)..=Span::from_seconds(390 * 60);
/// The progress bar is moved once in this many events.
const PROGRESS_EVENTS: u64 = 1 << 16;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReplayError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error(transparent)]
    Write(#[from] std::io::Error),
    /// It never leaves [`play`].
    #[error("the files' sessions have yet to be inferred")]
    NeedsSurvey,
}

/// Runs `pass` over the files. It may be run again, so it must start afresh each time.
///
/// Rows are first taken to be in order of time, which is faster. A file that turns out not to be is
/// sorted. Trades are likewise taken to go on around the clock, until a silence casts doubt on that.
/// Bars are few enough to be surveyed at once.
pub(super) fn play<T>(
    mut files: Merged,
    mut setup: Setup,
    progress: &ProgressBar,
    mut pass: impl FnMut(Playback, &Setup) -> Result<T, ReplayError>,
) -> Result<T, ReplayError> {
    let mut survey_first = files.bar_length().is_some() || setup.has_mixed_hours();
    loop {
        let surveys = survey_first && setup.wants_survey;
        let playback = Playback {
            files: &mut files,
            progress,
            events: 0,
            trading: (setup.wants_survey && !surveys).then(Vec::new),
        };
        let outcome = if surveys {
            playback.survey(&mut setup).map(|()| None)
        } else {
            pass(playback, &setup).map(Some)
        };
        match outcome {
            Ok(Some(result)) => return Ok(result),
            Ok(None) => {}
            Err(ReplayError::NeedsSurvey) => survey_first = true,
            Err(ReplayError::Input(error)) if error.is_unsorted() => {}
            Err(error) => return Err(error),
        }
        files = files.restart();
    }
}

/// A trade or a bar: whose it is, when it began, and how long it lasted.
#[inline]
pub(super) fn place_of(event: &Event) -> Option<(SymbolId, Timestamp, Span)> {
    match event {
        Event::Trade(trade) => Some((trade.symbol, trade.time, Span::ZERO)),
        Event::Ohlc(ohlc) => Some((ohlc.bar.symbol, ohlc.bar.start, ohlc.bar.length)),
        _ => None,
    }
}

/// One pass through the files.
pub(super) struct Playback<'a> {
    pub files: &'a mut Merged,
    progress: &'a ProgressBar,
    events: u64,
    /// Each symbol's first and latest trade, while a silence would call for a survey.
    trading: Option<Vec<Option<[Timestamp; 2]>>>,
}

impl Playback<'_> {
    #[inline]
    pub(super) fn next_event(&mut self) -> Result<Option<Event>, ReplayError> {
        self.events += 1;
        if self.events.is_multiple_of(PROGRESS_EVENTS) {
            self.progress.set_position(self.files.bytes_read());
        }
        let event = self.files.next().transpose()?;
        if self.may_close(event.as_ref()) {
            return Err(ReplayError::NeedsSurvey);
        }
        Ok(event)
    }

    /// Whether this event, or the end of the files, suggests a market that closes.
    #[inline]
    fn may_close(&mut self, event: Option<&Event>) -> bool {
        let Some(trading) = &mut self.trading else {
            return false;
        };
        match event {
            Some(Event::Trade(trade)) => {
                let symbol = trade.symbol.0 as usize;
                if trading.len() <= symbol {
                    trading.resize(symbol + 1, None);
                }
                let [_, latest] = trading[symbol].get_or_insert([trade.time; 2]);
                trade.time - std::mem::replace(latest, trade.time) >= SHORTEST_CLOSE
            }
            Some(_) => false,
            None => {
                let mut lives = trading.iter().flatten();
                lives.any(|&[first, last]| ONE_SESSION.contains(&(last - first)))
            }
        }
    }

    fn survey(mut self, setup: &mut Setup) -> Result<(), ReplayError> {
        let mut times: Vec<Times> = Vec::new();
        while let Some(event) = self.next_event()? {
            if let Some((SymbolId(symbol), time, length)) = place_of(&event) {
                times.resize_with(self.files.symbols().len(), Times::default);
                times[symbol as usize].add(time, length);
            }
        }
        let symbols = self.files.symbols().iter().map(String::as_str);
        setup.take_survey(&Vec::from_iter(symbols.zip(&times)));
        Ok(())
    }
}

/// One engine's ids for the files' symbols.
pub(super) struct Symbols {
    /// Those that the settings name.
    expected: Vec<SymbolView>,
    /// By the files' own ids.
    list: Vec<Symbol>,
    feeds: u32,
    /// The time that every feed has been told of.
    reached: Timestamp,
}

struct Symbol {
    feed: FeedId,
    id: SymbolId,
    /// The time of its first usable row, once that has come.
    first: Option<Timestamp>,
}

impl Symbols {
    pub(super) fn of(engine: &Engine) -> Self {
        let snapshot = engine.snapshot();
        Self {
            expected: snapshot.symbols,
            list: Vec::new(),
            feeds: snapshot.feeds.len() as u32,
            reached: Timestamp::MIN,
        }
    }

    /// Gives the engine those of the files' symbols that it lacks. Returns whether there were any.
    #[inline]
    pub(super) fn add_new(&mut self, engine: &mut Engine, names: &[String], setup: &Setup) -> bool {
        let new = &names[self.list.len()..];
        for name in new {
            // The settings' spelling holds, since the names of files are often in lower case.
            let mut expected = self.expected.iter().map(|known| &*known.symbol);
            let known = expected.find(|known| known.eq_ignore_ascii_case(name));
            let feed = setup.markets.feed_of(name);
            self.list.push(Symbol {
                feed,
                id: engine.add_symbol(feed, known.unwrap_or(name)),
                first: None,
            });
        }
        !new.is_empty()
    }

    /// Gives the engine an event under its own ids. A symbol's history goes before its first row.
    #[inline]
    pub(super) fn apply(
        &mut self,
        engine: &mut Engine,
        mut event: Event,
        names: &[String],
        setup: &Setup,
    ) {
        let time = place_of(&event).map(|(_, time, _)| time);
        let id = match &mut event {
            Event::Trade(trade) => &mut trade.symbol,
            Event::Ohlc(ohlc) => &mut ohlc.bar.symbol,
            Event::Rejected {
                symbol: Some(symbol),
                ..
            } => symbol,
            _ => return engine.apply(FeedId(0), &event),
        };
        let place = id.0 as usize;
        let symbol = &mut self.list[place];
        *id = symbol.id;
        if let (None, Some(time)) = (symbol.first, time) {
            symbol.first = Some(time);
            let history = setup.history.before(&names[place], time, symbol.id);
            if !history.is_empty() {
                engine.seed(symbol.feed, &history, time);
            }
        }
        let feed = symbol.feed;
        if let Some(time) = time
            && self.feeds > 1
        {
            self.move_others_on(engine, feed, time);
        }
        engine.apply(feed, &event);
    }

    /// The files are merged by time, so a feed whose market is closed must not hold up the bars.
    fn move_others_on(&mut self, engine: &mut Engine, own: FeedId, time: Timestamp) {
        if time > self.reached {
            self.reached = time;
            for feed in (0..self.feeds).map(FeedId).filter(|&feed| feed != own) {
                engine.apply(feed, &Event::Watermark(time));
            }
        }
    }

    /// Each symbol that has had a usable row, with the time of its first.
    pub(super) fn firsts(&self, names: &[String]) -> Vec<(String, Timestamp)> {
        let named = names.iter().zip(&self.list);
        named
            .filter_map(|(name, symbol)| Some((name.clone(), symbol.first?)))
            .collect()
    }
}
