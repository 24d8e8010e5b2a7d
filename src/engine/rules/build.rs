//! Checks a rule's settings, and finds the subjects that it watches.

use std::collections::BTreeMap;

use super::metric::{Kind, METRICS, Metric, Takes, Unit};
use super::{Rule, RuleSettings, Subject, Watch};
use crate::SettingError;
use crate::engine::Engine;
use crate::engine::plan::require;
use crate::engine::symbols::EVERY;
use crate::market::Span;

/// Keeps a value that hovers at its limit from firing and resolving with each trade.
const HYSTERESIS: f64 = 0.02;
/// Alertmanager notifies nobody of an alert that resolves within its `group_wait`.
const KEEP_A_MOMENT_FOR: Span = Span::MINUTE;
/// Labels that say which alert this is.
const OWN_LABELS: [&str; 7] = [
    "alertname",
    "severity",
    "portfolio",
    "symbol",
    "other",
    "feed",
    "model",
];

impl Rule {
    pub(super) fn new(
        key: &str,
        settings: &RuleSettings,
        engine: &Engine,
    ) -> Result<Self, SettingError> {
        let at = |field: &str| format!("{key}.{field}");
        require(
            !settings.name.trim().is_empty(),
            &at("name"),
            "must not be empty",
        )?;
        let names = METRICS.iter().map(|metric| metric.name);
        let metric = &METRICS[choose(&at("metric"), &settings.metric, names)?];
        check_keys(key, settings, metric)?;
        let is_flag = matches!(metric.unit, Unit::State | Unit::Moment);
        let has_limit = settings.above.is_some() || settings.below.is_some();
        require(is_flag || has_limit, &at("above"), "is needed, or `below`")?;
        for (field, limit) in [("above", settings.above), ("below", settings.below)] {
            require(
                limit.is_none_or(f64::is_finite),
                &at(field),
                "must be a number",
            )?;
        }
        let band = settings.above.zip(settings.below);
        let problem = "must be less than `above`, or the rule would always fire";
        require(
            band.is_none_or(|(above, below)| below < above),
            &at("below"),
            problem,
        )?;
        let never = is_flag && settings.above.is_some_and(|above| above >= 1.0);
        let problem = format!(
            "{} is 0 or 1, so the rule would never fire; leave it out",
            metric.name
        );
        require(!never, &at("above"), &problem)?;
        let hysteresis = settings.hysteresis.unwrap_or(HYSTERESIS);
        let problem = "must be a fraction of the limit from 0 up to 1, such as 0.05";
        require((0.0..1.0).contains(&hysteresis), &at("hysteresis"), problem)?;
        let plan = &engine.plan;
        let horizons = plan.horizons.iter().map(|horizon| horizon.span);
        let confidences = plan.confidences().iter();
        let keep_for = if metric.unit == Unit::Moment {
            KEEP_A_MOMENT_FOR
        } else {
            Span::ZERO
        };
        let mut rule = Self {
            metric,
            horizon: choose_or_first(&at("horizon"), settings.horizon, horizons)?,
            confidence: choose_or_first(&at("confidence"), settings.confidence, confidences)?,
            event_clock: choose_or_first(&at("clock"), settings.clock.as_ref(), ["bar", "event"])?
                == 1,
            choice: match metric.takes {
                Takes::Model => {
                    let models = plan.durations.iter().map(|model| &model.name);
                    choose_or_first(&at("model"), settings.model.as_ref(), models)?
                }
                Takes::Scenario => {
                    let scenarios = plan.settings.risk.scenarios.iter().map(|s| &s.name);
                    choose(
                        &at("scenario"),
                        settings.scenario.as_deref().unwrap_or(""),
                        scenarios,
                    )?
                }
                _ => 0,
            },
            above: settings.above.or((!has_limit).then_some(0.5)),
            below: settings.below,
            hysteresis,
            pending_for: settings.pending_for,
            keep_for: settings.keep_for.unwrap_or(keep_for),
            name: settings.name.as_str().into(),
            severity: settings.severity.as_deref().unwrap_or("warning").into(),
            watches: Vec::new(),
        };
        let needs_level = matches!(metric.name, "traded_value" | "level_shift");
        let problem = "needs models.level, such as \"split-break\"";
        require(!needs_level || plan.level.is_some(), &at("metric"), problem)?;
        for subject in subjects(key, settings, metric, engine)? {
            let on_book = matches!(subject, Subject::Book(_));
            let problem = "a portfolio has no event clock; name a symbol";
            require(!(on_book && rule.event_clock), &at("clock"), problem)?;
            let labels = rule.labels(subject, settings, engine);
            rule.watches.push(Watch::new(subject, labels));
        }
        Ok(rule)
    }

