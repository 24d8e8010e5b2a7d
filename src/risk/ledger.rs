//! The forecasts of one symbol or portfolio. Each is written down before its first bar begins and
//! scored when it matures, and the calibration learns from the score.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::calibration::{Calibration, Term, surprise};
use super::method::Method;
use super::record::Record;
use super::tails::{RiskLevel, Tails};
use crate::market::Timestamp;

/// What a forecast was made for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Basis {
    /// The value from which the loss is counted.
    pub value: f64,
    pub gross: f64,
    /// Which set of positions, by its portfolio's count.
    pub positions: u64,
}

/// A forecast that is yet to be written down.
#[derive(Debug, Clone)]
pub(crate) struct Draft {
    /// The horizon's index.
    pub horizon: usize,
    pub deviation: f64,
    pub model_deviation: Option<f64>,
    pub levels: Vec<RiskLevel>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Forecast {
    pub issued: Timestamp,
    pub basis: Basis,
    /// The standard deviation that its VaR rests on.
    pub deviation: f64,
    /// That of the bar-clock models, by which the tails are standardised. Only one bar has it.
    pub model_deviation: Option<f64>,
    /// By confidence.
    pub levels: Vec<RiskLevel>,
    /// The bars of trading that it spans, and how many of them are still to come.
    pub bars: usize,
    pub bars_left: usize,
    /// Whether it overlaps no other forecast that has this mark.
    pub separate: bool,
    /// Whether the calibration learns from it. It does not once the positions are very different.
    pub teaches: bool,
}

/// A forecast that has matured, and what was lost.
#[derive(Debug, Clone)]
pub(crate) struct Scored {
    /// The horizon's index.
    pub horizon: usize,
    pub forecast: Forecast,
    pub loss: f64,
    /// The bars of trading so far, modulo the forecast's. Those of one phase follow each other.
    pub phase: usize,
}

/// A loss, and the VaR that it went beyond.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Breach {
    pub loss: f64,
    pub var: f64,
}

impl Breach {
    pub(crate) fn of(loss: f64, var: f64) -> Option<Self> {
        (loss > var).then_some(Self { loss, var })
    }
}

/// The forecasts of one horizon.
#[derive(Debug, Clone)]
pub(crate) struct Track {
    pub term: Term,
    /// These two are by confidence.
    pub calibrations: Vec<Calibration>,
    pub records: Vec<Record>,
    pub pending: VecDeque<Forecast>,
    /// VaR and expected shortfall in standard deviations, for the present bar.
    multipliers: Vec<RiskLevel>,
}

#[derive(Debug, Clone)]
pub(crate) struct Ledger {
    pub confidences: Vec<f64>,
    /// By horizon. The first is one bar.
    pub tracks: Vec<Track>,
    /// The bars of trading so far, which set the rhythm of the longer horizons.
    pub bars: u64,
    /// The last bar's, by confidence.
    pub breaches: Vec<Option<Breach>>,
}

impl Ledger {
    pub(crate) fn new(terms: impl IntoIterator<Item = Term>, tails: &Tails) -> Self {
        let confidences = tails.spec().confidences.clone();
        let track = |term| Track {
            term,
            calibrations: vec![Calibration::default(); confidences.len()],
            records: vec![Record::default(); confidences.len()],
            pending: VecDeque::new(),
            multipliers: Vec::new(),
        };
        let mut ledger = Self {
            tracks: terms.into_iter().map(track).collect(),
            bars: 0,
            breaches: Vec::new(),
            confidences,
        };
        ledger.refresh(tails, None);
        ledger
    }

    pub(crate) fn term(&self, horizon: usize) -> Term {
        self.tracks[horizon].term
    }

    /// VaR and expected shortfall in standard deviations, by confidence.
    pub(crate) fn multipliers(&self, horizon: usize) -> &[RiskLevel] {
        &self.tracks[horizon].multipliers
    }

    /// The last bar's loss and VaR, if it was a breach.
    pub(crate) fn last_breach(&self, confidence: usize) -> Option<Breach> {
        *self.breaches.get(confidence)?
    }

    /// The forecast for the present bar.
    pub(crate) fn open_forecast(&self) -> Option<&Forecast> {
        self.tracks[0].pending.back()
    }

