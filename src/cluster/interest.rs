//! Which instruments a risk node wants. Its covariance grows with the square of their number.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::Settings;

const EVERY: &str = "*";

/// The symbols wanted on each feed. Either may be [`EVERY`].
#[derive(Debug, PartialEq)]
pub(super) struct Interest(BTreeMap<String, BTreeSet<String>>);

impl Interest {
    pub fn new(follow: Option<&[String]>, settings: &Settings) -> Self {
        let names: Vec<&str> = match follow {
            Some(follow) => follow
                .iter()
                .map(String::as_str)
                .chain(settings.named_symbols())
                .collect(),
            None => vec![EVERY],
        };
        let mut wanted: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for (feed, symbol) in names.into_iter().map(split) {
            wanted
                .entry(feed.unwrap_or(EVERY).into())
                .or_default()
                .insert(symbol.into());
        }
        Self(wanted)
    }

    pub fn covers(&self, feed: &str, symbol: &str) -> bool {
        let mut lists = [EVERY, feed]
            .into_iter()
            .filter_map(|feed| self.0.get(feed));
        lists.any(|symbols| symbols.contains(EVERY) || symbols.contains(symbol))
    }
}

fn split(name: &str) -> (Option<&str>, &str) {
    name.rsplit_once('@')
        .map_or((None, name), |(symbol, feed)| (Some(feed), symbol))
}

/// Every feed and symbol that must exist for the settings to hold.
pub(super) fn named_symbols(settings: &Settings) -> Vec<(Option<&str>, Option<&str>)> {
    let in_rules = settings.rules.iter().filter_map(|rule| {
        let symbol = rule.symbol.as_deref().filter(|symbol| *symbol != EVERY);
        Some((
            Some(rule.feed.as_deref()?),
            symbol.map(|symbol| split(symbol).1),
        ))
    });
    let plain = settings
        .named_symbols()
        .map(split)
        .map(|(feed, symbol)| (feed, Some(symbol)));
    in_rules.chain(plain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_follows_everything_or_else_its_list_and_its_positions() {
        let desk = serde_json::json!({ "portfolios": [{ "name": "p", "positions": { "X": 1 } }] });
        let settings = serde_json::from_value(desk).unwrap();
        assert!(Interest::new(None, &settings).covers("a", "Z"));
        let interest = Interest::new(Some(&["*@b".into(), "Y@c".into()]), &settings);
        let instruments = [("a", "X"), ("a", "Y"), ("b", "Z"), ("c", "Y"), ("c", "Z")];
        let covered = instruments.map(|(feed, symbol)| interest.covers(feed, symbol));
        assert_eq!(covered, [true, false, true, true, false]);
    }
}
