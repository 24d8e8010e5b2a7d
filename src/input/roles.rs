//! Which of one instrument's columns is its price, and which its open, high, low and size.
//!
//! A usual name settles it. Where the names are unknown, the [shapes](super::shapes) do.

use super::error::Problem;
use super::header::Kind;
use super::layout::{Columns, Holds, Price};
use super::names::{self, Names};
use super::profile::{Character, Profile};
use super::shapes::{self, Bars};
use super::sheet::Sheet;

/// The columns of one ticker, or of a whole file whose header names none.
pub(super) struct Group<'a> {
    pub sheet: &'a Sheet,
    pub profile: &'a Profile,
    pub columns: Vec<usize>,
}

impl Group<'_> {
    /// The best column of a usual name that suits.
    pub(super) fn named(
        &self,
        usual: Names,
        suits: impl Fn(usize) -> bool,
    ) -> Result<Option<usize>, Problem> {
        let fields = &self.sheet.heading.fields;
        names::best(fields, usual, |column| {
            self.columns.contains(&column) && suits(column)
        })
    }

    /// A column of numbers that only adds detail, so that twins are no error.
    fn detail(&self, usual: Names) -> Option<usize> {
        let found = self.named(usual, |column| self.sheet.is_numeric(column));
        found.unwrap_or_default()
    }

    /// Its columns that may be prices.
    pub(super) fn prices(&self) -> Vec<usize> {
        let may_be = |&column: &usize| {
            self.sheet.sample.kind(column) == Kind::Number
                && !names::is(&self.sheet.heading.fields[column], names::SIZE)
                && self.profile.character(column) == Character::Level
        };
        self.columns.iter().copied().filter(may_be).collect()
    }

    /// The instrument whose price or quotes have usual names. An adjusted close has no splits in it.
    pub(super) fn by_name(&self) -> Result<Option<Columns>, Problem> {
        let quotes = self.detail(names::BID).zip(self.detail(names::ASK));
        // Beside quotes, MetaTrader writes a last price of 0 for a market that reports no trades.
        let is_unused = |column| {
            self.profile
                .values(column)
                .iter()
                .all(|&price| price == 0.0)
        };
        let suits = |column| {
            let is_empty = quotes.is_some() && is_unused(column);
            // Among Small, Mid and Large it is an index like the others.
            let is_a_size_of_firm = names::key(&self.sheet.heading.fields[column]) == "mid"
                && quotes.is_none()
                && self
                    .prices()
                    .iter()
                    .any(|&other| !self.profile.move_alike(column, other));
            !is_empty
                && !is_a_size_of_firm
                && !matches!(self.sheet.sample.kind(column), Kind::Date | Kind::Missing)
        };
        for usual in [names::ADJUSTED_CLOSE, names::CLOSE, names::PRICE] {
            if let Some(price) = self.named(usual, suits)? {
                return Ok(Some(self.around(price)));
            }
        }
        Ok(quotes.map(|(bid, ask)| {
            let of_bars = names::key(&self.sheet.heading.fields[bid]).contains("close");
            let holds = if of_bars { Holds::Bars } else { Holds::Prices };
            Columns::bare(Price::Mid { bid, ask }, holds)
        }))
    }

    /// The instruments whose bars or quotes are found by their shape.
    pub(super) fn by_shape(&self) -> Vec<Columns> {
        let prices = self.prices();
        if let [a, b] = prices[..]
            && let Some([bid, ask]) = shapes::quotes(self.profile, [a, b])
        {
            return vec![Columns::bare(Price::Mid { bid, ask }, Holds::Prices)];
        }
        if let [a, b] = prices[..]
            && let Some([open, close]) = shapes::open_and_close(self.profile, [a, b])
        {
            return vec![Columns {
                open: Some(open),
                ..Columns::bare(Price::Column(close), Holds::Bars)
            }];
        }
        let of_bars = |bars: Bars| {
            // A trade lies between its bid and its ask as a close does between its low and its high.
            let is_a_side = |column: usize| {
                let field = &self.sheet.heading.fields[column];
                names::is(field, names::BID) || names::is(field, names::ASK)
            };
            if is_a_side(bars.high)
                || is_a_side(bars.low)
                || (bars.open.is_none() && self.profile.is_uneven())
            {
                return Columns::bare(Price::Column(bars.close), Holds::Prices);
            }
            let adjusted = shapes::adjusted_close(self.profile, bars.close, &prices);
            let mut columns = self.of_bars(bars, adjusted.unwrap_or(bars.close));
            columns.raw_close = adjusted.map(|_| bars.close);
            columns
        };
        let found = shapes::bars(self.profile, &prices);
        if found.is_empty() && shapes::are_copies(self.profile, &prices) {
            return vec![Columns::bare(Price::Column(prices[0]), Holds::Bars)];
        }
        found.into_iter().map(of_bars).collect()
    }

    fn of_bars(&self, bars: Bars, price: usize) -> Columns {
        let later = self.columns.iter().filter(|&&column| column > bars.close);
        let is_volume = |&column: &usize| self.profile.character(column) == Character::Volume;
        Columns {
            open: bars.open,
            high: Some(bars.high),
            low: Some(bars.low),
            size: (self.detail(names::SIZE)).or_else(|| later.copied().find(is_volume)),
            ..Columns::bare(Price::Column(price), Holds::Bars)
        }
    }

    /// The instrument that has this column for its price.
    pub(super) fn around(&self, price: usize) -> Columns {
        let fields = &self.sheet.heading.fields;
        let is = |usual| names::is(&fields[price], usual);
        let mut columns = Columns::bare(Price::Column(price), Holds::Bars);
        let open = self.detail(names::OPEN);
        columns.size = self.detail(names::SIZE);
        if is(names::ADJUSTED_CLOSE) {
            columns.raw_close = self.detail(names::CLOSE);
        }
        if is(names::CLOSE) || is(names::PRICE) || columns.raw_close.is_some() {
            columns.open = open;
            columns.high = self.detail(names::HIGH);
            columns.low = self.detail(names::LOW);
        }
        if columns.high.is_none() {
            let is_its_close = |found: &Columns| {
                found.high.is_some() && found.raw_close.unwrap_or(found.price.column()) == price
            };
            if let Some(found) = self.by_shape().into_iter().find(is_its_close) {
                return found;
            }
        }
        if !(open.is_some() || is(names::CLOSE) || is(names::ADJUSTED_CLOSE)) {
            let of_trades = |size: usize| !names::key(&fields[size]).contains("vol");
            columns.holds = if columns.size.is_some_and(of_trades) {
                Holds::Trades
            } else {
                Holds::Prices
            };
        }
        columns
    }
}
