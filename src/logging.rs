//! The log on standard error.

use std::io::IsTerminal;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::config::{LogFormat, LogLevel, LogSettings};

static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

/// Only our own lines pass: the HTTP and websocket libraries log URLs, which hold secrets.
fn filter(level: LogLevel) -> Targets {
    let level = match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    Targets::new().with_target(env!("CARGO_CRATE_NAME"), level)
}

/// Starts the log. The first call in a process decides.
pub(crate) fn start(settings: LogSettings) {
    let (filter, handle) = reload::Layer::new(filter(settings.level));
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let lines = fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        // Reporting a closed standard error on standard error would panic.
        .log_internal_errors(false);
    let lines = match settings.format {
        LogFormat::Text => lines.with_ansi(colour).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let subscriber = Registry::default().with(filter).with(lines);
    if tracing::subscriber::set_global_default(subscriber).is_ok() {
        FILTER.get_or_init(|| handle);
    }
}

/// Changes the level of a log that has been started.
pub(crate) fn set_level(level: LogLevel) {
    if let Some(handle) = FILTER.get() {
        // This fails only once the subscriber is gone, and a global one never is.
        let _ = handle.reload(filter(level));
    }
}

/// Keeps a fault that recurs from filling the log.
#[derive(Debug, Default)]
pub(crate) struct Throttle {
    logged: Option<Instant>,
}

impl Throttle {
    /// Whether to log now: the first time, and then at most once in each `interval`.
    pub(crate) fn allows(&mut self, interval: Duration) -> bool {
        let due = self.logged.is_none_or(|at| at.elapsed() >= interval);
        if due {
            self.logged = Some(Instant::now());
        }
        due
    }
}
