//! The examples with which each command's `--help` ends.

/// Each command's name, with what to type and what that does.
const EXAMPLES: &[(&str, &[(&str, &str)])] = &[
    (
        "demo",
        &[
            ("demo", "Watch a simulated market until Ctrl-C"),
            (
                "demo --duration 2m --listen 127.0.0.1:9000",
                "Stop after two minutes, and serve on another port",
            ),
        ],
    ),
    (
        "init",
        &[
            ("init", "Answer a few questions, and get volmon.toml"),
            (
                "init --feed coinbase BTC-USD --position BTC-USD=0.5 --past candles --receiver slack",
                "With a limit from the files that `download` saved",
            ),
        ],
    ),
    (
        "download",
        &[
            (
                "download coinbase BTC-USD ETH-USD --bar 5m --days 60 --out candles",
                "Two months of two coins. Run it again to bring them up to date",
            ),
            (
                "download binance:futures BTCUSDT --bar 1d --days 2000",
                "The days of a perpetual",
            ),
        ],
    ),
    (
        "completions",
        &[(
            "completions bash",
            "For ~/.local/share/bash-completion/completions/volmon",
        )],
    ),
    (
        "run",
        &[
            (
                "run --feed binance BTCUSDT ETHUSDT",
                "Watch two coins, with no settings",
            ),
            (
                "run -c volmon.toml",
                "Run with portfolios, rules and receivers",
            ),
        ],
    ),
    (
        "check-config",
        &[
            (
                "check-config volmon.toml",
                "List every error, or read the rules back",
            ),
            (
                "check-config -c volmon.toml --connect",
                "Also try the feeds",
            ),
        ],
    ),
    (
        "reload",
        &[(
            "reload --socket /run/volmon/reload.sock",
            "Have the daemon behind this socket take its new settings",
        )],
    ),
    (
        "replay",
        &[
            (
                "replay BTCUSD.csv ETHUSD.csv --report report.html",
                "Backtest equal amounts of two coins",
            ),
            (
                "replay SPY.csv --model gjr --dist t --confidence 0.975",
                "Another model, law and confidence",
            ),
            (
                "replay trades.csv.gz -c volmon.toml --out bars.csv",
                "Your portfolios and rules, with a row for each bar",
            ),
        ],
    ),
    (
        "fit",
        &[
            ("fit SPY.csv", "GARCH(1,1) of a download's log returns"),
            (
                "fit SPY.csv --model gjr --dist skew-t --confidence 0.99 --out sigma.csv",
                "With volatility, residuals and VaR by date",
            ),
            (
                "fit SPY.csv TLT.csv GLD.csv --weights 60,30,10",
                "DCC of three files, and a portfolio's VaR",
            ),
            (
                "fit returns.csv --column AA,KO --model auto",
                "Rank the models of two columns",
            ),
        ],
    ),
    (
        "simulate",
        &[
            (
                "simulate --model gjr --dist t --set nu=5 -n 5000 --out returns.csv",
                "One series with fat tails",
            ),
            (
                "simulate --from fit.json --seed 2",
                "Draw from what `fit --json` estimated",
            ),
            (
                "simulate --market --out market.csv",
                "A month of four made-up coins, to try replay on",
            ),
        ],
    ),
    (
        "backtest",
        &[
            (
                "backtest desk.csv --returns pnl --var var99",
                "Judge a desk's 99% VaR",
            ),
            (
                "backtest bars.csv --returns return --var var --symbol-column name --symbol SPY",
                "One symbol of what `replay --out` wrote",
            ),
        ],
    ),
    (
        "study",
        &[
            (
                "study SPY.csv --model garch,gjr,egarch",
                "Three models of one series",
            ),
            (
                "study prices.csv --column AA,KO --weights 600,-400 --model dcc",
                "A long and short book",
            ),
        ],
    ),
    (
        "option",
        &[
            (
                "option --spot 173.41 --strike 160 --expiry 30d --volatility 0.25",
                "At a given volatility",
            ),
            (
                "option AAPL.csv --strike 160 --expiry 30d --model gjr",
                "At the volatility that a model forecasts",
            ),
        ],
    ),
    (
        "status",
        &[
            ("status", "The daemon on this machine"),
            (
                "status -c volmon.toml --json",
                "The daemon of these settings, as JSON",
            ),
        ],
    ),
    (
        "explain",
        &[(
            "explain desk --since 6h --horizon 1d",
            "Why the one-day VaR has changed in six hours",
        )],
    ),
    (
        "what-if",
        &[(
            "what-if desk BTCUSDT=-0.5 ETHUSDT=10",
            "Sell half a bitcoin and buy ten ether",
        )],
    ),
    (
        "test-alert",
        &[("test-alert -c volmon.toml", "Send a test to every receiver")],
    ),
];

pub(super) fn add_to(mut program: clap::Command) -> clap::Command {
    for (name, examples) in EXAMPLES {
        let lines = examples
            .iter()
            .map(|(words, purpose)| format!("\n  # {purpose}\n  volmon {words}"));
        let text = format!("Examples:{}", String::from_iter(lines));
        program = program.mut_subcommand(name, |command| command.after_help(text));
    }
    program
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::super::Cli;
    use super::*;

    #[test]
    fn every_command_has_examples_that_parse() {
        let program = Cli::command();
        for command in program.get_subcommands().filter(|one| !one.is_hide_set()) {
            let found = EXAMPLES
                .iter()
                .find(|(name, _)| *name == command.get_name());
            for (words, _) in found.unwrap_or_else(|| panic!("{command} has none")).1 {
                let parsed = Cli::try_parse_from(["volmon"].into_iter().chain(words.split(' ')));
                assert_eq!(parsed.err().map(|error| error.to_string()), None, "{words}");
            }
        }
    }
}
