//! Finds one instrument's bars or quotes among columns of prices, whatever they are called.
//!
//! Order alone proves nothing: four shares at 10, 50, 60 and 300 also have a lowest and a highest. A
//! bar's range is also as narrow as its moves, and its open continues from the close before.

use super::header::nearly_all;
use super::profile::{Profile, median, relative};

/// The columns of one bar lie within so many columns of prices of each other.
const REACH: usize = 8;
/// Fewer rows than this may fit a shape by chance.
const FEWEST_ROWS: usize = 12;
/// The mean range of bars is about twice their mean move, and never this many times.
const WIDEST_RANGE: f64 = 8.0;
/// An open is nearer to the last close than a close is to the last open, by at least this factor.
const NEARER: f64 = 0.85;
/// Without an open, a close must move about within the range by this share of it from row to row.
const LEAST_WANDERING: f64 = 0.2;
/// An ask is less than this share above its bid.
const WIDEST_SPREAD: f64 = 0.05;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Bars {
    pub open: Option<usize>,
    pub high: usize,
    pub low: usize,
    pub close: usize,
}

/// Each set of bars among these columns. Two that move alike are one instrument's.
pub(super) fn bars(profile: &Profile, prices: &[usize]) -> Vec<Bars> {
    let mut candidates = Vec::new();
    for (place, &high) in prices.iter().enumerate() {
        let near = &prices[place.saturating_sub(REACH)..prices.len().min(place + REACH + 1)];
        for &low in near {
            if let Some(range) = narrow_range(profile, high, low)
                && let Some(bars) = within(profile, high, low, near)
            {
                candidates.push((range, bars));
            }
        }
    }
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut found: Vec<Bars> = Vec::new();
    for (_, bars) in candidates {
        let is_known = |known: &Bars| {
            let shares_a_column = known.high == bars.high || known.low == bars.low;
            shares_a_column || profile.move_alike(known.close, bars.close)
        };
        if !found.iter().any(is_known) {
            found.push(bars);
        }
    }
    found.sort_by_key(|bars| bars.close);
    found
}

/// The mean relative range, if two columns could be a high and a low.
fn narrow_range(profile: &Profile, high: usize, low: usize) -> Option<f64> {
    let pairs = profile.pairs([high, low]);
    if pairs.len() < FEWEST_ROWS || !nearly_all(&pairs, |[_, [high, low]]| high >= low) {
        return None;
    }
    let range = mean_gap(pairs.iter().map(|&[_, now]| now));
    let step = mean_gap(pairs.iter().map(|[before, now]| [before[0], now[0]]));
    (range > 0.0 && range <= WIDEST_RANGE * step).then_some(range)
}

/// The bars that have this high and this low.
fn within(profile: &Profile, high: usize, low: usize, near: &[usize]) -> Option<Bars> {
    let lies_inside = |&column: &usize| {
        let rows = profile.rows([low, column, high]);
        column != high
            && column != low
            && rows.len() >= FEWEST_ROWS
            && nearly_all(&rows, |[low, price, high]| low <= price && price <= high)
    };
    let inside = Vec::from_iter(near.iter().copied().filter(lies_inside));
    let bars = |open, close| Bars {
        open,
        high,
        low,
        close,
    };
    if let [close] = inside[..] {
        let wanders = near.len() == 3 && wanders_within(profile, [low, close, high]);
        return wanders.then(|| bars(None, close));
    }
    let overnight = |open, close| overnight(profile, open, close);
    let mut best: Option<(f64, Bars)> = None;
    for &close in &inside {
        for &open in &inside {
            let gap = overnight(open, close);
            if gap < NEARER * overnight(close, open) && best.is_none_or(|(least, _)| gap < least) {
                best = Some((gap, bars(Some(open), close)));
            }
        }
    }
    best.map(|(_, bars)| bars)
}

