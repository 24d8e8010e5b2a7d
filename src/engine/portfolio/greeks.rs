//! A portfolio's Greeks for each underlying, and its profit on a grid of price against volatility.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::position::{Kind, Moved, Position};
use super::valuation::Valuation;
use crate::engine::index::InstrumentIndex;
use crate::engine::settings::cash_currency;
use crate::risk::currency;

#[derive(Debug, Clone, Copy, Default)]
pub struct Greeks {
    /// In units of the underlying, and the change in that for one unit of its quote currency.
    pub delta: f64,
    pub gamma: f64,
    /// In the portfolio's currency: for one point of volatility, and for a day.
    pub vega: f64,
    pub theta: f64,
    pub has_options: bool,
}

impl Valuation<'_> {
    /// By underlying. Every position in one counts, the coin itself included.
    pub(super) fn sum_greeks(&self) -> Option<BTreeMap<Arc<str>, Greeks>> {
        let (portfolio, mut all) = (self.portfolio, BTreeMap::<_, Greeks>::new());
        let own_currency = currency::code(&portfolio.currency);
        let is_own_coin = |&member: &InstrumentIndex| {
            let terms = &self.market.universe[member].terms;
            *terms.base == own_currency && !terms.is_implied() && !currency::is_money(&own_currency)
        };
        let coin = self.members().iter().copied().find(is_own_coin);
        for (position, priced) in portfolio
            .positions
            .list
            .iter()
            .zip(&self.exposure()?.priced)
        {
            let underlying = self.underlying(position);
            if coin.is_some() && underlying.as_deref() != Some(&own_currency) {
                // Counted in the coin, whatever is converted into it is a short of it.
                let rates = position.rates.iter().flatten();
                for rate in rates.filter(|rate| is_own_coin(&rate.instrument)) {
                    let sum = all.entry(own_currency.as_str().into()).or_default();
                    sum.delta += f64::from(rate.power) * priced.worth;
                }
            }
            let Some(underlying) = underlying else {
                continue;
            };
            let is_the_currency = *underlying == own_currency;
            let sum = all.entry(underlying).or_default();
            self.add_greeks(position, sum)?;
            // Counted in the coin, a coin has no risk: an option's delta is then less its mark.
            if is_the_currency && !position.is_linear_future() {
                sum.delta -= priced.worth;
            }
        }
        if let (Some(coin), Some(sum)) = (coin, all.get_mut(own_currency.as_str())) {
            // That delta is the dollar one less the book's worth in coins, which moves with it.
            sum.gamma -= sum.delta / self.market.price(coin)?;
        }
        Some(all)
    }

    fn underlying(&self, position: &Position) -> Option<Arc<str>> {
        let instrument = match position.kind {
            Kind::Spot(instrument) | Kind::Future { instrument, .. } => instrument,
            Kind::Option { index, .. } => index,
            Kind::Cash { coin: false, .. } => return None,
            Kind::Cash { .. } => {
                return Some(currency::code(cash_currency(&position.name)?).into());
            }
        };
        Some(Arc::clone(&self.market.universe[instrument].terms.base))
    }

    fn add_greeks(&self, position: &Position, sum: &mut Greeks) -> Option<()> {
        let (market, amount) = (self.market, position.units * position.size);
        let price = |instrument| market.price(instrument);
        match position.kind {
            Kind::Cash { .. } => sum.delta += position.settlement(price, None)?,
            Kind::Future { instrument, .. } if position.is_inverse_future() => {
                sum.delta += amount / price(instrument)? + position.settlement(price, None)?;
            }
            Kind::Spot(_) | Kind::Future { .. } => {
                sum.delta += position.units_today(market.universe) * position.size;
            }
            Kind::Option { option, index, .. } => {
                let (marked, mut rate) = (market.mark(option)?, position.rate(price)?);
                if market.universe.options[option].terms.is_inverse {
                    rate /= price(index)?;
                    if marked.is_settled() {
                        sum.delta += amount * marked.quoted.price;
                    }
                }
                sum.delta += amount * marked.black.delta;
                sum.gamma += amount * marked.black.gamma;
                sum.vega += amount * marked.vega_a_point() * rate;
                sum.theta += amount * marked.theta_a_day() * rate;
                sum.has_options |= !marked.is_settled();
            }
        }
        Some(())
    }

    /// The profit if every price of an underlying, and its implied volatility over 30 days, change
    /// at once by these fractions.
    pub fn profit_after(&self, underlying: &str, price: f64, volatility: f64) -> Option<f64> {
        let growth = |instrument: InstrumentIndex| {
            let terms = &self.market.universe[instrument].terms;
            if *terms.base == *underlying && terms.is_implied() {
                1.0 + volatility
            } else if *terms.base == *underlying {
                1.0 + price
            } else if terms.quote.as_deref() == Some(underlying) {
                1.0 / (1.0 + price)
            } else {
                1.0
            }
        };
        let market = self.market;
        let moved = self.portfolio.positions.worth(Moved { market, growth })?;
        Some(moved - self.exposure()?.worth)
    }
}
