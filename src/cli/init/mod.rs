//! `volmon init`: writes a first settings file, from flags and from the answers to questions.

mod choices;
mod dialogue;
mod past;
mod text;

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::failure::Failure;
use super::feed_flags::FeedFlags;
use super::output::{note, print};
use crate::config::Config;
use crate::daemon::check;
use crate::input::ReadOptions;
use crate::market::Span;
use crate::view::figures::{listed, plain, units};
use choices::{Book, Choices, Limit, Receiver};

const MOST_POSITIONS_SHOWN: usize = 12;
/// A limit up to this amount may have been meant as a percentage.
const SMALL_AMOUNT: f64 = 20.0;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    feeds: FeedFlags,
    /// What you hold, in units and negative when short. Repeat it, or separate several with commas
    #[arg(long, value_name = "SYMBOL=UNITS", value_delimiter = ',', value_parser = choices::position)]
    position: Vec<(String, f64)>,
    /// A spreadsheet of symbol,units in place of --position. The daemon follows its changes
    #[arg(long, value_name = "FILE", conflicts_with = "position")]
    positions_file: Option<PathBuf>,
    /// The portfolio's name
    #[arg(long, value_name = "NAME", default_value = "desk")]
    portfolio: String,
    /// The portfolio's currency [default: that of its first position by name]
    #[arg(long, value_name = "CODE")]
    currency: Option<String>,
    /// The limit on the 99% VaR: an amount, or a share of gross value such as 3%
    #[arg(long, value_name = "LIMIT", value_parser = choices::limit, allow_negative_numbers = true)]
    limit: Option<Limit>,
    /// The horizon of that VaR: 1m, 1h or 1d [default: 1h; 1d if the past's bars are over an hour]
    #[arg(long, value_name = "DURATION", value_parser = choices::horizon)]
    horizon: Option<Span>,
    /// Files of past prices, or their folder: propose a limit, and say how often it would have fired
    #[arg(long, value_name = "FILE", num_args = 1..)]
    past: Vec<PathBuf>,
    /// Where alerts go. Its secret is not written down, but read from a variable
    #[arg(long, value_name = "KIND", ignore_case = true)]
    receiver: Option<Receiver>,
    /// The Telegram chat's id, or email addresses with commas between them
    #[arg(
        long,
        value_name = "WHOM",
        requires = "receiver",
        allow_negative_numbers = true
    )]
    to: Option<String>,
    /// Send a daily digest at this time, such as 07:30
    #[arg(long, value_name = "TIME")]
    digest: Option<String>,
    /// The zone in which your day begins, and the digest is sent [default: this machine's]
    #[arg(long, value_name = "ZONE")]
    home_zone: Option<String>,
    /// The file to write, which must not exist; - for standard output
    #[arg(long, value_name = "FILE", default_value = "volmon.toml")]
    out: PathBuf,
    #[command(flatten)]
    read: ReadOptions,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let out = args.out.clone();
    let is_to_a_file = out != Path::new("-");
    if is_to_a_file {
        check_room(&out)?;
    }
    let mut choices = Choices::from(args);
    if io::stdin().is_terminal() && io::stderr().is_terminal() {
        dialogue::complete(&mut choices)?;
    }
    let config = choices.settle().map_err(Failure::Input)?;
    if !is_to_a_file {
        return print(choices.text().trim_end());
    }
    write_new(&out, &choices.text())?;
    report(&out, &choices, &config)
}

impl From<Args> for Choices {
    fn from(args: Args) -> Self {
        let book = match args.positions_file {
            Some(path) => Book::File(path),
            None if args.position.is_empty() => Book::Example(Vec::new()),
            None => Book::Units(args.position),
        };
        let own_zone = || {
            let zone = jiff::tz::TimeZone::system();
            let known = zone.iana_name();
            let known = known.filter(|name| jiff::tz::TimeZone::get(name).is_ok());
            known.unwrap_or("UTC").replace("Etc/UTC", "UTC")
        };
        Self {
            feeds: args.feeds.0,
            portfolio: args.portfolio,
            currency: args.currency,
            book,
            horizon: args.horizon,
            limit: args.limit,
            past: args.past,
            read: args.read,
            verdict: Vec::new(),
            receiver: args.receiver,
            to: args.to,
            digest: args.digest,
            zone: args.home_zone.unwrap_or_else(own_zone),
        }
    }
}

