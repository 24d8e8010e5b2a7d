//! The engine's thread: trades and commands in; alerts, snapshots, refits and commits out.

mod commands;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, watch};

use super::accounts::AccountProblems;
use super::command::Command;
use super::digest::{self, Schedule};
use super::lookout::{Lookout, Reported};
use super::metrics::Metrics;
use super::notices::Notices;
use super::pacer::Pacer;
use super::persister::{Persister, scope};
use super::positions::{self, Replacements};
use super::positions_files::Problems;
use super::reach;
use super::refits::Refits;
use super::routes::Routes;
use super::throttle::Throttle;
use crate::config::Config;
use crate::engine::{Alert, Engine, Snapshot};
use crate::feed::Batch;
use crate::market::{Ohlc, Timestamp};
use crate::notify::Notifier;
use crate::store::{Book, book_of};

use crate::{cluster, wall, web};

/// How often the engine is told the time while no trades come.
const IDLE_TICK: Duration = Duration::from_millis(100);
/// While batches come faster than this, the thread naps between rounds rather than being woken
/// for each one: a wake-up costs more than the trades that it brings.
const NAP: Duration = Duration::from_millis(4);
/// The longest that batches are applied before anything else gets a turn.
const ROUND: Duration = Duration::from_millis(2);
/// Rule checks, and snapshots that cannot wait, each take at most one part in this many.
const URGENT_SHARE: u32 = 8;
/// Routine snapshots take at most one part in this many.
const SNAPSHOT_SHARE: u32 = 100;
const SNAPSHOT_LEAST: Duration = Duration::from_millis(100);
const SNAPSHOT_MOST: Duration = Duration::from_millis(900);

/// The queues that lead to the engine.
pub(super) struct Inbox {
    pub batches: mpsc::Receiver<Batch>,
    pub commands: mpsc::Receiver<Command>,
}

/// Where the engine's work goes.
pub(super) struct Outlets {
    pub web: Arc<web::Shared>,
    pub notifier: Arc<Notifier>,
    pub refits: Refits,
    pub persister: Option<Persister>,
    pub cluster: Option<cluster::Node>,
    pub metrics: Metrics,
    /// Set at each round, for the watchdog.
    pub alive: Arc<AtomicBool>,
    /// The positions that were set while running.
    pub book: watch::Sender<Book>,
    /// When every limit was last seen to be watched; `None` while one is not.
    pub watched: watch::Sender<Option<Instant>>,
    pub file_problems: watch::Receiver<Problems>,
    pub account_problems: watch::Receiver<AccountProblems>,
}

/// How much the published snapshot has fallen behind.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Staleness {
    Fresh,
    Moved,
    /// An alert has fired or resolved, and whoever it wakes will look.
    Alarming,
}

pub(super) struct Driver {
    engine: Engine,
    out: Outlets,
    routes: Routes,
    pacer: Pacer,
    lookout: Lookout,
    notices: Notices,
    digest: Schedule,
    config: Arc<Config>,
    rules: Throttle,
    rules_owed: bool,
    snapshots: Throttle,
    staleness: Staleness,
}

impl Driver {
    pub(super) fn new(
        engine: Engine,
        config: Arc<Config>,
        out: Outlets,
        replacements: Replacements,
        digest_until: Option<Timestamp>,
    ) -> Self {
        let resumed = engine.snapshot();
        let mut driver = Self {
            pacer: Pacer::new(),
            lookout: Lookout::new(&config, &resumed),
            notices: Notices::new(config.node_name(), &resumed),
            digest: Schedule::new(&config, digest_until),
            engine,
            out,
            routes: Routes::default(),
            config,
            rules: Throttle::new(),
            rules_owed: false,
            snapshots: Throttle::new(),
            staleness: Staleness::Fresh,
        };
        // So that what is raised before the first round has the present time.
        driver.engine.tick(wall::now());
        driver.notices.announce(&mut driver.engine, replacements);
        // What the start has ended is in the engine's output, with its reason.
        driver.adopt();
        let firing = &driver.engine.snapshot().alerts;
        let changes = driver.out.web.past().reconcile(firing, wall::now());
        if let Some(persister) = &mut driver.out.persister {
            persister.mirror(changes);
        }
        driver
    }

    /// Starts the thread. The flag turns true when it has ended in good order.
    pub(super) fn spawn(self, inbox: Inbox) -> std::io::Result<watch::Receiver<bool>> {
        let (finish, finished) = watch::channel(false);
        std::thread::Builder::new()
            .name("engine".into())
            .spawn(move || {
                match tokio::runtime::Builder::new_current_thread()
                    .enable_time()
                    .build()
                {
                    Ok(timers) => {
                        self.run(inbox, &timers);
                        finish.send_replace(true);
                    }
                    Err(error) => tracing::error!("the engine has no timer: {error}"),
                }
            })?;
        Ok(finished)
    }

