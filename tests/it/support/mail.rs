//! A real SMTP server on loopback, Debian's aiosmtpd.

use std::fs;
use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// It ends by itself after two minutes, so no read from it waits longer.
pub struct MailServer {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
    pub port: String,
    pub folder: TempDir,
}

impl MailServer {
    pub fn start(mode: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        fs::write(folder.path().join("cert.pem"), issued.cert.pem()).unwrap();
        fs::write(
            folder.path().join("key.pem"),
            issued.signing_key.serialize_pem(),
        )
        .unwrap();
        let script = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/it/support/smtp_server.py"
        );
        let mut command = Command::new("/usr/bin/python3");
        command
            .args([script, mode, "cert.pem", "key.pem"])
            .current_dir(folder.path());
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let port = lines.next().expect("install python3-aiosmtpd").unwrap();
        Self {
            child,
            lines,
            port,
            folder,
        }
    }

    pub fn trust(&self, command: &mut Command) {
        command.env("SSL_CERT_FILE", self.folder.path().join("cert.pem"));
    }

    pub fn next_mail(&mut self) -> Value {
        serde_json::from_str(&self.lines.next().expect("no mail came").unwrap()).unwrap()
    }
}

impl Drop for MailServer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
