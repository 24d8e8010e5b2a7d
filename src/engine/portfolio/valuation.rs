//! A portfolio's figures at one moment. Each is worked out when a rule or a snapshot first asks.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::Portfolio;
use super::ceiling::{components, levels_within_reach};
use super::greeks::Greeks;
use super::positions::Exposure;
use super::repricing::{OptionBook, Repriced};
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::trail::{Course, Point};
use crate::engine::universe::joint::Joint;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::{Span, Timestamp};
use crate::risk::{Breach, Covariance, RiskLevel, Term};

pub struct Valuation<'a> {
    pub portfolio: &'a Portfolio,
    pub market: &'a Nowcast<'a>,
    joint: Joint<'a>,
    exposure: OnceCell<Option<Exposure>>,
    /// By horizon.
    risks: Vec<OnceCell<Option<Risk>>>,
    option_book: OnceCell<Option<OptionBook>>,
    greeks: OnceCell<Option<BTreeMap<Arc<str>, Greeks>>>,
    model_spread: OnceCell<Option<Spread>>,
    hedging_spread: OnceCell<Option<Spread>>,
}

/// The spread of a portfolio's profit over one horizon.
#[derive(Clone)]
pub struct Spread {
    pub covariance: Covariance,
    /// Each member's covariance with the portfolio.
    pub marginal_covariances: Vec<f64>,
    pub deviation: f64,
}

/// What the VaR of one horizon rests on.
#[derive(Clone)]
pub struct Risk {
    spread: Spread,
    /// Only a book with options has it.
    repriced: Option<Repriced>,
}

impl Risk {
    /// The standard deviation of which the VaR is its multiplier times.
    pub fn deviation(&self) -> f64 {
        let repriced = self.repriced.as_ref();
        repriced.map_or(self.spread.deviation, |repriced| repriced.deviation)
    }
}

/// A portfolio's VaR and expected shortfall over a horizon, by confidence. Each horizon is forecast
/// and calibrated alone, so they are raised to those of any shorter one.
pub fn rising_levels<'a>(
    portfolio: &Portfolio,
    exposure: &Exposure,
    plan: &Plan,
    horizon: usize,
    risk: &impl Fn(usize) -> Option<&'a Risk>,
) -> Option<Vec<RiskLevel>> {
    let (own, ledger) = (risk(horizon)?, &portfolio.forecasts.ledger);
    let mut levels = match &own.repriced {
        Some(repriced) => repriced.levels.clone(),
        None => levels_within_reach(
            ledger.multipliers(horizon),
            &ledger.confidences,
            &portfolio.positions,
            exposure,
            &own.spread.covariance,
            own.spread.deviation,
        ),
    };
    if let Some(shorter) = plan.horizons[horizon].next_shorter
        && let Some(floors) = rising_levels(portfolio, exposure, plan, shorter, risk)
    {
        for (level, floor) in levels.iter_mut().zip(floors) {
            *level = level.at_least(Some(floor));
        }
    }
    Some(levels)
}

impl<'a> Valuation<'a> {
    pub fn new(portfolio: &'a Portfolio, market: &'a Nowcast<'a>) -> Self {
        Self {
            portfolio,
            market,
            joint: Joint::new(market, &portfolio.positions.members),
            exposure: OnceCell::new(),
            risks: vec![OnceCell::new(); market.plan.horizons.len()],
            option_book: OnceCell::new(),
            greeks: OnceCell::new(),
            model_spread: OnceCell::new(),
            hedging_spread: OnceCell::new(),
        }
    }

