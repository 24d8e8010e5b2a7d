//! `PUT /api/v1/portfolios/{name}/positions`.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use tokio::sync::oneshot;

use super::routes::{credentials, refusal, unauthorized};
use super::shared::{PositionsChange, PositionsVerdict, Shared};

pub(super) async fn replace(
    State(shared): State<Arc<Shared>>,
    Path(portfolio): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let access = shared.access.load_full();
    if !access.has_token() {
        let problem = "changing positions is off; set server.token_file or server.token_env";
        return refusal(StatusCode::FORBIDDEN, problem);
    }
    if !credentials(&headers, "bearer").is_some_and(|offered| access.is_token(offered)) {
        return unauthorized("Bearer realm=\"volmon\"");
    }
    let Ok(body) = to_bytes(body, access.max_body_bytes).await else {
        let problem = format!(
            "the body is cut short or over {} bytes",
            access.max_body_bytes
        );
        return refusal(StatusCode::PAYLOAD_TOO_LARGE, problem);
    };
    match parse(&body) {
        Ok(positions) => apply(&shared, portfolio, positions).await,
        Err(error) => refusal(
            StatusCode::BAD_REQUEST,
            format!("cannot read the positions: {error}"),
        ),
    }
}

async fn apply(shared: &Shared, portfolio: String, positions: BTreeMap<String, f64>) -> Response {
    let unavailable = || {
        let problem = "the monitor is starting or stopping; try again";
        refusal(StatusCode::SERVICE_UNAVAILABLE, problem)
    };
    if !shared.is_ready() {
        return unavailable();
    }
    if !shared
        .snapshot()
        .portfolios
        .iter()
        .any(|known| *known.name == portfolio)
    {
        let problem = format!("there is no portfolio {portfolio:?}; add it to the settings first");
        return refusal(StatusCode::NOT_FOUND, problem);
    }
    let mut answer = serde_json::json!({"portfolio": portfolio, "positions": positions});
    let (reply, verdict) = oneshot::channel();
    let change = PositionsChange {
        portfolio,
        positions,
        reply,
    };
    if shared.positions.send(change).await.is_err() {
        return unavailable();
    }
    match verdict.await {
        Ok(PositionsVerdict::Accepted { stored }) => {
            answer["stored"] = stored.into();
            Json(answer).into_response()
        }
        Ok(PositionsVerdict::Invalid(problem)) => refusal(StatusCode::BAD_REQUEST, problem),
        Ok(PositionsVerdict::NotStored(problem)) => {
            let answer = serde_json::json!({"error": problem, "stored": false});
            (StatusCode::INSUFFICIENT_STORAGE, Json(answer)).into_response()
        }
        Err(_) => unavailable(),
    }
}

/// Units by symbol, bare or under `positions` as in the settings.
fn parse(body: &[u8]) -> serde_json::Result<BTreeMap<String, f64>> {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Wrapped {
        positions: Units,
    }
    let Units(units) =
        if serde_json::from_slice::<serde_json::Value>(body)?["positions"].is_object() {
            serde_json::from_slice::<Wrapped>(body)?.positions
        } else {
            serde_json::from_slice(body)?
        };
    Ok(units)
}

/// A map that refuses a repeated symbol, of which a plain one would silently keep the last.
#[derive(Default)]
struct Units(BTreeMap<String, f64>);

impl<'de> Deserialize<'de> for Units {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Units {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"units by symbol, such as {"BTCUSDT": 2.0}"#)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((symbol, units)) = map.next_entry::<String, f64>()? {
            if self.0.insert(symbol.clone(), units).is_some() {
                return Err(de::Error::custom(format!("{symbol:?} is given twice")));
            }
        }
        Ok(self)
    }
}
