//! One round of taking the accounts' latest answers.

use std::sync::Arc;
use std::time::Instant;

use super::Accounts;
use super::poller::Status;
use super::statement::Held;
use crate::accounts::{Layout, Memory};
use crate::engine::Snapshot;
use crate::wall;

/// What the feeds and the engine are to be given.
pub(in crate::daemon) struct Round {
    pub layout: Layout,
    pub held: Vec<Held>,
    statuses: Vec<Status>,
}

impl Accounts {
    /// Lays out the latest answers, and stores them. A failure is reported as blindness.
    pub(in crate::daemon) async fn begin_round(&mut self, snapshot: &Snapshot) -> Option<Round> {
        let (statuses, mut memories) = (self.statuses(), self.memories());
        for (memory, status) in memories.iter_mut().zip(&statuses) {
            if let Some((holdings, _)) = &status.answer {
                memory.holdings = Some(holdings.clone());
            }
            memory.review_prices(snapshot, Instant::now());
        }
        let layout = match lay_out(self, memories).await {
            Ok(layout) => layout,
            Err(cause) => {
                report_no_layout(self, &cause);
                return None;
            }
        };
        self.store(layout.memories.clone()).await;
        Some(Round {
            held: self.held(&layout, &statuses),
            layout,
            statuses,
        })
    }

    /// `outcome` says whether the engine has taken the round.
    pub(in crate::daemon) async fn end_round(&mut self, round: Round, outcome: Result<(), String>) {
        let refusal = outcome.err();
        self.report(&round.layout, &round.statuses, refusal.as_deref());
        if refusal.is_none() {
            self.note_given(round.held);
            self.memories = round.layout.memories;
            return;
        }
        // Positions from the route or a file may rest on a symbol that this layout would drop. The
        // next one keeps it.
        for memory in &mut self.memories {
            memory.keep_symbols(wall::now());
        }
        self.store(self.memories()).await;
    }
}

/// A layout builds engines to try the positions on, which is too much work for a task.
async fn lay_out(accounts: &Accounts, memories: Vec<Memory>) -> Result<Layout, String> {
    let (written, entries) = (Arc::clone(&accounts.written), accounts.entries.clone());
    let work = move || Layout::new(&written, &entries, &memories, wall::now());
    let outcome = tokio::task::spawn_blocking(work).await;
    let layout = outcome.map_err(|_| "an internal error; see the log")?;
    layout.map_err(|error| error.to_string())
}

fn report_no_layout(accounts: &Accounts, cause: &str) {
    accounts.problems.send_modify(|problems| {
        for name in accounts.given.keys() {
            let words = format!("The accounts of {name} cannot be followed: {cause}");
            problems.entry(name.clone()).or_default().unread = Some(words);
        }
    });
}