    /// Every forecast that waits to mature.
    pub(crate) fn pending(&mut self) -> impl Iterator<Item = &mut Forecast> {
        self.tracks.iter_mut().flat_map(|track| &mut track.pending)
    }

    /// Works out the multipliers. `per_asset` has those of `t-per-asset`, for a portfolio.
    pub(crate) fn refresh(&mut self, tails: &Tails, per_asset: Option<&[RiskLevel]>) {
        let method = tails.spec().method;
        for track in &mut self.tracks {
            track.multipliers.clear();
        }
        for index in 0..self.confidences.len() {
            let base = || match (method, per_asset) {
                (Method::TPerAsset, Some(levels)) => levels[index],
                _ => tails.level(method, index),
            };
            for track in &mut self.tracks {
                let factor = || track.calibrations[index].factor();
                track.multipliers.push(match method {
                    Method::Calibrated if track.term.cascade => tails
                        .spec()
                        .of_cascade(index, track.term.span)
                        .times(factor()),
                    Method::Calibrated => base().times(factor()),
                    _ => base(),
                });
            }
        }
        for track in &mut self.tracks {
            make_monotone(&mut track.multipliers, &self.confidences);
        }
    }

    /// Whether the present bar is one in which this horizon gets a forecast.
    pub(crate) fn is_due(&self, horizon: usize) -> bool {
        let Term { bars, stride, .. } = self.term(horizon);
        (self.bars % bars as u64).is_multiple_of(stride as u64)
    }

    /// Writes down a horizon's forecast for the bar that begins at `issued`, in place of any that
    /// it has for that bar. Without risk there is nothing to forecast.
    pub(crate) fn issue(&mut self, issued: Timestamp, basis: Basis, draft: Draft) {
        let Track { term, pending, .. } = &mut self.tracks[draft.horizon];
        pending.pop_back_if(|forecast| forecast.issued == issued);
        if !(draft.deviation.is_finite() && draft.deviation > 0.0) {
            return;
        }
        let separate = self.bars.is_multiple_of(term.bars as u64)
            && !pending.iter().any(|earlier| earlier.separate);
        pending.push_back(Forecast {
            issued,
            basis,
            deviation: draft.deviation,
            model_deviation: draft.model_deviation,
            levels: draft.levels,
            bars: term.bars,
            bars_left: term.bars,
            separate,
            teaches: true,
        });
    }

    /// Forgets the waiting forecasts, when the bars that they were made for will never be seen.
    pub(crate) fn abandon(&mut self) {
        for track in &mut self.tracks {
            track.pending.clear();
        }
    }

    /// Ends a bar, and learns from the forecasts that mature.
    ///
    /// `open` says whether the owner's present markets were open in the bar, and `traded` whether a
    /// forecast's own were. `loss` gives what a maturing forecast lost, or `None` across a gap,
    /// from which nothing is learnt.
    pub(crate) fn close_bar(
        &mut self,
        tails: &mut Tails,
        open: bool,
        traded: impl Fn(&Forecast) -> bool,
        loss: impl Fn(&Forecast) -> Option<f64>,
        mut each: impl FnMut(Scored),
    ) {
        self.bars += u64::from(open);
        self.breaches.clear();
        let mut last_bar = None;
        for (horizon, track) in self.tracks.iter_mut().enumerate() {
            let mut matured = 0;
            for forecast in &mut track.pending {
                if traded(forecast) {
                    forecast.bars_left = forecast.bars_left.saturating_sub(1);
                }
                matured += usize::from(forecast.bars_left == 0);
            }
            for _ in 0..matured {
                let Some(forecast) = track.take_matured() else {
                    break;
                };
                let Some(loss) = loss(&forecast).filter(|loss| loss.is_finite()) else {
                    continue;
                };
                if forecast.teaches && (track.term.cascade || tails.is_estimated()) {
                    for (index, level) in forecast.levels.iter().enumerate() {
                        let surprise = surprise(loss > level.var, self.confidences[index]);
                        track.calibrations[index].learn(surprise, track.term);
                    }
                }
                if horizon == 0 {
                    let levels = forecast.levels.iter();
                    self.breaches
                        .extend(levels.map(|level| Breach::of(loss, level.var)));
                    last_bar = forecast.teaches.then(|| LastBar::of(&forecast, loss));
                }
                each(Scored {
                    horizon,
                    phase: (self.bars % forecast.bars.max(1) as u64) as usize,
                    forecast,
                    loss,
                });
            }
        }
        // The last loss of a session still counts at the next open.
        if open || last_bar.is_some() {
            self.note_last_bar(last_bar, tails);
        }
    }

