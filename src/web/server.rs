//! Accepts connections, and bounds their number and their lives.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout, timeout_at};

use super::routes;
use super::shared::Shared;

const LONGEST_HEAD: usize = 16 * 1024;
/// When all connections are taken, one this old makes way, so idle clients cannot block scrapes.
const SAFE_AGE: Duration = Duration::from_secs(1);
/// The pause after a failed accept, which usually means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);
const SAMPLE_EVERY: Duration = Duration::from_secs(1);

/// Serves until the future is dropped, which also closes every connection.
pub(crate) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    tokio::join!(accept(listener, &shared), sample_charts(&shared));
}

async fn accept(listener: TcpListener, shared: &Arc<Shared>) {
    let router = routes::router(Arc::clone(shared));
    let mut connections = Connections::default();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                let access = shared.access.load_full();
                connections.make_room(access.max_connections).await;
                connections.spawn(answer(stream, router.clone(), access.timeout));
            }
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!("cannot accept an HTTP connection: {error}");
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// One request a connection lets one deadline cover slow heads, slow bodies and slow readers.
async fn answer(stream: TcpStream, router: Router, limit: Duration) {
    let connection = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_buf_size(LONGEST_HEAD)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    match timeout(limit, connection).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) => tracing::debug!("an HTTP connection failed: {error}"),
        Err(_) => tracing::debug!("closed an HTTP connection that was too slow"),
    }
}

#[derive(Default)]
struct Connections {
    tasks: JoinSet<()>,
    by_age: VecDeque<(Instant, AbortHandle)>,
}

impl Connections {
    fn spawn(&mut self, connection: impl Future<Output = ()> + Send + 'static) {
        self.by_age
            .push_back((Instant::now(), self.tasks.spawn(connection)));
    }

    async fn make_room(&mut self, most: usize) {
        loop {
            while self.tasks.try_join_next().is_some() {}
            self.by_age.retain(|(_, task)| !task.is_finished());
            if self.by_age.len() < most {
                return;
            }
            let Some((opened, oldest)) = self.by_age.front() else {
                return;
            };
            if timeout_at(*opened + SAFE_AGE, self.tasks.join_next())
                .await
                .is_err()
            {
                oldest.abort();
                self.by_age.pop_front();
            }
        }
    }
}

async fn sample_charts(shared: &Arc<Shared>) {
    let mut ticks = interval(SAMPLE_EVERY);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        ticks.tick().await;
        // The engine may hold the lock, which a thread of the feeds' runtime must not wait for.
        let shared = Arc::clone(shared);
        let _ = tokio::task::spawn_blocking(move || shared.past().sample(&shared.snapshot())).await;
    }
}
