//! How the columns of a file's first rows behave, which tells what they are in any language.

use super::header::nearly_all;
use super::number;
use super::sheet::Sheet;
use super::time::TimeReader;
use super::undated::Order;
use crate::market::{Span, Timestamp};
use crate::stats::sample;

/// Fewer values than this show nothing.
const FEWEST_VALUES: usize = 20;
/// The ranks of neighbouring prices are correlated by well over this, and those of returns by far less.
const PERSISTENT: f64 = 0.8;
/// Volumes differ from one row to the next by more than this share, and mostly fall back again.
const STEP_OF_VOLUMES: f64 = 0.08;
const REVERSAL_OF_VOLUMES: f64 = -0.15;
/// An amount that has decimals is a volume only if it is larger than this.
const SMALLEST_TURNOVER: f64 = 1e4;
/// No price moves by this share in a typical row.
const STEP_OF_NO_PRICE: f64 = 0.5;

/// What a column of numbers looks like.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Character {
    /// It wanders, as a price or a yield does.
    Level,
    /// It has both signs and no memory, as a return has.
    Change,
    /// It is never negative and it leaps about, as a volume does.
    Volume,
    /// A flag, a constant or a row number.
    Code,
    /// It has too few values to tell.
    Unknown,
}

/// The first rows, by symbol and then oldest first.
pub(super) struct Profile {
    /// NaN stands for a cell without a number.
    columns: Vec<Vec<f64>>,
    /// The rows that follow a row of the same symbol.
    successors: Vec<usize>,
    /// Empty, if the file has none.
    times: Vec<Timestamp>,
}

impl Profile {
    pub(super) fn of(
        sheet: &Sheet,
        time: Option<&TimeReader>,
        order: Order,
        symbol: Option<usize>,
    ) -> Self {
        let mut time = time.cloned();
        let mut rows = Vec::new();
        for row in &sheet.sample.rows {
            let when = match &mut time {
                Some(time) => time.read_sample(row),
                None => Some(Timestamp::MIN),
            };
            let symbol = symbol.map(|column| row.cell(column));
            rows.extend(when.map(|when| (symbol, when, row)));
        }
        if order == Order::NewestFirst {
            rows.reverse();
        }
        rows.sort_by_key(|&(symbol, time, _)| (symbol, time));
        let column = |column| {
            let cells = rows.iter().map(|(.., row)| row.cell(column));
            let numbers = cells.map(|cell| number::parse(cell, sheet.body.decimal));
            numbers.map(|number| number.unwrap_or(f64::NAN)).collect()
        };
        let follows = |&row: &usize| rows[row].0 == rows[row - 1].0;
        Self {
            columns: (0..sheet.names.len()).map(column).collect(),
            successors: (1..rows.len()).filter(follows).collect(),
            times: match time {
                Some(_) => rows.iter().map(|&(_, time, _)| time).collect(),
                None => Vec::new(),
            },
        }
    }

    /// The numbers in a column.
    pub(super) fn values(&self, column: usize) -> Vec<f64> {
        let cells = self.columns[column].iter().copied();
        cells.filter(|value| !value.is_nan()).collect()
    }

    /// The numbers of these columns, in the rows that have them all.
    pub(super) fn rows<const N: usize>(&self, columns: [usize; N]) -> Vec<[f64; N]> {
        let all = 0..self.columns[columns[0]].len();
        all.filter_map(|row| self.row(columns, row)).collect()
    }

    /// The same, each with the row before it.
    pub(super) fn pairs<const N: usize>(&self, columns: [usize; N]) -> Vec<[[f64; N]; 2]> {
        let pair = |&row: &usize| Some([self.row(columns, row - 1)?, self.row(columns, row)?]);
        self.successors.iter().filter_map(pair).collect()
    }

    fn row<const N: usize>(&self, columns: [usize; N], row: usize) -> Option<[f64; N]> {
        let values = columns.map(|column| self.columns[column][row]);
        (!values.iter().any(|value| value.is_nan())).then_some(values)
    }

    /// The median size of a column's relative steps.
    pub(super) fn typical_step(&self, column: usize) -> f64 {
        median(self.steps(column).iter().map(|step| step.abs()).collect())
    }

    fn steps(&self, column: usize) -> Vec<f64> {
        let pairs = self.pairs([column]).into_iter();
        pairs.map(|[[from], [to]]| relative(from, to)).collect()
    }

