//! The routes that ask the engine about a portfolio: its positions, `what-if` and `explain`.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::positions::read_units;
use super::refusal::Refusal;
use super::shared::Shared;
use crate::engine::{Explanation, PortfolioView, RiskView, Snapshot, WhatIf, built_in};
use crate::market::{Span, Timestamp};
use crate::view::figures::listed;

type Reply<T> = oneshot::Sender<Result<T, String>>;

/// What only the engine's thread can tell.
pub(crate) enum Question {
    WhatIf {
        portfolio: String,
        changes: BTreeMap<String, f64>,
        reply: Reply<WhatIf>,
    },
    Explain {
        lookback: Lookback,
        reply: Reply<Explanation>,
    },
    Provenance {
        portfolio: String,
        reply: Reply<Provenance>,
    },
}

/// Which VaR to explain, and since when.
pub(crate) struct Lookback {
    pub portfolio: Arc<str>,
    pub currency: Arc<str>,
    pub horizon: Span,
    pub confidence: f64,
    /// It counts back from the end of the newest bar.
    pub since: Span,
    /// Whether a history that is shorter than that will do.
    pub or_oldest: bool,
}

impl Lookback {
    /// As far back as `since`, or as the history goes.
    pub(crate) fn up_to(since: Span, view: &PortfolioView, risk: &RiskView) -> Self {
        Self {
            portfolio: Arc::clone(&view.name),
            currency: Arc::clone(&view.currency),
            horizon: risk.span(),
            confidence: risk.confidence,
            since,
            or_oldest: true,
        }
    }
}

/// What a portfolio holds, and where that came from.
#[derive(Serialize)]
pub(crate) struct Provenance {
    /// `None` while they are unknown.
    pub positions: Option<BTreeMap<String, f64>>,
    pub source: &'static str,
    /// When the API, the file or an account last changed a position.
    pub as_of: Option<Timestamp>,
    pub file: Option<String>,
    /// Why the file as it now stands is not in force, or what is wrong with the accounts.
    pub problem: Option<String>,
}

/// A question that the engine cannot answer is refused with `status`.
async fn ask<T>(
    shared: &Shared,
    status: StatusCode,
    question: impl FnOnce(Reply<T>) -> Question,
) -> Result<T, Refusal> {
    let (reply, answer) = oneshot::channel();
    let sent = shared.questions.send(question(reply)).await;
    sent.map_err(|_| Refusal::unavailable())?;
    let outcome = answer.await.map_err(|_| Refusal::unavailable())?;
    outcome.map_err(|problem| Refusal::new(status, problem))
}

pub(super) async fn ask_what_if(
    shared: &Shared,
    portfolio: String,
    changes: BTreeMap<String, f64>,
) -> Result<WhatIf, Refusal> {
    let warnings = blindness(&shared.snapshot(), &portfolio);
    let question = |reply| Question::WhatIf {
        portfolio,
        changes,
        reply,
    };
    let answer = ask(shared, StatusCode::BAD_REQUEST, question).await?;
    Ok(WhatIf { warnings, ..answer })
}

pub(super) async fn ask_why(shared: &Shared, lookback: Lookback) -> Result<Explanation, Refusal> {
    let warnings = blindness(&shared.snapshot(), &lookback.portfolio);
    let question = |reply| Question::Explain { lookback, reply };
    let answer = ask(shared, StatusCode::UNPROCESSABLE_ENTITY, question).await?;
    Ok(Explanation { warnings, ..answer })
}

/// What the alerts say that tell of a portfolio's prices or positions standing still.
pub(super) fn blindness(snapshot: &Snapshot, portfolio: &str) -> Vec<String> {
    let own = snapshot.alerts.iter().filter(|alert| {
        built_in::is_blindness(alert)
            && alert
                .labels
                .get("portfolio")
                .is_some_and(|name| name == portfolio)
    });
    own.map(|alert| alert.summary.clone()).collect()
}

/// The portfolio of this name, once the monitor is ready.
pub(super) fn portfolio<'a>(
    shared: &Shared,
    snapshot: &'a Snapshot,
    name: &str,
) -> Result<&'a PortfolioView, Refusal> {
    if !shared.is_ready() {
        return Err(Refusal::unavailable());
    }
    let known = snapshot.portfolios.iter();
    known
        .clone()
        .find(|view| &*view.name == name)
        .ok_or_else(|| {
            let names = Vec::from_iter(known.map(|view| format!("{:?}", view.name)));
            let names = if names.is_empty() {
                "none".into()
            } else {
                listed(&names, "and")
            };
            let problem = format!("there is no portfolio {name:?}; the settings have {names}");
            Refusal::new(StatusCode::NOT_FOUND, problem)
        })
}

pub(super) async fn positions(
    State(shared): State<Arc<Shared>>,
    Path(name): Path<String>,
) -> Result<Json<Value>, Refusal> {
    portfolio(&shared, &shared.snapshot(), &name)?;
    let question = |reply| Question::Provenance {
        portfolio: name.clone(),
        reply,
    };
    let mut answer = json!(ask(&shared, StatusCode::NOT_FOUND, question).await?);
    answer["portfolio"] = name.into();
    crate::view::drop_unknowns(&mut answer);
    Ok(Json(answer))
}

pub(super) async fn what_if(
    State(shared): State<Arc<Shared>>,
    Path(name): Path<String>,
    body: Body,
) -> Result<Json<WhatIf>, Refusal> {
    let changes = read_units(&shared, body, "changes").await?;
    portfolio(&shared, &shared.snapshot(), &name)?;
    ask_what_if(&shared, name, changes).await.map(Json)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ExplainQuery {
    since: Option<Span>,
    horizon: Option<Span>,
    confidence: Option<f64>,
}

pub(super) async fn explain(
    State(shared): State<Arc<Shared>>,
    Path(name): Path<String>,
    query: Result<Query<ExplainQuery>, QueryRejection>,
) -> Result<Json<Explanation>, Refusal> {
    let Query(query) = query?;
    let snapshot = shared.snapshot();
    let view = portfolio(&shared, &snapshot, &name)?;
    let place = view.lead(|risk| {
        query.horizon.is_none_or(|horizon| horizon == risk.span())
            && query
                .confidence
                .is_none_or(|confidence| confidence == risk.confidence)
    });
    let Some(place) = place else {
        let known = view
            .risk
            .iter()
            .map(|risk| format!("{} at {}", risk.horizon, risk.confidence));
        let known = listed(&Vec::from_iter(known), "and");
        let problem = format!("{name} has no VaR of that horizon and confidence; it has {known}");
        return Err(Refusal::new(StatusCode::BAD_REQUEST, problem));
    };
    let lookback = Lookback {
        or_oldest: query.since.is_none(),
        ..Lookback::up_to(query.since.unwrap_or(Span::DAY), view, &view.risk[place])
    };
    ask_why(&shared, lookback).await.map(Json)
}
