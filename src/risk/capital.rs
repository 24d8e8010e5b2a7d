//! Basel capital for market risk:
//!
//! capital = max(latest 10-day VaR, (3 + add-on) × its mean over 60 days),
//!
//! where the 10-day VaR is √10 times the 1-day 99% VaR, and the add-on follows the breaches of the
//! last 250 days.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

const MEAN_DAYS: usize = 60;
const RECORD_DAYS: usize = 250;

/// The capital charge of one portfolio, fed once a day. It takes constant memory.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Capital {
    vars: VecDeque<f64>,
    breaches: VecDeque<bool>,
}

impl Capital {
    /// Adds a day: its 1-day 99% VaR, and whether the day's loss went beyond it.
    pub(crate) fn push(&mut self, var: f64, breached: bool) {
        if !var.is_finite() {
            return;
        }
        self.vars.push_back(var);
        self.vars.drain(..self.vars.len().saturating_sub(MEAN_DAYS));
        self.breaches.push_back(breached);
        self.breaches
            .drain(..self.breaches.len().saturating_sub(RECORD_DAYS));
    }

    /// Changes the verdict on the day that had this VaR, if it is among the last 60.
    pub(crate) fn correct(&mut self, var: f64, breached: bool) {
        let mut days = self.vars.iter().rev().zip(self.breaches.iter_mut().rev());
        if let Some((_, verdict)) = days.find(|(of_the_day, _)| **of_the_day == var) {
            *verdict = breached;
        }
    }

    /// What the breaches add to the multiplier of 3. In the first 250 days, those so far count.
    pub(crate) fn add_on(&self) -> Option<f64> {
        self.breaches.back()?;
        Some(
            match self.breaches.iter().filter(|&&breached| breached).count() {
                ..=4 => 0.0,
                5 => 0.40,
                6 => 0.50,
                7 => 0.65,
                8 => 0.75,
                9 => 0.85,
                _ => 1.0,
            },
        )
    }

    /// The charge, in the units of the VaR. In the first 60 days, the mean is of those so far.
    pub(crate) fn charge(&self) -> Option<f64> {
        let mean = self.vars.iter().sum::<f64>() / self.vars.len() as f64;
        Some(10f64.sqrt() * self.vars.back()?.max((3.0 + self.add_on()?) * mean))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(days: usize, breaches: usize) -> Capital {
        let mut capital = Capital::default();
        (0..days).for_each(|day| capital.push(2.0, day < breaches));
        capital
    }

    #[test]
    fn the_add_on_follows_the_basel_table() {
        let add_ons = [4, 5, 6, 7, 8, 9, 10, 30].map(|n| after(250, n).add_on().unwrap());
        assert_eq!(add_ons, [0.0, 0.40, 0.50, 0.65, 0.75, 0.85, 1.0, 1.0]);
        assert_eq!(after(251, 5).add_on(), Some(0.0));
    }

    #[test]
    fn the_charge_is_the_multiplied_mean_unless_the_latest_var_is_larger() {
        let mut capital = after(250, 6);
        assert_eq!(capital.charge(), Some(10f64.sqrt() * 7.0));
        capital.push(100.0, false);
        assert_eq!(capital.charge(), Some(10f64.sqrt() * 100.0));
        (0..60).for_each(|_| capital.push(1.0, false));
        assert_eq!(capital.charge(), Some(10f64.sqrt() * 3.0));
    }

    #[test]
    fn there_is_no_charge_before_the_first_day() {
        assert_eq!((after(0, 0).charge(), after(0, 0).add_on()), (None, None));
    }
}
