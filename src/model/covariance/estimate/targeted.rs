//! The likelihood of the models that revert to a sample moment `S` with scalar weights:
//!
//! ```text
//! Q = S + X,        X = Σ cₖ (newsₖ − its mean) + b X
//! ```
//!
//! That is the DCC family, Tse and Tsui's model, and a variance-targeted scalar BEKK. The
//! derivatives of `X` obey recursions of the same form, so the scores are exact.

use multiversion::multiversion;

use crate::model::covariance::density::{Batch, LANES, Scale};
use crate::model::covariance::dynamics::{RollingCorrelation, Weights};
use crate::model::covariance::symmetric::{
    Symmetric, add_product, add_scaled, dot, elements, triangle,
};

/// What moves the matrix.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Drive {
    Constant,
    Plain,
    Corrected,
    Asymmetric,
    /// The correlation of this many latest rows.
    Rolling(usize),
    /// As `Plain`, but the matrix is the covariance itself.
    Covariance,
}

impl Drive {
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Constant => &[],
            Self::Plain | Self::Corrected | Self::Covariance => &["a", "b"],
            Self::Asymmetric => &["a", "b", "g"],
            Self::Rolling(_) => &["theta1", "theta2"],
        }
    }
}

/// Some columns, in the rows that have them all.
#[derive(Clone)]
pub struct Block {
    pub members: Vec<usize>,
    pub rows: Vec<f64>,
    pub target: Symmetric,
    /// The second moment of the falls, for the asymmetric model.
    pub falls: Option<Symmetric>,
}

impl Block {
    pub fn new(drive: Drive, members: Vec<usize>, rows: Vec<f64>) -> Self {
        let mut target = Symmetric::second_moment(members.len(), &rows);
        if let Drive::Rolling(_) = drive {
            target = target.correlation();
        }
        let falls = (drive == Drive::Asymmetric)
            .then(|| Symmetric::second_moment(members.len(), &falls(&rows)));
        Self {
            members,
            rows,
            target,
            falls,
        }
    }

    pub fn dates(&self) -> usize {
        self.rows.len() / self.members.len()
    }

    /// Adds each date's log-density and its derivatives to `totals`. Returns false where the
    /// parameters are impossible.
    pub fn add_to(
        &self,
        drive: Drive,
        weights: Weights,
        nu: Option<f64>,
        totals: &mut [Score],
    ) -> bool {
        let corrected = (drive == Drive::Corrected).then(|| Corrected::new(self, weights));
        let path = Path::new(self, drive, weights, corrected.as_ref());
        run(path, nu, totals).is_some()
    }
}

/// `min(u, 0)`, with holes left as holes.
pub fn falls(rows: &[f64]) -> Vec<f64> {
    rows.iter()
        .map(|&u| if u > 0.0 { 0.0 } else { u })
        .collect()
}

/// One date's log-density and its derivatives by `a`, `b`, `g` and ν.
#[derive(Debug, Clone, Copy, Default)]
pub struct Score {
    pub value: f64,
    pub slopes: [f64; 4],
}

/// Aielli's `v = √qᵢᵢ·u`, and its derivatives by `a` and `b`. The diagonal needs no target.
pub fn corrected_rows(size: usize, rows: &[f64], Weights { a, b, .. }: Weights) -> [Vec<f64>; 3] {
    let mut columns = [rows.to_vec(), rows.to_vec(), rows.to_vec()];
    let mut diagonals = vec![[1.0_f64, 0.0, 0.0]; size];
    for (index, &u) in rows.iter().enumerate().filter(|(_, u)| !u.is_nan()) {
        let [q, by_a, by_b] = diagonals[index % size];
        let root = q.sqrt();
        columns[0][index] = u * root;
        columns[1][index] = 0.5 * u * by_a / root;
        columns[2][index] = 0.5 * u * by_b / root;
        let growth = a * u * u + b;
        diagonals[index % size] = [
            1.0 - a - b + growth * q,
            q * u * u - 1.0 + growth * by_a,
            q - 1.0 + growth * by_b,
        ];
    }
    columns
}

/// In the corrected model the news and the target depend on `a` and `b` themselves.
struct Corrected {
    rows: Vec<f64>,
    target: Symmetric,
    /// The derivatives of both, by `a` and by `b`.
    slopes: [(Vec<f64>, Symmetric); 2],
}

impl Corrected {
    fn new(block: &Block, weights: Weights) -> Self {
        let size = block.members.len();
        let [rows, by_a, by_b] = corrected_rows(size, &block.rows, weights);
        let moment = Symmetric::second_moment(size, &rows);
        let target = moment.clone().correlation();
        let slopes = [by_a, by_b].map(|changes| {
            let mut change = Symmetric::zeros(size);
            let share = 1.0 / block.dates() as f64;
            for (v, dv) in rows.chunks_exact(size).zip(changes.chunks_exact(size)) {
                add_product(change.vech_mut(), share, v, dv);
                add_product(change.vech_mut(), share, dv, v);
            }
            let slope = elements(size).map(|(i, j)| {
                let relative = change[(i, i)] / moment[(i, i)] + change[(j, j)] / moment[(j, j)];
                change[(i, j)] / (moment[(i, i)] * moment[(j, j)]).sqrt()
                    - 0.5 * target[(i, j)] * relative
            });
            (changes, Symmetric::from_vech(size, slope.collect()))
        });
        Self {
            rows,
            target,
            slopes,
        }
    }
}

