//! The settings once they are checked, in the form that the engine runs on.

use std::sync::Arc;

use super::rule_settings::WrittenWindow;
use super::settings::{FeedSpec, PortfolioSettings, Settings, Source};
use super::trail::Resolution;
use crate::SettingError;
use crate::market::Span;
use crate::model::aliases::with_own_name;
use crate::model::{covariance, duration, level, volatility};
use crate::risk::{Forecaster, Method, TailSpec};
use crate::sample::PrintFilter;

const DEFAULT_HORIZONS: [&str; 3] = ["1m", "1h", "1d"];
/// What `volatility = "auto"` chooses among, beside the challengers.
const AUTO_MODELS: [&str; 4] = ["garch", "gjr", "egarch", "ewma"];
/// The first is the one behind the event-clock volatility.
const STANDING_DURATION_MODELS: [&str; 2] = ["d-acd", "d-ast"];
/// Nothing is published before this many bars.
pub(crate) const FIRST_BARS: usize = 30;
/// A portfolio keeps this many closes within a rule's window, which is each minute of a day.
const CLOSES_IN_A_WINDOW: i64 = 1_440;
const LARGEST_WINDOW: usize = 1_000_000;
const MOST_BARS_IN_A_HORIZON: i64 = 100_000_000;

/// A model with the name under which it is published.
#[derive(Debug, Clone)]
pub struct Named<S> {
    pub name: Arc<str>,
    pub spec: S,
}

#[derive(Debug, Clone)]
pub struct Horizon {
    pub span: Span,
    /// As the settings spell it.
    pub label: Arc<str>,
    /// Whether its VaR rests on the cascade.
    pub cascade: bool,
    /// The index of the longest horizon that is shorter.
    pub next_shorter: Option<usize>,
}

#[derive(Debug)]
pub struct Plan {
    pub settings: Settings,
    pub bar: Span,
    /// The first is published, until `auto` finds a better one.
    pub volatility: Vec<Named<volatility::Spec>>,
    pub auto: bool,
    pub event_garch: Named<volatility::Spec>,
    pub durations: Vec<Named<duration::Spec>>,
    pub level: Option<Named<level::Spec>>,
    pub covariance: covariance::Spec,
    /// The first is one bar.
    pub horizons: Vec<Horizon>,
    pub tails: Arc<TailSpec>,
    /// Which past closes a portfolio keeps of its profit.
    pub trail: Vec<Resolution>,
    /// Whether all feeds are files.
    pub reads_files: bool,
    /// Whether symbols show only as it runs, as those of files and of other nodes do.
    pub learns_symbols: bool,
}

impl Plan {
    pub fn new(
        settings: &Settings,
        feeds: &[FeedSpec],
        warnings: &mut Vec<String>,
    ) -> Result<Self, SettingError> {
        check_clock(settings)?;
        check_models(settings)?;
        check_risk(settings)?;
        let Settings { models, risk, .. } = settings;
        let auto = models.volatility.eq_ignore_ascii_case("auto");
        let level = models.level.as_ref();
        let extra_durations = models.durations.iter().map(String::as_str);
        let durations = STANDING_DURATION_MODELS.into_iter().chain(extra_durations);
        Ok(Self {
            bar: settings.clock.bar(),
            volatility: volatility_models(settings, auto)?,
            auto,
            event_garch: Named {
                name: "event-garch".into(),
                spec: volatility_spec("garch", "models.volatility", "zero", "normal")?,
            },
            durations: distinct(durations.map(|name| named("models.durations", name)))?,
            level: level.map(|name| named("models.level", name)).transpose()?,
            covariance: parse("models.covariance", &models.covariance)?,
            horizons: horizons(settings, warnings)?,
            tails: Arc::new(TailSpec::new(
                risk.method,
                &risk.confidence,
                models.window,
                risk.compare_methods,
            )),
            trail: trail(settings),
            settings: settings.clone(),
            reads_files: !feeds.is_empty() && feeds.iter().all(|feed| feed.source == Source::File),
            learns_symbols: feeds.iter().all(|feed| feed.source != Source::Live),
        })
    }

    pub fn portfolio(&self, name: &str) -> Option<&PortfolioSettings> {
        self.settings
            .portfolios
            .iter()
            .find(|portfolio| portfolio.name == name)
    }

