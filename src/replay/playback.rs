//! Hands the events of files to engines.

use std::ops::RangeInclusive;

use indicatif::ProgressBar;

use super::settings::Setup;
use crate::SettingError;
use crate::engine::{Engine, SymbolView};
use crate::input::{InputError, Merged, SHORTEST_CLOSE, Times};
use crate::market::{DeribitName, Event, FeedId, Span, SymbolId, Timestamp, series_of_underlying};

/// Trades that span this long may be one session of a US stock.
const ONE_SESSION: RangeInclusive<Span> =
    Span::from_seconds(380 * 60)..=Span::from_seconds(390 * 60);
/// The progress bar is moved once in this many events.
const PROGRESS_EVENTS: u64 = 1 << 8;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReplayError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error(transparent)]
    Write(#[from] std::io::Error),
    #[error("{0}")]
    Positions(String),
    /// Those of an option in the files are unknown.
    #[error("{0}")]
    Terms(String),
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
            is_watched: !progress.is_hidden(),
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

/// A price or a bar: whose it is, when it began, and how long it lasted.
#[inline]
pub(super) fn place_of(event: &Event) -> Option<(SymbolId, Timestamp, Span)> {
    match event {
        Event::Trade(trade) => Some((trade.symbol, trade.time, Span::ZERO)),
        Event::Quote(quote) => Some((quote.symbol, quote.time, Span::ZERO)),
        Event::OptionMark(mark) => Some((mark.symbol, mark.time, Span::ZERO)),
        Event::Ohlc(ohlc) => Some((ohlc.bar.symbol, ohlc.bar.start, ohlc.bar.length)),
        _ => None,
    }
}

/// One pass through the files.
pub(super) struct Playback<'a> {
    pub files: &'a mut Merged,
    progress: &'a ProgressBar,
    /// Whether the progress bar is on a terminal.
    is_watched: bool,
    events: u64,
    /// Each symbol's first and latest trade or quote, while a silence would call for a survey.
    trading: Option<Vec<Option<[Timestamp; 2]>>>,
}

impl Playback<'_> {
    #[inline]
    pub(super) fn next_event(&mut self) -> Result<Option<Event>, ReplayError> {
        self.events += 1;
        let event = self.files.next().transpose()?;
        if self.events.is_multiple_of(PROGRESS_EVENTS) && self.is_watched {
            self.show_progress(event.as_ref());
        }
        if self.may_close(event.as_ref()) {
            return Err(ReplayError::NeedsSurvey);
        }
        Ok(event)
    }

    /// A small file is read at once, so the time that has been reached is shown too.
    #[cold]
    fn show_progress(&self, event: Option<&Event>) {
        self.progress.set_position(self.files.bytes_read());
        if let Some((_, time, _)) = event.and_then(place_of) {
            let reached = time.to_jiff().strftime(", now at %F %R");
            self.progress.set_message(reached.to_string());
        }
    }

    /// Whether this event, or the end of the files, suggests a market that closes.
    #[inline]
    fn may_close(&mut self, event: Option<&Event>) -> bool {
        let Some(trading) = &mut self.trading else {
            return false;
        };
        let (symbol, time) = match event {
            Some(Event::Trade(trade)) => (trade.symbol.0 as usize, trade.time),
            Some(Event::Quote(quote)) => (quote.symbol.0 as usize, quote.time),
            Some(_) => return false,
            None => {
                let mut lives = trading.iter().flatten();
                return lives.any(|&[first, last]| ONE_SESSION.contains(&(last - first)));
            }
        };
        if trading.len() <= symbol {
            trading.resize(symbol + 1, None);
        }
        let [_, latest] = trading[symbol].get_or_insert([time; 2]);
        time - std::mem::replace(latest, time) >= SHORTEST_CLOSE
    }

    fn survey(mut self, setup: &mut Setup) -> Result<(), ReplayError> {
        let mut times: Vec<Times> = Vec::new();
        while let Some(event) = self.next_event()? {
            if let Some((SymbolId(symbol), time, length)) = place_of(&event) {
                times.resize_with(self.files.symbols().len(), Times::default);
                times[symbol as usize].add(time, length);
            }
        }
        let (mut symbols, mut options) = (Vec::new(), Vec::new());
        for ((name, times), id) in self.files.symbols().iter().zip(&times).zip(0..) {
            if self.files.is_option(SymbolId(id)) {
                options.push(name.as_str());
            } else {
                symbols.push((name.as_str(), times));
            }
        }
        setup.take_survey(&symbols, &options);
        Ok(())
    }
}

