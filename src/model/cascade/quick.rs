//! The two quick levels: Lₖ² is a running mean of x², where x = max(|r|, R / 1.665) / (f · c · √m)
//! for a bar of m minutes with the return r and the range R.

use serde::{Deserialize, Serialize};

use super::{DecayingMean, HALF_LIVES, Swing, Weights, decay};

/// The root mean square range of a Brownian motion, in standard deviations.
const ROOT_MEAN_SQUARE_RANGE: f64 = 1.665;
/// The share of busy bars starts at 1 with the weight of so many bars, and remembers so many.
const BUSY_PRIOR: f64 = 30.0;
const BUSY_MEMORY: f64 = 1000.0;
const LEAST_BUSY: f64 = 0.1;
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
    /// The share of the bars that had trades.
    busy: f64,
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
            busy: 1.0,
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
    pub(crate) fn busy(&self) -> f64 {
        if self.minutes < 1.0 {
            1.0 - (1.0 - self.busy).powf(self.minutes.recip())
        } else {
            self.busy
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

    /// Takes in a bar that began `minute` minutes into an hour whose factor is `pattern`.
    pub(crate) fn commit(
        &mut self,
        swing: Swing,
        traded: bool,
        minute: f64,
        pattern: f64,
        slow: Option<[f64; 3]>,
    ) {
        let level = |quick| Weights::over(self.minutes).level(quick, slow);
        let before = self.committed().map_or(0.0, level);
        // A price that is pinned has trades, and one that is thin has none. Only the second has its
        // levels slowed, so that the first is quick to show it when it starts to float.
        let memory = (self.bars as f64 + BUSY_PRIOR).min(BUSY_MEMORY);
        self.busy += (f64::from(traded) - self.busy) / memory;
        self.bars += 1;
        self.filter(swing, traded, minute, pattern);
        if before > 0.0 {
            self.learn_factor(minute, self.size(swing) / pattern / before);
        }
    }

    /// Takes a bar into the levels, and learns nothing else from it.
    pub(crate) fn filter(&mut self, swing: Swing, traded: bool, minute: f64, pattern: f64) {
        if traded {
            self.before_silence = None;
        } else {
            self.before_silence.get_or_insert(self.squares);
        }
        let mut squares = self.squares;
        let size = self.size(swing) / (pattern * self.factor(minute));
        self.add(&mut squares, size, 1.0);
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
        let minutes = bars * self.minutes * self.busy().max(LEAST_BUSY).powi(2);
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
