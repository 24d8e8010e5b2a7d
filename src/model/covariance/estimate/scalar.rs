//! Estimation of the models with scalar weights around a target, by the full likelihood or by a
//! composite one over pairs (Pakel, Shephard, Sheppard and Engle 2021).

use std::sync::Arc;

use nalgebra::DMatrix;

use super::moments::{ENOUGH, complete_rows};
use super::targeted::{Block, Point, Score, Targeted, Weights};
use super::{DISTINCT, DISTINCT_LIVE, Estimate, Problem, Request, best_start, split_nu};
use crate::model::covariance::recursion::Named;
use crate::model::covariance::symmetric::Symmetric;
use crate::stats::optimise::{Curvature, MARGIN, Objective, Region};

/// A composite likelihood takes each column with the next, then with the next but one, and so on
/// until it has this many pairs. More add little: neighbouring pairs already share the weights.
const PAIRS: usize = 100;

/// The full likelihood can use only rows without holes. If fewer than this share of the rows are
/// complete, the composite one over pairs makes better use of the data.
const LEAST_COMPLETE: f64 = 0.8;

/// The likelihood often has a second hill at a short memory, so the search starts from the best of
/// these. The first also serves where no two columns have enough in common to estimate anything.
const STARTS: [[f64; 2]; 3] = [[0.02, 0.95], [0.005, 0.99], [0.05, 0.6]];

/// The place of `b` among the weights.
const MEMORY: usize = 1;

/// The likelihood of some blocks. The coordinates are the model's weights, and 1/ν.
#[derive(Clone)]
pub struct Scalar {
    model: Arc<dyn Targeted>,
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
    pub fn new(model: Arc<dyn Targeted>, student: bool, blocks: Vec<Block>) -> Self {
        let asymmetries = blocks
            .iter()
            .filter_map(|block| Some(asymmetry(&block.target, block.falls.as_ref()?)));
        Self {
            model,
            student,
            least_news: 0.0,
            asymmetry: asymmetries.fold(0.0, f64::max),
            scores: vec![Score::default(); blocks.iter().map(Block::dates).max().unwrap_or(0)],
            blocks,
            at: None,
        }
    }

    fn point(&self, x: &[f64]) -> Point {
        let (weights, nu) = split_nu(x, self.student);
        Point {
            weights: Weights::from_values(weights),
            nu,
        }
    }

    /// Gives a score's derivatives by the coordinates `x`, padded to four.
    fn slopes(&self, x: &[f64]) -> impl Fn(&Score) -> [f64; 4] + use<> {
        let (weights, nu) = split_nu(x, self.student);
        let tail = weights.len();
        move |score| {
            let [a, b, g] = score.by_weights;
            let by_tail = nu.map_or(0.0, |nu| -nu * nu * score.by_nu);
            std::array::from_fn(|i| {
                if i == tail {
                    by_tail
                } else {
                    [a, b, g, 0.0][i]
                }
            })
        }
    }

    /// Brings `scores` to `x`, and returns whether that point is possible.
    fn score(&mut self, x: &[f64]) -> bool {
        if self.at.as_deref() != Some(x) {
            let at = self.point(x);
            self.scores.fill(Score::default());
            let mut blocks = self.blocks.iter();
            let possible =
                blocks.all(|block| self.model.add_scores(block, at, &mut self.scores).is_some());
            self.at = possible.then(|| x.to_vec());
        }
        self.at.is_some()
    }

    pub fn starts(&self) -> Vec<Vec<f64>> {
        let start = |[a, b]: [f64; 2]| {
            let weights = [a, b, 0.0].into_iter().take(self.model.names().len());
            weights.chain(super::tail_start(self.student)).collect()
        };
        STARTS.map(start).into()
    }
}

impl Objective for Scalar {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        if !self.score(x) {
            return f64::INFINITY;
        }

