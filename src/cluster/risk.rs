//! A risk node's side: the workers' messages, merged into one sequence of events for the engine.
//!
//! Bars enter the engine one end at a time, once every worker that could still have a bar for that
//! end has delivered it. A bar that comes later than that is filled into the history, as a candle
//! after an outage is.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus::IntGaugeVec;
use serde::{Deserialize, Serialize};

use super::catalogue::{Catalogue, Instrument};
use super::interest::Interest;
use super::message::{Body, HourRow, Message, PriceRow};
use super::roster::{Liveness, Roster, Symbols};
use crate::SettingError;
use crate::config::{ClusterSettings, Config};
use crate::engine::{Engine, FeedSpec, Settings, Statement, built_in};
use crate::market::{Event, FeedId, Span, SymbolId, Timestamp};

/// Bars kept while catching up, unless the models' windows hold more.
const BACKLOG_ROWS: usize = 1_000_000;

/// Each late batch makes the engine filter its window again, so they are gathered until there is
/// a pause, or for this long.
const LATE_PAUSE: Duration = Duration::from_secs(1);
const LATE_LIMIT: Duration = Duration::from_secs(10);

/// What a risk node stores of the cluster, so that a restart finds the same instruments and still
/// misses the same workers.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Membership {
    feeds: Catalogue,
    workers: BTreeMap<Arc<str>, Symbols>,
}

impl Membership {
    /// A node that cannot read its own learns the cluster anew.
    pub(crate) fn from_json(stored: Option<String>) -> Self {
        stored
            .and_then(|json| serde_json::from_str(&json).ok())
            .unwrap_or_default()
    }

    pub(crate) fn to_json(&self) -> String {
        serde_json::to_string(self).expect("every map in it has text for keys")
    }

    /// The feeds that a risk node's engine starts with.
    pub(crate) fn specs(
        &self,
        settings: &Settings,
        statements: BTreeMap<String, Statement>,
    ) -> Vec<FeedSpec> {
        self.feeds.specs(&with_held(settings, statements))
    }
}

/// Positions that were set while running need their instruments too, even if no worker offers them.
fn with_held(settings: &Settings, mut statements: BTreeMap<String, Statement>) -> Settings {
    let mut held = settings.clone();
    for portfolio in &mut held.portfolios {
        let stated = statements.remove(&portfolio.name).into_iter().flatten();
        let units = stated.map(|(name, stated)| (name, stated.units));
        portfolio.positions.extend(units);
    }
    held
}

#[derive(Debug, Clone, Copy)]
struct Waiting {
    since: Instant,
    /// Whether all the bars fill in the past.
    backfill: bool,
}

/// When the first and the latest of the waiting late bars came.
#[derive(Debug, Clone, Copy)]
struct LateBars {
    first: Instant,
    latest: Instant,
}

pub(super) struct RiskNode {
    name: String,
    settings: Settings,
    cluster: ClusterSettings,
    interest: Interest,
    catalogue: Catalogue,
    roster: Roster,
    /// What the engine runs on. It lags behind the catalogue only if the settings forbid that.
    specs: Vec<FeedSpec>,
    outdated: bool,
    unsaved: bool,
    /// The ends whose bars are waiting.
    waiting: BTreeMap<Timestamp, Waiting>,
    /// The latest end that the engine has been given.
    released: Option<Timestamp>,
    late: Option<LateBars>,
    /// The hours that wait to enter the engine, by feed and symbol, and when the latest came.
    hours: BTreeMap<(Arc<str>, Arc<str>), Vec<HourRow>>,
    hours_came: Option<Instant>,
    caught_up: bool,
    workers_up: IntGaugeVec,
}

impl RiskNode {
    /// `engine` runs on the specs of `membership`.
    pub fn new(
        config: &Config,
        cluster: &ClusterSettings,
        membership: Membership,
        engine: &Engine,
        workers_up: IntGaugeVec,
    ) -> Self {
        let Membership {
            feeds: mut catalogue,
            workers,
        } = membership;
        catalogue.number();
        let settings = config.engine();
        let specs = catalogue.specs(&with_held(&settings, engine.statements()));
        Self {
            name: config.node_name(),
            roster: Roster::new(
                workers,
                cluster.timeout.to_std(),
                cluster.forget_after.to_std(),
            ),
            released: engine.closed_until(),
            interest: Interest::new(cluster.follow.as_deref(), &settings),
            cluster: cluster.clone(),
            settings,
            catalogue,
            specs,
            outdated: false,
            unsaved: false,
            waiting: BTreeMap::new(),
            late: None,
            hours: BTreeMap::new(),
            hours_came: None,
            caught_up: false,
            workers_up,
        }
    }

