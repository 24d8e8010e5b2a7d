//! One number for each return, laid out so that eight stretches of the sample lie side by side.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

use fearless_simd::{Level, SimdBase, dispatch, f64x8};

use crate::stats::lanes::Lanes;

pub(super) const LANES: usize = 8;

/// A number from each stretch.
pub(super) type Row = [f64; LANES];

/// The columns of a search take some 200 bytes a date, three times as much as the plain likelihood.
const MOST_DATES: usize = 1 << 21;

/// A thread keeps the memory of so many columns, of up to so many numbers, for its next search.
/// Fresh pages from the system would take a quarter of a fit's time.
const MOST_SPARE: usize = 40;
const LONGEST_SPARE: usize = 1 << 13;

thread_local! {
    static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) };
}

/// Row t holds date t of every stretch. The last stretch is padded to the length of the others.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub dates: usize,
    pub rows: usize,
    /// The rows before and after a column, which hold what a lag reaches in the next stretch.
    pub margin: usize,
}

impl Layout {
    /// `None` if the stretches would be too short to be worth it, or shorter than a lag, or too long.
    pub fn new(dates: usize, lags: usize) -> Option<Self> {
        let rows = dates.div_ceil(LANES);
        (rows >= LANES + lags && dates <= MOST_DATES).then_some(Self {
            dates,
            rows,
            margin: lags,
        })
    }

    /// The index of each date in a column, in order.
    pub fn places(self) -> impl Iterator<Item = usize> {
        let stretch = move |lane| (0..self.rows).map(move |row| row * LANES + lane);
        (0..LANES).flat_map(stretch).take(self.dates)
    }

    pub fn zeros(self) -> Column {
        let mut store = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        store.clear();
        store.resize((self.rows + 2 * self.margin + 1) * LANES, 0.0);
        // A row that straddled two cache lines would take twice as long to load.
        let start = store.as_ptr().align_offset(size_of::<Row>()).min(LANES);
        Column {
            store,
            start,
            layout: self,
        }
    }

    pub fn filled(self, value: f64) -> Column {
        let mut column = self.zeros();
        column.fill(value);
        column
    }
}

/// As a slice it is the rows, without the margins.
pub(super) struct Column {
    store: Vec<f64>,
    start: usize,
    pub layout: Layout,
}

impl Column {
    /// Each date's number of so many dates before. It needs [`Self::join_past`].
    pub fn lagged(&self, lag: usize) -> &[f64] {
        let Layout { rows, margin, .. } = self.layout;
        &self.store[self.start + (margin - lag) * LANES..][..rows * LANES]
    }

    /// One row of [`Self::lagged`].
    #[inline(always)]
    pub fn row(&self, row: usize, lag: usize) -> &Row {
        &self.store[self.start..].as_chunks().0[self.layout.margin + row - lag]
    }

    /// The rows with both margins.
    pub fn all_rows(&mut self) -> &mut [Row] {
        let Layout { rows, margin, .. } = self.layout;
        let all = &mut self.store[self.start..][..(rows + 2 * margin) * LANES];
        all.as_chunks_mut().0
    }

    /// Puts the end of each stretch before the next, and `presample` before the first.
    pub fn join_past(&mut self, presample: f64) {
        let Layout { rows, margin, .. } = self.layout;
        let all = self.all_rows();
        for row in 0..margin {
            all[row] = all[row + rows];
            all[row].copy_within(..LANES - 1, 1);
            all[row][0] = presample;
        }
    }

    /// Puts the start of each stretch after the one before, and zeros after the last.
    pub fn join_future(&mut self) {
        let Layout { rows, margin, .. } = self.layout;
        let all = self.all_rows();
        for row in margin..2 * margin {
            all[row + rows] = all[row];
            all[row + rows].copy_within(1.., 0);
            all[row + rows][LANES - 1] = 0.0;
        }
    }

    /// Gives the places after the last date this value.
    pub fn pad(&mut self, value: f64) {
        let Layout { dates, rows, .. } = self.layout;
        for row in dates - (LANES - 1) * rows..rows {
            self[row * LANES + LANES - 1] = value;
        }
    }

    /// The sum over the dates. It leaves the padding at zero.
    pub fn total(&mut self) -> f64 {
        self.pad(0.0);
        sum(self)
    }

    pub fn mean(&mut self) -> f64 {
        self.total() / self.layout.dates as f64
    }
}

impl Drop for Column {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| {
            if spare.len() < MOST_SPARE && self.store.len() <= LONGEST_SPARE {
                spare.push(std::mem::take(&mut self.store));
            }
        });
    }
}

impl Deref for Column {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        let Layout { rows, margin, .. } = self.layout;
        &self.store[self.start + margin * LANES..][..rows * LANES]
    }
}

impl DerefMut for Column {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        let Layout { rows, margin, .. } = self.layout;
        &mut self.store[self.start + margin * LANES..][..rows * LANES]
    }
}

pub(super) fn sum(values: &[f64]) -> f64 {
    dispatch!(Level::new(), simd => {
        let mut sum = f64x8::splat(simd, 0.0);
        for row in values.as_chunks().0 {
            sum += f64x8::load_array_ref(simd, row);
        }
        sum.sum()
    })
}

pub(super) fn sum_of_products(x: &[f64], y: &[f64]) -> f64 {
    dispatch!(Level::new(), simd => {
        let mut sum = f64x8::splat(simd, 0.0);
        for (x, y) in x.as_chunks().0.iter().zip(y.as_chunks().0) {
            sum += f64x8::load_array_ref(simd, x) * f64x8::load_array_ref(simd, y);
        }
        sum.sum()
    })
}

/// Runs `body` on each row of some columns, as vectors. Those after `set` are given as `&mut f64x8`,
/// and those after `from` as `f64x8`.
macro_rules! each_row {
    (set $first:ident $(, $written:ident)*; from $($read:ident),+; $body:block) => {
        each_row!(@rows $first.len() / LANES; $first $($written)*; $($read)+; $body)
    };
    (@rows $rows:expr; $($written:ident)+; $($read:ident)+; $body:block) => {{
        let rows = $rows;
        $(let $written = $written.as_chunks_mut().0;)+
        $(let $read = $read.as_chunks().0;)+
        fearless_simd::dispatch!(fearless_simd::Level::new(), simd => {
            $(let $written = &mut $written[..rows];)+
            $(let $read = &$read[..rows];)+
            for row in 0..rows {
                let results = {
                    $(let $written = &mut f64x8::load_array_ref(simd, &$written[row]);)+
                    $(let $read = f64x8::load_array_ref(simd, &$read[row]);)+
                    $body
                    [$($written.to_array()),+]
                };
                [$($written[row]),+] = results;
            }
        })
    }};
}

pub(super) use each_row;