/// The recursion, a batch of dates at a time.
struct Path<'a> {
    block: &'a Block,
    drive: Drive,
    weights: Weights,
    corrected: Option<&'a Corrected>,
    target: &'a Symmetric,
    recent: Option<RollingCorrelation>,
    deviation: Vec<f64>,
    /// The derivatives of `deviation` by `a`, `b` and `g`.
    tangents: [Vec<f64>; 3],
    /// For each date of the batch: `Q`, and the centred news of `a` and of `g`.
    matrices: Vec<f64>,
    news: Vec<f64>,
    falls: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Path<'a> {
    fn new(
        block: &'a Block,
        drive: Drive,
        weights: Weights,
        corrected: Option<&'a Corrected>,
    ) -> Self {
        let size = block.members.len();
        let zeros = |count| vec![0.0; count * triangle(size)];
        Self {
            block,
            drive,
            weights,
            corrected,
            target: corrected.map_or(&block.target, |corrected| &corrected.target),
            recent: match drive {
                Drive::Rolling(window) => Some(RollingCorrelation::new(size, window)),
                _ => None,
            },
            deviation: zeros(1),
            tangents: [1; 3].map(zeros),
            matrices: zeros(LANES),
            news: zeros(LANES),
            falls: zeros(LANES),
            scratch: vec![0.0; size],
        }
    }

    /// Stores the matrix of `date` in `lane`, and moves on to the next.
    #[inline(always)]
    fn advance(&mut self, date: usize, lane: usize) {
        let (size, length) = (self.target.size(), self.deviation.len());
        let rows = self
            .corrected
            .map_or(&self.block.rows, |corrected| &corrected.rows);
        let row = &rows[date * size..][..size];
        let matrix = &mut self.matrices[lane * length..][..length];
        let news = &mut self.news[lane * length..][..length];
        let target = &self.target.vech()[..length];
        for e in 0..length {
            matrix[e] = target[e] + self.deviation[e];
            news[e] = -target[e];
        }
        match &mut self.recent {
            Some(recent) => {
                recent.push(row, |_| 0.0);
                recent.add_to(news, 1.0, self.target);
            }
            None => add_product(news, 1.0, row, row),
        }
        let Weights { a, b, g } = self.weights;
        for (deviation, news) in self.deviation.iter_mut().zip(news) {
            *deviation = b * *deviation + a * *news;
        }
        if let Some(mean) = &self.block.falls {
            let news = &mut self.falls[lane * length..][..length];
            news.iter_mut()
                .zip(mean.vech())
                .for_each(|(x, mean)| *x = -mean);
            self.scratch
                .iter_mut()
                .zip(row)
                .for_each(|(x, u)| *x = u.min(0.0));
            add_product(news, 1.0, &self.scratch, &self.scratch);
            add_scaled(&mut self.deviation, g, news);
        }
    }

    /// Adds the score of `date`, given the derivative by its matrix, and moves the tangents on.
    #[inline(always)]
    fn absorb(&mut self, date: usize, lane: usize, slope: &[f64], score: &mut Score) {
        let (size, length, b) = (self.target.size(), slope.len(), self.weights.b);
        let [by_a, by_b, by_g] = &mut self.tangents;
        score.slopes[0] += dot(slope, by_a);
        score.slopes[1] += dot(slope, by_b);
        for (tangent, news) in by_a.iter_mut().zip(&self.news[lane * length..]) {
            *tangent = b * *tangent + news;
        }
        let deviations = self.matrices[lane * length..]
            .iter()
            .zip(self.target.vech());
        for (tangent, (q, target)) in by_b.iter_mut().zip(deviations) {
            *tangent = b * *tangent + (q - target);
        }
        if self.block.falls.is_some() {
            score.slopes[2] += dot(slope, by_g);
            for (tangent, news) in by_g.iter_mut().zip(&self.falls[lane * length..]) {
                *tangent = b * *tangent + news;
            }
        }
        if let Some(corrected) = self.corrected {
            let v = &corrected.rows[date * size..][..size];
            for (k, (rows, target)) in corrected.slopes.iter().enumerate() {
                let (dv, tangent) = (&rows[date * size..][..size], &mut self.tangents[k]);
                score.slopes[k] += dot(slope, target.vech());
                add_product(tangent, self.weights.a, v, dv);
                add_product(tangent, self.weights.a, dv, v);
                add_scaled(tangent, -self.weights.a, target.vech());
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn run(mut path: Path<'_>, nu: Option<f64>, totals: &mut [Score]) -> Option<()> {
    let (block, length) = (path.block, path.deviation.len());
    let size = block.members.len();
    let scale = match path.drive {
        Drive::Covariance => Scale::Covariance,
        _ => Scale::Correlation,
    };
    let mut batch = Batch::new(size, nu, scale);
    let mut slopes = vec![0.0; LANES * length];
    for (index, points) in block.rows.chunks(LANES * size).enumerate() {
        let (first, dates) = (index * LANES, points.len() / size);
        for lane in 0..dates {
            path.advance(first + lane, lane);
        }
        let terms = batch.evaluate(&path.matrices[..dates * length], points, &mut slopes)?;
        for lane in 0..dates {
            let score = &mut totals[first + lane];
            score.value += terms[lane].value;
            score.slopes[3] += terms[lane].nu_slope;
            path.absorb(
                first + lane,
                lane,
                &slopes[lane * length..][..length],
                score,
            );
        }
    }
    Some(())
}
