//! The task that reads one account, for as long as the settings have it.

use std::collections::BTreeSet;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::accounts::{Account, Failure, Holdings, Session};
use crate::backoff::{doubled, jittered};
use crate::market::Timestamp;
use crate::wall;

/// The waits after a first failure, and after many.
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// Binance's longest ban. Asking during a ban prolongs it, so `Retry-After` is kept to up to this.
const LONGEST_BAN: Duration = Duration::from_secs(3 * 86_400);

/// How the polls of an account have gone since its task began.
#[derive(Clone, Default)]
pub(super) struct Status {
    /// The last whole answer, and when the poll that gave it began.
    pub answer: Option<(Holdings, Timestamp)>,
    /// Why the latest poll failed, if it did.
    pub failure: Option<String>,
}

/// The task ends when this is dropped.
pub(super) struct Poller {
    pub account: Account,
    status: Arc<Mutex<Status>>,
    task: JoinHandle<()>,
}

impl Poller {
    /// `news` is told after each poll. `served` is as for [`Session::new`].
    pub(super) fn start(account: Account, served: BTreeSet<String>, news: Arc<Notify>) -> Self {
        let status = Arc::<Mutex<Status>>::default();
        let session = Session::new(account.clone(), served);
        let task = tokio::spawn(poll(session, account.every, Arc::clone(&status), news));
        Self {
            account,
            status,
            task,
        }
    }

    pub(super) fn status(&self) -> Status {
        self.status.lock().clone()
    }
}

impl Drop for Poller {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn poll(
    mut session: Session,
    every: Duration,
    status: Arc<Mutex<Status>>,
    news: Arc<Notify>,
) {
    let mut failures = 0_u32;
    loop {
        let began = wall::now();
        // If a fault in a reader ended this task, the last answer would look current for good.
        let outcome = AssertUnwindSafe(session.read()).catch_unwind().await;
        let wait = match outcome.unwrap_or_else(|_| Err(Failure::new("its reader failed"))) {
            Ok(holdings) => {
                failures = 0;
                *status.lock() = Status {
                    answer: Some((holdings, began)),
                    failure: None,
                };
                every
            }
            Err(failure) => {
                failures = failures.saturating_add(1);
                status.lock().failure = Some(failure.to_string());
                wait_after(&failure, failures, every)
            }
        };
        news.notify_one();
        tokio::time::sleep(wait).await;
    }
}

/// A passing fault is tried again soon, so that it is over before it counts as blindness. A venue
/// that limits the rate is never asked sooner than usual.
fn wait_after(failure: &Failure, failures: u32, every: Duration) -> Duration {
    let backoff = if failure.is_rate_limit {
        doubled(failures.saturating_add(1), every, LONGEST_RETRY.max(every))
    } else {
        jittered(doubled(failures, FIRST_RETRY, LONGEST_RETRY))
    };
    backoff.max(failure.retry_after.unwrap_or_default().min(LONGEST_BAN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_grow_and_a_rate_limit_is_kept_to() {
        let (every, mut failure) = (Duration::from_secs(10), Failure::new("down"));
        assert!(wait_after(&failure, 1, every) <= FIRST_RETRY);
        assert!((LONGEST_RETRY / 2..=LONGEST_RETRY).contains(&wait_after(&failure, 99, every)));
        failure.is_rate_limit = true;
        assert_eq!(wait_after(&failure, 1, every), every * 2);
        failure.retry_after = Some(Duration::from_secs(7_200));
        assert_eq!(wait_after(&failure, 1, every).as_secs(), 7_200);
        failure.retry_after = Some(Duration::MAX);
        assert_eq!(wait_after(&failure, 1, every), LONGEST_BAN);
    }
}
