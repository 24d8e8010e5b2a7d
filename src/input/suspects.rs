//! Prices that are used as they stand, but may well be wrong: a slip, a split, or one that is frozen.

use crate::market::{Span, Timestamp};
use crate::sample::looks_like_split;
use crate::view::figures::{amount, count};

/// A price that changes by this factor is looked at. The mildest common split is three for two.
const JUMP: f64 = 1.4;
/// It is suspect if that is also this many times its mean move.
const TIMES_THE_USUAL: f64 = 10.0;
/// The most jumps that are kept, and that are told.
const MOST_KEPT: usize = 16;
const MOST_TOLD: usize = 3;
/// A price that stands for fewer rows than this is not frozen, if they are days or if they are shorter.
const FEWEST_DAYS: u64 = 10;
const FEWEST_ROWS: u64 = 60;
/// Nor is it if the chance of so long a run, in a series that repeats as often, is above this.
const CHANCE: f64 = 0.001;

/// Where a row is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Place {
    /// Its file's place among all.
    pub file: usize,
    pub line: u64,
    pub time: Timestamp,
}

/// What one symbol's prices have shown so far.
#[derive(Default)]
pub(super) struct Suspects {
    rows: u64,
    /// The sum of the relative moves, without the jumps.
    moves: f64,
    /// Rows whose price is that of the row before.
    unchanged: u64,
    /// The rows up to the last that have its price.
    run: Option<Run>,
    longest: Option<Run>,
    jumps: Vec<Jump>,
    /// Whether the last row was the last of `jumps`.
    has_just_jumped: bool,
}

#[derive(Clone, Copy)]
struct Run {
    start: Place,
    price: f64,
    repeats: u64,
}

struct Jump {
    place: Place,
    from: f64,
    to: f64,
    /// The next price, if it is back near `from`.
    back_to: Option<f64>,
}

impl Suspects {
    #[inline]
    pub(super) fn add(&mut self, price: f64, place: Place) {
        self.rows += 1;
        if let Some(run) = &mut self.run {
            let (before, ratio) = (run.price, price / run.price);
            if price == before {
                run.repeats += 1;
                if self.longest.is_none_or(|other| run.repeats > other.repeats) {
                    self.longest = Some(*run);
                }
                self.unchanged += 1;
                self.has_just_jumped = false;
                return;
            }
            if (1.0 / JUMP..JUMP).contains(&ratio) {
                self.moves += (ratio - 1.0).abs();
                self.has_just_jumped = false;
            } else {
                self.jump(before, price, place);
            }
        }
        self.run = Some(Run {
            start: place,
            price,
            repeats: 0,
        });
    }

    #[cold]
    fn jump(&mut self, from: f64, to: f64, place: Place) {
        if std::mem::take(&mut self.has_just_jumped)
            && let Some(last) = self.jumps.last_mut()
            && 4.0 * (to / last.from).ln().abs() < last.size()
        {
            last.back_to = Some(to);
            return;
        }
        if self.jumps.len() == MOST_KEPT {
            self.jumps.sort_by(|a, b| b.size().total_cmp(&a.size()));
            self.jumps.pop();
        }
        self.jumps.push(Jump {
            place,
            from,
            to,
            back_to: None,
        });
        self.has_just_jumped = true;
    }

    /// Each doubt with its row, the gravest first. `length` is that of the bars.
    pub(super) fn doubts(&self, length: Option<Span>) -> Vec<(Place, String)> {
        let usual = self.moves / self.rows as f64;
        let is_unusual = |jump: &&Jump| jump.size() > TIMES_THE_USUAL * usual;
        let mut jumps = Vec::from_iter(self.jumps.iter().filter(is_unusual));
        jumps.sort_by(|a, b| b.size().total_cmp(&a.size()));
        let told = jumps.iter().take(MOST_TOLD);
        let mut doubts = Vec::from_iter(told.map(|jump| (jump.place, jump.describe())));

        let is_daily = length >= Some(Span::DAY);
        let fewest = if is_daily { FEWEST_DAYS } else { FEWEST_ROWS };
        let is_frozen = |run: &Run| {
            let others = (self.rows - run.repeats) as f64;
            let repeats_by_chance = ((self.unchanged - run.repeats) as f64 + 1.0) / (others + 1.0);
            let chance = self.rows as f64 * repeats_by_chance.powf(run.repeats as f64);
            run.repeats >= fewest && chance < CHANCE
        };
        let last = self.run.filter(is_frozen);
        let is_another = |run: &Run| last.is_none_or(|last| last.start != run.start);
        let earlier = self.longest.filter(is_frozen).filter(is_another);
        for (run, which) in [(last, "the last"), (earlier, "the next")] {
            doubts.extend(run.map(|run| {
                let (price, rows) = (figure(run.price), count(run.repeats));
                let doubt = format!(
                    "stays unchanged at {price} for {which} {rows} rows; if it was halted or \
                     filled in, its volatility comes out too low"
                );
                (run.start, doubt)
            }));
        }
        doubts
    }
}

impl Jump {
    fn size(&self) -> f64 {
        (self.to / self.from).ln().abs()
    }

    fn describe(&self) -> String {
        let (from, to, falls) = (figure(self.from), figure(self.to), self.to < self.from);
        let tens = (self.size() / 10f64.ln()).round();
        let power_of_ten = tens >= 1.0 && (self.size() - tens * 10f64.ln()).abs() < 0.15;
        if let Some(back) = self.back_to.map(figure) {
            let slip = if power_of_ten {
                let side = if falls { "small" } else { "large" };
                format!("{} times too {side}", count(10f64.powf(tens) as u64))
            } else {
                "wrong".into()
            };
            return format!("is {to}, between {from} and {back}, so it may be {slip}");
        }
        let moves = format!(
            "{} from {from} to {to}",
            if falls { "falls" } else { "rises" }
        );
        let split = if power_of_ten {
            Some((10f64.powf(tens), 1))
        } else if (self.size() - 1.5f64.ln()).abs() < 0.03 {
            Some((3.0, 2))
        } else {
            looks_like_split(self.size(), 0.06).map(|many| (many, 1))
        };
        match split {
            Some(_) if tens >= 2.0 && power_of_ten => {
                format!("{moves}, as if its unit had changed")
            }
            Some((many, few)) => {
                let terms = if falls {
                    format!("{many} for {few}")
                } else {
                    format!("{few} for {many}")
                };
                format!("{moves}, as at a split of {terms}; if so, use adjusted prices")
            }
            None => format!("{moves}, which is far beyond its usual moves"),
        }
    }
}

/// As a file would write it, unless that is long.
fn figure(price: f64) -> String {
    match price.to_string() {
        short if short.len() <= 10 => short,
        _ => amount(Some(price)),
    }
}
