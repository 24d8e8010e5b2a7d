//! Follows the portfolios' accounts: a task polls each, and what they hold goes to the disk, the
//! feeds and the engine, in that order.

mod metrics;
mod poller;
mod problems;
mod round;
pub(super) mod statement;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};

pub(super) use self::metrics::AccountMetrics;
use self::poller::{Poller, Status};
pub(super) use self::problems::AccountProblems;
use self::problems::Problem;
use self::statement::Held;
use crate::accounts::{self, Account, Book, Entry, Layout, Memory};
use crate::config::{Config, ConfigError};
use crate::logging::Throttle;
use crate::store::AccountsFile;
use crate::{SettingError, wall};

/// Balances that only the open profit has moved are stated again after so long.
const LONGEST_DRIFT: Duration = Duration::from_secs(300);
const BETWEEN_ERRORS: Duration = Duration::from_secs(600);

/// New settings, with what is known of their accounts, before they are in force.
pub(super) struct Prepared {
    written: Arc<Config>,
    entries: Vec<Entry>,
    accounts: Vec<Account>,
    pub layout: Layout,
}

impl Prepared {
    /// `written` are settings that have passed their check. `earlier` is what is remembered of any
    /// accounts.
    pub(super) fn new(written: Config, earlier: Vec<Memory>) -> Result<Self, ConfigError> {
        let prepare = || {
            let entries = Entry::all(&written)?;
            let accounts = accounts::open_all(&entries).into_iter();
            let accounts = accounts.collect::<Result<_, SettingError>>()?;
            let memories = Memory::for_all(&entries, earlier);
            let layout = Layout::new(&written, &entries, &memories, wall::now())?;
            Ok((entries, accounts, layout))
        };
        let (entries, accounts, layout) = prepare().map_err(|error| written.explain(&error))?;
        Ok(Self {
            written: Arc::new(written),
            entries,
            accounts,
            layout,
        })
    }

    /// What the portfolios with accounts hold until those answer.
    pub(super) fn held(&self) -> Vec<Held> {
        let held = |(portfolio, book): (&String, &Book)| Held {
            portfolio: portfolio.clone(),
            book: book.clone(),
            counted: None,
        };
        self.layout.books.iter().map(held).collect()
    }
}

/// What the file beside the store remembers. One that cannot be read leaves the positions unknown.
pub(super) fn stored_memories(config: &Config) -> Vec<Memory> {
    let Some(storage) = &config.storage else {
        return Vec::new();
    };
    let file = AccountsFile::beside(&storage.path);
    file.read().unwrap_or_else(|cause| {
        let path = file.path().display();
        tracing::error!("cannot read {path} ({cause}); the accounts must answer anew");
        Vec::new()
    })
}

/// The portfolios that these memories are of.
pub(super) fn portfolios_of(memories: &[Memory]) -> BTreeSet<String> {
    memories.iter().map(|one| one.portfolio.clone()).collect()
}

/// The accounts of the settings in force.
pub(super) struct Accounts {
    /// The settings as the user wrote them, without what the accounts add.
    written: Arc<Config>,
    /// These three have an element for each account.
    entries: Vec<Entry>,
    pollers: Vec<Poller>,
    memories: Vec<Memory>,
    /// By portfolio, the book that the engine was last given, and when.
    given: BTreeMap<String, (Book, Instant)>,
    file: Option<AccountsFile>,
    news: Arc<Notify>,
    problems: watch::Sender<AccountProblems>,
    metrics: AccountMetrics,
    log: Throttle,
}

impl Accounts {
    /// Starts to poll.
    pub(super) fn start(
        prepared: Prepared,
        problems: watch::Sender<AccountProblems>,
        metrics: AccountMetrics,
    ) -> Self {
        let storage = prepared.written.storage.as_ref();
        let mut accounts = Self {
            file: storage.map(|storage| AccountsFile::beside(&storage.path)),
            written: Arc::clone(&prepared.written),
            entries: Vec::new(),
            pollers: Vec::new(),
            memories: Vec::new(),
            given: BTreeMap::new(),
            news: Arc::default(),
            problems,
            metrics,
            log: Throttle::default(),
        };
        accounts.adopt(prepared);
        accounts
    }

    /// It is told after each poll.
    pub(super) fn news(&self) -> Arc<Notify> {
        Arc::clone(&self.news)
    }

