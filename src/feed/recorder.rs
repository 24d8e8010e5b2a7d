//! Records the trades, quotes and options' marks received, as gzipped files that `replay` reads.
//!
//! Rows are appended each second as a gzip member of their own. So a file is whole at any moment:
//! it can be read while it grows, and a crash costs only the last second.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::SettingError;
use crate::config::RecordingSettings;
use crate::logging::Throttle;
use crate::market::{Event, SymbolId, Timestamp};
use crate::wall;

const FLUSH_INTERVAL: Duration = Duration::from_secs(1);
const REPORT_INTERVAL: Duration = Duration::from_secs(60);
const MEMBER_ROWS: usize = 20_000;
const QUEUED_BATCHES: usize = 4_096;
const STAMP: &str = "%Y%m%dT%H%M%S%.3fZ";
const SUFFIX: &str = ".csv.gz";

/// What a file holds. Each kind has files of its own, since their columns differ.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Trades,
    Quotes,
    Options,
}

impl Kind {
    const ALL: [Self; 3] = [Self::Trades, Self::Quotes, Self::Options];

    fn of(event: &Event) -> Option<Self> {
        match event {
            Event::Trade(_) => Some(Self::Trades),
            Event::Quote(_) => Some(Self::Quotes),
            Event::OptionMark(_) => Some(Self::Options),
            _ => None,
        }
    }

    /// How the names of its files begin.
    fn prefix(self) -> &'static str {
        match self {
            Self::Trades => "trades-",
            Self::Quotes => "quotes-",
            Self::Options => "options-",
        }
    }

    fn header(self) -> &'static [&'static str] {
        match self {
            Self::Trades => &["time", "symbol", "price", "size"],
            Self::Quotes => &["time", "symbol", "bid", "ask"],
            Self::Options => &[
                "time",
                "instrument_name",
                "underlying_price",
                "index_price",
                "mark_price",
                "iv",
            ],
        }
    }
}

/// A handle on the thread that writes the files. Dropping the last one writes out what is left.
#[derive(Debug, Clone)]
pub(crate) struct Recorder {
    // Declared first so that it is dropped first: the thread ends with the last sender.
    queue: SyncSender<Rows>,
    _thread: Arc<JoinOnDrop>,
}

#[derive(Debug)]
struct JoinOnDrop(Option<JoinHandle<()>>);

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        if self.0.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the recording thread failed");
        }
    }
}

/// The events of one kind in one of a feed's batches.
struct Rows {
    source: Arc<Source>,
    kind: Kind,
    events: Vec<Event>,
}

