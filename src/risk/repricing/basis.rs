//! Independent shocks that add up to the correlated ones, by Gram and Schmidt.

use crate::risk::Covariance;

/// A return with no more of its variance left unexplained gets no shock of its own.
const NEGLIGIBLE: f64 = 1e-10;

pub struct Basis<'a> {
    covariance: &'a Covariance,
    /// For each shock, what one standard deviation of it moves each member by.
    pub shocks: Vec<Vec<f64>>,
}

impl<'a> Basis<'a> {
    pub fn new(covariance: &'a Covariance) -> Self {
        Self {
            covariance,
            shocks: Vec::new(),
        }
    }

    /// Adds a shock for what the earlier ones leave unexplained of the profit of these `amounts`.
    /// Returns what one standard deviation of each shock so far does to that profit.
    pub fn add(&mut self, amounts: &[f64]) -> Vec<f64> {
        let profit = |moves: &[f64]| amounts.iter().zip(moves).map(|(a, m)| a * m).sum::<f64>();
        let mut loadings = Vec::from_iter(self.shocks.iter().map(|shock| profit(shock)));
        let mut rest = self.covariance.times(amounts);
        let variance = profit(&rest);
        for (shock, loading) in self.shocks.iter().zip(&loadings) {
            for (rest, moved) in rest.iter_mut().zip(shock) {
                *rest -= loading * moved;
            }
        }
        let (unexplained, mut own) = (profit(&rest), 0.0);
        if unexplained > NEGLIGIBLE * variance.abs() {
            own = unexplained.sqrt();
            rest.iter_mut().for_each(|rest| *rest /= own);
        } else {
            rest.fill(0.0);
        }
        self.shocks.push(rest);
        loadings.push(own);
        loadings
    }

    /// The same for one member's log return, in its own standard deviations.
    pub fn add_member(&mut self, member: usize) -> Vec<f64> {
        let deviations = self.covariance.deviations();
        let mut amounts = vec![0.0; deviations.len()];
        if deviations[member] > 0.0 {
            amounts[member] = deviations[member].recip();
        }
        self.add(&amounts)
    }
}
