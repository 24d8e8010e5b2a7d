//! What the tests share.

pub mod black;
pub mod daemon;
pub mod deribit;
pub mod exchange;
#[cfg(target_os = "linux")]
pub mod faults;
pub mod live;
pub mod mail;
pub mod market;
pub mod metrics;
pub mod mock;
pub mod nats;
pub mod receiver;
pub mod years;

use std::path::PathBuf;
use std::process::{Command, Output};

/// The binary, with no `VOLMON__` overrides and no proxy from the caller's environment.
pub fn volmon() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_volmon"));
    for (key, _) in std::env::vars_os() {
        let name = key.to_string_lossy();
        if name.starts_with("VOLMON__") || name.to_uppercase().ends_with("_PROXY") {
            command.env_remove(key);
        }
    }
    command
}

/// The JSON that a command printed. It must have succeeded.
pub fn json(command: &mut Command) -> serde_json::Value {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    serde_json::from_slice(&output.stdout).unwrap()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[track_caller]
pub fn assert_has(text: &str, all: &[&str]) {
    for words in all {
        assert!(text.contains(words), "{words:?} is not in\n{text}");
    }
}

/// A file or folder of the reference data. A missing one fails the test.
pub fn reference(relative: &str) -> PathBuf {
    let root = std::env::var_os("VOLMON_REFERENCE_DIR").expect("VOLMON_REFERENCE_DIR is not set");
    let path = PathBuf::from(root).join(relative);
    assert!(path.exists(), "{} is missing", path.display());
    path
}
