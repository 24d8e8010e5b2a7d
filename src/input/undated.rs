//! The order of rows whose dates cannot be read, such as those of another calendar. Taken as they
//! come, a file that is newest first would run backwards.

use super::error::{Problem, list};
use super::header::{Kind, nearly_all};
use super::sheet::Sheet;
use super::text::{decode_cell, narrow};
use super::time::whole_number;
use super::{ReadOptions, names};

/// Fewer numbers than this may look like dates by chance.
const FEWEST_ROWS: usize = 8;

/// What the numbers of a date may be sorted by.
type Key = fn(&[u64]) -> Vec<u64>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    OldestFirst,
    NewestFirst,
}

impl Sheet {
    /// The order of rows without usable times, and a remark if it had to be worked out.
    pub(super) fn order_of_undated(
        &self,
        options: &ReadOptions,
    ) -> Result<(Order, Option<String>), Problem> {
        let (Some(column), false) = (self.unreadable_times(), options.has_no_times()) else {
            return Ok((Order::OldestFirst, None));
        };
        let Some(order) = self.order_of(column) else {
            return Err(Problem::Unordered(Box::new(self.lacks_times())));
        };
        let which = match order {
            Order::OldestFirst => "oldest",
            Order::NewestFirst => "newest",
        };
        let name = list(&self.names[column..=column]);
        let remark = format!(
            "the times under {name} cannot be read, but show that the {which} row comes first"
        );
        Ok((order, Some(remark)))
    }

    /// A column of text that is named as times are, or is the first and has the numbers of a date.
    /// Or else one of dates in digits, in a calendar that is not known.
    pub(super) fn unreadable_times(&self) -> Option<usize> {
        let could_be_a_date = |cell: &[u8]| match numbers_in(cell)[..] {
            [year] => (1800..2100).contains(&year),
            [] => false,
            _ => true,
        };
        let first = self.sample.mostly(0, could_be_a_date).then_some(0);
        let mut columns = names::matching(&self.names, names::PLAIN_TIME)
            .into_iter()
            .chain(first);
        let of_text = columns.find(|&column| self.sample.kind(column) == Kind::Text);
        of_text
            .or_else(|| (0..self.sample.width).find(|&column| self.ends_in_month_and_day(column)))
    }

    /// Whether a column's numbers are in order, and each is a year, a month and a day, as in 14000801.
    pub(super) fn ends_in_month_and_day(&self, column: usize) -> bool {
        let is_a_date = |number: i64| {
            number >= 1_000_000
                && (1..=12).contains(&(number / 100 % 100))
                && (1..=31).contains(&(number % 100))
        };
        let rows = &self.sample.rows;
        rows.len() >= FEWEST_ROWS
            && nearly_all(rows, |row| {
                whole_number(row.cell(column)).is_some_and(is_a_date)
            })
            && self.order_of(column).is_some()
    }

    /// By the largest number in each cell, which is the year, or else by all of them in either order.
    fn order_of(&self, column: usize) -> Option<Order> {
        let cells = self
            .sample
            .rows
            .iter()
            .map(|row| numbers_in(row.cell(column)));
        let dates = Vec::from_iter(cells.filter(|numbers| !numbers.is_empty()));
        let keys: [Key; 3] = [
            |date| date.iter().max().copied().into_iter().collect(),
            <[u64]>::to_vec,
            |date| date.iter().rev().copied().collect(),
        ];
        keys.into_iter().find_map(|key| {
            let keys = Vec::from_iter(dates.iter().map(|date| key(date)));
            if keys.first() == keys.last() {
                None
            } else if keys.is_sorted() {
                Some(Order::OldestFirst)
            } else {
                keys.iter().rev().is_sorted().then_some(Order::NewestFirst)
            }
        })
    }
}

fn numbers_in(cell: &[u8]) -> Vec<u64> {
    let text: String = decode_cell(cell).chars().map(narrow).collect();
    let runs = text.split(|c: char| !c.is_ascii_digit());
    runs.filter_map(|digits| digits.parse().ok()).collect()
}
