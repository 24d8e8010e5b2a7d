//! Estimation of the models with scalar weights around a target, by the full likelihood or by a
//! composite one over pairs (Pakel, Shephard, Sheppard and Engle 2021).

use nalgebra::DMatrix;

use super::moments::{ENOUGH, Moments, complete_rows};
use super::targeted::{Block, Drive, Score, corrected_rows, falls};
use super::{DISTINCT, Estimate, Problem, Request, best_start};
use crate::model::covariance::dynamics::{Dcc, Dynamics, Named, News, TseTsui, Weights};
use crate::model::covariance::form::{Form, ScalarBekk};
use crate::model::covariance::symmetric::Symmetric;
use crate::stats::optimise::{Curvature, MARGIN, Objective, Region};

/// A composite likelihood takes each column with the next, then with the next but one, and so on
/// until it has this many pairs. More add little: neighbouring pairs already share the weights.
const PAIRS: usize = 100;

/// The full likelihood needs rows without holes. With less than this share of them, pairs do better.
const LEAST_COMPLETE: f64 = 0.8;

/// The likelihood often has a second hill at a short memory, so the search starts from the best of
/// these. The first also serves where no two columns have enough in common to estimate anything.
const STARTS: [[f64; 2]; 3] = [[0.02, 0.95], [0.005, 0.99], [0.05, 0.6]];

#[derive(Clone)]
pub struct Scalar {
    drive: Drive,
    student: bool,
    least_news: f64,
    /// How much of the target a unit of `g` takes from the intercept.
    asymmetry: f64,
    blocks: Vec<Block>,
    /// The scores at the point evaluated last.
    scores: Vec<Score>,
    at: Option<Vec<f64>>,
}

impl Scalar {
    pub fn new(drive: Drive, student: bool, blocks: Vec<Block>) -> Self {
        let asymmetries = blocks
            .iter()
            .filter_map(|block| Some(asymmetry(&block.target, block.falls.as_ref()?)));
        Self {
            drive,
            student,
            least_news: 0.0,
            asymmetry: asymmetries.fold(0.0, f64::max),
            scores: vec![Score::default(); blocks.iter().map(Block::dates).max().unwrap_or(0)],
            blocks,
            at: None,
        }
    }

    fn unpack(&self, x: &[f64]) -> (Weights, Option<f64>) {
        unpack(self.drive, x)
    }

    /// A date's derivatives by the coordinates, of which the last may be 1/ν.
    fn slopes(&self, score: &Score, nu: Option<f64>) -> [f64; 4] {
        let mut slopes = score.slopes;
        slopes[self.drive.names().len()] = nu.map_or(0.0, |nu| -nu * nu * score.slopes[3]);
        slopes
    }

    fn score(&mut self, x: &[f64]) -> bool {
        if self.at.as_deref() != Some(x) {
            let (weights, nu) = self.unpack(x);
            self.scores.fill(Score::default());
            let mut blocks = self.blocks.iter();
            let possible =
                blocks.all(|block| block.add_to(self.drive, weights, nu, &mut self.scores));
            self.at = possible.then(|| x.to_vec());
        }
        self.at.is_some()
    }

    pub fn starts(&self) -> Vec<Vec<f64>> {
        let start = |[a, b]: [f64; 2]| {
            let weights = [a, b, 0.0].into_iter().take(self.drive.names().len());
            weights.chain(super::tail_start(self.student)).collect()
        };
        STARTS.map(start).into()
    }
}

fn unpack(drive: Drive, x: &[f64]) -> (Weights, Option<f64>) {
    let (weights, tail) = x.split_at(drive.names().len());
    let [a, b, g] = [0, 1, 2].map(|i| weights.get(i).copied().unwrap_or(0.0));
    (Weights { a, b, g }, super::nu_of(tail))
}

impl Objective for Scalar {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        if !self.score(x) {
            return f64::INFINITY;
        }
        let nu = self.unpack(x).1;
        gradient.fill(0.0);
        for score in &self.scores {
            for (sum, slope) in gradient.iter_mut().zip(self.slopes(score, nu)) {
                *sum -= slope;
            }
        }
        -super::exact_sum(self.scores.iter().map(|score| score.value))
    }

    fn curvature(&mut self, x: &[f64], matrix: &mut [f64]) -> Curvature {
        if !self.score(x) {
            return Curvature::Unknown;
        }
        let nu = self.unpack(x).1;
        matrix.fill(0.0);
        for slopes in self.scores.iter().map(|score| self.slopes(score, nu)) {
            for (row, own) in matrix.chunks_mut(x.len()).zip(slopes) {
                row.iter_mut()
                    .zip(slopes)
                    .for_each(|(sum, other)| *sum += own * other);
            }
        }
        Curvature::Information
    }
}

impl Problem for Scalar {
    fn region(&self) -> Region {
        let count = self.drive.names().len();
        let bounds = [(self.least_news, 1.0), (0.0, 1.0), (0.0, 1.0)];
        let taken = [1.0, 1.0, self.asymmetry].into_iter().enumerate();
        Region::new(bounds.into_iter().take(count))
            .at_most(taken.take(count), 1.0 - MARGIN)
            .followed_by(super::tail_region(self.student))
    }

    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        self.score(x)
            .then(|| self.scores.iter().map(|score| score.value).collect())
    }

    fn duplicate(&self) -> Box<dyn Problem> {
        Box::new(self.clone())
    }

    fn report(&self, x: &[f64]) -> Named {
        let names = self.drive.names().iter().map(|&name| name.to_owned());
        super::with_nu(names.zip(x.iter().copied()).collect(), self.unpack(x).1)
    }

    fn with_column(&self, column: usize, values: &[f64]) -> Option<Box<dyn Problem>> {
        let changed = self.blocks.iter().filter_map(|block| {
            let place = block.members.iter().position(|&i| i == column)?;
            let mut rows = block.rows.clone();
            for (row, value) in rows.chunks_mut(block.members.len()).zip(values) {
                row[place] = *value;
            }
            Some(Block::new(self.drive, block.members.clone(), rows))
        });
        Some(Box::new(Self::new(
            self.drive,
            self.student,
            changed.collect(),
        )))
    }
}