    /// The time up to which the node has its bars. There is none while the settings name a symbol
    /// that no worker has offered, since that symbol needs its whole history from the stream.
    pub fn complete_until(&self) -> Option<Timestamp> {
        let placed: usize = self.specs.iter().map(|spec| spec.symbols.len()).sum();
        if placed != self.catalogue.len() {
            return None;
        }
        self.released
    }

    /// The number of bars that wait.
    pub fn backlog(&mut self) -> usize {
        self.catalogue.instruments().map(|one| one.bars.len()).sum()
    }

    /// What to store, if that has changed.
    pub fn take_membership(&mut self) -> Option<Membership> {
        if self.outdated || !self.caught_up || !self.unsaved {
            return None;
        }
        self.unsaved = false;
        Some(Membership {
            feeds: self.catalogue.adopted(),
            workers: self.roster.saved(),
        })
    }

    pub fn receive(&mut self, engine: &mut Engine, message: Message, now: Instant) {
        let Message {
            worker,
            feed: name,
            trading_hours,
            exact_hours,
            inverse,
            venue,
            mut body,
            ..
        } = message;
        let trading_hours = exact_hours.or(trading_hours);
        if let Body::Bars { history, .. } = &mut body
            && let Some((symbol, rows)) = history.take()
            && self.interest.covers(&name, &symbol)
        {
            self.keep_hours((Arc::clone(&name), symbol), rows, now);
        }
        if let Body::Bars {
            end, last: true, ..
        } = body
        {
            self.roster.delivered(&worker, &name, end);
        }
        if !body.retain(|symbol| self.interest.covers(&name, symbol)) {
            return;
        }
        let most = engine
            .history_needed()
            .max(BACKLOG_ROWS / self.catalogue.len().max(1));
        let feed = self.catalogue.feeds.entry(Arc::clone(&name)).or_default();
        let count = feed.instruments.len();
        // A feed's trading hours change only while it is disconnected. Otherwise two workers that
        // disagree would make the engine change its calendar at every message.
        if feed.trading_hours != trading_hours && !feed.connected {
            (feed.trading_hours, self.outdated) = (trading_hours, true);
        }
        // A worker of release 0.1.0 never says so, which must not undo what its twin has said.
        if inverse && !feed.inverse {
            (feed.inverse, self.outdated) = (true, true);
        }
        if feed.venue.is_empty() && !venue.is_empty() {
            (feed.venue, self.outdated) = (venue, true);
        }
        let mut came_late = false;
        match body {
            Body::Bars {
                end,
                backfill,
                rows,
                ..
            } => {
                for (symbol, bar) in rows.into_iter().filter(|(_, bar)| bar.is_usable()) {
                    let instrument = feed.instruments.entry(symbol).or_default();
                    instrument.offered = Some(now);
                    instrument.offer(end, bar, most);
                }
                came_late = Some(end) <= self.released;
                if !came_late {
                    self.waiting
                        .entry(end)
                        .or_insert(Waiting {
                            since: now,
                            backfill,
                        })
                        .backfill &= backfill;
                }
            }
            Body::Live {
                connected,
                closed,
                rows,
            } => {
                self.roster.heard(&worker, &name, connected, closed, now);
                self.unsaved |= self
                    .roster
                    .serves(&worker, &name, rows.iter().map(|row| &row.0));
                for (symbol, row) in rows {
                    let instrument = feed.instruments.entry(symbol).or_default();
                    mark(self.caught_up.then_some(&mut *engine), instrument, row, now);
                }
            }
        }
        self.outdated |= feed.instruments.len() > count;
        if came_late {
            self.note_late_bars(now);
        }
    }

    /// A twin that has only just started must not push aside the longer history of the other.
    fn keep_hours(&mut self, instrument: (Arc<str>, Arc<str>), rows: Vec<HourRow>, now: Instant) {
        let kept = self.hours.entry(instrument).or_default();
        if rows.len() >= kept.len() {
            *kept = rows;
        }
        self.hours_came = Some(now);
    }