        let mut total = Score::default();
        for score in &self.scores {
            total.by_nu -= score.by_nu;
            total.by_weights = std::array::from_fn(|i| total.by_weights[i] - score.by_weights[i]);
        }
        gradient.copy_from_slice(&self.slopes(x)(&total)[..x.len()]);
        -super::exact_sum(self.scores.iter().map(|score| score.value))
    }

    fn curvature(&mut self, x: &[f64], matrix: &mut [f64]) -> Curvature {
        if !self.score(x) {
            return Curvature::Unknown;
        }

        let mut sums = [[0.0; 4]; 4];
        for slopes in self.scores.iter().map(self.slopes(x)) {
            for (row, own) in sums.iter_mut().zip(slopes) {
                *row = std::array::from_fn(|j| row[j] + own * slopes[j]);
            }
        }
        for (row, sums) in matrix.chunks_mut(x.len().max(1)).zip(sums) {
            row.copy_from_slice(&sums[..x.len()]);
        }
        Curvature::Information
    }
}

impl Problem for Scalar {
    fn region(&self) -> Region {
        let count = self.model.names().len();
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
        let names = self.model.names().iter().map(|&name| name.to_owned());
        super::with_nu(names.zip(x.iter().copied()).collect(), self.point(x).nu)
    }

    /// Without news the memory has no effect.
    fn idle(&self, x: &[f64]) -> Option<&'static str> {
        let Weights { a, g, .. } = self.point(x).weights;
        let memory = self.model.names().get(MEMORY)?;
        (a <= 0.0 && g <= 0.0).then_some(memory)
    }

    fn with_column(&self, column: usize, values: &[f64]) -> Option<Box<dyn Problem>> {
        let changed = self.blocks.iter().filter_map(|block| {
            let place = block.members.iter().position(|&i| i == column)?;
            let mut rows = block.rows.clone();
            for (row, value) in rows.chunks_mut(block.members.len()).zip(values) {
                row[place] = *value;
            }
            Some(self.model.block(block.members.clone(), rows))
        });
        Some(Box::new(Self::new(
            self.model.clone(),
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
fn blocks(model: &dyn Targeted, request: &Request) -> Vec<Block> {
    let Request { size, moments, .. } = *request;
    let unexplained = if request.is_live() {
        DISTINCT_LIVE
    } else {
        DISTINCT
    };
    let block = |members: Vec<usize>| {
        let rows = complete_rows(size, request.rows, &members);
        if members.len() < 2 || rows.len() < members.len() * ENOUGH {
            return None;
        }
        let block = model.block(members, rows);
        let distinct = block.target.clone().correlation().independent(unexplained);
        let varies = block.target.diagonal().iter().all(|&h| h > DISTINCT);
        (varies && distinct.len() == block.members.len()).then_some(block)
    };
    if !request.composite {
        let longest = moments.counts.diagonal().into_iter().fold(0.0, f64::max);
        let whole = block(moments.correlation.independent(unexplained));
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

/// The weights, with the margins taken as given.
pub fn estimate(model: Arc<dyn Targeted>, request: &Request) -> (Weights, Estimate) {
    let has_weights = !model.names().is_empty();
    let blocks = if has_weights || request.student {
        blocks(model.as_ref(), request)
    } else {
        Vec::new()
    };
    let mut problem = Scalar::new(model.clone(), request.student, blocks);
    problem.asymmetry = problem.asymmetry.max(model.asymmetry(request));
    if let Some(floors) = request.floors {
        problem.least_news = model.least_news(floors);
    }
    let mut starts = problem.starts();
    starts.extend(match request.start {
        Some(earlier) => Some(earlier.to_vec()),
        None => model.nested_optimum(request),
    });
    let start = best_start(&mut problem, starts);
    let mut minimum = request.search(&mut problem, &start);
    if problem.idle(&minimum.x).is_some() {
        // Zero says that there is no memory, where any other value would mislead.
        minimum.x[MEMORY] = 0.0;
    }
    let (weights, log_likelihood) = (problem.point(&minimum.x).weights, -minimum.value);
    let mut estimate = Estimate::new(minimum, request.student, problem);
    if has_weights && !request.composite {
        estimate.log_likelihood = Some(log_likelihood);
    }
    (weights, estimate)
}