    pub(super) fn memories(&self) -> Vec<Memory> {
        self.memories.clone()
    }

    /// Takes on settings that the engine has accepted. An account that has not changed keeps its
    /// task, and so any wait that its venue has asked for.
    pub(super) fn adopt(&mut self, prepared: Prepared) {
        let mut earlier = Vec::from_iter(self.memories.drain(..).zip(self.pollers.drain(..)));
        for (memory, account) in prepared.layout.memories.iter().zip(prepared.accounts) {
            let same = earlier.iter().position(|(known, poller)| {
                known.is_of_same_account(memory) && poller.account == account
            });
            self.pollers.push(match same {
                Some(place) => earlier.swap_remove(place).1,
                None => {
                    let served = memory.holdings.as_ref().map(|last| last.served.clone());
                    Poller::start(account, served.unwrap_or_default(), Arc::clone(&self.news))
                }
            });
        }
        (self.written, self.entries) = (prepared.written, prepared.entries);
        let books = prepared.layout.books.clone().into_iter();
        self.given = books
            .map(|(name, book)| (name, (book, Instant::now())))
            .collect();
        self.metrics.reset();
        self.report(&prepared.layout, &self.statuses(), None);
        self.memories = prepared.layout.memories;
        // So that the file forgets an account that has left the settings.
        self.news.notify_one();
    }

    fn statuses(&self) -> Vec<Status> {
        self.pollers.iter().map(Poller::status).collect()
    }

    /// What each portfolio is to hold under a new layout. A book that has only drifted stays as the
    /// engine has it for a while.
    fn held(&self, layout: &Layout, statuses: &[Status]) -> Vec<Held> {
        let held = |(portfolio, book): (&String, &Book)| {
            let book = match self.given.get(portfolio) {
                Some((given, at))
                    if at.elapsed() < LONGEST_DRIFT && book.only_drifts_from(given) =>
                {
                    given
                }
                _ => book,
            };
            let accounts = self.entries.iter().zip(statuses);
            let own = accounts.filter(|(entry, _)| entry.portfolio == *portfolio);
            let times = own.map(|(_, status)| status.answer.as_ref().map(|(_, time)| *time));
            Held {
                portfolio: portfolio.clone(),
                book: book.clone(),
                counted: times.min().flatten(),
            }
        };
        layout.books.iter().map(held).collect()
    }

    fn note_given(&mut self, held: Vec<Held>) {
        for Held {
            portfolio, book, ..
        } in held
        {
            let earlier = self.given.get(&portfolio);
            if earlier.is_none_or(|(given, _)| given.units != book.units) {
                self.given.insert(portfolio, (book, Instant::now()));
            }
        }
    }

    /// Brings the file beside the store up to date. A failure must not hold up the positions.
    async fn store(&mut self, memories: Vec<Memory>) {
        let Some(file) = self.file.clone() else {
            return;
        };
        let written = tokio::task::spawn_blocking(move || file.keep(&memories)).await;
        if let Ok(Err(cause)) = written
            && self.log.allows(BETWEEN_ERRORS)
        {
            tracing::error!("what the accounts hold cannot be stored for a restart: {cause}");
        }
    }

    /// Tells the lookout, the log and the metrics. `refusal` is why the engine has not taken the
    /// layout, if it has not.
    fn report(&self, layout: &Layout, statuses: &[Status], refusal: Option<&str>) {
        let mut all = AccountProblems::new();
        for (name, book) in &layout.books {
            let (mut faults, mut has_all_answers) = (Vec::new(), true);
            for (account, entry) in self.entries.iter().enumerate() {
                if entry.portfolio == *name {
                    let status = &statuses[account];
                    faults.extend(problems::fault(entry, status));
                    has_all_answers &= layout.memories[account].holdings.is_some();
                    self.metrics.set(entry, status, &layout.lines[account]);
                }
            }
            faults.extend(refusal.map(|why| format!("the latest answers cannot be taken: {why}")));
            let problem = Problem::of(name, book, &faults, has_all_answers);
            if problem != Problem::default() {
                all.insert(name.clone(), problem);
            }
        }
        let earlier = self.problems.send_replace(all.clone());
        let is_waiting = |status: &Status| status.answer.is_none() && status.failure.is_none();
        for (name, problem) in all {
            if earlier.get(&name) != Some(&problem) && !statuses.iter().any(is_waiting) {
                tracing::warn!("{}", problem.words());
            }
        }
    }
}
