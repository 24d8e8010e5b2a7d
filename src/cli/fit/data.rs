//! The series to fit: which columns, what they hold, and so which family of models.

use clap::ValueEnum;

use super::args::Args;
use super::regressors::column_and_lag;
use crate::cli::failure::Failure;
use crate::cli::family::Family;
use crate::cli::output::note;
use crate::cli::series;
use crate::input::{Quantity, ReadOptions, Table, Values};
use crate::stats::FitError;
use crate::view::{Axis, Chart};

/// What the columns hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Input {
    /// Log returns, fitted in the units given
    Returns,
    /// Turned into log returns
    Prices,
    /// Log returns times 100, fitted in those units
    PercentReturns,
    /// Relative changes of price, turned into log returns; 0.01 is 1%
    SimpleReturns,
    /// Yields, spreads or other levels, whose changes from row to row are fitted
    Differences,
    /// Waits between events
    Durations,
    /// Such as the logarithm of traded value
    Levels,
}

impl Input {
    fn suits(self, family: Family) -> bool {
        match family {
            Family::Volatility | Family::Covariance => {
                !matches!(self, Self::Durations | Self::Levels)
            }
            Family::Duration => self == Self::Durations,
            Family::Level => self == Self::Levels,
        }
    }
}

pub(super) struct Data {
    /// With prices already turned into log returns.
    pub(super) table: Table,
    pub(super) family: Family,
    file: String,
}

impl Data {
    pub(super) fn read(args: &Args) -> Result<Self, Failure> {
        let named = |several| {
            args.named_model()
                .map(|model| Family::of(model, several))
                .transpose()
        };
        let given = match (args.input, named(false)?) {
            (Some(input), Some(family)) if !input.suits(family) => {
                let (model, input) = (
                    args.named_model().unwrap_or_default(),
                    input
                        .to_possible_value()
                        .map_or(String::new(), |name| name.get_name().into()),
                );
                return Err(Failure::Input(format!(
                    "{model} is not a model of {input}; change --input or --model"
                )));
            }
            (None, Some(Family::Duration)) => Some(Input::Durations),
            (None, Some(Family::Level)) => Some(Input::Levels),
            (input, _) => input,
        };
        if args.column.len() > 1 && named(true)?.is_some_and(|family| family != Family::Covariance)
        {
            return Err(Failure::input(
                "this model is for one series, but --column names several; choose one",
            ));
        }
        let table = read_table(args, given)?;
        let input = given.unwrap_or_else(|| guess_input(&table, args.named_model().is_some()));
        let several = table.columns.len() > 1;
        let family = named(several)?.unwrap_or(match input {
            Input::Durations => Family::Duration,
            Input::Levels => Family::Level,
            _ if several => Family::Covariance,
            _ => Family::Volatility,
        });
        let mut data = Self {
            table,
            family,
            file: series::label(&args.files),
        };
        data.check_width()?;
        match input {
            Input::Prices => data.table.take_changes(series::log_return),
            Input::Differences => data.table.take_changes(|from, to| to - from),
            Input::SimpleReturns => {
                series::to_log_returns(&mut data.table, Values::SimpleReturns, &args.files)?;
            }
            Input::Returns | Input::PercentReturns | Input::Durations | Input::Levels => {}
        }
        Ok(data)
    }

    fn check_width(&self) -> Result<(), Failure> {
        let (file, names) = (&self.file, &self.table.names);
        Err(Failure::Input(match (self.family, names.len()) {
            (Family::Covariance, 1) => {
                format!(
                    "{file}: this model needs at least two series, but only {:?} was read; name each with --column",
                    names[0]
                )
            }
            (Family::Covariance, _) | (_, 1) => return Ok(()),
            (_, count) => format!(
                "{file}: this model is for one series, but {count} were read ({:?}, {:?}{}); choose one with --column",
                names[0],
                names[1],
                if count > 2 { ", …" } else { "" }
            ),
        }))
    }

    /// The last price of the first series, if the file held prices.
    pub(super) fn last_price(&self) -> Option<f64> {
        self.table.reading.last_prices.first().copied()
    }

    /// The only series, for the families that take one.
    pub(super) fn series(&self) -> &[f64] {
        &self.table.columns[0]
    }

    /// What was fitted, for a title.
    pub(super) fn subject(&self) -> String {
        match &self.table.names[..] {
            [name] => format!("{name} in {}", self.file),
            names => format!("{} series in {}", names.len(), self.file),
        }
    }

    /// Why the series cannot be fitted. Data that do not identify a model are not bad input.
    pub(super) fn refusal(&self, error: &FitError) -> Failure {
        let message = format!("{}: {error}", self.subject());
        match error {
            FitError::NotIdentified(_) => Failure::Failed(message),
            _ => Failure::Input(message),
        }
    }

    /// An empty chart over the rows, by time where the file has times.
    pub(super) fn chart(&self, title: &str) -> Chart {
        let x = if self.table.times.is_some() {
            Axis::Time
        } else {
            Axis::Number
        };
        Chart::new(title, x, Axis::Number)
    }

    /// A value for each row, as points for [`Data::chart`].
    pub(super) fn points(
        &self,
        values: impl IntoIterator<Item = f64>,
    ) -> impl Iterator<Item = (f64, f64)> {
        let x = |row: usize| match &self.table.times {
            Some(times) => times[row].nanos() as f64 * 1e-9,
            None => (row + 1) as f64,
        };
        values
            .into_iter()
            .enumerate()
            .map(move |(row, value)| (x(row), value))
    }
}

fn read_table(args: &Args, input: Option<Input>) -> Result<Table, Failure> {
    let wanted = match input {
        Some(Input::Returns | Input::PercentReturns | Input::SimpleReturns) => {
            Some(Quantity::Returns)
        }
        Some(Input::Prices) => Some(Quantity::Prices),
        Some(Input::Durations) => Some(Quantity::Durations),
        Some(Input::Levels | Input::Differences) => Some(Quantity::Levels),
        None => None,
    };
    let excluded = args
        .regressor
        .iter()
        .map(|name| column_and_lag(name).0.to_owned());
    let options = ReadOptions {
        excluded: excluded.collect(),
        ..args.read.clone()
    };
    let table = series::read(&args.files, &options, &args.column, wanted)?;
    if let Some(place) = &table.non_number
        && !args.skip_bad_rows
    {
        return Err(Failure::Input(format!(
            "{place} is not a finite number; correct it, or leave such rows out with --skip-bad-rows"
        )));
    }
    Ok(table)
}

/// What the columns hold, when only they can say, or at most a model `of_returns`.
fn guess_input(table: &Table, of_returns: bool) -> Input {
    match table.quantity {
        Quantity::Durations if !of_returns => Input::Durations,
        Quantity::Prices if !table.is_guess => {
            note("the values are prices, so their log returns are fitted");
            Input::Prices
        }
        Quantity::Prices => {
            note(
                "the values are read as prices, so their log returns are fitted; if they are not, set --input",
            );
            Input::Prices
        }
        _ => Input::Returns,
    }
}