    pub(super) fn character(&self, column: usize) -> Character {
        let values = self.values(column);
        if values.len() < FEWEST_VALUES {
            return Character::Unknown;
        }
        if is_code(&values) {
            return Character::Code;
        }
        let persistent = is_persistent(&values);
        if values.iter().any(|&value| value < 0.0) {
            return if persistent {
                Character::Level
            } else {
                Character::Change
            };
        }
        let (typical, steps) = (self.typical_step(column), self.steps(column));
        let reverts = steps.len() > 2 && first_autocorrelation(&steps) < REVERSAL_OF_VOLUMES;
        let zeros = values.iter().filter(|&&value| value == 0.0).count();
        let often_zero = 5 * zeros > values.len() && !persistent;
        // Power prices and short rates leap about too, but they are small and have decimals.
        let is_a_count =
            nearly_all(&values, |value| value.fract() == 0.0) || median(values) > SMALLEST_TURNOVER;
        let leaps = (typical > STEP_OF_VOLUMES && reverts) || often_zero;
        if typical > STEP_OF_NO_PRICE || (leaps && is_a_count) {
            Character::Volume
        } else {
            Character::Level
        }
    }

    /// Whether one column is the other's change from the row before, in any unit.
    pub(super) fn is_change_of(&self, change: usize, level: usize) -> bool {
        let pairs = self.pairs([change, level]).into_iter();
        correlation(pairs.map(|[[_, from], [change, to]]| [change, relative(from, to)])) > 0.9
    }

    /// Whether two columns of prices move as one.
    pub(super) fn move_alike(&self, a: usize, b: usize) -> bool {
        let pairs = self.pairs([a, b]).into_iter();
        correlation(pairs.map(|[from, to]| [0, 1].map(|i| relative(from[i], to[i])))) > 0.98
    }

    /// Whether the rows come at uneven times within the day, as ticks do.
    pub(super) fn is_uneven(&self) -> bool {
        if self.times.is_empty() {
            return false;
        }
        let rows = self.successors.iter();
        let waits = Vec::from_iter(rows.map(|&row| self.times[row] - self.times[row - 1]));
        nearly_all(&waits, |&wait| wait < Span::HOUR) && !super::file::is_even(&waits)
    }
}

/// Whether each value lies near the one before, as a level does and a return does not. Ranks are
/// compared, so that one wild value changes nothing.
pub(super) fn is_persistent(values: &[f64]) -> bool {
    if values.len() < FEWEST_VALUES {
        return false;
    }
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = |value: &f64| {
        let below = sorted.partition_point(|other| other < value);
        (below + sorted.partition_point(|other| other <= value)) as f64
    };
    first_autocorrelation(&Vec::from_iter(values.iter().map(rank))) > PERSISTENT
}

fn first_autocorrelation(values: &[f64]) -> f64 {
    correlation(values.windows(2).map(|pair| [pair[0], pair[1]]))
}

fn is_code(values: &[f64]) -> bool {
    let mut distinct = values.to_vec();
    distinct.sort_by(f64::total_cmp);
    distinct.dedup();
    let counts = |step: f64| values.windows(2).all(|pair| pair[1] - pair[0] == step);
    values.iter().all(|value| value.fract() == 0.0)
        && (distinct.len() <= 3 || counts(1.0) || counts(-1.0))
}

/// The change as a share of the two values' mean size, which lies between −2 and 2.
pub(super) fn relative(from: f64, to: f64) -> f64 {
    if from == to {
        return 0.0;
    }
    2.0 * (to - from) / (from.abs() + to.abs())
}

/// NaN, if either side is constant.
fn correlation(pairs: impl Iterator<Item = [f64; 2]>) -> f64 {
    let (x, y): (Vec<f64>, Vec<f64>) = pairs.map(|[x, y]| (x, y)).unzip();
    let (x_mean, y_mean) = (sample::mean(&x), sample::mean(&y));
    let products = x.iter().zip(&y).map(|(x, y)| (x - x_mean) * (y - y_mean));
    let covariance = products.sum::<f64>() / x.len() as f64;
    covariance / (sample::variance(&x) * sample::variance(&y)).sqrt()
}

/// NaN, if there are no values.
pub(super) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
