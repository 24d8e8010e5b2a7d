//! What a new user does first: `download`, `init`, the simulated market and the guides.

mod download;
mod guides;
mod init;
mod market;
mod venues;

use std::path::Path;
use std::process::Output;

use crate::support::{assert_has, stderr, volmon};

/// Runs volmon in `folder`. No argument may hold a space.
fn run(folder: &Path, arguments: &str) -> Output {
    let mut command = volmon();
    command
        .current_dir(folder)
        .args(arguments.split_whitespace());
    command.output().unwrap()
}

/// All that a command printed, which must have ended with this exit `code`.
#[track_caller]
fn said(output: &Output, code: i32) -> String {
    let text = String::from_utf8_lossy(&output.stdout).into_owned() + &stderr(output);
    assert_eq!(output.status.code(), Some(code), "{text}");
    text
}

#[track_caller]
fn json(folder: &Path, arguments: &str) -> serde_json::Value {
    let output = run(folder, arguments);
    said(&output, 0);
    serde_json::from_slice(&output.stdout).unwrap()
}
