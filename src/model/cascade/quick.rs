//! The two quick levels: Lₖ² is a running mean of x², where x = max(|r|, R / 1.665) / (f · c · √m)
//! for a bar of m minutes with the return r and the range R.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{DecayingMean, HALF_LIVES, Swing, Weights, decay};

/// The root mean square range of a Brownian motion, in standard deviations.
const ROOT_MEAN_SQUARE_RANGE: f64 = 1.665;
/// A share of the bars starts at 1 with the weight of so many bars, and remembers so many.
const BUSY_PRIOR: f64 = 30.0;
const BUSY_MEMORY: f64 = 1000.0;
const LEAST_BUSY: f64 = 0.1;
/// A price counts more and more as pinned as the share of its traded bars in which it stands still
/// goes through this range.
const PINNED: Range<f64> = 0.3..0.6;
/// The same for the factor of each bar of the hour, in hours.
const FACTOR_PRIOR: f32 = 100.0;
const FACTOR_MEMORY: f32 = 1000.0;
/// A bar teaches its factor as if it were at most this many times the level.
const LARGEST_LESSON: f64 = 4.0;
/// A bar in which a price has always stood still would otherwise get a factor of 0.
const LEAST_FACTOR: f64 = 0.2;

/// L₁ and L₂.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct QuickLevels(pub(super) [f64; 2]);

/// A closed bar, as the quick levels take it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct QuickBar {
    pub swing: Swing,
    pub traded: bool,
    /// The part of it that was seen, which is below 1 if the feed went down in it.
    pub seen: f64,
    /// How far into its hour it began, and f there.
    pub minute: f64,
    pub pattern: f64,
}

/// What the quick levels are made of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Squares([DecayingMean; 2]);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Quick {
    /// The length of a bar.
    minutes: f64,
    squares: Squares,
    /// As they were after the last bar with trades, if bars without have followed.
    before_silence: Option<Squares>,
    /// The shares of the bars that had trades, and in which the price moved.
    traded: f64,
    moved: f64,
    bars: u64,
    /// The factor of each bar of the hour, and the hours that it has learnt from. There are none
    /// unless whole minutes make a bar, and several bars an hour.
    factors: Vec<(f32, f32)>,
    mean_factor: f64,
}

impl Quick {
    /// For bars of so many minutes.
    pub(crate) fn new(minutes: f64) -> Self {
        let divides_the_hour = minutes.fract() == 0.0 && 60.0 % minutes == 0.0 && minutes < 60.0;
        let bars_an_hour = if divides_the_hour {
            60.0 / minutes
        } else {
            0.0
        };
        Self {
            minutes,
            squares: Squares::default(),
            before_silence: None,
            traded: 1.0,
            moved: 1.0,
            bars: 0,
            factors: vec![(1.0, 0.0); bars_an_hour as usize],
            mean_factor: 1.0,
        }
    }

    /// The bars that it has taken in.
    pub(crate) fn bars(&self) -> u64 {
        self.bars
    }

    /// The share of the minutes, or of longer bars, in which there are trades.
    pub(crate) fn traded(&self) -> f64 {
        self.of_minutes(self.traded)
    }

    /// The share of the minutes that bring news. Few of them slow the levels down, which suits a
    /// thin market. A pinned price has trades although it stands still, and must not be slowed, or
    /// it would be late to show that it has started to float.
    fn busy(&self) -> f64 {
        let (traded, moved) = (self.traded(), self.of_minutes(self.moved));
        if traded <= LEAST_BUSY {
            return LEAST_BUSY;
        }
        let still = 1.0 - moved / traded;
        let pinned = ((still - PINNED.start) / (PINNED.end - PINNED.start)).clamp(0.0, 1.0);
        (moved + pinned * (traded - moved)).max(LEAST_BUSY)
    }

    fn of_minutes(&self, share_of_bars: f64) -> f64 {
        if self.minutes < 1.0 {
            1.0 - (1.0 - share_of_bars).powf(self.minutes.recip())
        } else {
            share_of_bars
        }
    }

    /// c: the factor of the bar that begins `minute` minutes into its hour.
    pub(crate) fn factor(&self, minute: f64) -> f64 {
        match self.factors.get((minute / self.minutes) as usize) {
            Some(&(factor, _)) => (f64::from(factor) / self.mean_factor).max(LEAST_FACTOR),
            None => 1.0,
        }
    }