    pub fn members(&self) -> &'a [InstrumentIndex] {
        &self.portfolio.positions.members
    }

    /// The instruments and options whose prices are too old to trust.
    pub fn stale_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let (market, positions) = (self.market, &self.portfolio.positions);
        let members = positions
            .members
            .iter()
            .filter(|&&one| market.is_stale(one));
        let options = positions
            .options()
            .filter(|&one| market.is_stale_option(one));
        let members = members.map(|&one| &*market.universe[one].label);
        members.chain(options.map(|one| &*market.universe.options[one].symbol))
    }

    pub fn exposure(&self) -> Option<&Exposure> {
        let positions = &self.portfolio.positions;
        if self.portfolio.positions_unknown {
            return None;
        }
        // `equal` is never flat. It has no positions only because no symbol has a price yet.
        if self.portfolio.rebalanced && positions.list.is_empty() {
            return None;
        }
        let compute = || positions.exposure(self.market);
        self.exposure.get_or_init(compute).as_ref()
    }

    fn spread_under(&self, covariance: Covariance) -> Option<Spread> {
        let amounts = &self.exposure()?.amounts;
        let marginal_covariances = covariance.times(amounts);
        Some(Spread {
            deviation: Covariance::deviation_from(amounts, &marginal_covariances),
            covariance,
            marginal_covariances,
        })
    }

    fn spread_over(&self, term: Term) -> Option<Spread> {
        self.exposure()?;
        let markets = self.portfolio.positions.feeds(self.market.universe);
        let check = self.portfolio.check.map_or(1.0, |check| check.factor);
        let covariance = self.joint.over(term, &markets, check)?;
        self.spread_under(self.until_expiries(covariance, term.span))
    }

    /// A future moves only until it expires, so it hedges only that share of a horizon. One that
    /// also converts a currency stands for the coin's price, which goes on.
    fn until_expiries(&self, covariance: Covariance, horizon: Span) -> Covariance {
        let (market, positions) = (self.market, &self.portfolio.positions);
        let share = |&member: &InstrumentIndex| {
            let left = market.universe[member].terms.expiry? - market.now(member)?;
            let mut rates = positions
                .list
                .iter()
                .flat_map(|one| one.rates.iter().flatten());
            (left < horizon && !rates.any(|rate| rate.instrument == member))
                .then(|| left.max(Span::from_millis(1)).seconds() / horizon.seconds())
        };
        if !positions.have_contracts || self.members().iter().all(|one| share(one).is_none()) {
            return covariance;
        }
        let roots = Vec::from_iter(
            self.members()
                .iter()
                .map(|one| share(one).map_or(1.0, f64::sqrt)),
        );
        let deviations = covariance.deviations().iter().zip(&roots);
        covariance
            .with_deviations(
                deviations
                    .map(|(deviation, root)| deviation * root)
                    .collect(),
            )
            .with_overlap(|i, j| roots[i].min(roots[j]) / roots[i].max(roots[j]))
    }

    pub fn risk(&self, horizon: usize) -> Option<&Risk> {
        let compute = || {
            let ledger = &self.portfolio.forecasts.ledger;
            let spread = match ledger.term(horizon) {
                term if horizon == 0 && !term.cascade => self.model_spread()?.clone(),
                term => self.spread_over(term)?,
            };
            let mut repriced = None;
            if self.portfolio.positions.have_options {
                let (book, multipliers) = (self.option_book()?, ledger.multipliers(horizon));
                repriced = Some(book.reprice(self, horizon, &spread.covariance, multipliers));
            }
            Some(Risk { spread, repriced })
        };
        self.risks[horizon].get_or_init(compute).as_ref()
    }

    pub fn option_book(&self) -> Option<&OptionBook> {
        let compute = || OptionBook::of(self, self.exposure()?, |_| self.market);
        self.option_book.get_or_init(compute).as_ref()
    }

    /// The spread that a horizon's VaR rests on. It is of the first order in any options.
    pub fn spread(&self, horizon: usize) -> Option<&Spread> {
        Some(&self.risk(horizon)?.spread)
    }

    pub fn deviation(&self, horizon: usize) -> Option<f64> {
        Some(self.risk(horizon)?.deviation())
    }

    /// By underlying.
    pub fn greeks(&self) -> Option<&BTreeMap<Arc<str>, Greeks>> {
        self.greeks.get_or_init(|| self.sum_greeks()).as_ref()
    }

    /// The spread over one bar by the bar-clock models.
    pub fn model_spread(&self) -> Option<&Spread> {
        let term = Term {
            cascade: false,
            ..self.portfolio.forecasts.ledger.term(0)
        };
        self.model_spread
            .get_or_init(|| self.spread_over(term))
            .as_ref()
    }

    pub fn level(&self, horizon: usize, confidence: usize) -> Option<RiskLevel> {
        let (exposure, plan) = (self.exposure()?, self.market.plan);
        let risk = |horizon| self.risk(horizon);
        Some(rising_levels(self.portfolio, exposure, plan, horizon, &risk)?[confidence])
    }

    /// κ of the hourly check for the present positions.
    pub fn hourly_check(&self) -> Option<f64> {
        self.joint.check(&self.exposure()?.amounts)
    }

    /// The factor that the hourly check puts on the standard deviations of a horizon.
    pub fn check_on(&self, horizon: usize) -> f64 {
        let term = self.portfolio.forecasts.ledger.term(horizon);
        match self.portfolio.check {
            Some(check) if term.cascade => check.factor.powf(self.market.share_of_hours(term)),
            _ => 1.0,
        }
    }

    /// That of the instrument with the least.
    pub fn history_seconds(&self) -> Option<f64> {
        let members = self.members().iter();
        members
            .map(|&member| self.market.history_seconds(member))
            .reduce(f64::min)
    }

    /// The one-bar VaR at the first confidence, in standard deviations.
    fn multiplier(&self) -> f64 {
        self.portfolio.forecasts.ledger.multipliers(0)[0].var
    }

    /// Annualised, as a fraction of the gross value.
    pub fn volatility(&self) -> Option<f64> {
        let exposure = self.exposure()?;
        if self.portfolio.positions.have_options {
            let bars = self
                .market
                .calendar(*self.members().first()?)
                .bars_per_year();
            return Some(self.deviation(0)? * bars.sqrt() / exposure.gross);
        }
        Some(self.joint.year()?.deviation(&exposure.amounts) / exposure.gross)
    }

    pub fn profit(&self) -> Option<f64> {
        if self.portfolio.positions_unknown {
            return None;
        }
        self.portfolio.account.profit(self.market.universe)
    }

    pub fn profit_at_close(&self) -> Option<f64> {
        self.portfolio.account.profit_at_close(self.market.universe)
    }

    /// The present as a further point of the trail.
    pub fn point(&self) -> Option<Point> {
        let profit = if self.portfolio.rebalanced {
            self.portfolio.trail.last()?.level - self.loss()?
        } else {
            self.profit()?
        };
        let gross = self.exposure().map_or(0.0, |exposure| exposure.gross);
        Some(Point::new(Timestamp::MAX, profit, gross))
    }

    /// The course of the profit up to the present: since `start`, or else since monitoring began.
    pub fn course(&self, start: Option<Timestamp>) -> Option<Course> {
        let (trail, present) = (&self.portfolio.trail, [self.point()?]);
        match start {
            Some(start) => Course::of(trail.since(start).chain(present)),
            None => Course::of(trail.all().chain(present)),
        }
    }

    /// How far the profit is below its highest close since monitoring began.
    pub fn drawdown(&self) -> Option<f64> {
        Some(self.course(None)?.drawdown())
    }

    /// What was lost since the last close, also across a gap or a night.
    pub fn loss(&self) -> Option<f64> {
        if self.portfolio.positions_unknown {
            return None;
        }
        self.weighted_loss(|_| 1.0)
    }

    fn weighted_loss(&self, weight: impl Fn(InstrumentIndex) -> f64) -> Option<f64> {
        let Portfolio {
            positions,
            account,
            rebalanced,
            ..
        } = self.portfolio;
        if !rebalanced {
            return account.loss_since_close(self.market.universe, weight);
        }
        // `equal` has no account, and has held the same since the close.
        let close = |index| self.market.universe[index].last_close();
        let moved =
            |index| Some(close(index)? * (weight(index) * self.market.progress(index).whole).exp());
        self.exposure()?;
        let (mut before, mut after) = (0.0, 0.0);
        for position in &positions.list {
            before += position.worth(close, None)?;
            after += position.worth(moved, None)?;
        }
        Some(before - after)
    }

    /// The loss and the VaR, if the present bar is breached as prices now stand, or was so before
    /// the positions changed, or if the last bar was.
    pub fn breach(&self, confidence: usize) -> Option<Breach> {
        let before_a_change = self
            .portfolio
            .change
            .as_ref()
            .and_then(|change| *change.breaches.get(confidence)?);
        self.breach_now(confidence).or(before_a_change).or(self
            .portfolio
            .forecasts
            .ledger
            .last_breach(confidence))
    }

    /// Whether the loss since the last close is beyond the largest one-bar VaR of anything that was
    /// held in that time. A move across a gap or a night is first scaled down to one bar's worth.
    pub fn breach_now(&self, confidence: usize) -> Option<Breach> {
        let ledger = &self.portfolio.forecasts.ledger;
        let at_start = ledger
            .open_forecast()
            .map_or(0.0, |forecast| forecast.levels[confidence].var);
        let since = self
            .portfolio
            .change
            .as_ref()
            .map_or(0.0, |change| change.largest_deviation);
        let var = at_start.max(since * ledger.multipliers(0)[confidence].var);
        if var <= 0.0 {
            return None;
        }
        // While late trades keep the bar open, the loss spans more than that one bar.
        let fractions = self
            .members()
            .iter()
            .map(|&member| self.market.progress(member).fraction);
        let limit = var * fractions.fold(1.0, f64::max).sqrt();
        let scaled = self.weighted_loss(|index| self.market.progress(index).share_of_one_bar)?;
        let (breach, loss) = (Breach::of(scaled, limit)?, self.loss()?);
        if loss <= scaled {
            return Some(breach);
        }
        // Tell the real loss, and the VaR of the whole time that it took.
        Some(Breach {
            loss,
            var: limit * loss / scaled,
        })
    }

    /// Each position's share of the variance over a horizon. The shares sum to 1.
    pub fn shares(&self, horizon: usize) -> Option<Vec<f64>> {
        let Risk { spread, repriced } = self.risk(horizon)?;
        if let Some(repriced) = repriced {
            return Some(repriced.shares.clone());
        }
        if spread.deviation <= 0.0 {
            return None;
        }
        let (positions, priced) = (&self.portfolio.positions, &self.exposure()?.priced);
        let covariances = positions.gains(priced, &spread.marginal_covariances);
        let share = |covariance: f64| covariance / spread.deviation.powi(2) + 0.0;
        Some(covariances.into_iter().map(share).collect())
    }

    /// Each position's part of a VaR over this horizon. The parts sum to the VaR.
    pub fn components(&self, horizon: usize, var: f64) -> Option<Vec<f64>> {
        let (positions, priced) = (&self.portfolio.positions, &self.exposure()?.priced);
        Some(components(var, &self.shares(horizon)?, positions, priced))
    }

    /// The same, where a portfolio without risk has a part of 0 in each position.
    pub fn components_or_zeros(&self, horizon: usize, var: f64) -> Vec<f64> {
        let zeros = || vec![0.0; self.portfolio.positions.list.len()];
        self.components(horizon, var).unwrap_or_else(zeros)
    }

    /// The value of an instrument to sell that leaves the least variance, over the gross value.
    pub fn hedge_ratio(&self, instrument: InstrumentIndex) -> Option<f64> {
        let compute = || self.spread_under(self.joint.for_hedging()?);
        let spread = self.hedging_spread.get_or_init(compute).as_ref()?;
        let member = self.members().binary_search(&instrument).ok()?;
        let variance = spread.covariance.deviations()[member].powi(2);
        Some(spread.marginal_covariances[member] / variance / self.exposure()?.gross)
    }

    /// Absent with options, whose VaR is no sum over the instruments.
    pub fn diversification_benefit(&self) -> Option<f64> {
        if self.portfolio.positions.have_options {
            return None;
        }
        let spread = self.spread(0)?;
        let undiversified = spread.covariance.undiversified(&self.exposure()?.amounts);
        Some(self.multiplier() * (undiversified - spread.deviation).max(0.0))
    }

    pub fn overnight_var(&self) -> Option<f64> {
        let nights = || {
            self.members()
                .iter()
                .map(|&member| self.market.overnight_deviation(member))
        };
        if nights().all(|night| night.is_none()) {
            return None;
        }
        let deviations = nights().map(|night| night.unwrap_or(0.0)).collect();
        let covariance = self.joint.night(deviations)?;
        let multiplier = self
            .portfolio
            .forecasts
            .tails
            .level(self.market.plan.tails.method, 0);
        Some(multiplier.var * covariance.deviation(&self.exposure()?.amounts))
    }
}
