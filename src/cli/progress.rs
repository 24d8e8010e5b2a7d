//! Progress bars. They draw only where standard error is a terminal, and leave nothing behind.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub(super) fn of_bytes(bytes: u64) -> ProgressBar {
    bar(
        bytes,
        "{spinner} {elapsed} {wide_bar} {percent:>3}% of {total_bytes} read{msg}",
    )
}

/// It begins with the bar's message.
pub(super) fn of_steps(steps: u64) -> ProgressBar {
    bar(
        steps,
        "{spinner} {msg} {wide_bar} {percent:>3}%, {eta} left",
    )
}

fn bar(length: u64, template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(length).with_style(style);
    // The spinner shows life while the bar stands still, in a refit or under a rate limit.
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar.with_finish(ProgressFinish::AndClear)
}