    /// Whether a name that no feed has may yet come, from a file, another node or an account.
    pub fn expects_symbols(&self) -> bool {
        self.learns_symbols || self.settings.has_accounts
    }

    /// Whether any VaR rests on the cascade.
    pub fn uses_cascade(&self) -> bool {
        self.horizons.iter().any(|horizon| horizon.cascade)
    }

    pub fn confidences(&self) -> &[f64] {
        &self.tails.confidences
    }

    pub fn window(&self) -> usize {
        self.settings.models.window
    }

    /// The observations that a fit needs.
    pub fn first_fit(&self) -> usize {
        self.settings.models.min_observations.max(FIRST_BARS)
    }

    pub fn covariance_name(&self) -> Arc<str> {
        self.covariance.to_string().into()
    }

    /// Every model that is refitted.
    pub fn model_names(&self) -> Vec<Arc<str>> {
        let volatility = self
            .volatility
            .iter()
            .chain([&self.event_garch])
            .map(|m| &m.name);
        let others = self
            .durations
            .iter()
            .map(|m| &m.name)
            .chain(self.level.iter().map(|m| &m.name));
        let mut names: Vec<_> = volatility.chain(others).cloned().collect();
        // `ewma` names both a volatility and a covariance model.
        names.extend(Some(self.covariance_name()).filter(|name| !names.contains(name)));
        names
    }

    /// The settings that the models and thresholds depend on, as text to compare with.
    pub fn model_terms(&self) -> String {
        let Settings {
            clock,
            filter,
            models,
            ..
        } = &self.settings;
        // The text is stored, so it stays as it was before the filter had further keys.
        let (band, confirmations) = (filter.band, filter.confirmations);
        let filter = format!("FilterSettings {{ band: {band:?}, confirmations: {confirmations} }}");
        format!("{clock:?} {filter} {models:?}")
    }

    /// Everything besides its name that decides what a volatility model's fit gives.
    pub fn fit_terms(&self) -> String {
        let models = &self.settings.models;
        let (alpha, persistence) = (models.min_alpha, models.min_persistence);
        format!("{} {} {alpha} {persistence}", models.mean, models.dist)
    }
}

/// The last hour, day, week and month are kept without a rule, so that one which is added sees them
/// at once.
fn trail(settings: &Settings) -> Vec<Resolution> {
    let mut wanted = vec![
        Resolution::OF_A_DAY,
        Resolution::of_window(Span::HOUR, 60),
        Resolution::of_window(Span::DAY * 8, 48),
        Resolution::of_window(Span::DAY * 32, 32),
    ];
    for rule in settings.rules.iter().filter(|rule| rule.symbol.is_none()) {
        if let Some(WrittenWindow::Last(window)) = rule.window {
            wanted.push(Resolution::of_window(window, CLOSES_IN_A_WINDOW));
        }
    }
    wanted
}

pub fn require(holds: bool, key: &str, problem: &str) -> Result<(), SettingError> {
    holds
        .then_some(())
        .ok_or_else(|| SettingError::new(key, problem))
}

/// Checks that a list's entry has a name, and one that no earlier entry has.
pub fn require_own_name<'a>(
    key: &str,
    name: &str,
    mut earlier: impl Iterator<Item = &'a str>,
) -> Result<(), SettingError> {
    let key = format!("{key}.name");
    require(!name.trim().is_empty(), &key, "must not be empty")?;
    let taken = earlier.any(|other| other == name);
    require(!taken, &key, &format!("{name:?} is used twice"))
}

fn parse<S>(key: &str, text: &str) -> Result<S, SettingError>
where
    S: std::str::FromStr<Err: std::fmt::Display>,
{
    let parsed = text.trim().to_lowercase().parse();
    parsed.map_err(|error| SettingError::new(key, error))
}

fn named<S>(key: &str, text: &str) -> Result<Named<S>, SettingError>
where
    S: std::str::FromStr<Err: std::fmt::Display>,
{
    Ok(Named {
        spec: parse(key, text)?,
        name: with_own_name(text).into(),
    })
}

fn distinct<S>(
    models: impl Iterator<Item = Result<Named<S>, SettingError>>,
) -> Result<Vec<Named<S>>, SettingError> {
    let mut list: Vec<Named<S>> = Vec::new();
    for model in models {
        let model = model?;
        if list.iter().all(|other| other.name != model.name) {
            list.push(model);
        }
    }
    Ok(list)
}

