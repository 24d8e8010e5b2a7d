//! Real NATS servers on loopback, each killed when it is dropped.

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use async_nats::jetstream::{self, Context};
use tempfile::TempDir;

use super::daemon::eventually;

pub struct Nats {
    child: Child,
    folder: TempDir,
    port: u16,
}

impl Nats {
    pub fn start() -> Self {
        Self::with("")
    }

    /// `more` is added to the server's settings.
    pub fn with(more: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let settings = format!("host: 127.0.0.1\njetstream {{ store_dir: store }}\n{more}");
        fs::write(folder.path().join("nats.conf"), settings).unwrap();
        let (child, port) = launch(&folder, "-1");
        Self {
            child,
            folder,
            port,
        }
    }

    /// Three servers named `n0`, `n1` and `n2`. They must know each other's ports beforehand.
    pub fn cluster() -> [Self; 3] {
        let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let addresses = listeners
            .each_ref()
            .map(|listener| listener.local_addr().unwrap());
        let routes = addresses
            .map(|address| format!("nats://{address}"))
            .join(", ");
        let mut number = 0..;
        listeners.map(|listener| {
            let (number, address) = (number.next().unwrap(), listener.local_addr().unwrap());
            drop(listener);
            Self::with(&format!("server_name: n{number}\ncluster {{ name: c, listen: \"{address}\", routes: [{routes}] }}"))
        })
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Starts it again on the same port, with what it had stored.
    pub fn restart(&mut self) {
        self.kill();
        (self.child, _) = launch(&self.folder, &self.port.to_string());
    }

    /// Does `work` as a client of this server.
    pub fn run<T>(&self, work: impl AsyncFnOnce(Context) -> T) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        runtime.block_on(async {
            work(jetstream::new(
                async_nats::connect(self.url()).await.unwrap(),
            ))
            .await
        })
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        self.kill();
    }
}

fn launch(folder: &TempDir, port: &str) -> (Child, u16) {
    let log = folder.path().join("nats.log");
    let mut command = Command::new("nats-server");
    command
        .args(["--config", "nats.conf", "--port", port])
        .current_dir(folder);
    command
        .stdin(Stdio::null())
        .stderr(File::create(&log).unwrap());
    let mut child = command.spawn().expect("nats-server is not on the PATH");
    let port = eventually("nats-server to listen", || {
        let text = fs::read_to_string(&log).unwrap();
        assert!(child.try_wait().unwrap().is_none(), "{text}");
        let (_, rest) = text.split_once("Listening for client connections on 127.0.0.1:")?;
        rest.split_once('\n')?.0.parse().ok()
    });
    (child, port)
}
