//! `simulate` for the models of several series.

use serde_json::Value;

use super::single::{announce, impossible, is_return, refuse_explosion};
use super::{Args, Columns};
use crate::cli::failure::Failure;
use crate::cli::family::parse;
use crate::model::covariance::{Errors, Model, Spec};
use crate::model::volatility;

const TYPICAL_NU: f64 = 8.0;

/// The most numbers that one simulation holds.
const MOST_VALUES: usize = 100_000_000;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Several series")]
pub(super) struct Flags {
    /// How many series to draw [default: 2]
    #[arg(long, value_name = "N", conflicts_with = "from", value_parser = clap::value_parser!(u16).range(2..=2000))]
    series: Option<u16>,
    /// The volatility model of each series, or of each component of ogarch. --set omega=0.1 applies
    /// to all of them, and --set 2.omega=0.1 to the second [default: garch]
    #[arg(long, value_name = "NAME", conflicts_with = "from")]
    margins: Option<String>,
    /// The series' names, from a fit.
    #[arg(skip)]
    names: Vec<String>,
}

impl Flags {
    pub(super) fn is_several(&self) -> bool {
        self.series.is_some()
    }

    /// Each option, and whether it was given.
    pub(super) fn given(&self) -> [(&str, bool); 2] {
        [
            ("--series", self.series.is_some()),
            ("--margins", self.margins.is_some()),
        ]
    }
}

/// Takes what a fit of several series has besides its parameters: margins, means and correlations.
pub(super) fn adopt(args: &mut Args, fit: &Value) -> Result<(), &'static str> {
    let Ok(names) = serde_json::from_value::<Vec<String>>(fit["series"].clone()) else {
        return Ok(());
    };
    let text = |key: &str| fit[key].as_str().unwrap_or_default();
    let spec = text("model").parse::<Spec>();
    if spec.is_ok_and(|spec| !spec.can_be_rebuilt()) || text("mean").starts_with("var") {
        return Err(
            "a fit of ogarch, of ewma or with a var mean cannot be drawn from; give --model and --set",
        );
    }
    let mut values = Vec::new();
    for (i, name) in names.iter().enumerate() {
        let margin = fit["margins"][name]["parameters"]
            .as_object()
            .into_iter()
            .flatten();
        let mean = ("mu", &fit["mean_equation"]["intercept"][i]);
        let own = margin
            .map(|(name, value)| (name.as_str(), value))
            .chain([mean]);
        let unset = own.filter(|(name, _)| args.set.iter().all(|(given, _)| given != name));
        values.extend(unset.map(|(name, value)| (format!("{}.{name}", i + 1), value)));
        if args.set.iter().any(|(given, _)| given == "rho") {
            continue;
        }
        values.extend((i + 1..names.len()).map(|j| {
            (
                format!("rho_{}_{}", i + 1, j + 1),
                &fit["long_run_correlation"][i][j],
            )
        }));
    }
    // Of two values for one name the later counts, and the user's come last.
    let known = values
        .into_iter()
        .filter_map(|(name, value)| Some((name, value.as_f64()?)));
    args.set.splice(0..0, known);
    args.several = Flags {
        series: u16::try_from(names.len()).ok(),
        margins: fit["volatility"].as_str().map(str::to_owned),
        names,
    };
    Ok(())
}

/// The series that a name such as `2.omega` or `omega` sets, if it is a margin's, and the parameter.
fn of_margin<'a>(
    name: &'a str,
    known: &[String],
    series: usize,
) -> Option<(Option<usize>, &'a str)> {
    let (number, name) = match name.split_once('.') {
        Some((number, name)) => (Some(number.parse::<usize>().ok()?.checked_sub(1)?), name),
        // Alone, this is the correlation and not the parameter of cgarch.
        None if name == "rho" => return None,
        None => (None, name),
    };
    (number.is_none_or(|index| index < series) && known.iter().any(|known| known == name))
        .then_some((number, name))
}

pub(super) fn returns(args: &Args) -> Result<Columns, Failure> {
    let spec: Spec = parse("--model", args.model())?;
    let (series, count) = (usize::from(args.several.series.unwrap_or(2)), args.rows());
    spec.check_size(series, usize::MAX)
        .map_err(Failure::input)?;
    if series * count > MOST_VALUES {
        return Err(Failure::Input(format!(
            "{series} series take at most {} observations",
            MOST_VALUES / series
        )));
    }
    let margin_spec = parse::<volatility::Spec>(
        "--margins",
        args.several.margins.as_deref().unwrap_or("garch"),
    )?
    .with_mean(parse("--mean", args.mean.as_deref().unwrap_or("constant"))?);
    let (typical, known) = (
        volatility::Model::typical(&margin_spec).parameters(),
        margin_spec.parameter_names(),
    );
    let margin = |index: usize| {
        let value = |(name, typical): &(String, f64)| {
            let given = |series_set| {
                args.set
                    .iter()
                    .rfind(|(key, _)| of_margin(key, &known, series) == Some((series_set, name)))
            };
            given(Some(index))
                .or_else(|| given(None))
                .map_or(*typical, |(_, value)| *value)
        };
        let values: Vec<_> = typical
            .iter()
            .map(|entry| (entry.0.as_str(), value(entry)))
            .collect();
        volatility::Model::new(&margin_spec, &values).map_err(impossible)
    };
    let margins = (0..series).map(margin).collect::<Result<Vec<_>, _>>()?;
    let errors: Errors = parse("--dist", args.dist.as_deref().unwrap_or("normal"))?;
    if errors == Errors::Normal && args.set.iter().any(|(name, _)| name == "nu") {
        return Err(Failure::input("--set: nu needs --dist t"));
    }
    let own = args
        .set
        .iter()
        .filter(|(name, _)| of_margin(name, &known, series).is_none());
    let nu = (errors == Errors::T).then_some(("nu", TYPICAL_NU));
    let parameters: Vec<_> = nu
        .into_iter()
        .chain(own.map(|(name, value)| (name.as_str(), *value)))
        .collect();
    let model = Model::with_values(&spec, &margins, &parameters).map_err(impossible)?;
    announce(&spec, &model.parameters());
    let columns = model.simulate(count, args.seed);
    refuse_explosion(columns[0].len() >= count && columns.iter().flatten().all(is_return))?;
    let name = |i: usize| {
        args.several
            .names
            .get(i)
            .cloned()
            .unwrap_or_else(|| format!("series{}", i + 1))
    };
    Ok(columns
        .into_iter()
        .enumerate()
        .map(|(i, column)| (name(i), column))
        .collect())
}