    /// Gives the engine the hours of the instruments that it has, all at once, since that makes it
    /// work out every correlation again.
    fn pass_on_hours(&mut self, engine: &mut Engine) {
        self.hours_came = None;
        let mut placed = Vec::new();
        self.hours.retain(|(feed, symbol), rows| {
            let feed = self.catalogue.feeds.get(feed);
            let id = feed.and_then(|feed| feed.instruments.get(symbol)?.id);
            let periods = || rows.iter().map(|row| row.to_period()).collect();
            placed.extend(id.map(|(feed, symbol)| (feed, symbol, periods())));
            id.is_none()
        });
        if !placed.is_empty() {
            engine.adopt_hours(placed);
        }
    }

    fn note_late_bars(&mut self, now: Instant) {
        let first = self.late.map_or(now, |late| late.first);
        self.late = Some(LateBars { first, latest: now });
    }

    /// Takes in the stream's backlog. A new node fits its models on it and raises no alerts over
    /// it. One that was restarted goes through the bars that it missed as if it had been there.
    pub fn catch_up(&mut self, engine: &mut Engine, listening: Instant, now: Instant) {
        self.caught_up = true;
        self.adopt(engine);
        if self.released.is_none() {
            while self.next_end(listening, now).is_some() {}
        }
        self.fill_history(engine, self.released);
        self.release(engine, listening, now);
        self.pass_on_hours(engine);
    }

    /// Gives the engine the bars that are complete, or that have waited long enough.
    pub fn release(&mut self, engine: &mut Engine, listening: Instant, now: Instant) {
        if !self.caught_up {
            return;
        }
        if self.outdated {
            self.adopt(engine);
            self.hours_came = Some(now);
        }
        if self.hours_came.is_some_and(|came| now - came >= LATE_PAUSE) && self.late.is_none() {
            self.pass_on_hours(engine);
        }
        let due =
            |late: LateBars| now - late.first >= LATE_LIMIT || now - late.latest >= LATE_PAUSE;
        if self.late.is_some_and(due) {
            self.fill_history(engine, self.released);
        }
        let length = self.settings.clock.bar();
        while let (previous, Some((end, backfill))) = (self.released, self.next_end(listening, now))
        {
            if backfill {
                self.note_late_bars(now);
                continue;
            }
            if self.late.is_some() && engine.closed_until() < previous {
                self.fill_history(engine, previous);
            }
            for instrument in self.catalogue.instruments() {
                if let (Some(bar), Some((feed, symbol))) =
                    (instrument.bars.remove(&end), instrument.id)
                {
                    engine.apply(feed, &Event::Ohlc(bar.to_bar(symbol, end, length)));
                }
            }
            feed_ids(&self.specs).for_each(|feed| engine.apply(feed, &Event::Watermark(end)));
        }
    }

    /// Moves on to the oldest waiting end, unless a worker may still have a bar for it.
    /// Gives that end, and whether its bars fill in the past.
    fn next_end(&mut self, listening: Instant, now: Instant) -> Option<(Timestamp, bool)> {
        let (&end, &Waiting { since, backfill }) = self.waiting.first_key_value()?;
        let start = end - self.settings.clock.bar();
        let open = |name: &Arc<str>| {
            let hours = self
                .catalogue
                .feeds
                .get(name)
                .and_then(|feed| feed.trading_hours.as_ref());
            hours.is_none_or(|hours| hours.session_from(start).open < end)
        };
        if self
            .roster
            .awaited(end, now - since.max(listening), listening, now)
            .any(open)
        {
            return None;
        }
        self.waiting.pop_first();
        self.released = Some(end);
        Some((end, backfill))
    }

    /// The engine skips the bars that it has, so a twin's or a republished bar counts once.
    fn fill_history(&mut self, engine: &mut Engine, until: Option<Timestamp>) {
        self.late = None;
        let Some(until) = until else { return };
        let length = self.settings.clock.bar();
        let mut history = Vec::new();
        for instrument in self.catalogue.instruments() {
            let later = instrument.bars.split_off(&(until + Span::from_nanos(1)));
            let due = std::mem::replace(&mut instrument.bars, later);
            if let Some((feed, symbol)) = instrument.id {
                history.extend(
                    due.iter()
                        .map(|(end, bar)| (feed, bar.to_bar(symbol, *end, length))),
                );
            }
        }
        engine.take_past_bars(history);
    }

    /// Returns whether the node now wants other instruments. On an error nothing changes.
    pub fn reload(
        &mut self,
        engine: &mut Engine,
        settings: Settings,
    ) -> Result<bool, SettingError> {
        let interest = Interest::new(self.cluster.follow.as_deref(), &settings);
        self.reconfigure(engine, &settings)?;
        self.settings = settings;
        Ok(std::mem::replace(&mut self.interest, interest) != self.interest)
    }