    fn note_last_bar(&mut self, last_bar: Option<LastBar>, tails: &mut Tails) {
        let Track {
            term, calibrations, ..
        } = &mut self.tracks[0];
        for (index, calibration) in calibrations.iter_mut().enumerate() {
            let Some(bar) = last_bar else {
                calibration.set_last_loss(0.0);
                continue;
            };
            let uncalibrated = if term.cascade {
                calibration.watch_for_a_break(bar.deviation_over_gross);
                tails.spec().of_cascade(index, term.span)
            } else {
                tails.level(Method::Fhs, index)
            };
            calibration.set_last_loss(bar.in_deviations / uncalibrated.var);
        }
        // The cascade has no use for the tails, and each refit brings them up to date.
        if let Some(bar) = last_bar
            && (!term.cascade || tails.spec().every_method)
        {
            tails.push(-bar.in_model_deviations);
        }
    }

    /// Enters an outcome in the record.
    pub(crate) fn enter(&mut self, scored: &Scored) {
        let Track { term, records, .. } = &mut self.tracks[scored.horizon];
        let (forecast, gross) = (&scored.forecast, scored.forecast.basis.gross);
        for (record, level) in records.iter_mut().zip(&forecast.levels) {
            record.count(scored.loss > level.var);
            if forecast.separate && term.record > 0 {
                record.remember(scored.loss / gross, level.times(1.0 / gross), term.record);
            }
        }
    }

    /// Gives an outcome in the record its true `loss`, and takes back what the wrong one taught.
    pub(crate) fn correct(&mut self, scored: &Scored, loss: f64) {
        let track = &mut self.tracks[scored.horizon];
        let (forecast, gross) = (&scored.forecast, scored.forecast.basis.gross);
        for (index, level) in forecast.levels.iter().enumerate() {
            let change = i64::from(loss > level.var) - i64::from(scored.loss > level.var);
            let record = &mut track.records[index];
            record.breaches = record.breaches.saturating_add_signed(change);
            record.correct(scored.loss / gross, loss / gross);
            if forecast.teaches {
                track.calibrations[index].learn(change as f64, track.term);
            }
        }
    }
}

/// The outcome of a one-bar forecast that is learnt from.
#[derive(Clone, Copy)]
struct LastBar {
    /// The loss over each of the forecast's standard deviations.
    in_deviations: f64,
    in_model_deviations: f64,
    deviation_over_gross: f64,
}

impl LastBar {
    fn of(forecast: &Forecast, loss: f64) -> Self {
        Self {
            in_deviations: loss / forecast.deviation,
            in_model_deviations: loss / forecast.deviation_of_model(),
            deviation_over_gross: forecast.deviation / forecast.basis.gross,
        }
    }
}

impl Forecast {
    /// The bar-clock models' standard deviation, for a one-bar forecast.
    pub(crate) fn deviation_of_model(&self) -> f64 {
        self.model_deviation.unwrap_or(self.deviation)
    }
}

impl Track {
    /// Forecasts for positions on different markets can mature out of order.
    fn take_matured(&mut self) -> Option<Forecast> {
        let mut pending = self.pending.iter();
        let place = pending.position(|forecast| forecast.bars_left == 0)?;
        if place == 0 {
            self.pending.pop_front()
        } else {
            self.pending.remove(place)
        }
    }
}

/// Each confidence is calibrated alone, so a higher one could drift below a lower one.
pub(crate) fn make_monotone(levels: &mut [RiskLevel], confidences: &[f64]) {
    for high in 0..levels.len() {
        for low in (0..levels.len()).filter(|&low| confidences[low] < confidences[high]) {
            levels[high].var = levels[high].var.max(levels[low].var);
            levels[high].es = levels[high].es.max(levels[low].es);
        }
    }
}
