//! The questions of `init` on a terminal. It asks only what the flags have left open.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::ValueEnum;

use super::choices::{self, Book, Choices, Receiver, USUAL_FEED};
use super::past;
use crate::cli::failure::Failure;
use crate::view::figures::plain;

pub(super) fn complete(choices: &mut Choices) -> Result<(), Failure> {
    // These wait for their own questions, and would fail the checks of the earlier ones.
    let (receiver, to) = (choices.receiver.take(), choices.to.take());
    let digest = choices.digest.take();

    if choices.feeds.is_empty() {
        ask_for_feeds(choices)?;
    }
    choices.respell();
    // A flag that is wrong cannot be mended by any answer.
    choices.checked().map_err(Failure::Input)?;
    if let Book::Example(_) = choices.book {
        ask_for_positions(choices)?;
    }
    choices.settle_book().map_err(Failure::Input)?;
    if choices.limit.is_none() && choices.past.is_empty() {
        ask_for_a_limit(choices)?;
    }

    (choices.receiver, choices.to) = (receiver, to);
    if receiver.is_none() {
        ask_for_a_receiver(choices)?;
    }
    if let (Some(whom), None) = (choices.receiver.and_then(Receiver::addressee), &choices.to) {
        if choices.receiver == Some(Receiver::Telegram) {
            say("docs/guides/trader.md shows how to make a bot, and how to find the chat's id.");
        }
        ask(
            choices,
            &format!("What is {whom}?"),
            "",
            |choices, answer| {
                choices.to = Some(answer.into());
                Ok(())
            },
        )?;
    }
    choices.digest = digest;
    if receiver.is_none() && choices.receiver.is_some() && choices.digest.is_none() {
        let question = format!(
            "A daily digest at what time in {}, such as 07:30?",
            choices.zone
        );
        ask(choices, &question, "none", |choices, answer| {
            choices.digest = unless_none(answer).map(String::from);
            Ok(())
        })?;
    }
    Ok(())
}

fn ask_for_feeds(choices: &mut Choices) -> Result<(), Failure> {
    say("Enter takes the answer in brackets. Nothing is written before the last question.");
    say("Venues: binance, coinbase, kraken, bybit, okx, deribit, hyperliquid, alpaca, finnhub.");
    let mut answers: Vec<String> = Vec::new();
    loop {
        let (question, default) = if answers.is_empty() {
            ("Which venue, and which of its symbols?", USUAL_FEED)
        } else {
            ("Another venue and its symbols?", "none")
        };
        let answer = ask(choices, question, default, |choices, answer| {
            let mut all = answers.clone();
            all.extend(unless_none(answer).map(String::from));
            choices.set_feeds(&all);
            Ok(())
        })?;
        if unless_none(&answer).is_none() {
            return Ok(());
        }
        answers.push(answer);
    }
}

fn ask_for_positions(choices: &mut Choices) -> Result<(), Failure> {
    let symbol = choices.feeds.iter().flat_map(|feed| &feed.symbols).next();
    let question = format!(
        "What do you hold? Write units as in {}=0.5, negative when short, or name a CSV file.",
        symbol.map_or("", String::as_str)
    );
    let take = |choices: &mut Choices, answer: &str| {
        if answer.contains('=') {
            let words = answer.split([' ', ',']).filter(|word| !word.is_empty());
            choices.book = Book::Units(words.map(choices::position).collect::<Result<_, _>>()?);
        } else if let Some(path) = unless_none(answer) {
            let path = as_path(path);
            if !path.exists() {
                return Err("There is no such file, and units need an = before them".into());
            }
            choices.book = Book::File(path);
        }
        Ok(())
    };
    ask(choices, &question, "none", take).map(drop)
}

fn ask_for_a_limit(choices: &mut Choices) -> Result<(), Failure> {
    let question = "A file or folder of past prices, from which to propose a limit?";
    ask(choices, question, "none", |choices, answer| {
        let Some(path) = unless_none(answer) else {
            return Ok(());
        };
        choices.past = vec![as_path(path)];
        past::judge(choices)
    })?;
    choices.verdict.iter().for_each(|sentence| say(sentence));

    let offered = choices.limit();
    let question = format!(
        "The limit on the {} VaR? Write an amount in {}, or a share of gross value with its %.",
        choices.horizon(),
        choices.currency.as_deref().unwrap_or_default()
    );
    let default = match offered {
        choices::Limit::Amount(amount) => amount.to_string(),
        choices::Limit::Percent(percent) => format!("{percent}%"),
    };
    let take = |choices: &mut Choices, answer: &str| {
        let limit = choices::limit(answer)?;
        if limit != offered {
            choices.limit = Some(limit);
            // It was of the other limit, so the past is replayed again at the end.
            choices.verdict.clear();
        }
        Ok(())
    };
    ask(choices, &question, &default, take).map(drop)
}

fn ask_for_a_receiver(choices: &mut Choices) -> Result<(), Failure> {
    const KINDS: &str = "telegram, slack, discord, email, webhook, alertmanager or none";
    loop {
        let answer = read(&format!("Where should alerts go: {KINDS}?"), "none")?;
        let Some(kind) = unless_none(&answer) else {
            return Ok(());
        };
        if let Ok(receiver) = Receiver::from_str(kind, true) {
            choices.receiver = Some(receiver);
            return Ok(());
        }
        say("  That is none of them.");
    }
}

/// Asks until `take` accepts the answer and the settings pass their check with it.
fn ask(
    choices: &mut Choices,
    question: &str,
    default: &str,
    take: impl Fn(&mut Choices, &str) -> Result<(), String>,
) -> Result<String, Failure> {
    loop {
        let answer = read(question, default)?;
        let mut trial = choices.clone();
        let taken = take(&mut trial, &answer);
        trial.respell();
        match taken.and_then(|()| trial.checked()) {
            Ok(_) => {
                *choices = trial;
                return Ok(answer);
            }
            Err(problem) => say(&format!("  {}", without_flag(&problem))),
        }
    }
}

/// Someone who answers questions has typed no flag.
fn without_flag(problem: &str) -> &str {
    match problem.split_once(' ') {
        Some((flag, rest)) if flag.starts_with("--") => rest,
        _ => problem,
    }
}

fn read(question: &str, default: &str) -> Result<String, Failure> {
    let offer = match default {
        "" => String::new(),
        default => format!(" [{default}]"),
    };
    let _ = write!(io::stderr(), "\n{}{offer}\n> ", plain(question));
    let mut line = String::new();
    if io::stdin().read_line(&mut line).map_err(Failure::input)? == 0 {
        say("");
        return Err(Failure::input(
            "the input has ended, so nothing was written",
        ));
    }
    Ok(match line.trim() {
        "" => default.to_owned(),
        answer => answer.to_owned(),
    })
}

fn say(words: &str) {
    let _ = writeln!(io::stderr(), "{}", plain(words));
}

fn unless_none(answer: &str) -> Option<&str> {
    let means_none = |word: &&str| answer.eq_ignore_ascii_case(word);
    if ["none", "no", "n"].iter().any(means_none) {
        return None;
    }
    Some(answer)
}

/// No shell has seen the answer, so `~` is still in it, as are the quotes of a file that was dragged in.
fn as_path(answer: &str) -> PathBuf {
    let path = answer.trim_matches(['\'', '"']);
    match (path.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => path.into(),
    }
}
