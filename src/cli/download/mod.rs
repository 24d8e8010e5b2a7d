//! `volmon download`: saves a venue's candles as files that the other commands read.

mod file;

use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use super::failure::Failure;
use super::feed_flags::FeedFlags;
use super::output::{note, print};
use super::progress;
use super::runtime::block_on;
use crate::config::Config;
use crate::feed::history::{Archive, ArchiveError, HistoryError, Source};
use crate::market::{Ohlc, Span, Timestamp};
use crate::view::figures::{count, counted, plain, rough};
use crate::wall;
use file::CandleFile;

/// Putting older candles in front rewrites the whole file, so it is not done for each page.
const BETWEEN_REWRITES: Duration = Duration::from_secs(5);

/// A silence beyond these is worth a note: at a venue of markets that close, and at any other.
const LONGEST_CLOSE: Span = Span::from_seconds(5 * 86_400);
const LONGEST_LULL: Span = Span::from_seconds(3 * 3_600);
const VENUES_THAT_CLOSE: [&str; 2] = ["alpaca", "finnhub"];

#[derive(clap::Args)]
pub(super) struct Args {
    /// Such as coinbase. A market follows a colon, as in binance:us
    venue: String,
    /// In the venue's spelling
    #[arg(required = true, value_name = "SYMBOL")]
    symbols: Vec<String>,
    /// The length of a candle
    #[arg(long, value_name = "DURATION", default_value = "1m")]
    bar: Span,
    /// How far to go back from now
    #[arg(long, value_name = "N", default_value_t = 30,
          value_parser = clap::value_parser!(u16).range(1..=20_000))]
    days: u16,
    /// The folder of the files, which is made if need be. Files that are there already are completed
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    /// Replaces the address of the venue's REST server
    #[arg(long, value_name = "URL")]
    rest_url: Option<String>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let words = [&args.venue].into_iter().chain(&args.symbols);
    let FeedFlags(flags) = FeedFlags::of([words.map(String::as_str)].into_iter());
    let mut feed = (Config::of_feeds(&flags).map_err(Failure::input)?.feeds).remove(0);
    feed.rest_url.clone_from(&args.rest_url);
    let source = Source::new(&feed).map_err(refusal)?;
    let archive = source.archive(args.bar, wall::now()).map_err(refusal)?;
    let since = archive.end() - Span::DAY * args.days.into();

    std::fs::create_dir_all(&args.out).map_err(|error| {
        let folder = args.out.display();
        Failure::Input(format!("--out: cannot make the folder {folder}: {error}"))
    })?;
    let origin = match source.other_market() {
        Some(market) => format!("{}-{market}", feed.venue),
        None => feed.venue.clone(),
    };
    let usual_silence = if VENUES_THAT_CLOSE.contains(&feed.venue.as_str()) {
        LONGEST_CLOSE
    } else {
        LONGEST_LULL
    };
    let symbols = source.symbols();
    block_on(async {
        let mut failed = 0;
        for (place, symbol) in symbols.iter().enumerate() {
            let path = args.out.join(file::name(symbol, &origin, args.bar));
            let file = CandleFile::open(path, symbol).map_err(Failure::Input)?;
            let progress = progress::of_steps(1);
            progress.set_message(format!("{symbol} ({} of {})", place + 1, symbols.len()));
            let mut job = Job {
                archive: &archive,
                symbol,
                bar: args.bar,
                usual_silence,
                rows_before: file.rows(),
                file,
                progress,
            };
            let outcome = job.complete(since).await;
            job.progress.finish_and_clear();
            job.report(since, outcome.is_ok())?;
            let Err(stop) = outcome else { continue };
            let concerns_all = stop.concerns_all();
            let failure = job.failure(stop);
            if concerns_all || symbols.len() == 1 {
                return Err(failure);
            }
            crate::logging::print_error(&failure);
            failed += 1;
        }
        if failed > 0 {
            let all = symbols.len();
            return Err(Failure::Failed(format!("{failed} of {all} symbols failed")));
        }
        Ok(())
    })?
}

/// Words a fault of the feed's settings in terms of the command line.
fn refusal(error: ArchiveError) -> Failure {
    match error {
        ArchiveError::Setting(error) => {
            let words = error.to_string().replace("feeds.rest_url", "--rest-url");
            let words = words.split(", or set ").next().unwrap_or_default();
            Failure::input(plain(words.trim_start_matches("feeds.")))
        }
        ArchiveError::NotOffered(words) => Failure::Input(words),
        ArchiveError::Client(error) => Failure::failed(error),
    }
}