/// The mean gap from a close to the next open.
fn overnight(profile: &Profile, open: usize, close: usize) -> f64 {
    let pairs = profile.pairs([open, close]).into_iter();
    mean_gap(pairs.map(|[[_, last_close], [open, _]]| [last_close, open]))
}

/// The open and the close, if two columns are those. With no range to confirm it, the open must be
/// nearer to the close before than to its own.
pub(super) fn open_and_close(profile: &Profile, [a, b]: [usize; 2]) -> Option<[usize; 2]> {
    [[a, b], [b, a]].into_iter().find(|&[open, close]| {
        let rows = profile.rows([open, close]);
        rows.len() >= FEWEST_ROWS
            && overnight(profile, open, close) < NEARER * mean_gap(rows.into_iter())
    })
}

fn wanders_within(profile: &Profile, low_close_high: [usize; 3]) -> bool {
    let place = |[low, close, high]: [f64; 3]| (close - low) / (high - low);
    let pairs = profile.pairs(low_close_high).into_iter();
    let moves = pairs.map(|[before, now]| (place(now) - place(before)).abs().min(1.0));
    let moves = Vec::from_iter(moves);
    moves.iter().sum::<f64>() > LEAST_WANDERING * moves.len() as f64
}

/// The column after the close that is the same but for a factor of at most 1, which changes only at
/// a split or a dividend.
pub(super) fn adjusted_close(profile: &Profile, close: usize, prices: &[usize]) -> Option<usize> {
    let typical = profile.typical_step(close);
    let is_adjusted = |&column: &usize| {
        let pairs = profile.pairs([close, column]);
        column > close
            && pairs.len() >= FEWEST_ROWS
            && (pairs.iter()).all(|[_, [close, other]]| *other <= *close && *other > 0.02 * close)
            && nearly_all(&pairs, |[from, to]| {
                (relative(from[0], to[0]) - relative(from[1], to[1])).abs() <= 0.1 * typical
            })
    };
    prices.iter().copied().find(is_adjusted)
}

/// The bid and the ask, if two columns are those. Two classes of one share are also close together
/// and in order, so daily rows count only if the spread is fixed.
pub(super) fn quotes(profile: &Profile, [a, b]: [usize; 2]) -> Option<[usize; 2]> {
    [[a, b], [b, a]].into_iter().find(|&bid_ask| {
        let rows = profile.rows(bid_ask);
        let spreads = Vec::from_iter(rows.iter().map(|[bid, ask]| ask - bid));
        let shares = Vec::from_iter(rows.iter().map(|[bid, ask]| ask / bid - 1.0));
        let is_fixed = is_steady(&spreads) || is_steady(&shares);
        let is_quote = |[bid, ask]: &[f64; 2]| bid <= ask && ask - bid < WIDEST_SPREAD * bid;
        rows.len() >= FEWEST_ROWS
            && nearly_all(&rows, is_quote)
            && (is_fixed || profile.is_uneven())
    })
}

/// Whether nearly all of these positive numbers are within 2% of their median.
fn is_steady(values: &[f64]) -> bool {
    let usual = median(values.to_vec());
    usual > 0.0 && nearly_all(values, |value| (value / usual - 1.0).abs() < 0.02)
}

/// Whether several columns all say the same, as the open, high, low and close of a fund do.
pub(super) fn are_copies(profile: &Profile, prices: &[usize]) -> bool {
    let is_a_copy = |&column: &usize| {
        let rows = profile.rows([prices[0], column]);
        rows.len() >= FEWEST_ROWS && nearly_all(&rows, |[a, b]| a == b)
    };
    prices.len() >= 4 && prices[1..].iter().all(is_a_copy)
}

fn mean_gap(pairs: impl ExactSizeIterator<Item = [f64; 2]>) -> f64 {
    let count = pairs.len() as f64;
    pairs.map(|[a, b]| relative(a, b).abs()).sum::<f64>() / count
}
