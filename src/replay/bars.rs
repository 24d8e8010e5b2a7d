//! The CSV file with a row for each bar.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use super::Rows;
use crate::engine::{LongerHorizons, Output};
use crate::market::{Span, Timestamp};
use crate::view::formula::guarded;

const HEADER: [&str; 8] = [
    "time",
    "name",
    "return",
    "volatility",
    "event_volatility",
    "var",
    "es",
    "start",
];

/// One bar of a symbol or a portfolio.
struct Row<'a> {
    end: Timestamp,
    name: &'a str,
    /// From `return` to `es`.
    figures: [Option<f64>; 5],
    longer: Option<&'a LongerHorizons>,
}

/// Rows gather in a temporary file, so that a replay that fails leaves an earlier result alone.
pub(crate) struct BarFile {
    path: PathBuf,
    writer: csv::Writer<File>,
    cell: String,
    longer_horizons: usize,
}

impl BarFile {
    /// `-` is standard output.
    pub(crate) fn create(path: &Path) -> io::Result<Self> {
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        // The temporary file goes in the result's folder. That disk has room for the rows, and a
        // folder that cannot be written is then found before the work and not after it.
        let scratch = match std::path::absolute(path)?.parent() {
            Some(folder) if path != Path::new("-") && !path.exists() => {
                tempfile::tempfile_in(folder)?
            }
            Some(folder) if path.is_file() => {
                tempfile::tempfile_in(folder).or_else(|_| tempfile::tempfile())?
            }
            _ => tempfile::tempfile()?,
        };
        Ok(Self {
            path: path.into(),
            writer: csv::Writer::from_writer(scratch),
            cell: String::new(),
            longer_horizons: 0,
        })
    }

    fn write_row(&mut self, row: &Row, length: Span) -> io::Result<()> {
        self.write_cell(format_args!("{}", row.end))?;
        self.write_cell(format_args!("{}", guarded(row.name)))?;
        for figure in row.figures {
            self.write_figure(figure)?;
        }
        self.write_cell(format_args!("{}", row.end - length))?;
        for horizon in 0..self.longer_horizons {
            let level = row.longer.and_then(|longer| *longer.0.get(horizon)?);
            self.write_figure(level.map(|level| level.var))?;
            self.write_figure(level.map(|level| level.es))?;
        }
        Ok(self.writer.write_record([""; 0])?)
    }

    fn write_figure(&mut self, figure: Option<f64>) -> io::Result<()> {
        match figure.filter(|figure| figure.is_finite()) {
            Some(figure) => self.write_cell(format_args!("{figure}")),
            None => Ok(self.writer.write_field("")?),
        }
    }

    fn write_cell(&mut self, text: std::fmt::Arguments) -> io::Result<()> {
        self.cell.clear();
        self.cell.write_fmt(text).map_err(io::Error::other)?;
        Ok(self.writer.write_field(&self.cell)?)
    }

    /// Puts the rows where they belong.
    pub(crate) fn save(mut self) -> io::Result<()> {
        let path = self.path.clone();
        let mut rows = self.rewound()?;
        let copied = match path.to_str() {
            Some("-") => io::copy(&mut rows, &mut io::stdout().lock()),
            _ => io::copy(&mut rows, &mut File::create(path)?),
        };
        match copied {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
            _ => Ok(()),
        }
    }

    fn rewound(&mut self) -> io::Result<&File> {
        self.writer.flush()?;
        let mut file = self.writer.get_ref();
        file.rewind()?;
        Ok(file)
    }
}

impl Rows for BarFile {
    fn start(&mut self, longer: &[&str]) -> io::Result<()> {
        self.rewound()?.set_len(0)?;
        let mut header = HEADER.map(String::from).to_vec();
        header.extend(
            longer
                .iter()
                .flat_map(|label| [format!("var_{label}"), format!("es_{label}")]),
        );
        self.longer_horizons = (header.len() - HEADER.len()) / 2;
        Ok(self.writer.write_record(header)?)
    }

    fn write(&mut self, output: &Output, length: Span) -> io::Result<()> {
        let symbols = output.bars.iter().map(|bar| Row {
            end: bar.end,
            name: &bar.symbol,
            figures: [
                bar.log_return,
                bar.volatility,
                bar.event_volatility,
                bar.var,
                bar.expected_shortfall,
            ],
            longer: bar.longer.as_deref(),
        });
        let portfolios = output.portfolio_bars.iter().map(|bar| Row {
            end: bar.end,
            name: &bar.portfolio,
            figures: [
                bar.log_return,
                bar.volatility,
                None,
                bar.var,
                bar.expected_shortfall,
            ],
            longer: bar.longer.as_deref(),
        });
        let mut rows: Vec<_> = symbols.chain(portfolios).collect();
        rows.sort_by_key(|row| row.end);
        rows.iter().try_for_each(|row| self.write_row(row, length))
    }
}
