//! What a backtest shows, as JSON and in plain words.

use serde::Serialize;

use super::figures::{count, p_value, percent};
use crate::risk::{Backtest, RatioTest, Zone};

/// The level at which the tests' verdicts turn.
const SIGNIFICANCE: f64 = 0.05;
/// With fewer breaches than this to expect, the tests can tell little.
const FEW_BREACHES: f64 = 2.0;

/// The fields of a backtest in JSON. Those that an empty record lacks are left out.
#[derive(Serialize)]
pub(crate) struct Verdict {
    confidence: f64,
    observations: u64,
    breaches: u64,
    #[serde(flatten)]
    rate: Option<Rate>,
    #[serde(flatten)]
    clustering: Option<Clustering>,
}

#[derive(Serialize)]
struct Rate {
    breach_rate: f64,
    kupiec_statistic: f64,
    kupiec_p: f64,
    basel_zone: Zone,
    pinball_loss: f64,
}

#[derive(Serialize)]
struct Clustering {
    independence_statistic: f64,
    independence_p: f64,
    conditional_coverage_statistic: f64,
    conditional_coverage_p: f64,
}

impl Verdict {
    pub(crate) fn of(backtest: &Backtest, confidence: f64) -> Self {
        let rate = |kupiec: RatioTest| {
            Some(Rate {
                breach_rate: backtest.breach_rate()?,
                kupiec_statistic: kupiec.statistic,
                kupiec_p: kupiec.p_value,
                basel_zone: backtest.zone()?,
                pinball_loss: backtest.pinball_loss()?,
            })
        };
        let tests = backtest.independence().zip(backtest.conditional_coverage());
        Self {
            confidence,
            observations: backtest.observations(),
            breaches: backtest.breaches(),
            rate: backtest.kupiec().and_then(rate),
            clustering: tests.map(|(independence, both)| Clustering {
                independence_statistic: independence.statistic,
                independence_p: independence.p_value,
                conditional_coverage_statistic: both.statistic,
                conditional_coverage_p: both.p_value,
            }),
        }
    }

    /// What Kupiec's test says of the VaR.
    pub(crate) fn in_a_word(&self) -> &'static str {
        let promised = 1.0 - self.confidence;
        match &self.rate {
            Some(rate) if rate.kupiec_p < SIGNIFICANCE && rate.breach_rate > promised => "too low",
            Some(rate) if rate.kupiec_p < SIGNIFICANCE => "too high",
            Some(_) if promised * self.observations as f64 >= FEW_BREACHES => "holds",
            _ => "too few to tell",
        }
    }

    pub(crate) fn sentences(&self) -> Vec<String> {
        let Some(rate) = &self.rate else {
            return vec!["No forecast has been scored.".into()];
        };
        let promised = 1.0 - self.confidence;
        let expected = promised * self.observations as f64;
        let mut sentences = vec![format!(
            "The loss went beyond the VaR in {} of {} forecasts ({}), where a right VaR would give about {} ({}).",
            count(self.breaches),
            count(self.observations),
            percent(Some(rate.breach_rate)),
            if expected < 100.0 {
                format!("{expected:.1}")
            } else {
                count(expected.round() as u64)
            },
            percent(Some(promised)),
        )];
        let finding = match rate.kupiec_p {
            SIGNIFICANCE.. => "Chance explains the difference",
            _ if rate.breach_rate > promised => "That is too many for chance: the VaR is too low",
            _ => "That is too few for chance: the VaR is too high",
        };
        sentences.push(format!(
            "{finding} (Kupiec p {}).",
            p_value(Some(rate.kupiec_p))
        ));
        if self.breaches > 1
            && let Some(clustering) = &self.clustering
        {
            let finding = match clustering.independence_p {
                SIGNIFICANCE.. => "There is no sign that one breach leads to another",
                _ => "Breaches are not independent: the last outcome helps to predict the next",
            };
            let p = p_value(Some(clustering.independence_p));
            sentences.push(format!("{finding} (Christoffersen p {p})."));
        }
        sentences.push(format!("The Basel zone is {}.", rate.basel_zone.name()));
        if expected < FEW_BREACHES {
            sentences.push("So short a record can tell little.".into());
        }
        sentences
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(is_breach: impl Fn(u32) -> bool) -> String {
        let days = (0..1_000).map(|day| (if is_breach(day) { 2.0 } else { 0.0 }, 1.0));
        Verdict::of(&Backtest::of(days, 0.99), 0.99)
            .sentences()
            .join(" ")
    }

    #[test]
    fn the_words_follow_the_tests() {
        assert!(words(|day| day % 100 == 0).contains("Chance explains"));
        assert!(words(|day| day % 100 == 0).contains("no sign"));
        assert!(words(|day| day < 10).contains("not independent"));
        assert!(words(|day| day % 20 == 0).contains("too low"));
        assert!(words(|_| false).contains("too high"));
    }
}