/// Why a file is not complete.
#[derive(Debug, thiserror::Error)]
enum Stop {
    #[error(transparent)]
    Venue(#[from] HistoryError),
    #[error(transparent)]
    Disk(#[from] io::Error),
    #[error("the venue has no candles of it in that time; check its spelling")]
    NoCandles,
}

impl Stop {
    /// Whether the other symbols would fail too.
    fn concerns_all(&self) -> bool {
        match self {
            Self::Venue(error) => error.concerns_all(),
            Self::Disk(_) => true,
            Self::NoCandles => false,
        }
    }
}

/// The download of one symbol. Its file grows only at its two ends, so wherever the work stops,
/// all that the venue has between the first row and the last is there.
struct Job<'a> {
    archive: &'a Archive<'a>,
    symbol: &'a str,
    bar: Span,
    file: CandleFile,
    /// The longest time without a candle that needs no note.
    usual_silence: Span,
    rows_before: u64,
    progress: ProgressBar,
}

impl Job<'_> {
    async fn complete(&mut self, since: Timestamp) -> Result<(), Stop> {
        let (first, next) = match self.file.times() {
            Some(times) => (*times.start(), times.end().floor(self.bar) + self.bar),
            None => (since, since),
        };
        let lacking = |from: Timestamp, to: Timestamp| (to - from).nanos().max(0) as u64;
        self.progress
            .set_length(lacking(since, first) + lacking(next, self.archive.end()));
        self.add_newer(next).await?;
        self.add_older(since, first).await?;
        if self.file.rows() == 0 {
            return Err(Stop::NoCandles);
        }
        Ok(())
    }

    async fn add_newer(&mut self, mut from: Timestamp) -> Result<(), Stop> {
        while from < self.archive.end() {
            let to = self.archive.end().min(from + self.archive.page());
            let candles = self.archive.candles(self.symbol, from..to).await?;
            self.file.append(&candles)?;
            self.progress.inc((to - from).nanos() as u64);
            from = to;
        }
        Ok(())
    }

    async fn add_older(&mut self, since: Timestamp, mut to: Timestamp) -> Result<(), Stop> {
        let mut newest_first: Vec<Ohlc> = Vec::new();
        let mut rewritten = Instant::now();
        while since < to {
            let from = since.max(to - self.archive.page());
            let page = self.archive.candles(self.symbol, from..to).await;
            newest_first.extend(page.iter().flatten().rev());
            if page.is_err() || from == since || rewritten.elapsed() > BETWEEN_REWRITES {
                newest_first.reverse();
                self.file.prepend(&std::mem::take(&mut newest_first))?;
                rewritten = Instant::now();
            }
            page?;
            self.progress.inc((to - from).nanos() as u64);
            to = from;
        }
        Ok(())
    }

    /// Says what the file holds and, once the venue has given all it has, what that lacks.
    fn report(&self, since: Timestamp, is_complete: bool) -> Result<(), Failure> {
        let Some(times) = self.file.times() else {
            return Ok(());
        };
        let (first, end) = (*times.start(), *times.end() + self.bar);
        print(format_args!(
            "{}: {}, {} new, from {} to {}",
            plain(&self.file.path().display().to_string()),
            counted(self.file.rows(), "candle"),
            count(self.file.rows() - self.rows_before),
            minute(first),
            minute(*times.end()),
        ))?;
        if !is_complete {
            return Ok(());
        }
        let symbol = self.symbol;
        let much = self.usual_silence;
        if first - since > much {
            note(format_args!(
                "the venue has no candles of {symbol} from {} to {}",
                minute(since),
                minute(first)
            ));
        }
        if self.archive.end() - end > much {
            note(format_args!(
                "the venue has no candles of {symbol} since {}",
                minute(end)
            ));
        }
        if let Some(hole) = self.file.longest_hole()
            && hole.end - hole.start > much + self.bar
        {
            note(format_args!(
                "the venue gave no candles of {symbol} for {}, from {} to {}; to ask again, delete the file",
                rough(hole.end - hole.start - self.bar),
                minute(hole.start + self.bar),
                minute(hole.end)
            ));
        }
        Ok(())
    }

    fn failure(&self, stop: Stop) -> Failure {
        let mut words = match &stop {
            Stop::Disk(error) => format!("cannot write {}: {error}", self.file.path().display()),
            // The advice on a region that is not served is worded for the daemon.
            _ => format!("{}: {stop}", self.symbol)
                .replace("set market = \"us\", or run with --feed ", "download from "),
        };
        if self.file.rows() > 0 {
            words.push_str(". What has come is saved, and the same command goes on from there");
        }
        Failure::Failed(plain(&words))
    }
}

fn minute(time: Timestamp) -> String {
    crate::view::figures::minute(time, Timestamp::MAX)
}
