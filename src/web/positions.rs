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

use super::access::{credentials, unauthorized};
use super::questions;
use super::refusal::Refusal;
use super::shared::{PositionsChange, PositionsVerdict, Shared};

pub(super) async fn replace(
    State(shared): State<Arc<Shared>>,
    Path(portfolio): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let access = shared.access.load_full();
    if !access.has_token() {
        let problem = "changing positions is off; set server.token_file or server.token_env";
        return Err(Refusal::new(StatusCode::FORBIDDEN, problem));
    }
    if !credentials(&headers, "bearer").is_some_and(|offered| access.is_token(offered)) {
        return Ok(unauthorized("Bearer realm=\"volmon\""));
    }
    let positions = read_units(&shared, body, "positions").await?;
    questions::portfolio(&shared, &shared.snapshot(), &portfolio)?;
    let mut answer = serde_json::json!({"portfolio": portfolio, "positions": positions});
    let (reply, verdict) = oneshot::channel();
    let change = PositionsChange {
        portfolio,
        positions,
        reply,
    };
    shared
        .positions
        .send(change)
        .await
        .map_err(|_| Refusal::unavailable())?;
    match verdict.await.map_err(|_| Refusal::unavailable())? {
        PositionsVerdict::Accepted { stored } => {
            answer["stored"] = stored.into();
            Ok(Json(answer).into_response())
        }
        PositionsVerdict::Invalid(problem) => Err(Refusal::new(StatusCode::BAD_REQUEST, problem)),
        PositionsVerdict::FollowsFile => {
            let problem = "this portfolio follows its positions_file; change that file instead";
            Err(Refusal::new(StatusCode::CONFLICT, problem))
        }
        PositionsVerdict::FollowsAccounts => {
            let problem = "this portfolio follows its accounts, which say what it holds";
            Err(Refusal::new(StatusCode::CONFLICT, problem))
        }
        PositionsVerdict::NotStored(problem) => {
            let answer = serde_json::json!({"error": problem, "stored": false});
            Ok((StatusCode::INSUFFICIENT_STORAGE, Json(answer)).into_response())
        }
    }
}

/// A body of units by symbol, bare or under the name of `what` they are.
pub(super) async fn read_units(
    shared: &Shared,
    body: Body,
    what: &str,
) -> Result<BTreeMap<String, f64>, Refusal> {
    let most = shared.access.load().max_body_bytes;
    let body = to_bytes(body, most).await.map_err(|_| {
        let problem = format!("the body is cut short or over {most} bytes");
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, problem)
    })?;
    parse(&body, what).map_err(|error| {
        Refusal::new(
            StatusCode::BAD_REQUEST,
            format!("cannot read the {what}: {error}"),
        )
    })
}

fn parse(body: &[u8], what: &str) -> serde_json::Result<BTreeMap<String, f64>> {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Wrapped {
        #[serde(alias = "changes")]
        positions: Units,
    }
    let Units(units) = if serde_json::from_slice::<serde_json::Value>(body)?[what].is_object() {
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