fn volatility_spec(
    name: &str,
    key: &str,
    mean: &str,
    dist: &str,
) -> Result<volatility::Spec, SettingError> {
    let spec: volatility::Spec = parse(key, name)?;
    let spec = spec.with_mean(parse("models.mean", mean)?);
    Ok(spec.with_distribution(parse("models.dist", dist)?))
}

fn volatility_models(
    settings: &Settings,
    auto: bool,
) -> Result<Vec<Named<volatility::Spec>>, SettingError> {
    let models = &settings.models;
    let chosen = [models.volatility.as_str()];
    let first = if auto { &AUTO_MODELS[..] } else { &chosen };
    let first = first.iter().map(|&name| ("models.volatility", name));
    let challengers = models
        .challengers
        .iter()
        .map(|name| ("models.challengers", name.as_str()));
    distinct(first.chain(challengers).map(|(key, name)| {
        Ok(Named {
            spec: volatility_spec(name, key, &models.mean, &models.dist)?,
            name: with_own_name(name).into(),
        })
    }))
}

fn horizons(settings: &Settings, warnings: &mut Vec<String>) -> Result<Vec<Horizon>, SettingError> {
    const KEY: &str = "risk.horizons";
    let bar = settings.clock.bar();
    let written = settings.risk.horizons.as_ref();
    let defaults = DEFAULT_HORIZONS.map(String::from).to_vec();
    let wants_cascade = wants_cascade(settings, warnings);
    let horizon = |span: Span, label| Horizon {
        span,
        label,
        // Within a minute most returns are a tick or none, which no fixed law fits.
        cascade: wants_cascade && span >= Span::MINUTE,
        next_shorter: None,
    };
    let mut horizons = vec![horizon(bar, bar.to_string().into())];
    for text in written.unwrap_or(&defaults) {
        let span: Span = parse(KEY, text)?;
        let label = text.trim().into();
        let bars = span.nanos() / bar.nanos();
        if span == bar {
            horizons[0].label = label;
        } else if span.nanos() % bar.nanos() == 0 && (1..=MOST_BARS_IN_A_HORIZON).contains(&bars) {
            if horizons.iter().all(|other| other.span != span) {
                horizons.push(horizon(span, label));
            }
        } else if written.is_some() && span < bar {
            warnings.push(format!("{KEY}: {text} is left out, as one bar is {bar}"));
        } else if written.is_some() {
            let most = MOST_BARS_IN_A_HORIZON;
            let problem = format!("{text} must be a whole number of {bar} bars, {most} at most");
            return Err(SettingError::new(KEY, problem));
        }
    }
    let spans = Vec::from_iter(horizons.iter().map(|horizon| horizon.span));
    for horizon in &mut horizons {
        let shorter = (0..spans.len()).filter(|&other| spans[other] < horizon.span);
        horizon.next_shorter = shorter.max_by_key(|&other| spans[other]);
    }
    Ok(horizons)
}

/// Warns if the settings ask for the cascade where it cannot serve.
fn wants_cascade(settings: &Settings, warnings: &mut Vec<String>) -> bool {
    let Settings {
        models,
        risk,
        clock,
        ..
    } = settings;
    let obstacle = if risk.method != Method::Calibrated {
        Some("only risk.method = \"calibrated\" can rest on it")
    } else if clock.bar() >= Span::DAY {
        Some("it needs bars shorter than a day")
    } else {
        None
    };
    match (risk.forecaster, obstacle) {
        (Some(Forecaster::Cascade), Some(obstacle)) => {
            warnings.push(format!(
                "risk.forecaster: the VaR rests on the models and not on the cascade, as {obstacle}"
            ));
            false
        }
        (Some(Forecaster::Model), _) | (None, Some(_)) => false,
        (Some(Forecaster::Cascade), None) => true,
        (None, None) => with_own_name(&models.volatility) == "garch",
    }
}

