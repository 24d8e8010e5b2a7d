//! An instrument to and from its stored form.

use std::sync::Arc;

use super::ledger;
use super::section::{Losses, Packed, Section};
use super::v2::{self, KnownSplits};
use crate::engine::feed::Feed;
use crate::engine::plan::Plan;
use crate::engine::universe::instrument::Instrument;
use crate::engine::universe::instrument::bar_volatility::BarVolatility;
use crate::engine::universe::instrument::history::Candle;
use crate::engine::universe::instrument::jumps::Jumps;
use crate::market::Timestamp;
use crate::sample::Splits;

pub fn save(instrument: &Instrument, with_windows: bool) -> v2::Instrument {
    let windows = with_windows.then(|| v2::Windows {
        history: instrument.history.clone(),
        tails: instrument.tails.save(),
        events: instrument.events.clone(),
        prints: instrument.prints.clone(),
        open: instrument.open.save(),
    });
    v2::Instrument {
        feed: Arc::clone(&instrument.feed_name),
        symbol: Arc::clone(&instrument.symbol),
        last: instrument.last.into(),
        monitored_since: instrument.monitored_since.into(),
        splits: KnownSplits::All(instrument.splits.clone()).into(),
        jumps: Some(instrument.jumps.clone()).into(),
        baselines: instrument.baselines.clone().into(),
        bar_volatility: instrument.bar_volatility.clone().into(),
        cascade: Some(Packed(instrument.cascade.clone())).into(),
        events: instrument.events.models.clone().into(),
        traded_value: instrument.traded_value.clone().into(),
        ledger: ledger::save(&instrument.ledger).into(),
        windows: windows.map(Packed).into(),
    }
}

/// Takes over the last price, and puts the instrument back under the splits that it had.
/// Returns whether those are known, and with them what the stored units mean.
pub fn load_prices(
    instrument: &mut Instrument,
    saved: &v2::Instrument,
    losses: &mut Losses,
) -> bool {
    let owner = Arc::clone(&instrument.label);
    if let Some(Some(last)) = losses.take(saved.last.clone(), "last price", &owner) {
        instrument.note_price(last.time, last.price);
    }
    instrument.monitored_since =
        losses.or_empty(saved.monitored_since.clone(), "start of monitoring", &owner);
    let splits = match losses.take(saved.splits.clone(), "splits", &owner) {
        Some(KnownSplits::All(splits)) => Some(splits),
        Some(KnownSplits::FactorAtLastPrice(factor)) => {
            let time = instrument.last.map_or(Timestamp::MIN, |last| last.time);
            earliest_with_factor(&instrument.splits, factor, time)
        }
        None => Some(instrument.splits.clone()),
    };
    let known = splits.is_some();
    instrument.splits = splits.unwrap_or_else(|| instrument.splits.clone());
    known
}

/// The most of the `listed` splits, oldest first, that give this factor at `time`. Any later ones
/// have been announced since.
fn earliest_with_factor(listed: &Splits, factor: f64, time: Timestamp) -> Option<Splits> {
    let first = |count: usize| {
        let mut splits = Splits::default();
        listed.all()[..count]
            .iter()
            .for_each(|&split| splits.add(split));
        splits
    };
    let mut candidates = (0..=listed.all().len()).rev().map(first);
    candidates.find(|splits| (splits.factor(time) / factor - 1.0).abs() < 1e-12)
}

/// How much of an instrument's models came back.
#[derive(Clone, Copy)]
pub struct Resumed {
    pub windows: bool,
    /// Whether its volatility models came back, on the window that they had.
    pub volatility: bool,
}

/// Takes over the models and the window. What the checkpoint lacks of the window is taken from
/// the `closed` bars.
pub fn load_models(
    instrument: &mut Instrument,
    saved: v2::Instrument,
    closed: &[Candle],
    feed: &Feed,
    plan: &Plan,
    losses: &mut Losses,
) -> Resumed {
    let owner = Arc::clone(&instrument.label);
    let baselines = losses.take(saved.baselines, "usual volatility", &owner);
    let bar_volatility = losses.take(
        saved.bar_volatility.checked(BarVolatility::is_sound),
        "volatility models",
        &owner,
    );
    let volatility = baselines.is_some() && bar_volatility.is_some();
    instrument.baselines = baselines.unwrap_or_default();
    if !plan.settings.clock.seasonality {
        instrument.baselines.season = Default::default();
    }
    if let Some(old) = bar_volatility {
        instrument.bar_volatility.inherit(old, plan);
    }
    if let Some(Some(models)) = losses.take(saved.events, "event clock", &owner) {
        instrument.events.inherit(models, plan);
    }
    let wanted = plan.level.as_ref().map(|level| &level.name);
    let traded_value = saved
        .traded_value
        .checked(|level| level.iter().all(|level| level.filter.is_sound()));
    let traded_value = losses.or_empty(traded_value, "level model", &owner);
    instrument.traded_value = traded_value.filter(|level| Some(&level.name) == wanted);
    if let Some(old) = losses.take(saved.ledger, "forecasts", &owner) {
        ledger::load(&mut instrument.ledger, old, true, &owner, losses);
    }
    let windows = losses.or_empty(saved.windows, "windows", &owner);
    let has_windows = windows.is_some();
    let mut has_grown = false;
    if let Some(Packed(windows)) = windows {
        // The store has earlier bars if the window was shorter, or the symbol came back by a reload.
        let has_room = windows.history.window() < plan.window()
            || instrument.baselines.bars <= plan.window() as u64;
        load_windows(instrument, windows, plan);
        if has_room {
            let first_start = instrument
                .history
                .bars()
                .front()
                .map_or(Timestamp::MAX, |first| first.end - plan.bar);
            let earlier = &closed[..closed.partition_point(|candle| candle.start < first_start)];
            has_grown = !instrument.merge(earlier, feed, plan).is_empty();
        }
    } else {
        instrument.merge(closed, feed, plan);
    }
    load_jumps(instrument, saved.jumps, losses);
    let cascade = losses.or_empty(saved.cascade, "cascade", &owner);
    let has_cascade = cascade.is_some();
    if let Some(Packed(cascade)) = cascade {
        instrument.cascade = cascade;
    }
    if has_grown || !volatility {
        instrument.learn_window_again(&feed.calendar, plan);
    } else if !has_cascade || instrument.lacks_hours() {
        instrument.run_cascade_again(&feed.calendar);
    }
    Resumed {
        windows: has_windows,
        volatility: volatility && !has_grown,
    }
}

pub fn load_jumps(instrument: &mut Instrument, saved: Section<Option<Jumps>>, losses: &mut Losses) {
    if let Some(Some(jumps)) = losses.take(saved, "jumps", &instrument.label) {
        instrument.jumps = jumps;
    }
}

fn load_windows(instrument: &mut Instrument, windows: v2::Windows, plan: &Plan) {
    instrument.history = windows.history;
    instrument.history.set_window(plan.window());
    if let Some(tails) = windows.tails {
        instrument.tails.load(tails);
    }
    instrument.events.inherit_window(windows.events);
    instrument.prints = windows.prints;
    instrument.set_filter(plan);
    instrument.open.load(windows.open);
}
