//! One symbol's rows as they come in order: which are repeats, and what is left.

use rustc_hash::FxHashSet;

use super::file::MarketFile;
use super::options::Values;
use super::rows::{Row, RowKind};
use super::suspects::{Place, Suspects};
use crate::market::{Rejection, Span, Timestamp};

/// The price from which a series of returns is compounded.
const FIRST_PRICE: f64 = 100.0;
/// The most ids remembered for one instant.
const MAX_IDS: usize = 1 << 16;
/// Two downloads of one price may differ by this share, after a correction or a dividend.
pub(super) const SAME_PRICE: f64 = 0.02;
/// Fewer rows than this that contradict an earlier one are accidents.
const FREE_CONFLICTS: u64 = 10;

pub(super) struct Instrument {
    pub is_option: bool,
    /// Rows used.
    pub rows: u64,
    /// The times of the first and the last of them.
    pub first: Timestamp,
    pub last: Timestamp,
    /// Its last value, which for a stream of returns is the price compounded from them.
    pub level: f64,
    /// The length of its last bar, and the value and the file of that row.
    length: Span,
    written: f64,
    written_in: usize,
    /// The ids of its trades at `ids_time`.
    ids: FxHashSet<u64>,
    ids_time: Timestamp,
    /// Bars whose time had been seen before, and those of them that had another value then.
    repeats: u64,
    pub conflicts: u64,
    /// Those of the conflicts that no correction or dividend explains.
    wide_conflicts: u64,
    pub first_conflict: Option<Place>,
    pub suspects: Suspects,
}

impl Instrument {
    pub(super) fn new(is_option: bool) -> Self {
        Self {
            is_option,
            rows: 0,
            first: Timestamp::MIN,
            last: Timestamp::MIN,
            level: FIRST_PRICE,
            length: Span::ZERO,
            written: f64::NAN,
            written_in: 0,
            ids: FxHashSet::default(),
            ids_time: Timestamp::MIN,
            repeats: 0,
            conflicts: 0,
            wide_conflicts: 0,
            first_conflict: None,
            suspects: Suspects::default(),
        }
    }

    /// The row's value, or why it is not used. `index` is the file's place among all.
    #[inline]
    pub(super) fn admit(
        &mut self,
        file: &MarketFile,
        index: usize,
        row: &Row,
    ) -> Result<f64, Rejection> {
        if let Some(reason) = row.rejection {
            return Err(reason);
        }
        let value = match file.layout.values {
            None | Some(Values::Prices) => row.price,
            Some(_) => self.level * row.price,
        };
        if !value.is_normal() && file.layout.values.is_some() && row.kind != RowKind::OptionMark {
            return Err(Rejection::BadPrice);
        }
        let place = || Place {
            file: index,
            line: row.line,
            time: row.time,
        };
        match file.spacing.length {
            None if row.id != 0 && self.has_seen(row) => return Err(Rejection::Duplicate),
            None => {}
            Some(length) if row.time + length <= self.last + self.length => {
                if (row.time, length) == (self.last, self.length) {
                    self.compare(file, row.price, place());
                }
                return Err(Rejection::Duplicate);
            }
            Some(length) => {
                (self.length, self.written, self.written_in) = (length, row.price, index)
            }
        }
        if file.has_prices_checked {
            self.suspects.add(value, place());
        }
        if self.rows == 0 {
            self.first = row.time;
        }
        (self.last, self.level) = (row.time, value);
        self.rows += 1;
        Ok(value)
    }

    #[cold]
    fn compare(&mut self, file: &MarketFile, value: f64, place: Place) {
        let gap = ((value - self.written) / value).abs();
        let are_prices = file.layout.values == Some(Values::Prices);
        let is_wide = are_prices && gap > SAME_PRICE;
        let in_one_file = place.file == self.written_in && self.length > Span::SECOND;
        self.repeats += 1;
        if is_wide || (gap > 1e-6 && (in_one_file || !are_prices)) {
            self.conflicts += 1;
            self.wide_conflicts += u64::from(is_wide);
            self.first_conflict.get_or_insert(place);
        }
    }

    /// Whether so many rows contradict each other that two series must have been taken for one.
    pub(super) fn is_two_series(&self) -> bool {
        let are_many = |conflicts| conflicts > FREE_CONFLICTS && 2 * conflicts > self.repeats;
        // Values also differ a little in each hour that comes twice when the clocks go back.
        are_many(self.wide_conflicts)
            || (are_many(self.conflicts) && 4 * self.conflicts > self.rows)
    }

    /// A doubled row has the time of its twin, so only the ids of one instant need be kept.
    fn has_seen(&mut self, row: &Row) -> bool {
        if row.time != self.ids_time || self.ids.len() == MAX_IDS {
            self.ids_time = row.time;
            self.ids.clear();
            self.ids.shrink_to(64);
        }
        !self.ids.insert(row.id)
    }
}