impl Rows {
    fn write(&self, csv: &mut csv::Writer<impl Write>) -> csv::Result<()> {
        let start = |time: Timestamp, symbol: SymbolId| {
            (time.to_string(), &self.source.symbols[symbol.0 as usize])
        };
        for event in &self.events {
            match event {
                Event::Trade(trade) => {
                    csv.serialize((start(trade.time, trade.symbol), trade.price, trade.size))?;
                }
                Event::Quote(quote) => {
                    csv.serialize((start(quote.time, quote.symbol), quote.bid, quote.ask))?;
                }
                Event::OptionMark(mark) => {
                    let figures = [mark.forward, mark.index, mark.price, mark.volatility];
                    csv.serialize((start(mark.time, mark.symbol), figures))?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

struct Source {
    feed: String,
    symbols: Vec<String>,
}

impl Recorder {
    /// Creates the directory and starts the thread.
    pub(crate) fn start(settings: &RecordingSettings) -> Result<Self, SettingError> {
        let fail = |error: io::Error| {
            let problem = format!("cannot record in {}: {error}", settings.directory.display());
            SettingError::new("recording.directory", problem)
        };
        fs::create_dir_all(&settings.directory).map_err(fail)?;
        let (queue, batches) = mpsc::sync_channel(QUEUED_BATCHES);
        let own = settings.clone();
        let builder = std::thread::Builder::new().name("recorder".into());
        let thread = builder
            .spawn(move || write_all(&own, &batches))
            .map_err(fail)?;
        Ok(Self {
            queue,
            _thread: Arc::new(JoinOnDrop(Some(thread))),
        })
    }

    pub(super) fn tape(self, feed: &str, symbols: &[String]) -> Tape {
        let safe = |c: char| {
            if c.is_alphanumeric() || c == '-' {
                c
            } else {
                '_'
            }
        };
        Tape {
            recorder: self,
            source: Arc::new(Source {
                feed: feed.chars().map(safe).collect(),
                symbols: symbols.to_vec(),
            }),
            losses: Losses::default(),
        }
    }
}

/// One feed's way into the recording.
pub(super) struct Tape {
    recorder: Recorder,
    source: Arc<Source>,
    losses: Losses,
}

impl Tape {
    /// Never waits: a slow disk must not delay an alert.
    pub fn record(&mut self, events: &[Event]) {
        for kind in Kind::ALL {
            let of_kind = events.iter().filter(|event| Kind::of(event) == Some(kind));
            let events = Vec::from_iter(of_kind.copied());
            if events.is_empty() {
                continue;
            }
            let (count, source) = (events.len(), Arc::clone(&self.source));
            let rows = Rows {
                source,
                kind,
                events,
            };
            if self.recorder.queue.try_send(rows).is_err() {
                self.losses.add(count, kind, &"the disk is too slow");
            }
        }
    }
}

/// Counts the rows that were not recorded, and reports them at a limited rate.
#[derive(Default)]
struct Losses {
    total: usize,
    log: Throttle,
}

impl Losses {
    fn add(&mut self, rows: usize, kind: Kind, why: &dyn std::fmt::Display) {
        self.total += rows;
        if self.log.allows(REPORT_INTERVAL) {
            let noun = if kind == Kind::Trades {
                "trades"
            } else {
                "prices"
            };
            tracing::error!("{} {noun} were not recorded so far: {why}", self.total);
        }
    }
}

fn write_all(settings: &RecordingSettings, batches: &Receiver<Rows>) {
    let mut reels: HashMap<(String, Kind), Reel> = HashMap::new();
    let mut flushed = Instant::now();
    loop {
        let received = batches.recv_timeout(FLUSH_INTERVAL.saturating_sub(flushed.elapsed()));
        let ended = matches!(received, Err(RecvTimeoutError::Disconnected));
        let mut full = false;
        if let Ok(batch) = received {
            let reel = reels
                .entry((batch.source.feed.clone(), batch.kind))
                .or_default();
            reel.rows += batch.events.len();
            reel.waiting.push(batch);
            full = reel.rows >= MEMBER_ROWS;
        }
        if ended || full || flushed.elapsed() >= FLUSH_INTERVAL {
            flushed = Instant::now();
            reels
                .iter_mut()
                .for_each(|((feed, kind), reel)| reel.flush(settings, feed, *kind));
        }
        if ended {
            return;
        }
    }
}

/// One feed's current file of one kind, and the rows that are waiting for it.
#[derive(Default)]
struct Reel {
    waiting: Vec<Rows>,
    rows: usize,
    file: Option<Open>,
    losses: Losses,
}

struct Open {
    path: PathBuf,
    bytes: u64,
    period: Timestamp,
}

impl Reel {
    fn flush(&mut self, settings: &RecordingSettings, feed: &str, kind: Kind) {
        if self.rows > 0
            && let Err(error) = self.append(settings, feed, kind)
        {
            let why = format!("cannot write in {}: {error}", settings.directory.display());
            self.losses.add(self.rows, kind, &why);
        }
        self.waiting.clear();
        self.rows = 0;
    }

    /// After an error there is no current file, so the next rows start a new one.
    fn append(&mut self, settings: &RecordingSettings, feed: &str, kind: Kind) -> io::Result<()> {
        let now = wall::now();
        let period = now.floor(settings.rotate_every);
        let usable = |open: &Open| {
            open.period == period && open.bytes < settings.file_bytes() && open.path.exists()
        };
        let mut open = self.file.take().filter(usable).unwrap_or_else(|| {
            let stamp = now.to_jiff().strftime(STAMP);
            let path = settings
                .directory
                .join(format!("{}{stamp}-{feed}{SUFFIX}", kind.prefix()));
            Open {
                path,
                bytes: 0,
                period,
            }
        });
        let member = self.compress(kind, !open.path.exists())?;
        prune(settings, member.len() as u64, &open.path)?;
        let mut file = File::options().create(true).append(true).open(&open.path)?;
        let whole = file.metadata()?.len();
        // A write that fails midway leaves half a gzip member, and a reader would then refuse the
        // whole file as truncated. So the file is cut back to its last whole member.
        file.write_all(&member).inspect_err(|_| {
            let _ = if whole == 0 {
                fs::remove_file(&open.path)
            } else {
                file.set_len(whole)
            };
        })?;
        open.bytes = whole + member.len() as u64;
        self.file = Some(open);
        Ok(())
    }

    fn compress(&self, kind: Kind, with_header: bool) -> io::Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(GzEncoder::new(Vec::new(), Compression::default()));
        if with_header {
            csv.write_record(kind.header())?;
        }
        for rows in &self.waiting {
            rows.write(&mut csv)?;
        }
        csv.into_inner()
            .map_err(|error| error.into_error())?
            .finish()
    }
}

/// Deletes the oldest recordings until `coming` more bytes fit. Other files are left alone.
fn prune(settings: &RecordingSettings, coming: u64, current: &Path) -> io::Result<()> {
    let mut files = Vec::new();
    for entry in fs::read_dir(&settings.directory)? {
        let entry = entry?;
        if let Some(start) = entry.file_name().to_str().and_then(start_of_recording) {
            files.push((start, entry.path(), entry.metadata()?.len()));
        }
    }
    files.sort();
    let mut total = coming + files.iter().map(|(.., bytes)| bytes).sum::<u64>();
    for (_, path, bytes) in files.iter().filter(|(_, path, _)| path != current) {
        if total <= settings.total_bytes() {
            break;
        }
        fs::remove_file(path)?;
        total -= bytes;
    }
    Ok(())
}

/// The time in a file's name, if that is the name of a recording.
fn start_of_recording(name: &str) -> Option<jiff::civil::DateTime> {
    let rest = Kind::ALL
        .iter()
        .find_map(|kind| name.strip_prefix(kind.prefix()))?;
    let (stamp, _feed) = rest.strip_suffix(SUFFIX)?.split_once('-')?;
    jiff::civil::DateTime::strptime(STAMP, stamp).ok()
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::market::{Span, Trade};

    fn settings(directory: &Path, total_megabytes: f64) -> RecordingSettings {
        RecordingSettings {
            directory: directory.into(),
            file_megabytes: 100.0,
            total_megabytes,
            rotate_every: Span::DAY * 36_500,
        }
    }

    fn trade(millis: i64) -> Trade {
        Trade {
            symbol: SymbolId(0),
            time: Timestamp::from_millis(millis),
            price: 0.1 + 0.2,
            size: 2.0,
        }
    }

    fn files(directory: &Path) -> Vec<PathBuf> {
        let entries = fs::read_dir(directory).unwrap();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        paths
    }

    fn unzip(path: &Path) -> String {
        let mut text = String::new();
        let mut reader = flate2::read::MultiGzDecoder::new(File::open(path).unwrap());
        reader.read_to_string(&mut text).unwrap();
        text
    }

    #[test]
    fn the_last_trades_are_written_on_drop_with_all_their_digits() {
        let directory = tempfile::tempdir().unwrap();
        let recorder = Recorder::start(&settings(directory.path(), 1.0)).unwrap();
        let mut tape = recorder.tape("../up", &["A,\"B".into()]);
        tape.record(&[
            Event::Connected,
            Event::Replayed(trade(1)),
            Event::Trade(trade(1_500)),
        ]);
        drop(tape);
        let [path] = &files(directory.path())[..] else {
            panic!("not one file")
        };
        assert!(path.to_str().unwrap().ends_with("-___up.csv.gz"));
        let row = "1970-01-01T00:00:01.5Z,\"A,\"\"B\",0.30000000000000004,2.0";
        assert_eq!(unzip(path), format!("time,symbol,price,size\n{row}\n"));
    }

    #[test]
    fn files_rotate_and_only_the_oldest_recordings_are_deleted() {
        let directory = tempfile::tempdir().unwrap();
        let foreign = directory.path().join("trades-2020-mine.csv.gz");
        fs::write(&foreign, [0; 30_000]).unwrap();
        let settings = settings(directory.path(), 0.02);
        let source = Arc::new(Source {
            feed: "f".into(),
            symbols: vec!["A".into()],
        });
        let mut reel = Reel::default();
        for batch in 0..100 {
            let events = (0..200).map(|row| Event::Trade(trade(batch * 200 + row)));
            reel.waiting.push(Rows {
                source: Arc::clone(&source),
                kind: Kind::Trades,
                events: events.collect(),
            });
            reel.rows = 200;
            reel.flush(&settings, "f", Kind::Trades);
        }
        let mut kept = files(directory.path());
        assert_eq!((kept.remove(0), reel.losses.total), (foreign, 0));
        let bytes: u64 = kept.iter().map(|path| path.metadata().unwrap().len()).sum();
        assert!(
            kept.len() >= 3 && (10_000..=20_000).contains(&bytes),
            "{bytes}"
        );
        assert!(
            kept.iter()
                .all(|path| unzip(path).matches("time,").count() == 1)
        );
        assert!(unzip(kept.last().unwrap()).contains("00:00:19.999Z"));
    }
}
