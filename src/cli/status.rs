//! `volmon status`: a running daemon's figures in the terminal.

use std::path::PathBuf;

use reqwest::Method;
use url::Url;

use super::failure::Failure;
use super::output::print;
use super::remote::{Remote, base_url};
use super::runtime::block_on;
use crate::web;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The daemon, as HOST:PORT or a URL [default: server.listen, which is 127.0.0.1:8470]
    #[arg(value_parser = base_url)]
    address: Option<Url>,
    /// Take the address and the token from these settings. VOLMON__SERVER__TOKEN also sets a token
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the whole snapshot as JSON
    #[arg(long)]
    json: bool,
    /// Print nothing, and exit 1 unless the daemon is ready: a health check
    #[arg(long, conflicts_with = "json")]
    check: bool,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let daemon = Remote::new(args.address.as_ref(), args.config.as_deref())?;
    block_on(async {
        // Until it is ready, its empty tables would read as "no alerts".
        daemon.check_ready().await?;
        if args.check {
            return Ok(());
        }
        let request = daemon.request(Method::GET, &["snapshot"]);
        let (json, snapshot) = daemon.fetch(request, "snapshot").await?;
        print(if args.json {
            json
        } else {
            web::text::render(&snapshot)
        })
    })?
}
