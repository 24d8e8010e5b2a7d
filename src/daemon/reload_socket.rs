//! A reload with an answer, which SIGHUP cannot give: both ends of a Unix socket.
//!
//! The client sends the line `reload`. The daemon answers with an [`Answer`] in JSON, and closes.

use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;

const REQUEST: &[u8] = b"reload\n";
/// How long the daemon waits for a client to send or to read.
const CLIENT_WAIT: Duration = Duration::from_secs(1);
/// How long a client waits for the daemon. systemd gives a reload as long as a start.
const DAEMON_WAIT: Duration = Duration::from_secs(120);

/// The warnings of a reload that was accepted, or why it was refused.
pub(crate) type Answer = Result<Vec<String>, String>;

/// The daemon's end. Its file goes when it is dropped.
pub(crate) struct ReloadSocket {
    listener: UnixListener,
    path: PathBuf,
}

/// A client that waits for its answer.
pub(crate) struct Caller(UnixStream);

impl ReloadSocket {
    /// Takes the place of a socket that a killed daemon has left, but of nothing else.
    pub(crate) async fn bind(path: &Path) -> io::Result<Self> {
        let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
        if is_socket && UnixStream::connect(path).await.is_err() {
            fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o600))?;
        Ok(Self {
            listener,
            path: path.to_owned(),
        })
    }

    pub(crate) async fn next(&self) -> Caller {
        loop {
            let Ok((mut stream, _)) = self.listener.accept().await else {
                tokio::time::sleep(CLIENT_WAIT).await;
                continue;
            };
            let mut request = [0; REQUEST.len()];
            let _ = timeout(CLIENT_WAIT, stream.read_exact(&mut request)).await;
            if request == REQUEST {
                return Caller(stream);
            }
        }
    }
}

impl Drop for ReloadSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

impl Caller {
    pub(crate) async fn answer(mut self, answer: &Answer) {
        let json = serde_json::to_vec(answer).unwrap_or_default();
        let _ = timeout(CLIENT_WAIT, self.0.write_all(&json)).await;
    }
}

/// The client's end.
pub(crate) async fn ask(path: &Path) -> io::Result<Answer> {
    let mut stream = UnixStream::connect(path).await?;
    stream.write_all(REQUEST).await?;
    let mut json = Vec::new();
    timeout(DAEMON_WAIT, stream.read_to_end(&mut json)).await??;
    serde_json::from_slice(&json).map_err(|_| io::Error::other("it closed without an answer"))
}
