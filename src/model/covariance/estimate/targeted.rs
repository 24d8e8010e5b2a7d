//! The likelihood of the models that revert to a sample moment `S` with scalar weights:
//!
//! ```text
//! Q = S + X,        X = a (news − S) + g (νν′ − N̄) + b X,        ν = min(u, 0)
//! ```
//!
//! A model says what its news is, and whether it has the term of the falls `ν`. The derivatives of
//! `X` obey recursions of the same form, so the scores are exact.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::{Floors, Request, stretches};
use crate::model::covariance::density::{Batch, LANES, Lanes, Scale};
use crate::model::covariance::symmetric::{Symmetric, add_product, add_scaled, dot, triangle};
use crate::stats::vectorised::vectorised;

/// A model of this form, as its estimator sees it.
pub trait Targeted: Send + Sync {
    /// What it calls `a`, `b` and `g`, as far as it has them.
    fn names(&self) -> &'static [&'static str];

    fn block(&self, members: Vec<usize>, rows: Vec<f64>) -> Block {
        Block::new(members, rows)
    }

    /// Adds each date's log-density and its derivatives to `totals`. `None` where the parameters
    /// are impossible.
    fn add_scores(&self, block: &Block, at: Point, totals: &mut [Score]) -> Option<()> {
        match block.falls {
            None => stretches::add_scores(block, Scale::Correlation, at, totals),
            Some(_) => add_scores(block, block, Scale::Correlation, at, totals),
        }
    }

    /// The floor of `a` in a live fit.
    fn least_news(&self, floors: Floors) -> f64 {
        floors.correlation_news
    }

    /// How much of the whole book's target a unit of `g` takes from the intercept.
    fn asymmetry(&self, _request: &Request) -> f64 {
        0.0
    }

    /// The coordinates of the optimum of a model that this one contains.
    fn nested_optimum(&self, _request: &Request) -> Option<Vec<f64>> {
        None
    }
}

/// Stored format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Weights {
    pub a: f64,
    pub b: f64,
    pub g: f64,
}

impl Weights {
    /// From as many values as a model has. The others are zero.
    pub fn from_values(values: &[f64]) -> Self {
        let [a, b, g] = [0, 1, 2].map(|i| values.get(i).copied().unwrap_or(0.0));
        Self { a, b, g }
    }
}

/// The parameters at which the likelihood is taken.
#[derive(Clone, Copy)]
pub struct Point {
    pub weights: Weights,
    pub nu: Option<f64>,
}

/// One date's log-density and its derivatives.
#[derive(Debug, Clone, Copy, Default)]
pub struct Score {
    pub value: f64,
    /// By `a`, `b` and `g`.
    pub by_weights: [f64; 3],
    pub by_nu: f64,
}

/// Some columns, in the rows that have them all.
#[derive(Clone)]
pub struct Block {
    pub members: Vec<usize>,
    pub rows: Vec<f64>,
    pub target: Symmetric,
    /// `N̄`, the second moment of the falls, for a model that has `g`.
    pub falls: Option<Symmetric>,
    stretches: OnceLock<Vec<Lanes>>,
}

impl Block {
    pub fn new(members: Vec<usize>, rows: Vec<f64>) -> Self {
        Self {
            target: Symmetric::second_moment(members.len(), &rows),
            members,
            rows,
            falls: None,
            stretches: OnceLock::new(),
        }
    }

    pub fn dates(&self) -> usize {
        self.rows.len() / self.members.len()
    }

    /// The rows with a stretch of the dates in each lane, and zeros after the last date.
    pub fn in_stretches(&self) -> &[Lanes] {
        self.stretches.get_or_init(|| {
            let (size, length) = (self.members.len(), self.dates().div_ceil(LANES));
            let mut rows = vec![Lanes::ZERO; length * size];
            for (lane, stretch) in self.rows.chunks(rows.len()).enumerate() {
                for (lanes, u) in rows.iter_mut().zip(stretch) {
                    lanes.0[lane] = *u;
                }
            }
            rows
        })
    }

    #[inline(always)]
    pub fn row(&self, date: usize) -> &[f64] {
        &self.rows[date * self.members.len()..][..self.members.len()]
    }
}

/// What `a` weighs. Its methods must be inlined, to be compiled for the processor's vector width.
pub trait News {
    /// `S`.
    fn target(&self) -> &Symmetric;

    /// Adds the news of `date` to a `vech`. The dates come in order.
    fn add(&mut self, date: usize, vech: &mut [f64]);

