//! A ledger to and from its stored form.

use super::section::{Losses, Section};
use super::v2;
use crate::risk::{Basis, Forecast, Ledger};

pub fn save(ledger: &Ledger) -> v2::Ledger {
    let tracks = ledger.tracks.iter().map(|track| v2::Track {
        term: track.term,
        calibrations: track.calibrations.clone().into(),
        records: track.records.iter().cloned().map(Section::from).collect(),
        pending: Vec::from_iter(track.pending.iter().map(save_forecast)).into(),
    });
    v2::Ledger {
        confidences: ledger.confidences.clone(),
        tracks: tracks.map(Section::from).collect(),
        bars: ledger.bars.into(),
        breaches: ledger.breaches.clone().into(),
    }
}

/// Takes over what is stored of the same horizons and confidences. The record of a horizon always
/// carries over. Its calibration and its waiting forecasts do so only on the `same_grid`.
///
/// Returns whether the waiting forecasts were taken over.
pub fn load(
    ledger: &mut Ledger,
    saved: v2::Ledger,
    same_grid: bool,
    owner: &str,
    losses: &mut Losses,
) -> bool {
    let keeps_forecasts = same_grid && saved.confidences == ledger.confidences;
    ledger.bars = losses.or_empty(saved.bars, "count of bars", owner);
    if keeps_forecasts {
        ledger.breaches = losses.or_empty(saved.breaches, "last breach", owner);
    }
    let place_now = |old: usize| {
        let confidence = saved.confidences.get(old)?;
        ledger.confidences.iter().position(|c| c == confidence)
    };
    for old in saved.tracks {
        let Some(old) = losses.take(old, "forecasts of one horizon", owner) else {
            continue;
        };
        let Some(track) = ledger
            .tracks
            .iter_mut()
            .find(|track| track.term.span == old.term.span)
        else {
            continue;
        };
        for (place, record) in old.records.into_iter().enumerate() {
            if let Some((place, record)) =
                place_now(place).zip(losses.take(record, "record", owner))
            {
                track.records[place] = record;
            }
        }
        // What one forecaster has learnt of its own errors does not apply to the other.
        let same_forecaster = track.term.cascade == old.term.cascade;
        if same_grid && same_forecaster && track.term.bars == old.term.bars {
            let calibrations = losses.take(old.calibrations, "calibration", owner);
            for (place, calibration) in calibrations.into_iter().flatten().enumerate() {
                if let Some(place) = place_now(place) {
                    track.calibrations[place] = calibration;
                }
            }
        }
        if keeps_forecasts {
            let pending = losses
                .or_empty(old.pending, "waiting forecasts", owner)
                .into_iter();
            track.pending = pending
                .filter_map(|one| load_forecast(one, &saved.confidences))
                .collect();
            for forecast in &mut track.pending {
                forecast.teaches &= same_forecaster;
            }
        }
    }
    keeps_forecasts
}

pub fn save_forecast(forecast: &Forecast) -> v2::Forecast {
    v2::Forecast {
        issued: forecast.issued,
        value: forecast.basis.value,
        gross: forecast.basis.gross,
        set: forecast.basis.positions,
        deviation: forecast.deviation,
        model_deviation: forecast.model_deviation,
        levels: forecast.levels.clone(),
        bars: forecast.bars,
        bars_left: forecast.bars_left,
        separate: forecast.separate,
        teaches: forecast.teaches,
    }
}

/// `None` unless it has a level for each of the `confidences`.
pub fn load_forecast(saved: v2::Forecast, confidences: &[f64]) -> Option<Forecast> {
    (saved.levels.len() == confidences.len()).then_some(Forecast {
        issued: saved.issued,
        basis: Basis {
            value: saved.value,
            gross: saved.gross,
            positions: saved.set,
        },
        deviation: saved.deviation,
        model_deviation: saved.model_deviation,
        levels: saved.levels,
        bars: saved.bars,
        bars_left: saved.bars_left,
        separate: saved.separate,
        teaches: saved.teaches,
    })
}
