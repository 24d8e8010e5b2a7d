//! Puts a portfolio right when an instrument's splits change: its units, its profit, its waiting
//! forecasts and its record.

use std::sync::Arc;

use super::Portfolio;
use super::forecasts::rows_of;
use super::position::Position;
use super::positions::Positions;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::rows::ScoredForecast;
use crate::engine::universe::Universe;
use crate::engine::universe::instrument::late_split::Restatement;
use crate::market::Timestamp;

const ROUNDING: f64 = 1e-9;

impl Portfolio {
    /// `doubtful_profit` is what the account's doubtful lots had earned under the old splits.
    /// Returns the rows of the outcomes whose loss has changed.
    pub fn restate(
        &mut self,
        instrument: InstrumentIndex,
        restatement: &Restatement,
        doubtful_profit: f64,
        universe: &Universe,
        plan: &Plan,
    ) -> Vec<ScoredForecast> {
        // The user counted the units at a time, and that count stands.
        let recount = |position: &mut Position| {
            if position.instrument() == Some(instrument) {
                position.units /= restatement.of_price(position.as_of);
            }
        };
        for positions in [&mut self.positions, &mut self.learning.anchor] {
            Arc::make_mut(positions).list.iter_mut().for_each(recount);
        }
        self.account
            .lots()
            .for_each(|lot| recount(&mut lot.position));
        let correction = self.account.doubtful_profit(universe) - doubtful_profit;
        if let Some(settled) = &mut self.account.settled {
            *settled += correction;
        }
        if !restatement.changes_the_past {
            return Vec::new();
        }
        if self.positions.members.contains(&instrument) {
            self.forecasts.ledger.breaches.clear();
        }
        if correction != 0.0 || self.positions.members.contains(&instrument) {
            // The profit at the closes since the split was wrong, and is not known any more.
            let at_first = restatement.of_price(Timestamp::MIN);
            let is_wrong = |time| (restatement.of_close(time) / at_first - 1.0).abs() > ROUNDING;
            self.trail.drop_from(is_wrong);
        }
        if let Some(change) = &mut self.change {
            change.breaches.fill(None);
        }
        self.restate_forecasts(instrument, restatement);
        self.correct_record(instrument, restatement, plan)
    }

    /// A waiting forecast stays one for the value that it was made for. So its units change by the
    /// inverse of the close that it started from.
    fn restate_forecasts(&mut self, instrument: InstrumentIndex, restatement: &Restatement) {
        let forecasts = &mut self.forecasts;
        let mut restated: Vec<((u64, f64), u64)> = Vec::new();
        for forecast in forecasts.ledger.pending() {
            let old = forecast.basis.positions;
            let factor = restatement.of_close(forecast.issued);
            let Some(positions) = forecasts.sets.get(&old) else {
                continue;
            };
            if factor == 1.0 || !positions.members.contains(&instrument) {
                continue;
            }
            if let Some(&(_, new)) = restated.iter().find(|(key, _)| *key == (old, factor)) {
                forecast.basis.positions = new;
                continue;
            }
            let mut positions = Positions::clone(positions);
            for position in &mut positions.list {
                let own = position.factors().filter(|f| f.instrument == instrument);
                let power: i32 = own.map(|f| f.power).sum();
                position.units /= factor.powi(power);
            }
            let new = forecasts.sets.keys().next_back().map_or(0, |last| last + 1);
            forecasts.sets.insert(new, Arc::new(positions));
            restated.push(((old, factor), new));
            forecast.basis.positions = new;
        }
    }

    fn correct_record(
        &mut self,
        instrument: InstrumentIndex,
        restatement: &Restatement,
        plan: &Plan,
    ) -> Vec<ScoredForecast> {
        let (forecasts, mut rows) = (&mut self.forecasts, Vec::new());
        let mut doubtful = std::mem::take(&mut forecasts.doubtful);
        for outcome in &mut doubtful {
            let scored = &mut outcome.scored;
            let factor = restatement.of_close(outcome.matured)
                / restatement.of_close(scored.forecast.issued);
            let own = outcome
                .amounts
                .iter_mut()
                .find(|(member, _)| *member == instrument);
            let Some((_, amount)) = own else { continue };
            if (factor - 1.0).abs() < ROUNDING {
                continue;
            }
            let loss = scored.loss - *amount * (factor - 1.0);
            *amount *= factor;
            forecasts.ledger.correct(scored, loss);
            scored.loss = loss;
            if let Some(var) = forecasts.basel_var(scored) {
                forecasts.capital.correct(var, loss > var);
            }
            rows.extend(rows_of(&self.name, scored, outcome.matured, plan));
        }
        forecasts.doubtful = doubtful;
        forecasts.refresh();
        rows
    }
}
