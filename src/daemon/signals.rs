//! The signals that control the daemon, and the socket that stands in for SIGHUP.

use std::path::Path;

use futures::future::OptionFuture;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::reload_socket::{Caller, ReloadSocket};

/// Raised by a write past `ulimit -f`. It has this number on Linux, macOS and the BSDs.
const SIGXFSZ: i32 = 25;

/// What a signal asks for.
pub(crate) enum Request {
    /// SIGINT or SIGTERM.
    Stop,
    /// SIGHUP, or a caller at the socket.
    Reload(Option<Caller>),
}

/// Once made, these signals no longer end the process by themselves.
pub(crate) struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hangup: Signal,
    socket: Option<ReloadSocket>,
}

impl Signals {
    pub(crate) fn listen() -> std::io::Result<Self> {
        // With a handler in place the write fails instead, and is treated like a full disk.
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            hangup: signal(SignalKind::hangup())?,
            socket: None,
        })
    }

    /// Also takes requests to reload at this socket. The monitor must run even if it cannot be made.
    pub(crate) async fn listen_at(&mut self, path: &Path) {
        match ReloadSocket::bind(path).await {
            Ok(socket) => self.socket = Some(socket),
            Err(cause) => {
                let path = path.display();
                tracing::warn!("cannot make the socket {path}, so only SIGHUP reloads: {cause}");
            }
        }
    }

    pub(crate) async fn next(&mut self) -> Request {
        let call = OptionFuture::from(self.socket.as_ref().map(ReloadSocket::next));
        tokio::select! {
            biased;
            _ = self.interrupt.recv() => Request::Stop,
            _ = self.terminate.recv() => Request::Stop,
            _ = self.hangup.recv() => Request::Reload(None),
            Some(caller) = call => Request::Reload(Some(caller)),
        }
    }

    /// Waits for SIGINT or SIGTERM.
    pub(crate) async fn stop(&mut self) {
        while let Request::Reload(_) = self.next().await {}
    }
}