    fn labels(
        &self,
        subject: Subject,
        settings: &RuleSettings,
        engine: &Engine,
    ) -> BTreeMap<String, String> {
        let mut labels = settings.labels.clone();
        let mut put = |name: &str, value: &str| labels.insert(name.into(), value.into());
        put("alertname", &self.name);
        put("severity", &self.severity);
        match subject {
            Subject::Symbol(index) => {
                let instrument = &engine.instruments[index];
                put("feed", &engine.feeds[instrument.feed].name);
                put("symbol", &instrument.symbol)
            }
            Subject::Pair(a, b) => {
                put("symbol", &engine.instruments[a].label);
                put("other", &engine.instruments[b].label)
            }
            Subject::Book(book) => put("portfolio", &engine.books[book].name),
            Subject::Feed(feed) => put("feed", &engine.feeds[feed].name),
            Subject::Model(model) => put("model", &engine.plan.model_names()[model]),
        };
        if matches!(self.metric.takes, Takes::Horizon | Takes::Confidence) {
            put("horizon", &engine.plan.horizons[self.horizon].label);
            put(
                "confidence",
                &engine.plan.confidences()[self.confidence].to_string(),
            );
        }
        labels
    }
}

/// The place of `wanted` among `options`, which an error lists.
fn choose(
    key: &str,
    wanted: impl ToString,
    options: impl IntoIterator<Item = impl ToString>,
) -> Result<usize, SettingError> {
    let wanted = wanted.to_string();
    let options: Vec<String> = options
        .into_iter()
        .map(|option| option.to_string())
        .collect();
    let exact = options.iter().position(|option| *option == wanted);
    let loose = || {
        options
            .iter()
            .position(|option| option.eq_ignore_ascii_case(&wanted))
    };
    exact.or_else(loose).ok_or_else(|| {
        let known = if options.is_empty() {
            "none".into()
        } else {
            options.join(", ")
        };
        SettingError::new(key, format!("{wanted:?} is not among those known: {known}"))
    })
}

fn choose_or_first(
    key: &str,
    wanted: Option<impl ToString>,
    options: impl IntoIterator<Item = impl ToString>,
) -> Result<usize, SettingError> {
    wanted.map_or(Ok(0), |wanted| choose(key, wanted, options))
}

/// A key that a metric would ignore is a mistake: the rule would not do what it says.
fn check_keys(key: &str, settings: &RuleSettings, metric: &Metric) -> Result<(), SettingError> {
    let has = |kind| metric.kinds.contains(&kind);
    let takes = |takes| metric.takes == takes;
    let of_var = takes(Takes::Horizon) || takes(Takes::Confidence);
    for (field, given, applies) in [
        ("portfolio", settings.portfolio.is_some(), has(Kind::Book)),
        (
            "symbol",
            settings.symbol.is_some(),
            has(Kind::Symbol) || has(Kind::Pair),
        ),
        ("other", settings.other.is_some(), has(Kind::Pair)),
        (
            "feed",
            settings.feed.is_some(),
            has(Kind::Symbol) || has(Kind::Feed),
        ),
        ("clock", settings.clock.is_some(), takes(Takes::Clock)),
        (
            "model",
            settings.model.is_some(),
            takes(Takes::Model) || has(Kind::Model),
        ),
        (
            "scenario",
            settings.scenario.is_some(),
            takes(Takes::Scenario),
        ),
        ("horizon", settings.horizon.is_some(), of_var),
        ("confidence", settings.confidence.is_some(), of_var),
    ] {
        let problem = format!("does not apply to the metric {}", metric.name);
        require(applies || !given, &format!("{key}.{field}"), &problem)?;
    }
    let both =
        settings.portfolio.is_some() && (settings.symbol.is_some() || settings.feed.is_some());
    require(
        !both,
        &format!("{key}.portfolio"),
        "cannot go with `symbol` or `feed`",
    )?;
    for name in settings.labels.keys() {
        let key = format!("{key}.labels.{name}");
        require(
            !OWN_LABELS.contains(&name.as_str()),
            &key,
            "is set by the rule itself",
        )?;
        let word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let starts_well = name.starts_with(|c: char| c.is_ascii_alphabetic());
        let problem = "must be letters, digits and underscores, and begin with a letter";
        require(word && starts_well, &key, problem)?;
    }
    Ok(())
}

