//! The log on standard error.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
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
        .with_writer(StandardError::new())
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

/// Prints why a command failed, whether or not the log has been started.
pub(crate) fn print_error(error: &impl std::fmt::Display) {
    let line = format!("error: {error}\n");
    let _ = StandardError::new()
        .at(Level::ERROR)
        .write_all(line.as_bytes());
}

/// Standard error. If that is systemd's journal, each line starts with its syslog priority.
#[derive(Clone, Copy)]
struct StandardError {
    is_journal: bool,
    priority: u8,
}

impl StandardError {
    fn new() -> Self {
        // A child inherits the variable even when its output goes elsewhere, so the two must agree.
        let own = io::stderr().as_fd().try_clone_to_owned();
        let own = own.and_then(|descriptor| File::from(descriptor).metadata());
        let own = own.map(|file| format!("{}:{}", file.dev(), file.ino()));
        Self {
            is_journal: own.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own)),
            priority: 6,
        }
    }

    fn at(self, level: Level) -> Self {
        let priority = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        Self { priority, ..self }
    }
}

impl MakeWriter<'_> for StandardError {
    type Writer = Self;

    fn make_writer(&self) -> Self {
        *self
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Self {
        self.at(*event.level())
    }
}

impl Write for StandardError {
    /// Each call has whole lines.
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        if !self.is_journal {
            return io::stderr().write(text);
        }
        let prefix = format!("<{}>", self.priority);
        let lines = text.split_inclusive(|&byte| byte == b'\n');
        let lines = Vec::from_iter(lines.flat_map(|line| [prefix.as_bytes(), line]));
        io::stderr().write_all(&lines.concat()).map(|()| text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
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