    /// For news that depends on the weights itself: adds that effect to the score of `date`, given
    /// the derivative by its matrix, and to the derivatives of `X` by `a`, `b` and `g`.
    fn add_own_slopes(
        &self,
        _date: usize,
        _slope: &[f64],
        _score: &mut Score,
        _tangents: &mut [Vec<f64>; 3],
    ) {
    }
}

/// The usual news: the outer product of each row.
impl News for &Block {
    #[inline(always)]
    fn target(&self) -> &Symmetric {
        &self.target
    }

    #[inline(always)]
    fn add(&mut self, date: usize, vech: &mut [f64]) {
        add_product(vech, 1.0, self.row(date), self.row(date));
    }
}

/// The recursion, a batch of dates at a time.
struct Path<'a, N> {
    block: &'a Block,
    source: N,
    weights: Weights,
    /// `X`.
    deviation: Vec<f64>,
    /// The derivatives of `deviation` by `a`, `b` and `g`.
    tangents: [Vec<f64>; 3],
    /// For each date of the batch: `Q`, and the centred news of `a` and of `g`.
    matrices: Vec<f64>,
    news: Vec<f64>,
    falls: Vec<f64>,
    scratch: Vec<f64>,
}

impl<N: News> Path<'_, N> {
    /// Stores the matrix of `date` in `lane`, and moves on to the next.
    #[inline(always)]
    fn advance(&mut self, date: usize, lane: usize) {
        let length = self.deviation.len();
        let matrix = &mut self.matrices[lane * length..][..length];
        let news = &mut self.news[lane * length..][..length];
        let target = &self.source.target().vech()[..length];
        for e in 0..length {
            matrix[e] = target[e] + self.deviation[e];
            news[e] = -target[e];
        }
        self.source.add(date, news);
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
                .zip(self.block.row(date))
                .for_each(|(x, u)| *x = u.min(0.0));
            add_product(news, 1.0, &self.scratch, &self.scratch);
            add_scaled(&mut self.deviation, g, news);
        }
    }

    /// Adds the score of `date`, given the derivative by its matrix, and moves the tangents on.
    #[inline(always)]
    fn absorb(&mut self, date: usize, lane: usize, slope: &[f64], score: &mut Score) {
        let (length, b) = (slope.len(), self.weights.b);
        let [by_a, by_b, by_g] = &mut self.tangents;
        score.by_weights[0] += dot(slope, by_a);
        score.by_weights[1] += dot(slope, by_b);
        for (tangent, news) in by_a.iter_mut().zip(&self.news[lane * length..]) {
            *tangent = b * *tangent + news;
        }
        let deviations = self.matrices[lane * length..]
            .iter()
            .zip(self.source.target().vech());
        for (tangent, (q, target)) in by_b.iter_mut().zip(deviations) {
            *tangent = b * *tangent + (q - target);
        }
        if self.block.falls.is_some() {
            score.by_weights[2] += dot(slope, by_g);
            for (tangent, news) in by_g.iter_mut().zip(&self.falls[lane * length..]) {
                *tangent = b * *tangent + news;
            }
        }
        self.source
            .add_own_slopes(date, slope, score, &mut self.tangents);
    }
}

/// [`Targeted::add_scores`] for a model with this news, whose `Q` has this scale.
pub fn add_scores<N: News>(
    block: &Block,
    news: N,
    scale: Scale,
    at: Point,
    totals: &mut [Score],
) -> Option<()> {
    vectorised!(run(block, news, scale, at, totals))
}

#[inline(always)]
fn run<N: News>(
    block: &Block,
    news: N,
    scale: Scale,
    at: Point,
    totals: &mut [Score],
) -> Option<()> {
    let size = block.members.len();
    let length = triangle(size);
    let zeros = |count: usize| vec![0.0; count * length];
    let mut path = Path {
        block,
        source: news,
        weights: at.weights,
        deviation: zeros(1),
        tangents: [1; 3].map(zeros),
        matrices: zeros(LANES),
        news: zeros(LANES),
        falls: zeros(LANES),
        scratch: vec![0.0; size],
    };
    let (mut batch, mut slopes) = (Batch::new(size, at.nu, scale), zeros(LANES));
    for (index, points) in block.rows.chunks(LANES * size).enumerate() {
        let (first, dates) = (index * LANES, points.len() / size);
        for lane in 0..dates {
            path.advance(first + lane, lane);
        }
        let terms = batch.evaluate(&path.matrices[..dates * length], points, &mut slopes)?;
        for lane in 0..dates {
            let (score, slope) = (
                &mut totals[first + lane],
                &slopes[lane * length..][..length],
            );
            score.value += terms[lane].value;
            score.by_nu += terms[lane].nu_slope;
            path.absorb(first + lane, lane, slope, score);
        }
    }
    Some(())
}
