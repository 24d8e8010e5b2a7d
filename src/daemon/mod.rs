//! The running monitor: feeds, the engine's thread, the store, the notifier and the server.
//!
//! ```text
//! feed tasks ── batches ──> driver (one thread) ──> notifier, web snapshot, store writer
//! history, positions, refits ── commands ──^  └──> refit threads
//! ```
//!
//! Both queues are bounded. When the engine falls behind, the feeds stop reading their sockets.

mod account_news;
mod accounts;
mod answers;
mod backfiller;
mod bookkeeper;
pub(crate) mod check;
mod command;
mod digest;
mod driver;
mod feeds;
mod lookout;
mod metrics;
mod notices;
mod pacer;
mod persister;
mod positions;
mod positions_files;
mod progress;
mod reach;
mod refits;
mod reload;
pub(crate) mod reload_socket;
mod resume;
mod routes;
mod seeder;
mod signals;
mod systemd;
mod throttle;
mod warm_up;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::JoinSet;

use accounts::{AccountMetrics, Accounts, Prepared};
use bookkeeper::Bookkeeper;
use command::Command;
use driver::{Driver, Inbox, Outlets};
use feeds::Feeds;
use metrics::Metrics;
use persister::Persister;
use positions_files::Followed;
use refits::Refits;
use resume::{Resumed, restore_charts, resume};
pub(crate) use signals::{Request, Signals};

use crate::cluster::{self, Membership};
use crate::config::{Config, ConfigError};
use crate::engine::Snapshot;
use crate::notify::{self, Heartbeat, MemoryOutbox, Notifier, NotifyError, Outbox};
use crate::store::{BookFile, Store, StoreError, Writer};
use crate::web;

/// With full batches this is some 6 MB, and a few hundredths of a second of the engine's work.
const QUEUED_BATCHES: usize = 256;
const QUEUED_COMMANDS: usize = 256;
/// How long a stop waits for the last commit.
const STOP_WAIT: Duration = Duration::from_secs(20);

/// Why the daemon did not start, or did not stop cleanly.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DaemonError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("storage.path: cannot use {}: {cause}", path.display())]
    Store { path: PathBuf, cause: StoreError },
    #[error("server.listen: cannot listen on {address}: {cause}; choose another address")]
    Listen {
        address: SocketAddr,
        cause: std::io::Error,
    },
    #[error(transparent)]
    Notify(#[from] NotifyError),
    #[error("cannot register a metric: {0}")]
    Metrics(#[from] prometheus::Error),
    #[error("the system refused a thread or a signal handler: {0}")]
    System(#[from] std::io::Error),
    #[error("the engine has stopped on an internal error; see the log")]
    EngineLost,
    #[error("the engine did not stop in time, so its latest state may not be stored")]
    EngineStuck,
}

/// The runtime for a [`Daemon`]. It only moves bytes, so a few threads serve any number of cores.
pub(crate) fn runtime() -> std::io::Result<Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cores.clamp(2, 4))
        .enable_all()
        .build()
}

/// A running monitor. End it with [`Daemon::run_until`].
pub(crate) struct Daemon {
    address: SocketAddr,
    web: Arc<web::Shared>,
    notifier: Arc<Notifier>,
    heartbeat: watch::Sender<Option<Heartbeat>>,
    files: watch::Sender<Vec<Followed>>,
    commands: mpsc::Sender<Command>,
    metrics: Metrics,
    /// Turns true when the engine's thread ends in good order, and closes when it ends at all.
    finished: watch::Receiver<bool>,
    /// Whoever needs both of these locks the accounts first.
    accounts: Mutex<Accounts>,
    feeds: Mutex<Feeds>,
    unpublished: cluster::Drain,
    /// Aborted when the daemon is dropped.
    _tasks: JoinSet<()>,
}

