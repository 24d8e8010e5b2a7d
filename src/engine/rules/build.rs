//! Checks a rule's settings, and finds the subjects that it watches.

use std::sync::Arc;

use super::limits::Limits;
use super::rule::Rule;
use super::watch::Watch;
use super::window::Window;
use crate::SettingError;
use crate::engine::alert::Labels;
use crate::engine::index::{InstrumentIndex, InstrumentPair, PortfolioIndex};
use crate::engine::measures::{
    FIGURES, Figure, GROSS_VALUE, LEVEL_SHIFT, Query, Read, Subject, TRADED_VALUE, Takes, Unit,
    Watched,
};
use crate::engine::plan::{Plan, require};
use crate::engine::portfolio::all::Portfolios;
use crate::engine::rule_settings::{RuleSettings, WrittenWindow};
use crate::engine::settings::EVERY;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::{FeedId, Span};
use crate::risk::currency;

/// A state or a moment is 0 or 1, so without a limit it fires above this.
const HALF_WAY: f64 = 0.5;
/// Keeps a value that hovers at its limit from firing and resolving with each trade.
const HYSTERESIS: f64 = 0.02;
/// Alertmanager notifies nobody of an alert that resolves within its `group_wait`.
const KEEP_A_MOMENT_FOR: Span = Span::MINUTE;
const LONGEST_WINDOW: Span = Span::from_seconds(3_660 * 86_400);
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
        market: &Nowcast,
        portfolios: &Portfolios,
    ) -> Result<Self, SettingError> {
        let at = |field: &str| format!("{key}.{field}");
        require(
            !settings.name.trim().is_empty(),
            &at("name"),
            "must not be empty",
        )?;
        let figures = Vec::from_iter(
            FIGURES
                .iter()
                .filter(|figure| figure.watched != Watched::No),
        );
        let names = figures.iter().map(|figure| figure.name);
        let figure = *figures[choose(&at("metric"), &settings.metric, names)?];
        check_keys(key, settings, figure)?;
        let mut rule = Self {
            figure,
            limits: limits(key, settings, figure)?,
            query: query(key, settings, figure, market.plan)?,
            window: window(key, settings, market.plan)?,
            underlying: underlying(key, settings, figure, market)?,
            name: settings.name.as_str().into(),
            severity: settings.severity_or_default().into(),
            watches: Vec::new(),
        };
        let needs_level = [TRADED_VALUE.name, LEVEL_SHIFT.name].contains(&figure.name);
        let problem = "needs models.level, such as \"split-break\"";
        require(
            !needs_level || market.plan.level.is_some(),
            &at("metric"),
            problem,
        )?;
        for subject in subjects(key, settings, figure, market, portfolios)? {
            let on_portfolio = matches!(subject, Subject::Portfolio(_));
            let problem = "a portfolio has no event clock; name a symbol";
            require(
                !(on_portfolio && rule.query.event_clock),
                &at("clock"),
                problem,
            )?;
            let labels = rule.labels(subject, settings, market, portfolios);
            let currency = match subject {
                Subject::Portfolio(index) => &portfolios[index].currency,
                _ => "",
            };
            let terms = format!(
                "{} {currency} {} {} {}",
                figure.name,
                rule.is_of_gross(subject),
                rule.query.event_clock,
                rule.window
                    .as_ref()
                    .map(Window::to_string)
                    .unwrap_or_default(),
            );
            rule.watches.push(Watch::new(subject, labels, terms));
        }
        Ok(rule)
    }

    fn labels(
        &self,
        subject: Subject,
        settings: &RuleSettings,
        market: &Nowcast,
        portfolios: &Portfolios,
    ) -> Labels {
        let (plan, universe) = (market.plan, market.universe);
        let mut labels = settings.labels.clone();
        let mut put = |name: &str, value: &str| labels.insert(name.into(), value.into());
        put("alertname", &self.name);
        put("severity", &self.severity);
        match subject {
            Subject::Symbol(index) => {
                put("feed", &universe[index].feed_name);
                put("symbol", &universe[index].symbol)
            }
            Subject::Pair(pair) => {
                put("symbol", &universe[pair.symbol].label);
                put("other", &universe[pair.other].label)
            }
            Subject::Portfolio(index) => put("portfolio", &portfolios[index].name),
            Subject::Feed(feed) => put("feed", &market.clock[feed].name),
            Subject::Model(model) => put("model", &plan.model_names()[model]),
            Subject::Option(option) => {
                put("feed", universe.feed_name_of(option));
                put("symbol", &universe.options[option].symbol)
            }
            Subject::Chain(chain) => {
                put("feed", &market.clock[universe.chains[chain].feed].name);
                put("symbol", &universe.chains[chain].name)
            }
        };
        if let Some(underlying) = &self.underlying {
            put("underlying", underlying);
        }
        if matches!(self.figure.takes, Takes::Horizon | Takes::Confidence) {
            put("horizon", &plan.horizons[self.query.horizon].label);
            put(
                "confidence",
                &plan.confidences()[self.query.confidence].to_string(),
            );
        }
        labels
    }
}

