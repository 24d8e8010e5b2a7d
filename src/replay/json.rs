//! A replay's outcome as JSON.

use serde_json::{Map, Value, json};

use super::Outcome;
use super::score::{Horizon, Score};
use crate::risk::Backtest;
use crate::view::{Verdict, drop_unknowns};

impl Outcome {
    /// What is unknown is left out.
    pub(crate) fn json(&self) -> Value {
        let (snapshot, scores) = (&self.snapshot, &self.scores);
        let symbols = snapshot.symbols.iter().map(|symbol| {
            let state = json!({
                "trades": symbol.trades + symbol.quotes,
                "last_price": symbol.price,
                "volatility": symbol.volatility,
                "volatility_forecasts": symbol.volatility_forecasts,
                "history_seconds": symbol.history_seconds,
                "event_volatility": symbol.event_volatility,
                "var": symbol.risk.first().and_then(|risk| risk.var),
            });
            let score = scores.symbols.get(&symbol.symbol);
            (symbol.symbol.to_string(), self.with_score(state, score))
        });
        let portfolios = snapshot.portfolios.iter().map(|portfolio| {
            let mut state = json!({
                "currency": portfolio.currency,
                "value": portfolio.value,
                "gross_value": portfolio.gross_value,
                "volatility": portfolio.volatility,
                "var": portfolio.risk.first().and_then(|risk| risk.var),
                "profit": portfolio.profit,
                "risk": portfolio.risk,
                "positions": portfolio.positions,
                "scenarios": portfolio.scenarios,
                "capital": portfolio.capital,
                "capital_add_on": portfolio.capital_add_on,
            });
            if !portfolio.greeks.is_empty() {
                state["greeks"] = json!(portfolio.greeks);
            }
            let score = scores.portfolios.get(&portfolio.name);
            (portfolio.name.to_string(), self.with_score(state, score))
        });
        let mut outcome = json!({
            "read": self.reading,
            "bar": snapshot.bar,
            "first_bar": scores.first_end,
            "last_bar": scores.last_end,
            "trades": self.trades(),
            "rejected": self.rejections(),
            "symbols": symbols.collect::<Map<_, _>>(),
            "portfolios": portfolios.collect::<Map<_, _>>(),
            "correlations": snapshot.correlations,
            "refits": snapshot.refits,
            "alerts_fired": self.alerts_fired,
            "alerts": self.alerts,
        });
        if !snapshot.options.is_empty() {
            outcome["options"] = json!(snapshot.options);
            outcome["underlyings"] = json!(snapshot.underlyings);
        }
        drop_unknowns(&mut outcome);
        outcome
    }

    fn with_score(&self, mut state: Value, score: Option<&Score>) -> Value {
        let confidence = self.scores.confidence;
        let Some(score) = score else {
            state["backtest"] = json!(Verdict::of(&Backtest::new(confidence), confidence));
            return state;
        };
        state["bars"] = score.bars.into();
        state["backtest"] = json!(Verdict::of(&score.main.backtest, confidence));
        state["backtest"]["coverage"] = score.coverage().into();
        state["backtest"]["shortfall_ratio"] = score.main.shortfall_ratio().into();
        state["backtest"]["ewma_pinball_loss"] = score.main.baseline.pinball_loss().into();
        let methods = score
            .methods
            .iter()
            .map(|(name, backtest)| (*name, json!(Verdict::of(backtest, confidence))));
        state["methods"] = methods.collect();
        if !score.others.is_empty() {
            state["horizons"] = score.others.iter().map(horizon).collect();
        }
        state
    }
}

/// Forecasts over several bars overlap, so the tests are given only for a series of them that do not.
fn horizon(horizon: &Horizon) -> Value {
    let backtest = &horizon.tally.backtest;
    let mut fields = match horizon.bars {
        1 => json!(Verdict::of(backtest, horizon.confidence)),
        _ => json!({
            "confidence": horizon.confidence,
            "observations": backtest.observations(),
            "breaches": backtest.breaches(),
            "breach_rate": backtest.breach_rate(),
            "pinball_loss": backtest.pinball_loss(),
            "without_overlap": Verdict::of(horizon.tally.without_overlap(), horizon.confidence),
        }),
    };
    fields["horizon"] = json!(horizon.label);
    fields["ewma_pinball_loss"] = horizon.tally.baseline.pinball_loss().into();
    fields["shortfall_ratio"] = horizon.tally.shortfall_ratio().into();
    fields
}