    fn reconfigure(
        &mut self,
        engine: &mut Engine,
        settings: &Settings,
    ) -> Result<(), SettingError> {
        let specs = self
            .catalogue
            .specs(&with_held(settings, engine.statements()));
        engine.reconfigure(settings, &specs)?;
        self.catalogue.number();
        (self.specs, self.unsaved) = (specs, true);
        self.report_mismatch(engine, None);
        Ok(())
    }

    /// Gives the engine the instruments that are new.
    fn adopt(&mut self, engine: &mut Engine) {
        if !std::mem::take(&mut self.outdated) {
            return;
        }
        if let Err(error) = self.reconfigure(engine, &self.settings.clone()) {
            let problem = format!("New instruments from the workers are left out, as {error}");
            self.report_mismatch(engine, Some(problem));
        }
    }

    /// The alert for instruments that the settings cannot take, such as a symbol on a second feed.
    fn report_mismatch(&self, engine: &mut Engine, problem: Option<String>) {
        let labels = built_in::labels(&self.name, &[]);
        engine.set_condition(built_in::CLUSTER_MISMATCH, "critical", labels, problem);
    }

    /// Tells the engine which workers, feeds and symbols are alive.
    pub fn review(&mut self, engine: &mut Engine, listening: Option<Instant>, now: Instant) {
        if !self.caught_up {
            return;
        }
        for (worker, liveness) in self.roster.review(listening, now) {
            self.report(engine, &worker, liveness);
        }
        if let Some(listening) = listening {
            self.outdated |=
                self.catalogue
                    .forget(self.cluster.forget_after.to_std(), listening, now);
        }
        for (spec, feed) in self.specs.iter().zip(feed_ids(&self.specs)) {
            let offered = self.catalogue.feeds.get(&*spec.name);
            for (name, symbol) in spec.symbols.iter().zip((0..).map(SymbolId)) {
                let fresh = offered.and_then(|feed| feed.instruments.get(&**name)?.fresh);
                let stale = fresh.is_none_or(|at| now - at >= self.cluster.timeout.to_std());
                engine.apply(feed, &Event::Stale { symbol, stale });
            }
        }
        let connected = self.roster.connected_feeds(now);
        for (name, feed) in &mut self.catalogue.feeds {
            let up = connected.contains(name);
            let id = self.specs.iter().position(|spec| *spec.name == **name);
            if let Some(id) = id
                && feed.connected != up
            {
                feed.connected = up;
                let event = match up {
                    true => Event::Connected,
                    false => Event::Disconnected,
                };
                engine.apply(FeedId(id as u32), &event);
            }
        }
    }

    fn report(&mut self, engine: &mut Engine, worker: &str, liveness: Liveness) {
        if liveness == Liveness::Gone {
            self.unsaved = true;
            let _ = self.workers_up.remove_label_values(&[worker]);
        } else {
            self.workers_up
                .with_label_values(&[worker])
                .set((liveness == Liveness::Up).into());
        }
        let timeout = self.cluster.timeout;
        let problem = match liveness {
            Liveness::Unknown => return,
            Liveness::Lost => Some(format!(
                "Worker {worker} has not been heard from for over {timeout}"
            )),
            Liveness::Up | Liveness::Gone => None,
        };
        let labels = BTreeMap::from([("worker".to_owned(), worker.to_owned())]);
        engine.set_condition(built_in::WORKER_LOST, "critical", labels, problem);
    }
}

fn feed_ids(specs: &[FeedSpec]) -> impl Iterator<Item = FeedId> + use<> {
    (0..specs.len() as u32).map(FeedId)
}

/// `engine` is absent while the node catches up; the next heartbeat repeats the price.
fn mark(engine: Option<&mut Engine>, instrument: &mut Instrument, row: PriceRow, now: Instant) {
    instrument.offered = Some(now);
    if !row.stale {
        instrument.fresh = Some(now);
    }
    let (Some(engine), Some((feed, symbol)), Some(last)) = (engine, instrument.id, row.last) else {
        return;
    };
    if instrument
        .marked
        .is_none_or(|known| last.nanos >= known.nanos && last != known)
    {
        instrument.marked = Some(last);
        let (time, price) = (Timestamp::from_nanos(last.nanos), last.price);
        engine.apply(
            feed,
            &Event::Mark {
                symbol,
                time,
                price,
            },
        );
    }
}