    /// Runs until it is told to stop, then stores what it has.
    fn run(mut self, mut inbox: Inbox, timers: &tokio::runtime::Runtime) {
        let mut last_busy = Instant::now();
        while let ControlFlow::Continue(busy) = self.round(&mut inbox) {
            let round_ended = Instant::now();
            let streaming = busy && round_ended - last_busy < NAP * 2;
            if busy {
                last_busy = round_ended;
            }
            if !inbox.batches.is_empty() {
                continue;
            }
            if streaming {
                std::thread::sleep(NAP);
            } else if timers.block_on(self.wait(&mut inbox)).is_break() {
                break;
            }
        }
        self.apply_queued(&mut inbox.batches);
        self.engine.check_rules();
        self.dispatch();
        self.publish();
        if let Some(persister) = self.out.persister {
            persister.close(&self.engine);
        }
    }

    /// Sleeps until there is something to do, and does the first thing that comes.
    async fn wait(&mut self, inbox: &mut Inbox) -> ControlFlow<()> {
        let deadline = [
            Some(Instant::now() + IDLE_TICK),
            Some(self.snapshot_deadline()),
            self.rules_owed.then(|| self.rules_deadline()),
            self.out.persister.as_ref().and_then(Persister::deadline),
        ];
        let deadline = deadline
            .into_iter()
            .flatten()
            .min()
            .unwrap_or_else(Instant::now);
        tokio::select! {
            biased;
            command = inbox.commands.recv() => {
                return self.obey(command.unwrap_or(Command::Stop), &mut inbox.batches);
            }
            Some(batch) = inbox.batches.recv() => self.apply(&batch),
            () = tokio::time::sleep_until(deadline.into()) => {}
        }
        ControlFlow::Continue(())
    }

    /// Does what is waiting and what is due. Says whether there were trades.
    fn round(&mut self, inbox: &mut Inbox) -> ControlFlow<(), bool> {
        let start = Instant::now();
        self.pacer.now(&mut self.engine);
        // Only those that are queued now: on a risk node they never stop coming.
        for _ in 0..inbox.commands.len() {
            if let Ok(command) = inbox.commands.try_recv() {
                self.obey(command, &mut inbox.batches)?;
            }
        }
        self.serve_cluster();
        while start.elapsed() < ROUND
            && let Ok(batch) = inbox.batches.try_recv()
        {
            self.apply(&batch);
        }
        let queued = inbox.batches.len();
        if queued == 0 {
            // With a backlog, the present time would close bars whose trades are still queued.
            let now = self.pacer.now(&mut self.engine);
            self.engine.tick(now);
            self.out.metrics.lag.set(0.0);
        }
        self.out.metrics.queued_batches.set(queued as i64);
        self.out.alive.store(true, Ordering::Relaxed);
        let busy = self.routes.take_activity();
        self.rules_owed = true;
        self.do_what_is_due();
        ControlFlow::Continue(busy)
    }

    fn serve_cluster(&mut self) {
        let Some(node) = &mut self.out.cluster else {
            return;
        };
        node.step(&mut self.engine);
        if let Some((persister, membership)) =
            self.out.persister.as_mut().zip(node.take_membership())
        {
            persister.remember(membership.to_json(), &self.engine);
        }
    }

    /// Gives the engine a feed's past bars, which a worker publishes as such.
    fn take_past_bars(&mut self, feed: &str, bars: Vec<Ohlc>) {
        if let Some(id) = self.routes.id(feed) {
            self.dispatch();
            self.engine
                .take_past_bars(bars.into_iter().map(|bar| (id, bar)).collect());
            self.pass_on(true);
        }
    }

    fn do_what_is_due(&mut self) {
        let start = Instant::now();
        if start >= self.rules_deadline() {
            self.engine.check_rules();
            self.rules.ran(start);
            self.rules_owed = false;
        }
        self.dispatch();
        if start >= self.snapshot_deadline() {
            self.publish();
        }
        if let Some(persister) = &mut self.out.persister
            && persister
                .deadline()
                .is_some_and(|deadline| start >= deadline)
        {
            persister.commit(&self.engine);
        }
    }

    fn rules_deadline(&self) -> Instant {
        self.rules.next(Duration::ZERO, URGENT_SHARE)
    }

    fn snapshot_deadline(&self) -> Instant {
        let at_latest = self.snapshots.next(SNAPSHOT_MOST, URGENT_SHARE);
        match self.staleness {
            Staleness::Fresh => at_latest,
            Staleness::Moved => at_latest.min(self.snapshots.next(SNAPSHOT_LEAST, SNAPSHOT_SHARE)),
            Staleness::Alarming => self.snapshots.next(Duration::ZERO, URGENT_SHARE),
        }
    }

