//! `volmon simulate`: draws a series from a model, or a small market, as CSV that is read back.

mod market;
mod several;
mod single;

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::Value;

use super::failure::Failure;
use super::family::Family;
use crate::market::Span;
use market::Market;

const USUAL_ROWS: u32 = 1_000;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Any model that fit takes [default: garch; dcc with --series]
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// The mean, as for fit [default: constant]
    #[arg(long, value_name = "NAME")]
    mean: Option<String>,
    /// The law of the shocks, as for fit [default: normal]
    #[arg(long, value_name = "NAME")]
    dist: Option<String>,
    /// A parameter, by the name that fit gives it; the others keep typical values
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',', value_parser = assignment)]
    set: Vec<(String, f64)>,
    /// Take the model and its parameters from the output of fit --json
    #[arg(long, value_name = "FILE.json", conflicts_with_all = ["model", "mean", "dist"])]
    from: Option<PathBuf>,
    /// Draw bars of four made-up coins, with a sell-off, for replay, fit and init
    #[arg(long, conflicts_with_all = ["model", "mean", "dist", "set", "from", "series", "margins"])]
    market: bool,
    /// The length of the market's bars [default: 5m]
    #[arg(long, value_name = "DURATION")]
    bar: Option<Span>,
    /// How many rows to draw [default: 1000; with --market, 8640 for each coin]
    #[arg(long, short = 'n', value_name = "N",
          value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    observations: Option<u32>,
    /// The same seed gives the same rows
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Write to this file rather than to standard output
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    #[command(flatten)]
    several: several::Flags,
}

fn assignment(text: &str) -> Result<(String, f64), &'static str> {
    let parsed = text
        .split_once('=')
        .and_then(|(name, value)| Some((name.trim().to_owned(), value.trim().parse().ok()?)));
    parsed.ok_or("write it as in alpha1=0.1")
}

/// Simulated columns of one length, each with its name.
type Columns = Vec<(String, Vec<f64>)>;

pub(super) fn run(mut args: Args) -> Result<(), Failure> {
    if args.market {
        let bars = args.observations.unwrap_or(market::USUAL_BARS);
        let market = Market::new(args.bar.unwrap_or(market::USUAL_BAR), bars, args.seed)?;
        return save(args.out, |target| market.write(target));
    }
    if args.bar.is_some() {
        return Err(Failure::input(
            "--bar needs --market, as a series has no times",
        ));
    }
    if let Some(path) = args.from.clone() {
        if let Some(out) = &args.out {
            super::flags::keep_inputs(out, std::slice::from_ref(&path))?;
        }
        let wrong = |problem| Failure::Input(format!("{}: {problem}", path.display()));
        let text = std::fs::read(&path).map_err(|error| wrong(error.to_string()))?;
        let fit = serde_json::from_str(&crate::input::decode_text(&text)).unwrap_or_default();
        args.adopt(&fit)
            .and_then(|()| several::adopt(&mut args, &fit))
            .map_err(|problem| wrong(problem.to_owned()))?;
    }
    let family = Family::of(args.model(), args.several.is_several())?;
    if family != Family::Covariance {
        super::family::refuse(args.model(), &args.several.given())?;
    }
    let columns = match family {
        Family::Volatility => single::returns(&args)?,
        Family::Covariance => several::returns(&args)?,
        Family::Duration => single::durations(&args)?,
        Family::Level => single::levels(&args)?,
    };
    save(args.out, |target| write(target, &columns))
}

/// Writes to the file `out`, or else to standard output.
fn save(
    out: Option<PathBuf>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    let buffered = |target: &mut dyn Write| {
        let mut target = io::BufWriter::new(target);
        write(&mut target).and_then(|()| target.flush())
    };
    let written = match &out {
        Some(path) => File::create(path).and_then(|mut file| buffered(&mut file)),
        None => buffered(&mut io::stdout().lock()),
    };
    match written {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            let target = out.map_or("standard output".to_owned(), |path| {
                path.display().to_string()
            });
            Err(Failure::Failed(format!(
                "cannot write to {target}: {error}"
            )))
        }
        _ => Ok(()),
    }
}

impl Args {
    fn rows(&self) -> usize {
        self.observations.unwrap_or(USUAL_ROWS) as usize
    }

    fn model(&self) -> &str {
        let default = if self.several.is_several() {
            "dcc"
        } else {
            "garch"
        };
        self.model.as_deref().unwrap_or(default)
    }

    /// Takes the choices of a fit, and those of its parameters that `--set` does not give.
    fn adopt(&mut self, fit: &Value) -> Result<(), &'static str> {
        let (Some(parameters), true) = (fit["parameters"].as_object(), fit["model"].is_string())
        else {
            return Err("this is not the output of volmon fit --json");
        };
        if fit["converged"] == false {
            return Err("this fit has not converged, so its parameters are not estimates");
        }
        if fit["regressors_held_at"].is_object() {
            return Err("this fit has regressors, which cannot be simulated; fit it without them");
        }
        let text = |key| fit[key].as_str().map(str::to_owned);
        (self.model, self.mean, self.dist) = (text("model"), text("mean"), text("distribution"));
        for (name, value) in parameters {
            if self.set.iter().all(|(given, _)| given != name) {
                self.set
                    .push((name.clone(), value.as_f64().unwrap_or(f64::NAN)));
            }
        }
        Ok(())
    }

    /// The parameters that were given, and for the rest those of `typical`.
    fn parameters<'a>(&'a self, typical: &'a [(String, f64)]) -> Vec<(&'a str, f64)> {
        let unset = typical
            .iter()
            .filter(|(name, _)| self.set.iter().all(|(given, _)| given != name));
        self.set
            .iter()
            .chain(unset)
            .map(|(name, value)| (name.as_str(), *value))
            .collect()
    }
}

fn write(target: &mut dyn Write, columns: &Columns) -> io::Result<()> {
    let mut header = csv::Writer::from_writer(Vec::new());
    header.write_record(columns.iter().map(|(name, _)| name))?;
    target.write_all(&header.into_inner().map_err(|error| error.into_error())?)?;
    for row in 0..columns[0].1.len() {
        for (index, (_, values)) in columns.iter().enumerate() {
            let end = if index + 1 == columns.len() {
                '\n'
            } else {
                ','
            };
            write!(target, "{}{end}", values[row])?;
        }
    }
    Ok(())
}
