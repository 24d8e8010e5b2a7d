//! The real binary as a child process: start it, talk to it, signal it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::metrics::Metrics;

/// Long enough for a loaded machine. Only a failing test waits this long.
const DEADLINE: Duration = Duration::from_secs(60);

const SETTINGS: &str = "volmon.toml";
const LOG: &str = "volmon.log";

fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = probe();
        if found.is_some() || start.elapsed() > DEADLINE {
            return found;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Polls until `probe` gives a value. Fails the test, naming `what`, at the deadline.
pub fn eventually<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    poll(probe).unwrap_or_else(|| panic!("timed out waiting for {what}"))
}

/// User and system time of all of a process's threads.
#[cfg(target_os = "linux")]
#[allow(dead_code, reason = "only the benchmarks need it")]
pub fn cpu_time(pid: Pid) -> Duration {
    let clock = nix::time::ClockId::pid_cpu_clock_id(pid).unwrap();
    clock.now().unwrap().into()
}

/// `volmon run` on a free port, in a folder of its own. It is killed when dropped.
pub struct Daemon {
    command: Command,
    child: Child,
    address: SocketAddr,
    folder: TempDir,
}

impl Daemon {
    /// Starts it with these settings and waits until it is ready.
    pub fn start(settings: &str) -> Self {
        Self::start_with(settings, |_| {})
    }

    /// As [`Self::start`], after `adjust` has added environment variables or arguments.
    pub fn start_with(settings: &str, adjust: impl FnOnce(&mut Command)) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(SETTINGS), settings).unwrap();
        let mut command = super::volmon();
        command.args(["run", "--config", SETTINGS]);
        adjust(&mut command);
        let daemon = Self::spawn(command, folder);
        daemon.wait_until_ready();
        daemon
    }

    /// Runs any command that starts the daemon, and waits only until it listens.
    pub fn spawn(mut command: Command, folder: TempDir) -> Self {
        command
            .current_dir(folder.path())
            .env("VOLMON__SERVER__LISTEN", "127.0.0.1:0")
            .stdin(Stdio::null())
            .stdout(Stdio::null());
        let (child, address) = launch(&mut command, folder.path());
        Self {
            command,
            child,
            address,
            folder,
        }
    }

    /// Kills it with SIGKILL unless it has stopped, starts it again in the same folder, and waits
    /// until it is ready. The address changes and the log starts afresh.
    pub fn restart(&mut self) {
        self.kill();
        (self.child, self.address) = launch(&mut self.command, self.folder.path());
        self.wait_until_ready();
    }

    pub fn wait_until_ready(&self) {
        self.wait("readiness", || {
            (self.get("/-/ready").0 == 200).then_some(())
        });
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// A file in its working folder, where relative paths in the settings point.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Replaces the settings file, for the next SIGHUP or restart.
    pub fn write_settings(&self, settings: &str) {
        fs::write(self.path(SETTINGS), settings).unwrap();
    }

    /// What it has written to standard error.
    pub fn log(&self) -> String {
        read_log(self.folder.path())
    }

    /// The status and body of a GET.
    pub fn get(&self, path: &str) -> (u16, String) {
        self.request("GET", path, None, "")
    }

    /// The status and body of any request, with a bearer token if one is given.
    pub fn request(
        &self,
        method: &str,
        path: &str,
        token: Option<&str>,
        body: &str,
    ) -> (u16, String) {
        let authorization = token.map_or(String::new(), |token| {
            format!("Authorization: Bearer {token}\r\n")
        });
        // HTTP/1.0, so that the answer is never chunked and ends with the connection.
        let request = format!(
            "{method} {path} HTTP/1.0\r\nHost: {}\r\n{authorization}\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            self.address,
            body.len()
        );
        let mut answer = String::new();
        TcpStream::connect(self.address)
            .and_then(|mut stream| {
                stream.set_read_timeout(Some(DEADLINE))?;
                stream.write_all(request.as_bytes())?;
                stream.read_to_string(&mut answer)
            })
            .unwrap_or_else(|error| panic!("{method} {path}: {error}\n{}", self.log()));
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        let status = head.split(' ').nth(1).unwrap().parse().unwrap();
        (status, body.to_owned())
    }

    pub fn metrics(&self) -> Metrics {
        let (status, body) = self.get("/metrics");
        assert_eq!(status, 200, "{body}");
        Metrics::parse(body)
    }

    pub fn snapshot(&self) -> serde_json::Value {
        serde_json::from_str(&self.get("/api/v1/snapshot").1).unwrap()
    }

    /// Scrapes until `holds`, and returns that scrape.
    pub fn wait_for(&self, what: &str, mut holds: impl FnMut(&Metrics) -> bool) -> Metrics {
        poll(|| Some(self.metrics()).filter(&mut holds)).unwrap_or_else(|| {
            let (scrape, log) = (self.metrics(), self.log());
            panic!("timed out waiting for {what}\n{}\n{log}", scrape.text())
        })
    }

    pub fn wait_for_log(&self, text: &str) {
        self.wait(text, || self.log().contains(text).then_some(()));
    }

    /// As [`eventually`], showing the log on failure.
    pub fn wait<T>(&self, what: &str, probe: impl FnMut() -> Option<T>) -> T {
        poll(probe).unwrap_or_else(|| panic!("timed out waiting for {what}\n{}", self.log()))
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().try_into().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// Sends a signal and waits for the exit.
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        poll(|| self.child.try_wait().unwrap())
            .unwrap_or_else(|| panic!("still running after {signal}\n{}", self.log()))
    }

    /// Sends SIGKILL, unless it has stopped, and waits for the exit.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}

fn read_log(folder: &Path) -> String {
    String::from_utf8_lossy(&fs::read(folder.join(LOG)).unwrap()).into_owned()
}

fn launch(command: &mut Command, folder: &Path) -> (Child, SocketAddr) {
    let log = File::create(folder.join(LOG)).unwrap();
    let mut child = command.stderr(log).spawn().unwrap();
    let outcome = poll(|| match announced_address(&read_log(folder)) {
        Some(address) => Some(Some(address)),
        None => child.try_wait().unwrap().map(|_| None),
    });
    if let Some(address) = outcome.flatten() {
        return (child, address);
    }
    let _ = child.kill();
    let status = child.wait().unwrap();
    panic!("the daemon did not listen ({status})\n{}", read_log(folder));
}

fn announced_address(log: &str) -> Option<SocketAddr> {
    let (_, rest) = log.split_once("listening on http://")?;
    rest.split_once(['\n', '"', ' '])?.0.parse().ok()
}
