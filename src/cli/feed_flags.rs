//! Feeds as the command line names them: `binance:us BTCUSDT ETHUSDT`.

use clap::{Arg, ArgAction, ArgMatches, FromArgMatches};

use crate::config::FeedFlag;

/// The `--feed` flags. clap's derive would run the values of several together.
pub(super) struct FeedFlags(pub Vec<FeedFlag>);

impl FeedFlags {
    /// Each list of words is a venue, perhaps with a colon and a market, and then its symbols.
    pub(super) fn of<'a>(lists: impl Iterator<Item = impl Iterator<Item = &'a str>>) -> Self {
        let mut feeds: Vec<FeedFlag> = Vec::new();
        for mut words in lists {
            let source = words.next().unwrap_or_default().to_ascii_lowercase();
            let (venue, market) = match source.split_once(':') {
                Some((venue, market)) => (venue.to_owned(), Some(market.to_owned())),
                None => (source, None),
            };
            let symbols = words.flat_map(|word| word.split(',')).map(str::trim);
            let symbols = symbols
                .filter(|symbol| !symbol.is_empty())
                .map(String::from);
            let same = |feed: &&mut FeedFlag| feed.venue == venue && feed.market == market;
            match feeds.iter_mut().find(same) {
                Some(feed) => feed.symbols.extend(symbols),
                None => feeds.push(FeedFlag {
                    venue,
                    market,
                    name: None,
                    symbols: symbols.collect(),
                }),
            }
        }
        name_apart(&mut feeds);
        Self(feeds)
    }
}

impl clap::Args for FeedFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.arg(
            Arg::new("feed")
                .long("feed")
                .help(
                    "Watch these symbols, as in --feed binance BTCUSDT ETHUSDT. A market follows \
                     a colon, as in binance:us. May be repeated",
                )
                .value_names(["VENUE", "SYMBOL"])
                .num_args(2..)
                .action(ArgAction::Append),
        )
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for FeedFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let flags = matches
            .get_occurrences::<String>("feed")
            .into_iter()
            .flatten();
        Ok(Self::of(flags.map(|words| words.map(String::as_str))))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

/// Where a venue is given with several markets, a feed is named after both, as in `binance-futures`.
fn name_apart(feeds: &mut [FeedFlag]) {
    let venues = Vec::from_iter(feeds.iter().map(|feed| feed.venue.clone()));
    for feed in feeds {
        if let Some(market) = &feed.market
            && venues.iter().filter(|venue| **venue == feed.venue).count() > 1
        {
            feed.name = Some(format!("{}-{market}", feed.venue));
        }
    }
}
