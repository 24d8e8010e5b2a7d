//! Lines up the instruments' returns by bar, as the covariance model takes them.

use crate::engine::universe::instrument::history::History;
use crate::market::Timestamp;
use crate::model::covariance::live::Panel;
use crate::sample::Season;

/// One instrument's returns, each with its bar's end and the variance that stood for it.
#[derive(Debug, Clone, Default)]
pub(super) struct Column {
    pub ends: Vec<Timestamp>,
    pub returns: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Column {
    /// The returns after `since`, as yet without their variances.
    pub(super) fn of(history: &History, season: &Season, since: Timestamp) -> Self {
        let room = if since == Timestamp::MIN {
            history.bars().len()
        } else {
            0
        };
        let mut both = (Vec::with_capacity(room), Vec::with_capacity(room));
        both.extend(history.returns(since, season));
        Self {
            ends: both.0,
            returns: both.1,
            variances: Vec::new(),
        }
    }
}

/// A row for each bar in which any instrument has a return, with NaN for the others.
pub(super) struct Rows {
    width: usize,
    returns: Vec<f64>,
    variances: Vec<f64>,
}

impl Rows {
    /// The last `most` such bars.
    pub(super) fn align(columns: &[Column], most: usize) -> Self {
        let mut ends: Vec<Timestamp> = Vec::new();
        for column in columns {
            if column.ends != ends {
                ends.extend(&column.ends);
                // Two sorted runs, which the stable sort merges in one pass.
                ends.sort();
                ends.dedup();
            }
        }
        let ends = &ends[ends.len().saturating_sub(most)..];
        let width = columns.len();
        let mut returns = vec![f64::NAN; ends.len() * width];
        let mut variances = returns.clone();
        for (place, column) in columns.iter().enumerate() {
            let mut row = 0;
            let first = column.ends.partition_point(|end| Some(end) < ends.first());
            for index in first..column.variances.len() {
                row += ends[row..]
                    .iter()
                    .take_while(|end| **end < column.ends[index])
                    .count();
                returns[row * width + place] = column.returns[index];
                variances[row * width + place] = column.variances[index];
            }
        }
        Self {
            width,
            returns,
            variances,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.returns.len() / self.width.max(1)
    }

    /// The returns and variances of one bar.
    pub(super) fn row(&self, row: usize) -> (&[f64], &[f64]) {
        let cells = row * self.width..(row + 1) * self.width;
        (&self.returns[cells.clone()], &self.variances[cells])
    }

    pub(super) fn panel(&self) -> Panel<'_> {
        Panel {
            n: self.width,
            returns: &self.returns,
            variances: &self.variances,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_that_one_instrument_lacks_is_a_hole_in_its_column() {
        let column = |seconds: &[i64]| Column {
            ends: seconds
                .iter()
                .map(|&s| Timestamp::from_seconds(s))
                .collect(),
            returns: seconds.iter().map(|&s| s as f64).collect(),
            variances: vec![1.0; seconds.len()],
        };
        let rows = Rows::align(&[column(&[1, 2, 4]), column(&[3, 4])], 3);
        let text = format!("{:?}", rows.returns);
        assert_eq!(text, "[2.0, NaN, NaN, 3.0, 4.0, 4.0]");
    }
}