impl Daemon {
    /// Restores the stored state and starts everything. Readiness follows the warm start.
    pub(crate) async fn start(mut config: Config) -> Result<Self, DaemonError> {
        config.note_filed_symbols();
        let mut membership = Membership::default();
        if config.is_risk_node()
            && let Some(storage) = &config.storage
        {
            check::settings(&config)?;
            membership = Membership::from_json(Store::membership(&storage.path));
        }
        check::engine(&config, &membership)?;
        let memories = accounts::stored_memories(&config);
        let had_accounts = accounts::portfolios_of(&memories);
        let prepared = Prepared::new(config, memories)?;
        let (config, held) = (Arc::new(prepared.layout.config.clone()), prepared.held());
        let engine = check::engine(&config, &membership)?;
        let secrets = check::secrets(&config)?;
        for warning in reach::Reach::of(&config, &engine).warnings {
            tracing::warn!("{warning}");
        }
        let admission = cluster::admit(&config, engine.history_needed()).await?;
        let own = Arc::clone(&config);
        let Resumed {
            engine,
            store,
            replacements,
            past,
            files,
        } = tokio::task::spawn_blocking(move || resume(engine, &own, &held, &had_accounts))
            .await
            .map_err(|_| DaemonError::EngineLost)??;
        let (listener, address) = listen(config.server.listen).await?;

        let (web, requests) = web::Shared::new(secrets.access);
        let digest_until = past.digest_until;
        past.restore(web.past());
        if let Some((store, until)) = store.clone().zip(engine.closed_until()) {
            let (web, scope) = (
                Arc::clone(&web),
                persister::scope(&engine, config.clock.bar()),
            );
            let restore = move || restore_charts(&store, &scope, until, web.past());
            std::thread::Builder::new()
                .name("charts".into())
                .spawn(restore)?;
        }
        let registry = web.registry();
        let metrics = Metrics::register(registry)?;
        let outbox: Arc<dyn Outbox> = match &store {
            Some(store) => store.clone(),
            None => Arc::new(MemoryOutbox::default()),
        };
        let firing = engine.snapshot().alerts;
        let notifier = Arc::new(Notifier::start(
            secrets.receivers,
            outbox,
            firing,
            registry,
        )?);
        let writer = store.clone().map(|store| Writer::start(store, registry));

        let (sink, batches) = mpsc::channel(QUEUED_BATCHES);
        let (commands, command_queue) = mpsc::channel(QUEUED_COMMANDS);
        let mut feeds = Feeds::new(Arc::clone(&config), sink, commands.clone(), metrics.clone())?;
        let join = |admission| {
            cluster::Node::start(
                admission,
                &config,
                membership,
                &engine,
                store,
                Arc::clone(&web),
                commands.clone(),
            )
        };
        let (node, link) = admission.map(join).transpose()?.unzip();
        let link = link.unwrap_or_default();
        let alive = Arc::new(AtomicBool::new(true));
        let (book, held) = watch::channel(Default::default());
        let (watched, verdicts) = watch::channel(None);
        let heartbeat = watch::Sender::new(secrets.heartbeat);
        let (files, (problems, file_problems)) = (
            watch::Sender::new(files),
            watch::channel(Default::default()),
        );
        let (faults, account_problems) = watch::channel(Default::default());
        let accounts = Accounts::start(prepared, faults, AccountMetrics::register(registry)?);
        let outlets = Outlets {
            web: Arc::clone(&web),
            notifier: Arc::clone(&notifier),
            refits: Refits::start(&commands, metrics.clone())?,
            cluster: node,
            persister: writer.transpose()?.map(Persister::new),
            metrics: metrics.clone(),
            alive: Arc::clone(&alive),
            book,
            watched,
            file_problems,
            account_problems,
        };
        let inbox = Inbox {
            batches,
            commands: command_queue,
        };
        let finished = Driver::new(
            engine,
            Arc::clone(&config),
            outlets,
            replacements,
            digest_until,
        )
        .spawn(inbox)?;
        metrics.accepted_settings();

        let mut tasks = JoinSet::new();
        tasks.spawn(web::serve(listener, Arc::clone(&web)));
        tracing::info!("listening on http://{address}");
        let bookkeeper = Bookkeeper {
            file: config
                .storage
                .as_ref()
                .map(|storage| BookFile::beside(&storage.path)),
            held,
            engine: commands.clone(),
            log: Default::default(),
        };
        tasks.spawn(bookkeeper.run(requests.positions));
        tasks.spawn(answers::relay(requests.questions, commands.clone()));
        tasks.spawn(positions_files::follow_all(
            files.subscribe(),
            commands.clone(),
            problems,
        ));
        tasks.spawn(notify::beat(heartbeat.subscribe(), verdicts, registry)?);
        tasks.spawn(systemd::watchdog(alive));
        tasks.spawn(link.task);
        let warm = futures::future::join(feeds.start_missing(), link.caught_up);
        tasks.spawn(announce_ready(warm, Arc::clone(&web)));
        Ok(Self {
            address,
            web,
            notifier,
            heartbeat,
            files,
            commands,
            metrics,
            finished,
            accounts: Mutex::new(accounts),
            feeds: Mutex::new(feeds),
            unpublished: link.drain,
            _tasks: tasks,
        })
    }

    /// Where the server listens.
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// The latest published state.
    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.web.snapshot()
    }

    /// Runs until `stop` completes, then stores what it has and sends the alerts that are waiting.
    pub(crate) async fn run_until(
        &self,
        stop: impl Future<Output = ()>,
    ) -> Result<(), DaemonError> {
        let mut finished = self.finished.clone();
        tokio::select! {
            () = stop => tracing::info!("stopping"),
            _ = finished.changed() => {}
            () = self.follow_accounts() => {}
        }
        systemd::stopping();
        self.web.set_ready(false);
        self.feeds.lock().await.stop_all().await;
        let engine_stops = async {
            let _ = self.commands.send(Command::Stop).await;
            finished.wait_for(|finished| *finished).await.map(drop)
        };
        let outcome = tokio::time::timeout(STOP_WAIT, engine_stops).await;
        tokio::join!(self.notifier.shutdown(), self.unpublished.wait());
        outcome
            .map_err(|_| DaemonError::EngineStuck)?
            .map_err(|_| DaemonError::EngineLost)
    }
}

async fn listen(address: SocketAddr) -> Result<(TcpListener, SocketAddr), DaemonError> {
    let bound = TcpListener::bind(address).await;
    bound
        .and_then(|listener| listener.local_addr().map(|address| (listener, address)))
        .map_err(|cause| DaemonError::Listen { address, cause })
}

async fn announce_ready(warm_start: impl Future, web: Arc<web::Shared>) {
    warm_start.await;
    web.set_ready(true);
    systemd::ready();
    tracing::info!("ready");
}
