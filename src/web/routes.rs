//! The routes, and the token in front of them.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, Request, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Json, Router};
use base64::prelude::{BASE64_STANDARD, Engine};

use super::access::{credentials, unauthorized};
use super::page::request::{Answers, Choices};
use super::refusal::Refusal;
use super::shared::{STUCK_AFTER, Shared};
use super::{metrics, page, positions, questions};

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const EXPOSITION: &str = "text/plain; version=0.0.4; charset=utf-8";
/// Nothing from elsewhere, and no script but the server's own file.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; \
                      connect-src 'self'; img-src data:; base-uri 'none'; form-action 'self'";
const POSITIONS: &str = "/api/v1/portfolios/{name}/positions";

type App = State<Arc<Shared>>;

pub(super) fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route("/", get(status_page))
        .route("/status.js", get(([(CONTENT_TYPE, SCRIPT)], page::SCRIPT)))
        .route("/metrics", get(scrape))
        .route("/api/v1/snapshot", get(snapshot))
        .route(POSITIONS, get(questions::positions))
        .route(
            "/api/v1/portfolios/{name}/what-if",
            post(questions::what_if),
        )
        .route("/api/v1/portfolios/{name}/explain", get(questions::explain))
        .route_layer(from_fn_with_state(Arc::clone(&shared), guard))
        .route(POSITIONS, put(positions::replace))
        // Probes carry no token, and learn nothing here but that the process runs.
        .route("/-/healthy", get("healthy\n"))
        .route("/-/ready", get(ready))
        .fallback(async || {
            Refusal::new(
                StatusCode::NOT_FOUND,
                "no such route; the status page is at /",
            )
        })
        .layer(map_response(common_headers))
        .with_state(shared)
}

/// A browser cannot send a bearer token, so for reading the token also serves as a password.
async fn guard(State(shared): App, request: Request, next: Next) -> Response {
    let access = shared.access.load_full();
    let bearer = credentials(request.headers(), "bearer").map(<[u8]>::to_vec);
    let offered = bearer.or_else(|| basic_password(request.headers()));
    if !access.require_token || offered.is_some_and(|offered| access.is_token(&offered)) {
        next.run(request).await
    } else {
        unauthorized("Basic realm=\"volmon\"")
    }
}

fn basic_password(headers: &HeaderMap) -> Option<Vec<u8>> {
    let mut pair = BASE64_STANDARD
        .decode(credentials(headers, "basic")?)
        .ok()?;
    let colon = pair.iter().position(|&byte| byte == b':')?;
    Some(pair.split_off(colon + 1))
}

async fn common_headers(response: Response) -> impl IntoResponse {
    let headers = [
        (CACHE_CONTROL, "no-store"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CONTENT_SECURITY_POLICY, POLICY),
    ];
    (headers, response)
}

async fn ready(State(shared): App) -> (StatusCode, &'static str) {
    if shared.is_ready() && shared.age() <= STUCK_AFTER {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "not ready\n")
    }
}

async fn status_page(
    State(shared): App,
    query: Result<Query<Choices>, QueryRejection>,
) -> Result<Response, Refusal> {
    let (Query(choices), snapshot) = (query?, shared.snapshot());
    let answers = Answers::gather(&shared, &snapshot, &choices).await;
    let draw = move |shared: &Shared| {
        let scene = page::Scene {
            snapshot: &snapshot,
            past: shared.past(),
            choices: &choices,
            answers: &answers,
            ready: shared.is_ready(),
            age: shared.age(),
        };
        ([(CONTENT_TYPE, HTML)], scene.render()).into_response()
    };
    Ok(render(shared, draw).await)
}

async fn scrape(State(shared): App) -> Response {
    render(shared, |shared| {
        ([(CONTENT_TYPE, EXPOSITION)], metrics::render(shared)).into_response()
    })
    .await
}

async fn snapshot(State(shared): App) -> Response {
    render(shared, |shared| Json(&*shared.snapshot()).into_response()).await
}

/// Builds an answer away from the runtime's threads, which also carry the feeds.
async fn render(
    shared: Arc<Shared>,
    build: impl FnOnce(&Shared) -> Response + Send + 'static,
) -> Response {
    let permit = Arc::clone(&shared.renderers).acquire_owned().await;
    let built = tokio::task::spawn_blocking(move || {
        let _held = permit;
        build(&shared)
    });
    built.await.unwrap_or_else(|error| {
        Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response()
    })
}