fn limits(key: &str, settings: &RuleSettings, figure: &Figure) -> Result<Limits, SettingError> {
    let at = |field: &str| format!("{key}.{field}");
    let is_flag = figure.is_flag();
    let has_limit = settings.above.is_some() || settings.below.is_some();
    require(is_flag || has_limit, &at("above"), "is needed, or `below`")?;
    for (field, limit) in [("above", settings.above), ("below", settings.below)] {
        require(
            limit.is_none_or(f64::is_finite),
            &at(field),
            "must be a number",
        )?;
    }
    let in_percent = in_percent(key, settings, figure)?;
    let in_order = settings
        .above
        .zip(settings.below)
        .is_none_or(|(above, below)| below < above);
    let problem = "must be less than `above`, or the rule would always fire";
    require(in_order, &at("below"), problem)?;
    let never = is_flag && settings.above.is_some_and(|above| above >= 1.0);
    let problem = format!(
        "{} is 0 or 1, so the rule would never fire; leave it out",
        figure.name
    );
    require(!never, &at("above"), &problem)?;
    let hysteresis = settings.hysteresis.unwrap_or(HYSTERESIS);
    let problem = "must be a fraction of the limit from 0 up to 1, such as 0.05";
    require((0.0..1.0).contains(&hysteresis), &at("hysteresis"), problem)?;
    let usual_keep = if figure.unit == Unit::Moment {
        KEEP_A_MOMENT_FOR
    } else {
        Span::ZERO
    };
    // A limit on a Greek is one on its size, as a short book is no safer than a long one.
    let mut below = settings.below;
    if figure.greek().is_some() && settings.above > Some(0.0) {
        below = below.or(settings.above.map(|above| -above));
    }
    Ok(Limits {
        above: if has_limit {
            settings.above
        } else {
            Some(HALF_WAY)
        },
        below,
        in_percent,
        has_multiples: matches!(
            figure.unit,
            Unit::Money | Unit::Fraction | Unit::Annualised | Unit::Times | Unit::Coins
        ),
        hysteresis,
        pending_for: settings.pending_for,
        keep_for: settings.keep_for.unwrap_or(usual_keep),
        is_on_a_moment: figure.unit == Unit::Moment,
        // Each change of a zone and each shift is news of its own.
        damps_flapping: settings.keep_for.is_none() && !figure.is_news(),
    })
}

