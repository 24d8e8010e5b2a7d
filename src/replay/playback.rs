//! Hands the events of files to engines.

use indicatif::ProgressBar;

use crate::SettingError;
use crate::engine::{Engine, SymbolView};
use crate::input::{InputError, Merged};
use crate::market::{Event, FeedId, SymbolId};

/// All files make one feed.
pub(super) const FEED: FeedId = FeedId(0);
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
}

/// Runs `pass` over the files. They are first taken to be in order of time, which is faster. If one
/// turns out not to be, it is sorted and `pass` runs again, so it must start afresh each time.
pub(super) fn play<T>(
    mut files: Merged,
    progress: &ProgressBar,
    mut pass: impl FnMut(Playback) -> Result<T, ReplayError>,
) -> Result<T, ReplayError> {
    loop {
        let playback = Playback {
            files: &mut files,
            progress,
            events: 0,
        };
        match pass(playback) {
            Err(ReplayError::Input(error)) if error.is_unsorted() => files = files.restart(),
            outcome => return outcome,
        }
    }
}

/// One pass through the files.
pub(super) struct Playback<'a> {
    pub files: &'a mut Merged,
    progress: &'a ProgressBar,
    events: u64,
}

impl Playback<'_> {
    #[inline]
    pub(super) fn next_event(&mut self) -> Result<Option<Event>, InputError> {
        self.events += 1;
        if self.events.is_multiple_of(PROGRESS_EVENTS) {
            self.progress.set_position(self.files.bytes_read());
        }
        self.files.next().transpose()
    }
}

/// One engine's ids for the files' symbols.
pub(super) struct Symbols {
    /// Those that the settings name.
    expected: Vec<SymbolView>,
    /// By the files' own ids.
    ids: Vec<SymbolId>,
}

impl Symbols {
    pub(super) fn of(engine: &Engine) -> Self {
        Self {
            expected: engine.snapshot().symbols,
            ids: Vec::new(),
        }
    }

    /// Gives the engine those of the files' symbols that it lacks. Returns whether there were any.
    #[inline]
    pub(super) fn add_new(&mut self, engine: &mut Engine, names: &[String]) -> bool {
        let new = &names[self.ids.len()..];
        for name in new {
            // The settings' spelling holds, since the names of files are often in lower case.
            let mut expected = self.expected.iter().map(|known| &*known.symbol);
            let known = expected.find(|known| known.eq_ignore_ascii_case(name));
            self.ids
                .push(engine.add_symbol(FEED, known.unwrap_or(name)));
        }
        !new.is_empty()
    }

    /// The event with the engine's id in place of the files'.
    #[inline]
    pub(super) fn renumber(&self, mut event: Event) -> Event {
        let symbol = match &mut event {
            Event::Trade(trade) => Some(&mut trade.symbol),
            Event::Bar(bar) => Some(&mut bar.symbol),
            Event::Rejected { symbol, .. } => symbol.as_mut(),
            _ => None,
        };
        if let Some(symbol) = symbol {
            *symbol = self.ids[symbol.0 as usize];
        }
        event
    }
}