fn check_clock(settings: &Settings) -> Result<(), SettingError> {
    let Settings { clock, filter, .. } = settings;
    let bar = (Span::from_millis(10)..=Span::DAY * 31).contains(&clock.bar());
    require(bar, "clock.bar", "must be from 10ms to 31d")?;
    let lateness = clock.lateness <= Span::HOUR;
    require(lateness, "clock.lateness", "must be 1h at most")?;
    let days = clock
        .days_per_year
        .is_none_or(|days| (1.0..=366.0).contains(&days));
    require(days, "clock.days_per_year", "must be from 1 to 366")?;
    let threshold = clock
        .threshold
        .is_none_or(|threshold| (0.0..1.0).contains(&threshold));
    let problem = "must be a fraction of the price from 0 up to 1, such as 0.0005";
    require(threshold, "clock.threshold", problem)?;
    for (key, span) in [
        ("clock.stale_after", clock.stale_after),
        ("clock.closed_after", Some(clock.closed_after)),
        ("clock.duration_unit", Some(clock.duration_unit)),
    ] {
        let positive = span.is_none_or(|span| span > Span::ZERO);
        require(positive, key, "must be longer than 0")?;
    }
    let band = filter.band > 0.0 && filter.band.is_finite();
    require(band, "filter.band", "must be a positive number")?;
    let spread = filter.max_spread > 0.0 && filter.max_spread <= 2.0;
    let problem = "must be a fraction of the mid, above 0 and up to 2, such as 0.05";
    require(spread, "filter.max_spread", problem)?;
    let most = PrintFilter::MOST_CONFIRMATIONS;
    let confirmations = (1..=most).contains(&filter.confirmations);
    let problem = format!("must be from 1 to {most}");
    require(confirmations, "filter.confirmations", &problem)
}

fn check_models(settings: &Settings) -> Result<(), SettingError> {
    let models = &settings.models;
    let window = (FIRST_BARS..=LARGEST_WINDOW).contains(&models.window);
    let problem = format!("must be from {FIRST_BARS} to {LARGEST_WINDOW} bars");
    require(window, "models.window", &problem)?;
    let enough = (1..=models.window).contains(&models.min_observations);
    let problem = format!("must be from 1 to models.window, {}", models.window);
    require(enough, "models.min_observations", &problem)?;
    let every = models.refit_every > 0;
    require(every, "models.refit_every", "must be at least 1 bar")?;
    for (key, value, most) in [
        ("models.min_alpha", models.min_alpha, 0.5),
        ("models.min_persistence", models.min_persistence, 0.999),
        (
            "models.min_correlation_news",
            models.min_correlation_news,
            0.2,
        ),
    ] {
        let problem = format!("must be from 0 to {most}");
        require((0.0..=most).contains(&value), key, &problem)?;
    }
    Ok(())
}

fn check_risk(settings: &Settings) -> Result<(), SettingError> {
    const KEY: &str = "risk.confidence";
    let risk = &settings.risk;
    require(
        !risk.confidence.is_empty(),
        KEY,
        "needs a level, such as 0.99",
    )?;
    for (index, level) in risk.confidence.iter().enumerate() {
        let problem = format!("{level} must be above 0.5 and at most 0.99999; write 99% as 0.99");
        require(*level > 0.5 && *level <= 0.99999, KEY, &problem)?;
        let repeated = risk.confidence[..index].contains(level);
        require(!repeated, KEY, &format!("{level} is listed twice"))?;
    }
    let record = risk
        .record
        .is_none_or(|kept| (10..=100_000).contains(&kept));
    require(record, "risk.record", "must be from 10 to 100000 forecasts")?;
    for (index, scenario) in risk.scenarios.iter().enumerate() {
        let key = format!("risk.scenarios[{index}]");
        let earlier = risk.scenarios[..index].iter().map(|s| s.name.as_str());
        require_own_name(&key, &scenario.name, earlier)?;
        for (symbol, change) in &scenario.prices {
            let problem = "must be a fraction above -1; write a fall of 20% as -0.2";
            let usable = *change > -1.0 && *change < 1e6;
            require(usable, &format!("{key}.prices.{symbol}"), problem)?;
        }
        let factor = scenario.volatility.is_none_or(|k| k > 0.0 && k < 1e6);
        require(
            factor,
            &format!("{key}.volatility"),
            "must be a positive factor",
        )?;
        let correlation = scenario
            .correlation
            .is_none_or(|rho| (0.0..=1.0).contains(&rho));
        require(
            correlation,
            &format!("{key}.correlation"),
            "must be from 0 to 1",
        )?;
    }
    Ok(())
}
