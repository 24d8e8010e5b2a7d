//! The text of a new settings file.

use clap::ValueEnum;

use super::choices::{Book, Choices, Limit, Receiver};
use crate::config::FeedFlag;
use crate::market::Span;
use crate::view::figures::plain;

pub(super) const VAR_RULE: &str = "VarLimit";

/// A secret that the settings take from the environment.
pub(super) struct Variable {
    pub name: &'static str,
    pub holds: &'static str,
    /// The key that names it, unless it is the venue's default.
    key: Option<&'static str>,
}

impl Variable {
    fn new(key: Option<&'static str>, name: &'static str, holds: &'static str) -> Self {
        Self { name, holds, key }
    }

    fn of_receiver(receiver: Receiver) -> Vec<Self> {
        let url = |name, holds| Self::new(Some("url_env"), name, holds);
        let token = |name, holds| Self::new(Some("token_env"), name, holds);
        match receiver {
            Receiver::Telegram => vec![token("TELEGRAM_TOKEN", "the bot's token, from @BotFather")],
            Receiver::Slack => vec![url("SLACK_WEBHOOK_URL", "the incoming webhook's address")],
            Receiver::Discord => vec![url("DISCORD_WEBHOOK_URL", "the webhook's address")],
            Receiver::Webhook => vec![url("WEBHOOK_URL", "your program's address")],
            Receiver::Alertmanager => vec![url(
                "ALERTMANAGER_URL",
                "its address, such as http://127.0.0.1:9093",
            )],
            Receiver::Email => vec![
                url(
                    "SMTP_URL",
                    "the mail server, such as smtp://mail.example.com",
                ),
                token("SMTP_PASSWORD", "the sender's password"),
            ],
        }
    }

    fn of_venue(venue: &str) -> Vec<Self> {
        let url = |name, holds| vec![Self::new(Some("url_env"), name, holds)];
        match venue {
            "alpaca" => vec![
                Self::new(None, "APCA_API_KEY_ID", "your Alpaca key"),
                Self::new(None, "APCA_API_SECRET_KEY", "that key's secret"),
            ],
            "finnhub" => vec![Self::new(None, "FINNHUB_API_KEY", "your Finnhub key")],
            "json" => url(
                "FEED_URL",
                "your websocket, such as wss://prices.example.com",
            ),
            "nats" => url("NATS_URL", "your server, such as nats://127.0.0.1:4222"),
            _ => Vec::new(),
        }
    }

    fn line(&self) -> String {
        let Self { name, holds, key } = self;
        match key {
            Some(key) => format!("{key} = \"{name}\"    # the variable that holds {holds}\n"),
            None => format!("# The variable {name} must hold {holds}.\n"),
        }
    }
}

/// JSON's strings are TOML's too, once the one control character that JSON allows is escaped.
fn quoted(text: &str) -> String {
    let json = serde_json::Value::from(text).to_string();
    json.replace('\u{7f}', "\\u007f")
}

fn list<'a>(items: impl Iterator<Item = &'a str>) -> String {
    format!("[{}]", Vec::from_iter(items.map(quoted)).join(", "))
}

const OPENING: &str = r#"# Settings for volmon. docs/settings.md in its manual describes every key.
#
#   volmon check-config volmon.toml --connect    reads the rules back, and tries the feeds
#   volmon run --config volmon.toml              then open http://127.0.0.1:8470
#
# Relative paths start from the folder in which volmon is run.

[server]
listen = "127.0.0.1:8470"
# public_url = "https://risk.example.com"    # where every message links to

# Keeps the models, the VaR's track record and unsent alerts across restarts.
[storage]
path = "volmon.db"
"#;

const NO_RECEIVER: &str = r#"# Until there is a receiver, alerts show only in the log, the metrics and the status page.
# The kinds are telegram, slack, discord, email, webhook and alertmanager.
# [[alerts.receivers]]
# kind = "slack"
# url_env = "SLACK_WEBHOOK_URL"    # the variable that holds the incoming webhook's address
"#;

const HEARTBEAT: &str = r#"# A dead feed or a stale price raises an alert by itself. A dead daemon cannot, so have it call a
# service that tells you when the calls stop.
# [alerts.heartbeat]
# url_env = "HEARTBEAT_URL"
"#;

impl Choices {
    pub(super) fn variables(&self) -> Vec<Variable> {
        let of_feeds = self.feeds.iter();
        let mut all = Vec::from_iter(of_feeds.flat_map(|feed| Variable::of_venue(&feed.venue)));
        all.extend(self.receiver.into_iter().flat_map(Variable::of_receiver));
        all
    }

    pub(super) fn text(&self) -> String {
        let mut sections = vec![OPENING.to_owned()];
        sections.extend(self.feeds.iter().map(feed));
        sections.extend([
            self.portfolio_section(),
            self.var_rule(),
            self.other_rules(),
            self.receiver_section(),
            self.digest_section(),
            HEARTBEAT.to_owned(),
        ]);
        sections.join("\n")
    }