/// Whether the limits are percentages.
fn in_percent(key: &str, settings: &RuleSettings, figure: &Figure) -> Result<bool, SettingError> {
    let (above, below) = (settings.above_in_percent, settings.below_in_percent);
    if !above && !below {
        return Ok(false);
    }
    let key = format!("{key}.{}", if above { "above" } else { "below" });
    let is_a_share = matches!(figure.unit, Unit::Money | Unit::Fraction | Unit::Annualised);
    let problem = format!("{} is no share of anything; write a number", figure.name);
    require(
        is_a_share && figure.name != GROSS_VALUE.name,
        &key,
        &problem,
    )?;
    let is_mixed = above != below && settings.above.is_some() && settings.below.is_some();
    let problem = "is a percentage and the other limit is not; write both alike";
    require(!is_mixed, &key, problem)?;
    Ok(true)
}

/// The underlying that a rule on a Greek names, by `underlying` or by any `symbol` of it.
fn underlying(
    key: &str,
    settings: &RuleSettings,
    figure: &Figure,
    market: &Nowcast,
) -> Result<Option<Arc<str>>, SettingError> {
    let (universe, key) = (market.universe, format!("{key}.underlying"));
    let named = settings.underlying.as_ref().or(settings.symbol.as_ref());
    let Some(name) = named.filter(|&name| figure.greek().is_some() && name != EVERY) else {
        return Ok(None);
    };
    let has_both = settings.underlying.is_some() && settings.symbol.is_some();
    require(!has_both, &key, "cannot go with `symbol`")?;
    let mut bases = universe.instruments.iter().map(|one| &one.terms.base);
    if let Some(base) = bases.find(|base| base.eq_ignore_ascii_case(name)) {
        return Ok(Some(Arc::clone(base)));
    }
    match universe.find(&key, name) {
        Ok(index) => Ok(Some(Arc::clone(&universe[index].terms.base))),
        Err(_) if market.plan.expects_symbols() => Ok(Some(currency::code(name).into())),
        Err(_) => Err(SettingError::new(
            key,
            format!(
                "no feed has a price of {name:?}; add one, or leave this out to watch each underlying"
            ),
        )),
    }
}

/// The underlyings, or the one option, whose implied volatility a rule watches.
fn on_options(
    key: &str,
    settings: &RuleSettings,
    figure: &Figure,
    feeds: &[FeedId],
    market: &Nowcast,
) -> Result<Vec<Subject>, SettingError> {
    let (universe, key) = (market.universe, format!("{key}.symbol"));
    let chains =
        (0..universe.chains.len()).filter(|&one| feeds.contains(&universe.chains[one].feed));
    let Some(name) = settings.symbol.as_deref().filter(|&name| name != EVERY) else {
        return Ok(chains.map(Subject::Chain).collect());
    };
    let full_name = match &settings.feed {
        Some(feed) => format!("{name}@{feed}"),
        None => name.to_owned(),
    };
    if let Some(option) = universe.find_option(&key, &full_name)? {
        let of_options = figure
            .reads
            .iter()
            .any(|read| matches!(read, Read::Option(_)));
        require(
            of_options,
            &key,
            "must be an underlying, such as \"BTC\", and not an option",
        )?;
        return Ok(vec![Subject::Option(option)]);
    }
    // A future or the index stands for its underlying.
    let base = universe
        .find("", name)
        .ok()
        .map(|index| &universe[index].terms.base);
    let mut on_it =
        chains.filter(|&one| Some(&universe[universe.chains[one].index].terms.base) == base);
    match (universe.find_chain(&key, &full_name), on_it.next()) {
        (Ok(chain), _) | (Err(_), Some(chain)) => Ok(vec![Subject::Chain(chain)]),
        (Err(_), None) if market.plan.expects_symbols() => Ok(Vec::new()),
        (Err(error), None) => Err(error),
    }
}