/// The largest eigenvalue δ of `S⁻¹N̄`. The intercept is positive definite while `a + b + δg < 1`.
pub fn asymmetry(target: &Symmetric, falls: &Symmetric) -> f64 {
    let size = target.size();
    let Some(factor) = target.cholesky() else {
        return 1.0 / MARGIN;
    };
    let whiten_and_turn = |matrix: DMatrix<f64>| {
        let columns = matrix
            .as_slice()
            .chunks(size)
            .flat_map(|x| factor.whiten(x));
        DMatrix::from_row_iterator(size, size, columns)
    };
    let falls = falls.to_matrix();
    whiten_and_turn(whiten_and_turn(falls))
        .symmetric_eigenvalues()
        .max()
}

/// One block of every distinct column, unless holes or the size of the book call for pairs.
fn blocks(drive: Drive, request: &Request, moments: &Moments) -> Vec<Block> {
    let size = request.size;
    let block = |members: Vec<usize>| {
        let rows = complete_rows(size, request.rows, &members);
        let enough = members.len() > 1 && rows.len() >= members.len() * ENOUGH;
        let block = enough.then(|| Block::new(drive, members, rows))?;
        let distinct = block
            .target
            .clone()
            .correlation()
            .independent(request.distinct());
        let varies = block
            .target
            .diagonal()
            .iter()
            .all(|&variance| variance > DISTINCT);
        (varies && distinct.len() == block.members.len()).then_some(block)
    };
    if !request.composite {
        let longest = moments.counts.diagonal().into_iter().fold(0.0, f64::max);
        let whole = block(moments.correlation.independent(request.distinct()));
        if let Some(whole) = whole.filter(|all| all.dates() as f64 >= LEAST_COMPLETE * longest) {
            return vec![whole];
        }
    }
    let mut pairs = Vec::new();
    for distance in 1..size {
        pairs.extend((distance..size).filter_map(|j| block(vec![j - distance, j])));
        if pairs.len() >= PAIRS {
            break;
        }
    }
    pairs
}

pub fn estimate(drive: Drive, request: &Request) -> Estimate {
    let moments = request.moments;
    let searched = drive != Drive::Constant || request.student;
    let blocks = if searched {
        blocks(drive, request, moments)
    } else {
        Vec::new()
    };
    let mut problem = Scalar::new(drive, request.student, blocks);
    if let Some(falls) = mean_falls(drive, request) {
        problem.asymmetry = problem.asymmetry.max(asymmetry(&moments.matrix(), &falls));
    }
    if let Some(floors) = request.floors {
        problem.least_news = match drive {
            Drive::Covariance => floors.variance_news,
            _ => floors.correlation_news,
        };
    }
    let mut starts = problem.starts();
    starts.extend(request.start.map(<[f64]>::to_vec));
    if drive == Drive::Asymmetric && request.start.is_none() {
        let mut symmetric = estimate(Drive::Plain, request).coordinates;
        symmetric.insert(2, 0.0);
        starts.push(symmetric);
    }
    let start = best_start(&mut problem, starts);
    let mut minimum = request.search(&mut problem, &start);
    let (weights, nu) = problem.unpack(&minimum.x);
    if drive != Drive::Constant && weights.a + weights.g <= 0.0 {
        // Without news the memory has no effect. Zero says so, where any other value would mislead.
        minimum.x[1] = 0.0;
    }
    let dynamics = dynamics(drive, &minimum.x, request);
    Estimate::new(dynamics, nu, minimum, problem)
}

fn mean_falls(drive: Drive, request: &Request) -> Option<Symmetric> {
    (drive == Drive::Asymmetric).then(|| Moments::of(request.size, &falls(request.rows)).matrix())
}

/// The model with these coordinates, aimed at the request's rows.
pub fn dynamics(drive: Drive, coordinates: &[f64], request: &Request) -> Dynamics {
    let weights = unpack(drive, coordinates).0;
    let (size, moments, Weights { a, b, .. }) = (request.size, request.moments, weights);
    let falls = mean_falls(drive, request);
    let dcc = |news, target| Dynamics::Dcc(Dcc::new(news, weights, target, falls.as_ref()));
    match drive {
        Drive::Constant => dcc(News::None, moments.matrix()),
        Drive::Plain => dcc(News::Plain, moments.matrix()),
        Drive::Asymmetric => dcc(News::Asymmetric, moments.matrix()),
        Drive::Corrected => {
            let [rows, ..] = corrected_rows(size, request.rows, weights);
            dcc(
                News::Corrected,
                Moments::target(size, &rows, request.composite).correlation,
            )
        }
        Drive::Rolling(window) => {
            Dynamics::TseTsui(TseTsui::new(a, b, window, moments.correlation.clone()))
        }
        Drive::Covariance => {
            let form: &dyn Form = &ScalarBekk(size);
            let mut intercept = moments.matrix();
            intercept.scale(1.0 - a - b);
            let values = form.values(intercept, &[a, b], request.scales);
            Dynamics::Vech(form.model(&values, request.in_user_units(moments.matrix())))
        }
    }
}