/// One engine's ids for the files' symbols.
pub(super) struct Symbols {
    /// Those that the settings name.
    expected: Vec<SymbolView>,
    /// By the files' own ids.
    list: Vec<Symbol>,
    /// Each symbol or series of options that has had its history, with the time of its first row.
    firsts: Vec<(String, Timestamp)>,
    has_options: bool,
    feeds: u32,
    /// The time that every feed has been told of.
    reached: Timestamp,
    /// The time of the latest row.
    latest: Timestamp,
    /// Whether symbols have been added that [`Self::grown_size`] has not told of.
    has_grown: bool,
}

struct Symbol {
    feed: FeedId,
    id: SymbolId,
    is_option: bool,
    /// Whether a usable row of it has come.
    has_begun: bool,
}

impl Symbols {
    pub(super) fn of(engine: &Engine) -> Self {
        let snapshot = engine.snapshot();
        Self {
            expected: snapshot.symbols,
            list: Vec::new(),
            firsts: Vec::new(),
            has_options: false,
            feeds: snapshot.feeds.len() as u32,
            reached: Timestamp::MIN,
            latest: Timestamp::MIN,
            has_grown: false,
        }
    }

    /// Gives the engine those of the files' symbols that it lacks.
    #[inline]
    pub(super) fn add_new(
        &mut self,
        engine: &mut Engine,
        files: &Merged,
        setup: &Setup,
    ) -> Result<(), ReplayError> {
        let new = &files.symbols()[self.list.len()..];
        for name in new {
            // The settings' spelling holds, since the names of files are often in lower case.
            let mut expected = self.expected.iter().map(|known| &*known.symbol);
            let known = expected.find(|known| known.eq_ignore_ascii_case(name));
            let feed = setup.markets.feed_of(name);
            let is_option = files.is_option(SymbolId(self.list.len() as u32));
            self.has_options |= is_option;
            let id = if is_option {
                engine.add_option(feed, name).map_err(ReplayError::Terms)?
            } else {
                engine.add_symbol(feed, known.unwrap_or(name))
            };
            self.list.push(Symbol {
                feed,
                id,
                is_option,
                has_begun: false,
            });
        }
        self.has_grown |= !new.is_empty();
        Ok(())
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
            Event::Quote(quote) => &mut quote.symbol,
            Event::OptionMark(mark) => &mut mark.symbol,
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
        let feed = symbol.feed;
        if let (false, Some(time)) = (symbol.has_begun, time) {
            symbol.has_begun = true;
            let (name, id) = (&names[place], symbol.id);
            if !symbol.is_option {
                self.seed(engine, feed, id, name, time, setup);
            } else if let Some(option) = DeribitName::read(name) {
                for series in series_of_underlying(option.underlying) {
                    let id = engine.add_symbol(feed, &series);
                    self.seed(engine, feed, id, &series, time, setup);
                }
            }
        }
        if let Some(time) = time
            && self.feeds > 1
        {
            self.move_others_on(engine, feed, time);
        }
        engine.apply(feed, &event);
    }

    /// Gives the engine the history of `name`, unless that has had a row before this `first` one.
    #[cold]
    fn seed(
        &mut self,
        engine: &mut Engine,
        feed: FeedId,
        id: SymbolId,
        name: &str,
        first: Timestamp,
        setup: &Setup,
    ) {
        if self.firsts.iter().any(|(known, _)| known == name) {
            return;
        }
        self.firsts.push((name.into(), first));
        let history = setup.history.before(name, first, id);
        if !history.is_empty() {
            engine.seed(feed, &history, first);
        }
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

    /// Tells every feed that nothing more comes before `time`.
    pub(super) fn move_on(&self, engine: &mut Engine, time: Timestamp) {
        for feed in (0..self.feeds).map(FeedId) {
            engine.apply(feed, &Event::Watermark(time));
        }
    }

    #[inline]
    pub(super) fn has_options(&self) -> bool {
        self.has_options
    }

    /// Takes the `time` of the next row. If symbols have been added, it gives the number of those
    /// that are no options. It waits until their time has passed, so that a refusal counts them all.
    #[inline]
    pub(super) fn grown_size(&mut self, time: Timestamp) -> Option<usize> {
        if time <= self.latest {
            return None;
        }
        self.latest = time;
        if !std::mem::take(&mut self.has_grown) {
            return None;
        }
        Some(self.list.iter().filter(|symbol| !symbol.is_option).count())
    }

    pub(super) fn latest(&self) -> Timestamp {
        self.latest
    }

    /// Each symbol that has had a usable row, with the time of its first.
    pub(super) fn firsts(&self) -> &[(String, Timestamp)] {
        &self.firsts
    }
}