    fn apply(&mut self, batch: &Batch) {
        if let Some(problem) = &batch.problem {
            self.lookout.note_problem(&batch.feed, problem);
        }
        let Some(route) = self.routes.receive(batch) else {
            return;
        };
        let now = self.pacer.now(&mut self.engine);
        let received = self.pacer.arrival(batch.received, now);
        self.engine.tick(received);
        let stall = self.pacer.recent_stall(now);
        for event in &batch.events {
            route.notice(event, received);
            self.engine.apply(route.id, event);
            if stall
                .as_ref()
                .is_some_and(|stall| route.is_due_a_check(event, stall))
            {
                self.engine.check_rules();
            }
        }
        let waited = (wall::now() - received).seconds().max(0.0);
        self.out.metrics.latency.observe(waited);
        self.out.metrics.lag.set(waited);
        self.moved();
    }

    /// Applies what is queued now, and not what arrives meanwhile.
    fn apply_queued(&mut self, batches: &mut mpsc::Receiver<Batch>) {
        for _ in 0..batches.len() {
            if let Ok(batch) = batches.try_recv() {
                self.apply(&batch);
            }
        }
    }

    fn moved(&mut self) {
        self.staleness = self.staleness.max(Staleness::Moved);
        if let Some(persister) = &mut self.out.persister {
            persister.touch();
        }
    }

    fn dispatch(&mut self) {
        self.pass_on(false);
    }

    /// Passes on the engine's output, alerts first. `past` says that its bars are history.
    fn pass_on(&mut self, past: bool) {
        if !self.engine.has_output() {
            return;
        }
        let mut output = self.engine.take_output();
        if !output.alerts.is_empty() {
            self.out.notifier.send(output.alerts.clone());
            self.staleness = Staleness::Alarming;
        }
        if !output.escalations.is_empty() {
            output.escalations.iter().for_each(log_alert);
            self.out
                .notifier
                .escalate(std::mem::take(&mut output.escalations));
            self.staleness = Staleness::Alarming;
        }
        self.moved();
        let retention = self
            .config
            .storage
            .as_ref()
            .map(|storage| storage.retention);
        let changes = self.out.web.past().take(&mut output, retention);
        if let Some(node) = &self.out.cluster {
            node.publish(&output.bars, past);
        }
        if let Some(persister) = &mut self.out.persister {
            persister.record(&mut output);
            persister.mirror(changes);
        }
        output
            .refits
            .into_iter()
            .for_each(|job| self.out.refits.submit(job));
        output
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        output.alerts.iter().for_each(log_alert);
    }

    fn publish(&mut self) {
        let start = Instant::now();
        if let Some(persister) = &mut self.out.persister {
            let health = persister.health();
            self.notices.report_store(&mut self.engine, &health);
            self.out.metrics.queued_rows.set(health.waiting_rows as i64);
        }
        self.notices.withdraw_old(&mut self.engine);
        self.dispatch();
        self.out.web.publish(self.engine.snapshot());
        self.staleness = Staleness::Fresh;

        let snapshot = self.out.web.snapshot();
        self.out.notifier.refresh(&snapshot.alerts);
        self.send_digest_if_due(&snapshot);
        let held = positions::to_store(&self.engine, &snapshot, &self.config);
        let book = book_of(&held);
        if *self.out.book.borrow() != book {
            self.out.book.send_replace(book);
        }
        if let Some(persister) = &mut self.out.persister {
            persister.review(&self.engine, &snapshot, held, &self.config);
        }
        let reported = Reported {
            receivers: self.out.notifier.failing(),
            files: self.out.file_problems.borrow().clone(),
            accounts: self.out.account_problems.borrow().clone(),
        };
        let all_watched = self.lookout.look(&mut self.engine, &snapshot, reported);
        self.out.watched.send_replace(all_watched.then_some(start));
        self.out.metrics.watching.set(all_watched.into());
        self.dispatch();
        self.snapshots.ran(start);
    }

    fn send_digest_if_due(&mut self, snapshot: &Snapshot) {
        let now = wall::now();
        // One that is late waits for the warm start, or it would have no figures.
        if self.out.web.is_ready() && self.digest.is_due(now) {
            let digest = digest::compose(
                &self.config,
                &self.engine,
                snapshot,
                self.out.web.past(),
                now,
            );
            let readers = reach::digest_readers(&self.config).unwrap_or_default();
            tracing::info!("sending the daily digest");
            self.out.notifier.send_digest(digest, readers);
        }
        if let Some((persister, until)) =
            self.out.persister.as_mut().zip(self.digest.take_unstored())
        {
            persister.owe_no_digest_until(until);
        }
    }

    fn adopt(&mut self) {
        let config = &self.config;
        self.routes.configure(config);
        self.lookout.configure(config);
        self.digest.configure(config);
        if let Some((persister, storage)) = self.out.persister.as_mut().zip(config.storage.as_ref())
        {
            persister.configure(storage.retention, scope(&self.engine, config.clock.bar()));
        }
        self.publish();
    }
}

fn log_alert(alert: &Alert) {
    let name = alert.name();
    match alert.ends_at {
        None => tracing::warn!(alert = name, "firing: {}", alert.summary),
        Some(_) => tracing::info!(alert = name, "resolved: {}", alert.summary),
    }
}