    /// The levels with the bar so far, of which `fraction` has gone and whose factors come to
    /// `scale`. They equal the committed ones at both ends of the bar.
    pub(crate) fn levels(&self, so_far: Swing, fraction: f64, scale: f64) -> Option<QuickLevels> {
        let mut squares = self.squares;
        if fraction > 0.0 || so_far.range() > 0.0 {
            self.add(&mut squares, self.size(so_far) / scale, fraction);
        }
        let [first, second] = squares.0;
        Some(QuickLevels([first.value()?.sqrt(), second.value()?.sqrt()]))
    }

    /// The levels after the last bar.
    pub(crate) fn committed(&self) -> Option<QuickLevels> {
        self.levels(Swing::default(), 0.0, 1.0)
    }

    /// Takes in a bar, while the `slow` levels are these.
    pub(crate) fn commit(&mut self, bar: QuickBar, slow: Option<[f64; 3]>) {
        let level = |quick| Weights::over(self.minutes).level(quick, slow);
        let before = self.committed().map_or(0.0, level);
        let memory = (self.bars as f64 + BUSY_PRIOR).min(BUSY_MEMORY);
        self.traded += (f64::from(bar.traded) - self.traded) / memory;
        self.moved += (f64::from(bar.swing.range() > 0.0) - self.moved) / memory;
        self.bars += 1;
        self.filter(bar);
        if before > 0.0 {
            self.learn_factor(bar.minute, self.size(bar.swing) / bar.pattern / before);
        }
    }

    /// Takes a bar into the levels, and learns nothing else from it.
    pub(crate) fn filter(&mut self, bar: QuickBar) {
        if bar.traded {
            self.before_silence = None;
        } else {
            self.before_silence.get_or_insert(self.squares);
        }
        let mut squares = self.squares;
        let size = self.size(bar.swing) / (bar.pattern * self.factor(bar.minute));
        self.add(&mut squares, size, bar.seen);
        self.squares = squares;
    }

    /// Empties the levels, before they run again over bars that they have had.
    pub(crate) fn rewind(&mut self) {
        (self.squares, self.before_silence) = (Squares::default(), None);
    }

    /// Takes back the last bars without trades, once the silence has turned out to be an outage.
    pub(crate) fn retract_silence(&mut self) {
        if let Some(squares) = self.before_silence.take() {
            self.squares = squares;
        }
    }

    /// Lets `level` stand in for the bars that it has yet to see.
    pub(crate) fn start_from(&mut self, level: f64) {
        for (mean, half_life) in self.squares.0.iter_mut().zip(HALF_LIVES) {
            let whole = 1.0 / (1.0 - decay(self.minutes, half_life));
            let missing = (whole - mean.weight).max(0.0);
            mean.add(1.0, missing * level * level, missing);
        }
    }

    /// A bar's standard deviation per root minute, as that bar alone shows it.
    fn size(&self, swing: Swing) -> f64 {
        let size = swing.range() / ROOT_MEAN_SQUARE_RANGE;
        size.max(swing.log_return.abs()) / self.minutes.sqrt()
    }

    fn add(&self, squares: &mut Squares, size: f64, bars: f64) {
        let minutes = bars * self.minutes * self.busy().powi(2);
        for (mean, half_life) in squares.0.iter_mut().zip(HALF_LIVES) {
            mean.add(decay(minutes, half_life), size * size, bars);
        }
    }

    fn learn_factor(&mut self, minute: f64, over_the_level: f64) {
        let Some((factor, hours)) = self.factors.get_mut((minute / self.minutes) as usize) else {
            return;
        };
        *hours = (*hours + 1.0).min(FACTOR_MEMORY);
        let lesson = over_the_level.min(LARGEST_LESSON) as f32;
        *factor += (lesson - *factor) / (*hours + FACTOR_PRIOR).min(FACTOR_MEMORY);
        let total: f32 = self.factors.iter().map(|(factor, _)| factor).sum();
        self.mean_factor = (f64::from(total) / self.factors.len() as f64).max(f64::MIN_POSITIVE);
    }
}