/// Refuses a file that cannot be written before any question is asked.
fn check_room(path: &Path) -> Result<(), Failure> {
    if path.symlink_metadata().is_ok() {
        return Err(exists(path));
    }
    let path = std::path::absolute(path).map_err(Failure::input)?;
    match path.parent() {
        Some(folder) if !folder.is_dir() => Err(Failure::Input(format!(
            "--out: the folder {} does not exist",
            folder.display()
        ))),
        _ => Ok(()),
    }
}

fn exists(path: &Path) -> Failure {
    Failure::Input(format!(
        "{} exists, and is left as it is. Edit it, or name another file with --out",
        path.display()
    ))
}

fn write_new(path: &Path, text: &str) -> Result<(), Failure> {
    let failed = |error| Failure::Failed(format!("cannot write {}: {error}", path.display()));
    let mut file = match File::create_new(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Err(exists(path)),
        opened => opened.map_err(failed)?,
    };
    file.write_all(text.as_bytes()).map_err(|error| {
        // Half a file might pass its check without its rules.
        let _ = std::fs::remove_file(path);
        failed(error)
    })
}

/// Reads the rules back, and says what is left to do.
fn report(path: &Path, choices: &Choices, config: &Config) -> Result<(), Failure> {
    let reach = check::read_back(config).map_err(Failure::input)?;
    let path = plain(&path.display().to_string());
    let positions = choices::positions(config).map_err(Failure::Input)?;
    let held = positions.iter().take(MOST_POSITIONS_SHOWN);
    let mut held = Vec::from_iter(held.map(|(name, &held)| format!("{} {name}", units(held))));
    if positions.len() > held.len() {
        held.push(format!("{} more", positions.len() - held.len()));
    }
    let holdings = format!("  {} holds {}.", choices.portfolio, listed(&held, "and"));
    let mut lines = vec![format!("Wrote {path}."), plain(&holdings)];
    lines.extend(
        reach
            .sentences
            .iter()
            .map(|one| format!("  {}", plain(one))),
    );
    if !choices.verdict.is_empty() {
        lines.push(String::new());
        lines.extend(choices.verdict.iter().map(|one| plain(one)));
    }
    lines.push("\nNext:".into());
    for variable in choices.variables() {
        if std::env::var_os(variable.name).is_none() {
            lines.push(format!(
                "  export {}=…    # {}",
                variable.name, variable.holds
            ));
        }
    }
    let is_one_word = |c: char| c.is_alphanumeric() || "/._-".contains(c);
    let path = if path.chars().all(is_one_word) {
        path
    } else {
        format!("'{}'", path.replace('\'', r"'\''"))
    };
    lines.push(format!("  volmon check-config {path} --connect"));
    if choices.receiver.is_some() {
        lines.push(format!("  volmon test-alert --config {path}"));
    }
    lines.push(format!("  volmon run --config {path}"));
    print(lines.join("\n"))?;

    if choices.receiver.is_some() {
        reach.warnings.iter().for_each(note);
    } else {
        note("no receiver was chosen, so alerts reach nobody. The file has one to uncomment");
    }
    if let Book::Example(_) = choices.book {
        note("the positions are only an example; write your own in their place");
    }
    if choices.limit.is_none() {
        note("the VaR limit is a guess; with --past, init proposes one from your symbols' history");
    }
    if let Some(Limit::Amount(amount @ ..=SMALL_AMOUNT)) = choices.limit {
        let currency = choices.currency.as_deref().unwrap_or_default();
        note(format_args!(
            "the VaR limit is an amount of {amount} {currency}; a share of gross value needs its %"
        ));
    }
    let on_hours = config.feeds.iter().filter_map(|feed| feed.note_on_hours());
    on_hours.for_each(note);
    Ok(())
}
