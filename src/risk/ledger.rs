//! The forecasts of one symbol or portfolio. Each is written down before its first bar begins and
//! scored when it matures, and the calibration learns from the score.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use super::{Method, Record, RiskLevel, Tails};
use crate::market::{Span, Timestamp};

/// What a forecast was made for.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Basis {
    /// The value from which the loss is counted.
    pub value: f64,
    pub gross: f64,
    /// Which set of positions, by its owner's count.
    pub holdings: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Forecast {
    pub issued: Timestamp,
    pub basis: Basis,
    pub deviation: f64,
    /// By confidence.
    pub levels: Vec<RiskLevel>,
    /// The ledger's count of bars when it was issued.
    bar: u64,
    /// Whether it overlaps no other forecast that has this mark.
    pub separate: bool,
}

/// A forecast that has matured, and what was lost.
pub(crate) struct Scored<'a> {
    /// The horizon's index.
    pub horizon: usize,
    pub bars: usize,
    pub forecast: &'a Forecast,
    pub loss: f64,
}

/// One horizon as a ledger keeps it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Term {
    pub span: Span,
    pub bars: usize,
    /// Bars from one forecast to the next. This bounds the forecasts that wait to mature.
    pub stride: usize,
    /// Outcomes in the rolling record; 0 keeps none.
    pub record: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Track {
    term: Term,
    calibrations: Vec<Calibration>,
    records: Vec<Record>,
    pending: VecDeque<Forecast>,
    /// VaR and expected shortfall in standard deviations, for the present bar.
    multipliers: Vec<RiskLevel>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Ledger {
    confidences: Vec<f64>,
    /// The first is one bar.
    tracks: Vec<Track>,
    bars: u64,
    /// The last bar's loss and the VaR that it went beyond, by confidence.
    #[serde(skip)]
    breaches: Vec<Option<(f64, f64)>>,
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

    /// Takes over whatever an earlier ledger knew of the same horizons and confidences.
    pub(crate) fn inherit(&mut self, old: Self) {
        self.bars = old.bars;
        let same_levels = old.confidences == self.confidences;
        for old_track in old.tracks {
            let same = |track: &&mut Track| {
                (track.term.span, track.term.bars) == (old_track.term.span, old_track.term.bars)
            };
            let Some(track) = self.tracks.iter_mut().find(same) else {
                continue;
            };
            let learnt = old_track.calibrations.into_iter().zip(old_track.records);
            for (confidence, (calibration, record)) in old.confidences.iter().zip(learnt) {
                if let Some(index) = self.confidences.iter().position(|c| c == confidence) {
                    (track.calibrations[index], track.records[index]) = (calibration, record);
                }
            }
            if same_levels {
                track.pending = old_track.pending;
            }
        }
    }

    pub(crate) fn term(&self, horizon: usize) -> Term {
        self.tracks[horizon].term
    }

    /// VaR and expected shortfall in standard deviations.
    pub(crate) fn multiplier(&self, horizon: usize, confidence: usize) -> RiskLevel {
        self.tracks[horizon].multipliers[confidence]
    }

    pub(crate) fn record(&self, horizon: usize, confidence: usize) -> &Record {
        &self.tracks[horizon].records[confidence]
    }

    /// The last bar's loss and VaR, if it was a breach.
    pub(crate) fn last_breach(&self, confidence: usize) -> Option<(f64, f64)> {
        *self.breaches.get(confidence)?
    }

    /// The forecast for the present bar.
    pub(crate) fn standing(&self) -> Option<&Forecast> {
        self.tracks[0].pending.back()
    }

    /// Whether a waiting forecast was made for this set of positions.
    pub(crate) fn waits_on(&self, holdings: u64) -> bool {
        self.tracks.iter().any(|track| {
            let set = |forecast: &Forecast| forecast.basis.holdings;
            track.pending.binary_search_by_key(&holdings, set).is_ok()
        })
    }

    /// Works out the multipliers. `per_asset` has those of `t-per-asset`, for a portfolio.
    pub(crate) fn refresh(&mut self, tails: &Tails, per_asset: Option<&[RiskLevel]>) {
        let method = tails.spec().method;
        for track in &mut self.tracks {
            track.multipliers.clear();
        }
        for index in 0..self.confidences.len() {
            let base = match (method, per_asset) {
                (Method::TPerAsset, Some(levels)) => levels[index],
                _ => tails.level(method, index),
            };
            for track in &mut self.tracks {
                track.multipliers.push(match method {
                    Method::Calibrated => base.times(track.calibrations[index].factor()),
                    _ => base,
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

    /// Writes down forecasts for the bar that begins at `issued`, from the standard deviation of
    /// each horizon that gets one. Doing so again before that bar closes replaces them.
    pub(crate) fn issue(
        &mut self,
        issued: Timestamp,
        basis: Basis,
        deviations: &[Option<f64>],
        most_to_lose: f64,
    ) {
        let bar = self.bars;
        for (track, deviation) in self.tracks.iter_mut().zip(deviations) {
            track.pending.pop_back_if(|forecast| forecast.bar == bar);
            if let Some(deviation) = deviation.filter(|d| d.is_finite() && *d > 0.0) {
                let levels = track
                    .multipliers
                    .iter()
                    .map(|m| m.times(deviation).at_most(most_to_lose));
                track.pending.push_back(Forecast {
                    issued,
                    basis,
                    deviation,
                    levels: levels.collect(),
                    bar,
                    separate: bar.is_multiple_of(track.term.bars as u64),
                });
            }
        }
    }

    /// Forgets the waiting forecasts, when the bars that they were made for will never be seen.
    pub(crate) fn abandon(&mut self) {
        for track in &mut self.tracks {
            track.pending.clear();
        }
    }

    /// Ends a bar. `loss` gives what a maturing forecast lost over a horizon of so many bars, or
    /// `None` across a gap, from which nothing is learnt. With `report`, the outcomes also enter
    /// the record.
    pub(crate) fn close_bar(
        &mut self,
        tails: &mut Tails,
        mut loss: impl FnMut(usize, &Basis) -> Option<f64>,
        mut report: Option<&mut dyn FnMut(Scored)>,
    ) {
        self.bars += 1;
        self.breaches.clear();
        let mut standardised = None;
        for (horizon, track) in self.tracks.iter_mut().enumerate() {
            let bars = track.term.bars;
            let matured = |forecast: &mut Forecast| forecast.bar + bars as u64 <= self.bars;
            let Some(forecast) = track.pending.pop_front_if(matured) else {
                continue;
            };
            let Some(loss) = loss(bars, &forecast.basis).filter(|loss| loss.is_finite()) else {
                continue;
            };
            if tails.is_estimated() {
                track.learn(&forecast, loss, &self.confidences, horizon == 0);
            }
            if horizon == 0 {
                standardised = Some(loss / forecast.deviation);
                let breach = |level: &RiskLevel| (loss > level.var).then_some((loss, level.var));
                self.breaches.extend(forecast.levels.iter().map(breach));
            }
            if let Some(report) = &mut report {
                track.enter(&forecast, loss);
                report(Scored {
                    horizon,
                    bars,
                    forecast: &forecast,
                    loss,
                });
            }
        }
        for (index, calibration) in self.tracks[0].calibrations.iter_mut().enumerate() {
            let var = tails.level(Method::Fhs, index).var;
            calibration.set_last_loss(standardised.map_or(0.0, |loss| loss / var));
        }
        if let Some(loss) = standardised {
            tails.push(-loss);
        }
    }
}

impl Track {
    fn learn(&mut self, forecast: &Forecast, loss: f64, confidences: &[f64], one_bar: bool) {
        let overlapping = self.term.bars as f64 / self.term.stride as f64;
        for (index, calibration) in self.calibrations.iter_mut().enumerate() {
            let breach = loss > forecast.levels[index].var;
            let surprise = f64::from(breach) - (1.0 - confidences[index]);
            if one_bar {
                calibration.learn_bar(surprise);
            } else {
                calibration.learn_horizon(surprise, overlapping);
            }
        }
    }

    fn enter(&mut self, forecast: &Forecast, loss: f64) {
        let gross = forecast.basis.gross;
        for (record, level) in self.records.iter_mut().zip(&forecast.levels) {
            record.count(loss > level.var);
            if forecast.separate && self.term.record > 0 {
                record.remember(loss / gross, level.times(1.0 / gross), self.term.record);
            }
        }
    }
}

/// Each confidence is calibrated alone, so a higher one could drift below a lower one.
fn make_monotone(levels: &mut [RiskLevel], confidences: &[f64]) {
    for high in 0..levels.len() {
        for low in (0..levels.len()).filter(|&low| confidences[low] < confidences[high]) {
            levels[high].var = levels[high].var.max(levels[low].var);
            levels[high].es = levels[high].es.max(levels[low].es);
        }
    }
}
