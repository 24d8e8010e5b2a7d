//! The highest VaR of each day, from which `init` proposes a limit.

use std::collections::BTreeMap;
use std::io;

use super::Rows;
use crate::engine::Output;
use crate::market::{Span, Timestamp};

/// For a replay of one portfolio.
pub(crate) struct DailyPeaks {
    horizon: Span,
    /// The horizon's place among those after the first. `None` if it is one bar.
    place: Option<usize>,
    /// The VaR over gross value, by the start of its day in UTC.
    pub by_day: BTreeMap<Timestamp, f64>,
    /// The least and the most that the portfolio was worth, gross.
    pub gross_values: Option<[f64; 2]>,
}

impl DailyPeaks {
    /// `horizon` must be among those of the settings.
    pub(crate) fn of(horizon: Span) -> Self {
        Self {
            horizon,
            place: None,
            by_day: BTreeMap::new(),
            gross_values: None,
        }
    }
}

impl Rows for DailyPeaks {
    fn start(&mut self, longer: &[&str]) -> io::Result<()> {
        *self = Self::of(self.horizon);
        self.place = longer
            .iter()
            .position(|label| label.parse() == Ok(self.horizon));
        Ok(())
    }

    fn write(&mut self, output: &Output, length: Span) -> io::Result<()> {
        for forecast in &output.forecasts {
            let gross = forecast.gross_value;
            let [least, most] = self.gross_values.unwrap_or([gross; 2]);
            self.gross_values = Some([least.min(gross), most.max(gross)]);
        }
        for bar in &output.portfolio_bars {
            let var = match self.place {
                Some(place) => (bar.longer.as_ref())
                    .and_then(|longer| *longer.0.get(place)?)
                    .map(|level| level.var),
                None => bar.var,
            };
            if let Some(var) = var {
                let day = (bar.end - length).floor(Span::DAY);
                let peak = self.by_day.entry(day).or_insert(var);
                *peak = peak.max(var);
            }
        }
        Ok(())
    }
}
