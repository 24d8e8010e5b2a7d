//! `volmon explain` and `volmon what-if`: questions to a running daemon about a portfolio.

use std::collections::BTreeMap;
use std::path::PathBuf;

use reqwest::Method;
use url::Url;

use super::failure::Failure;
use super::output::{note, print};
use super::remote::{Remote, base_url};
use super::runtime::block_on;
use crate::engine::{Explanation, WhatIf};
use crate::market::Span;
use crate::web::answers;

#[derive(clap::Args)]
struct Common {
    /// The daemon, as HOST:PORT or a URL [default: server.listen, which is 127.0.0.1:8470]
    #[arg(long, value_parser = base_url)]
    address: Option<Url>,
    /// Take the address and the token from these settings. VOLMON__SERVER__TOKEN also sets a token
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print JSON in place of tables
    #[arg(long)]
    json: bool,
}

impl Common {
    fn daemon(&self) -> Result<Remote, Failure> {
        Remote::new(self.address.as_ref(), self.config.as_deref())
    }
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  volmon explain desk --since 4h --horizon 1d")]
pub(super) struct ExplainArgs {
    /// The portfolio's name
    portfolio: String,
    /// How far back from the newest bar to compare with [default: 1d, or all that there is]
    #[arg(long, value_name = "DURATION")]
    since: Option<Span>,
    /// The VaR's horizon [default: that of the VaR nearest to its limit, or else the longest]
    #[arg(long, value_name = "DURATION")]
    horizon: Option<Span>,
    /// The VaR's confidence, such as 0.99 [default: likewise, or else the first]
    #[arg(long, value_name = "LEVEL")]
    confidence: Option<f64>,
    #[command(flatten)]
    common: Common,
}

pub(super) fn explain(args: &ExplainArgs) -> Result<(), Failure> {
    let daemon = args.common.daemon()?;
    let request = daemon.request(Method::GET, &["portfolios", &args.portfolio, "explain"]);
    let request = request
        .query(&[("since", args.since), ("horizon", args.horizon)])
        .query(&[("confidence", args.confidence)]);
    let (json, answer): (_, Explanation) = block_on(daemon.fetch(request, "explanation"))??;
    answer.warnings.iter().for_each(note);
    print(if args.common.json {
        json
    } else {
        answers::explanation_text(&answer)
    })
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  volmon what-if desk BTCUSDT=-0.5 ETHUSDT=+10")]
pub(super) struct WhatIfArgs {
    /// The portfolio's name
    portfolio: String,
    /// Units to buy, or with a minus to sell. Any symbol that the daemon watches will do
    #[arg(required = true, value_name = "SYMBOL=CHANGE", value_parser = change)]
    changes: Vec<(String, f64)>,
    #[command(flatten)]
    common: Common,
}

fn change(text: &str) -> Result<(String, f64), &'static str> {
    let read = || {
        let (symbol, units) = text.rsplit_once('=')?;
        let units = units
            .trim()
            .parse::<f64>()
            .ok()
            .filter(|units| units.is_finite())?;
        Some((symbol.trim().to_owned(), units))
    };
    read().ok_or("write a symbol and a change in units, such as BTCUSDT=-0.5")
}

pub(super) fn what_if(args: &WhatIfArgs) -> Result<(), Failure> {
    let mut changes = BTreeMap::<&str, f64>::new();
    for (symbol, units) in &args.changes {
        *changes.entry(symbol).or_default() += units;
    }
    let daemon = args.common.daemon()?;
    let request = daemon.request(Method::POST, &["portfolios", &args.portfolio, "what-if"]);
    let (json, answer): (_, WhatIf) = block_on(daemon.fetch(request.json(&changes), "what-if"))??;
    answer.warnings.iter().for_each(note);
    print(if args.common.json {
        json
    } else {
        answers::what_if_text(&answer)
    })
}