fn subjects(
    key: &str,
    settings: &RuleSettings,
    metric: &Metric,
    engine: &Engine,
) -> Result<Vec<Subject>, SettingError> {
    let at = |field: &str| format!("{key}.{field}");
    let one_or_all = |field: &str, wanted: &Option<String>, names: Vec<&str>| {
        Ok::<Vec<usize>, SettingError>(match wanted.as_deref().filter(|name| *name != EVERY) {
            Some(name) => vec![choose(&at(field), name, names)?],
            None => (0..names.len()).collect(),
        })
    };
    let feed_names = engine.feeds.iter().map(|feed| &*feed.name).collect();
    // Files stand in for whichever feed a rule names.
    let feed = settings.feed.clone().filter(|_| !engine.reads_files());
    let feeds = one_or_all("feed", &feed, feed_names)?;
    let symbols = |field: &str, wanted: &Option<String>| {
        Ok::<Vec<usize>, SettingError>(match (wanted.as_deref().filter(|n| *n != EVERY), &feed) {
            (Some(name), Some(feed)) => vec![engine.find(&at(field), &format!("{name}@{feed}"))?],
            (Some(name), None) => vec![engine.find(&at(field), name)?],
            (None, _) => feeds
                .iter()
                .flat_map(|&f| engine.feeds[f].instruments.clone())
                .collect(),
        })
    };
    let names_symbols = settings.symbol.is_some() || settings.feed.is_some();
    let kind = match metric.kinds {
        [only] => *only,
        _ if settings.portfolio.is_some() => Kind::Book,
        _ if names_symbols || engine.books.is_empty() => Kind::Symbol,
        kinds => kinds[0],
    };
    Ok(match kind {
        Kind::Symbol => symbols("symbol", &settings.symbol)?
            .into_iter()
            .map(Subject::Symbol)
            .collect(),
        Kind::Feed => feeds.into_iter().map(Subject::Feed).collect(),
        Kind::Book => {
            require(
                !engine.books.is_empty(),
                &at("metric"),
                "needs a portfolio to watch",
            )?;
            let names = engine.books.iter().map(|book| &*book.name).collect();
            let books = one_or_all("portfolio", &settings.portfolio, names)?;
            books.into_iter().map(Subject::Book).collect()
        }
        Kind::Model => {
            let names = engine.plan.model_names();
            let models = one_or_all(
                "model",
                &settings.model,
                names.iter().map(|n| &**n).collect(),
            )?;
            models.into_iter().map(Subject::Model).collect()
        }
        Kind::Pair => {
            let named = |name: &Option<String>| name.as_deref().is_some_and(|name| name != EVERY);
            let pairs = if named(&settings.symbol) || named(&settings.other) {
                let others = symbols("other", &settings.other)?;
                let firsts = symbols("symbol", &settings.symbol)?.into_iter();
                firsts
                    .flat_map(|a| others.iter().map(move |&b| (a, b)))
                    .collect()
            } else {
                engine.default_pairs()
            };
            let pairs = pairs.into_iter().filter(|(a, b)| a != b);
            let pairs: Vec<_> = pairs.map(|(a, b)| Subject::Pair(a, b)).collect();
            let problem = "needs two different symbols; above 20 instruments, name them";
            require(
                !pairs.is_empty() || engine.reads_files(),
                &at("other"),
                problem,
            )?;
            pairs
        }
    })
}