fn window(key: &str, settings: &RuleSettings, plan: &Plan) -> Result<Option<Window>, SettingError> {
    let is_today = settings.window == Some(WrittenWindow::Today);
    let problem = "applies only with window = \"today\"";
    require(
        is_today || settings.zone.is_none(),
        &format!("{key}.zone"),
        problem,
    )?;
    match settings.window {
        None => Ok(None),
        Some(WrittenWindow::Today) => {
            let zone = settings.zone.clone();
            let zone = zone.unwrap_or_else(|| plan.settings.clock.zone());
            Ok(Some(Window::Today(zone)))
        }
        Some(WrittenWindow::Last(span)) => {
            let problem = format!("must be from one bar of {} to {LONGEST_WINDOW}", plan.bar);
            let fits = (plan.bar..=LONGEST_WINDOW).contains(&span);
            require(fits, &format!("{key}.window"), &problem)?;
            Ok(Some(Window::Last(span)))
        }
    }
}

fn query(
    key: &str,
    settings: &RuleSettings,
    figure: &Figure,
    plan: &Plan,
) -> Result<Query, SettingError> {
    const CLOCKS: [&str; 2] = ["bar", "event"];
    let at = |field: &str| format!("{key}.{field}");
    let horizons = plan.horizons.iter().map(|horizon| horizon.span);
    let mut query = Query {
        horizon: choose_or_first(&at("horizon"), settings.horizon, horizons)?,
        confidence: choose_or_first(&at("confidence"), settings.confidence, plan.confidences())?,
        event_clock: CLOCKS[choose_or_first(&at("clock"), settings.clock.as_ref(), CLOCKS)?]
            == "event",
        ..Query::default()
    };
    if figure.takes == Takes::Model {
        let models = plan.durations.iter().map(|model| &model.name);
        query.duration_model = choose_or_first(&at("model"), settings.model.as_ref(), models)?;
    }
    if figure.takes == Takes::Scenario {
        let scenarios = plan.settings.risk.scenarios.iter().map(|s| &s.name);
        let wanted = settings.scenario.as_deref().unwrap_or("");
        query.scenario = choose(&at("scenario"), wanted, scenarios)?;
    }
    Ok(query)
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
fn check_keys(key: &str, settings: &RuleSettings, figure: &Figure) -> Result<(), SettingError> {
    let has = |is_it: fn(&Read) -> bool| figure.reads.iter().any(is_it);
    let of_symbols = has(|read| matches!(read, Read::Symbol(_) | Read::Chain(_)));
    let is_greek = figure.greek().is_some();
    let of_portfolios = has(|read| matches!(read, Read::Portfolio(_) | Read::Greek(_)));
    let of_pairs = has(|read| matches!(read, Read::Pair(_)));
    let of_feeds = has(|read| matches!(read, Read::Feed(_)));
    let of_models = has(|read| matches!(read, Read::Model(_)));
    let takes = |takes| figure.takes == takes;
    let of_var = takes(Takes::Horizon) || takes(Takes::Confidence);
    let RuleSettings {
        portfolio,
        symbol,
        other,
        feed,
        clock,
        model,
        scenario,
        ..
    } = settings;
    for (field, given, applies) in [
        ("portfolio", portfolio.is_some(), of_portfolios),
        (
            "symbol",
            symbol.is_some(),
            of_symbols || of_pairs || is_greek,
        ),
        ("underlying", settings.underlying.is_some(), is_greek),
        ("other", other.is_some(), of_pairs),
        ("feed", feed.is_some(), of_symbols || of_feeds),
        ("clock", clock.is_some(), takes(Takes::Clock)),
        ("model", model.is_some(), takes(Takes::Model) || of_models),
        ("scenario", scenario.is_some(), takes(Takes::Scenario)),
        ("window", settings.window.is_some(), takes(Takes::Window)),
        ("horizon", settings.horizon.is_some(), of_var),
        ("confidence", settings.confidence.is_some(), of_var),
    ] {
        let problem = format!("does not apply to the metric {}", figure.name);
        require(applies || !given, &format!("{key}.{field}"), &problem)?;
    }
    let both =
        settings.portfolio.is_some() && (settings.symbol.is_some() || settings.feed.is_some());
    require(
        !both || is_greek,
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
    figure: &Figure,
    market: &Nowcast,
    portfolios: &Portfolios,
) -> Result<Vec<Subject>, SettingError> {
    let (plan, universe) = (market.plan, market.universe);
    let at = |field: &str| format!("{key}.{field}");
    let one_or_all = |field: &str, wanted: Option<&str>, names: Vec<&str>| {
        Ok::<Vec<usize>, SettingError>(match wanted {
            None | Some(EVERY) => (0..names.len()).collect(),
            Some(name) => vec![choose(&at(field), name, names)?],
        })
    };
    // Files stand in for whichever feed a rule names.
    let feed = if plan.reads_files {
        None
    } else {
        settings.feed.as_deref()
    };
    let feed_names = market.clock.feeds.iter().map(|feed| &*feed.name).collect();
    let feeds = one_or_all("feed", feed, feed_names)?;
    let feeds = Vec::from_iter(feeds.into_iter().map(|place| FeedId(place as u32)));
    let symbols = |field: &str, wanted: &Option<String>| {
        Ok::<Vec<InstrumentIndex>, SettingError>(match (wanted.as_deref(), feed) {
            (None | Some(EVERY), _) => feeds
                .iter()
                .flat_map(|&f| universe.on_feed(f))
                .filter(|&index| !universe[index].terms.is_implied())
                .collect(),
            (Some(name), Some(feed)) => vec![universe.find(&at(field), &format!("{name}@{feed}"))?],
            (Some(name), None) => vec![universe.find(&at(field), name)?],
        })
    };
    // A figure of both symbols and portfolios is of whichever the rule names.
    let names_symbols = settings.symbol.is_some() || settings.feed.is_some();
    let is_named = |read: &&Read| match read {
        Read::Portfolio(_) => settings.portfolio.is_some(),
        _ => settings.portfolio.is_none() && (names_symbols || portfolios.list.is_empty()),
    };
    Ok(
        match figure
            .reads
            .iter()
            .find(is_named)
            .unwrap_or(&figure.reads[0])
        {
            Read::Symbol(_) => symbols("symbol", &settings.symbol)?
                .into_iter()
                .map(Subject::Symbol)
                .collect(),
            Read::Chain(_) | Read::Option(_) => on_options(key, settings, figure, &feeds, market)?,
            Read::Feed(_) => feeds.into_iter().map(Subject::Feed).collect(),
            Read::Portfolio(_) | Read::Greek(_) => {
                require(
                    !portfolios.list.is_empty(),
                    &at("metric"),
                    "needs a portfolio to watch",
                )?;
                let names = portfolios.list.iter().map(|one| &*one.name).collect();
                let places = one_or_all("portfolio", settings.portfolio.as_deref(), names)?;
                places
                    .into_iter()
                    .map(PortfolioIndex::new)
                    .map(Subject::Portfolio)
                    .collect()
            }
            Read::Model(_) => {
                let names = plan.model_names();
                let names = names.iter().map(|name| &**name).collect();
                let places = one_or_all("model", settings.model.as_deref(), names)?;
                places.into_iter().map(Subject::Model).collect()
            }
            Read::Pair(_) => {
                let named =
                    |name: &Option<String>| name.as_deref().is_some_and(|name| name != EVERY);
                let mut pairs = universe.default_pairs();
                if named(&settings.symbol) || named(&settings.other) {
                    pairs.clear();
                    let others = symbols("other", &settings.other)?;
                    for symbol in symbols("symbol", &settings.symbol)? {
                        let others = others.iter().filter(|&&other| other != symbol);
                        pairs.extend(others.map(|&other| InstrumentPair { symbol, other }));
                    }
                }
                let problem = "needs two different symbols; above 20 instruments, name them";
                require(!pairs.is_empty() || plan.reads_files, &at("other"), problem)?;
                pairs.into_iter().map(Subject::Pair).collect()
            }
        },
    )
}
