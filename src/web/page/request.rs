//! What the reader has chosen in the page's address, and the engine's answers to that.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use tokio::time::{Instant, timeout_at};

use crate::engine::{Explanation, PortfolioView, Snapshot, WhatIf};
use crate::market::Span;
use crate::past::Range;
use crate::web::questions::{self, Lookback};
use crate::web::refusal::Refusal;
use crate::web::shared::Shared;

/// The page must also show when the engine is stuck, since it is what says so.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default, Deserialize)]
#[serde(default)]
pub(in crate::web) struct Choices {
    pub range: Range,
    /// That of the VaR which is drawn and explained.
    pub horizon: Option<Span>,
    /// The fields of the what-if form.
    pub portfolio: String,
    pub symbol: String,
    pub units: String,
}

impl Choices {
    /// The place in `view.risk` of the VaR to draw and explain.
    pub(super) fn lead(&self, view: &PortfolioView) -> Option<usize> {
        let chosen = view.lead(|risk| Some(risk.span()) == self.horizon);
        chosen.or_else(|| view.lead(|_| true))
    }

    /// The page's address with this range and horizon.
    pub(super) fn link(range: Range, horizon: Option<Span>) -> String {
        let horizon = horizon.map_or(String::new(), |horizon| format!("&horizon={horizon}"));
        format!("?range={}{horizon}", range.name())
    }
}

/// An error is a sentence to show in the answer's place.
#[derive(Default)]
pub(in crate::web) struct Answers {
    /// By portfolio.
    pub explanations: BTreeMap<String, Result<Explanation, String>>,
    pub what_if: Option<Result<WhatIf, String>>,
}

impl Answers {
    pub(in crate::web) async fn gather(
        shared: &Shared,
        snapshot: &Snapshot,
        choices: &Choices,
    ) -> Self {
        let (mut answers, deadline) = (Self::default(), Instant::now() + PATIENCE);
        if !shared.is_ready() {
            return answers;
        }
        if !choices.portfolio.is_empty() {
            answers.what_if = Some(in_time(deadline, what_if(shared, choices)).await);
        }
        for view in &snapshot.portfolios {
            if let Some(risk) = choices.lead(view).map(|place| &view.risk[place])
                && risk.var.is_some()
            {
                let lookback = Lookback::up_to(choices.range.span(), view, risk);
                let answer = in_time(deadline, questions::ask_why(shared, lookback)).await;
                answers.explanations.insert(view.name.to_string(), answer);
            }
        }
        answers
    }
}

async fn in_time<T>(
    deadline: Instant,
    answer: impl Future<Output = Result<T, Refusal>>,
) -> Result<T, String> {
    let busy = || "the monitor is too busy to work this out".to_owned();
    if Instant::now() >= deadline {
        return Err(busy());
    }
    let answer = timeout_at(deadline, answer).await.map_err(|_| busy())?;
    answer.map_err(|refusal| refusal.problem)
}

async fn what_if(shared: &Shared, choices: &Choices) -> Result<WhatIf, Refusal> {
    let units = choices.units.trim().parse::<f64>().ok();
    let Some(units) = units.filter(|units| units.is_finite()) else {
        let problem = format!("{:?} is not a number of units, such as -0.5", choices.units);
        return Err(Refusal::new(axum::http::StatusCode::BAD_REQUEST, problem));
    };
    let changes = BTreeMap::from([(choices.symbol.trim().to_owned(), units)]);
    questions::ask_what_if(shared, choices.portfolio.clone(), changes).await
}
