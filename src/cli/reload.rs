//! `volmon reload`: has a running daemon read its settings again, and says what came of it.

use std::path::PathBuf;

use super::failure::Failure;
use super::output::print;
use super::runtime::block_on;
use crate::daemon::reload_socket;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The socket that the daemon was given as --reload-socket
    #[arg(long, value_name = "PATH", env = "VOLMON_RELOAD_SOCKET")]
    socket: PathBuf,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let unreachable = |cause| {
        let socket = args.socket.display();
        Failure::Failed(format!("no answer from a daemon at {socket}: {cause}"))
    };
    let answer = block_on(reload_socket::ask(&args.socket))?.map_err(unreachable)?;
    let refused = |cause| Failure::Input(format!("the old settings stay in force: {cause}"));
    for warning in answer.map_err(refused)? {
        eprintln!("warning: {warning}");
    }
    print("settings reloaded")
}