    fn portfolio_section(&self) -> String {
        let mut text = String::from(match self.book {
            Book::Units(_) => "# Positions are in units, and negative when short.\n",
            Book::File(_) => {
                "# The file has the columns symbol and units. It is read again when it changes.\n"
            }
            Book::Example(_) => {
                "# These positions are AN EXAMPLE. Write your own, in units and negative when short.\n"
            }
        });
        text += &format!("[[portfolios]]\nname = {}\n", quoted(&self.portfolio));
        if let Some(currency) = &self.currency {
            text += &format!("currency = {}\n", quoted(currency));
        }
        match &self.book {
            Book::File(path) => {
                text + &format!("positions_file = {}\n", quoted(&path.to_string_lossy()))
            }
            Book::Units(units) | Book::Example(units) => {
                let entry =
                    |(symbol, units): &(String, f64)| format!("{} = {units:?}", quoted(symbol));
                text + &format!(
                    "positions = {{ {} }}\n\
                     # positions_file = \"book.csv\"    # in their place: a spreadsheet of symbol,units\n",
                    Vec::from_iter(units.iter().map(entry)).join(", ")
                )
            }
        }
    }

    fn var_rule(&self) -> String {
        let period = match self.horizon() {
            Span::MINUTE => "minute",
            Span::HOUR => "hour",
            _ => "day",
        };
        let mut text = format!(
            "# The 99% VaR is the loss that the next {period} exceeds once in a hundred times.\n"
        );
        for sentence in &self.verdict {
            text += &format!("# {}\n", plain(sentence));
        }
        if self.limit.is_none() {
            text +=
                "# This limit is a guess. `volmon init --past FILES` proposes one from history.\n";
        }
        let above = match self.limit() {
            Limit::Amount(amount) => format!("{amount:?}    # in the portfolio's currency"),
            Limit::Percent(percent) => format!("\"{percent}%\"    # of gross value; or an amount"),
        };
        text + &format!(
            r#"[[alerts.rules]]
name = "{VAR_RULE}"
metric = "var"
portfolio = {}
horizon = "{}"
above = {above}
severity = "critical"
"#,
            quoted(&self.portfolio),
            self.horizon(),
        )
    }

    fn other_rules(&self) -> String {
        format!(
            r#"# What has really been lost since midnight. It needs no model.
[[alerts.rules]]
name = "DailyLoss"
metric = "loss"
portfolio = {}
window = "today"
zone = {}
above = "5%"    # of gross value; or an amount
severity = "critical"

# A symbol's volatility has stayed at a multiple of its average of the last days.
[[alerts.rules]]
name = "VolatilityJump"
metric = "volatility_jump"
symbol = "*"
above = 4.0
for = "5m"
"#,
            quoted(&self.portfolio),
            quoted(&self.zone),
        )
    }

    fn receiver_section(&self) -> String {
        let Some(receiver) = self.receiver else {
            return NO_RECEIVER.to_owned();
        };
        let kind = receiver.to_possible_value();
        let mut text = format!(
            "# `volmon test-alert --config volmon.toml` tries it.\n[[alerts.receivers]]\nkind = {}\n",
            quoted(kind.as_ref().map_or("", |kind| kind.get_name()))
        );
        text.extend(Variable::of_receiver(receiver).iter().map(Variable::line));
        let to = self.to.as_deref().unwrap_or_default().trim();
        match receiver {
            Receiver::Telegram => match to.parse::<i64>() {
                Ok(id) => text + &format!("chat_id = {id}\n"),
                Err(_) => text + &format!("chat_id = {}\n", quoted(to)),
            },
            Receiver::Email => {
                let readers = to.split(',').map(str::trim);
                let sender = quoted(readers.clone().next().unwrap_or_default());
                let readers = list(readers);
                text + &format!("from = {sender}    # it logs in as this\nto = {readers}\n")
            }
            _ => text,
        }
    }

    fn digest_section(&self) -> String {
        let mut keys = format!(
            "[alerts.digest]\nat = {}\nzone = {}\n",
            quoted(self.digest.as_deref().unwrap_or("07:30")),
            quoted(&self.zone)
        );
        // Programs get a digest only if they are named.
        match self.receiver {
            Some(Receiver::Webhook) => keys += "receivers = [\"webhook\"]\n",
            Some(Receiver::Alertmanager) => keys += "receivers = [\"alertmanager\"]\n",
            _ => {}
        }
        if self.digest.is_none() {
            keys = keys.lines().map(|line| format!("# {line}\n")).collect();
        }
        format!("# The day's risk, profit and alerts in one message.\n{keys}")
    }
}

fn feed(flag: &FeedFlag) -> String {
    let mut text = format!("[[feeds]]\nvenue = {}\n", quoted(&flag.venue));
    for (key, value) in [("market", &flag.market), ("name", &flag.name)] {
        if let Some(value) = value {
            text += &format!("{key} = {}\n", quoted(value));
        }
    }
    text += &format!(
        "symbols = {}\n",
        list(flag.symbols.iter().map(String::as_str))
    );
    // Finnhub's other symbols name their source, as in `OANDA:EUR_USD`.
    let are_all_stocks = flag.symbols.iter().all(|symbol| !symbol.contains(':'));
    match flag.venue.as_str() {
        "alpaca" => text += "trading_hours = \"nyse\"\n",
        "finnhub" if are_all_stocks => text += "trading_hours = \"nyse\"\n",
        "finnhub" | "json" => {
            text += "# trading_hours = \"fx\"    # or \"nyse\", for a market that closes\n"
        }
        "nats" => text += "subject = \"trades.>\"\n",
        "coinbase" => {}
        _ => text += "# price = \"mid\"    # follow the quotes, where trades are rare\n",
    }
    text.extend(Variable::of_venue(&flag.venue).iter().map(Variable::line));
    text
}
