//! The CSV file with a row for each bar.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use crate::engine::Output;
use crate::market::Timestamp;

const HEADER: [&str; 7] = [
    "time",
    "name",
    "return",
    "volatility",
    "event_volatility",
    "var",
    "es",
];

/// Rows gather in a temporary file, so that a replay that fails leaves an earlier result alone.
pub(crate) struct BarFile {
    path: PathBuf,
    writer: csv::Writer<File>,
    cell: String,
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
        })
    }

    /// Drops any rows so far, and writes the header.
    pub(super) fn start(&mut self) -> io::Result<()> {
        self.rewound()?.set_len(0)?;
        Ok(self.writer.write_record(HEADER)?)
    }

    pub(super) fn write(&mut self, output: &Output) -> io::Result<()> {
        let symbols = output.bars.iter().map(|bar| {
            (
                bar.end,
                &bar.symbol,
                [
                    bar.log_return,
                    bar.volatility,
                    bar.event_volatility,
                    bar.var,
                    bar.expected_shortfall,
                ],
            )
        });
        let portfolios = (output.portfolio_bars.iter()).map(|bar| {
            (
                bar.end,
                &bar.portfolio,
                [
                    bar.log_return,
                    bar.volatility,
                    None,
                    bar.var,
                    bar.expected_shortfall,
                ],
            )
        });
        let mut rows: Vec<_> = symbols.chain(portfolios).collect();
        rows.sort_by_key(|(end, ..)| *end);
        rows.into_iter()
            .try_for_each(|(end, name, figures)| self.write_row(end, name, figures))
    }

    fn write_row(
        &mut self,
        end: Timestamp,
        name: &str,
        figures: [Option<f64>; 5],
    ) -> io::Result<()> {
        // A spreadsheet would run such a name as a formula.
        let guard = if name.trim_start().starts_with(['=', '+', '-', '@']) {
            "'"
        } else {
            ""
        };
        self.write_cell(format_args!("{end}"))?;
        self.write_cell(format_args!("{guard}{name}"))?;
        for figure in figures {
            match figure.filter(|figure| figure.is_finite()) {
                Some(figure) => self.write_cell(format_args!("{figure}"))?,
                None => self.writer.write_field("")?,
            }
        }
        Ok(self.writer.write_record([""; 0])?)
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
