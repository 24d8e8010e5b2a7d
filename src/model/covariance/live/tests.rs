use std::sync::LazyLock;

use proptest::prelude::*;

use super::{BarSoFar, Outlook, Panel, Refit, Tracker, refit};
use crate::model::covariance::symmetric::Symmetric;
use crate::model::covariance::tests::properties::{seeded, wild_row};
use crate::model::covariance::tests::{assert_close, every_spec, model, spec};
use crate::model::covariance::{FitOptions, Spec, fit};
use crate::model::volatility::{self, Mean};

const NAN: f64 = f64::NAN;

/// Returns with the variances that they were drawn with, row-major.
#[derive(Clone)]
struct Book {
    n: usize,
    returns: Vec<f64>,
    variances: Vec<f64>,
}

impl Book {
    fn simulated(n: usize, bars: usize, correlation: f64) -> Self {
        let (mut returns, mut variances) = (Vec::new(), Vec::new());
        for (row, covariance) in model("dcc", n, &[("rho", correlation)]).draws(3).take(bars) {
            returns.extend(row);
            variances.extend((0..n).map(|i| covariance[(i, i)]));
        }
        Self {
            n,
            returns,
            variances,
        }
    }

    fn change(mut self, change: impl Fn(usize, &mut [f64], &mut [f64])) -> Self {
        let rows = self
            .returns
            .chunks_mut(self.n)
            .zip(self.variances.chunks_mut(self.n));
        rows.enumerate()
            .for_each(|(t, (returns, variances))| change(t, returns, variances));
        self
    }

    fn panel(&self) -> Panel<'_> {
        Panel {
            n: self.n,
            returns: &self.returns,
            variances: &self.variances,
        }
    }

    fn refit(&self, spec: &Spec, previous: &Tracker, min_news: f64) -> Tracker {
        match refit(spec, &self.panel(), previous, min_news, &mut |_, _| {}) {
            Refit::Accepted(tracker) => tracker,
            other => panic!("{spec}: {other:?}"),
        }
    }

    fn fit(&self, spec: &Spec) -> Tracker {
        self.refit(spec, &Tracker::cold(self.n), 0.005)
    }

    fn feed(&self, tracker: &mut Tracker) {
        for (returns, variances) in self
            .returns
            .chunks(self.n)
            .zip(self.variances.chunks(self.n))
        {
            tracker.update(returns, variances);
        }
    }
}

fn during(
    tracker: &Tracker,
    returns: &[f64],
    fraction: f64,
    members: &[usize],
    steps: usize,
) -> Outlook {
    let variances = &vec![1.0; returns.len()];
    tracker.outlook(
        &BarSoFar {
            returns,
            variances,
            fraction,
        },
        members,
        steps,
    )
}

/// The outlook at the start of a bar.
fn committed(tracker: &Tracker, members: &[usize]) -> Outlook {
    during(tracker, &vec![0.0; tracker.size()], 0.0, members, 1)
}

fn correlation(tracker: &Tracker, i: usize, j: usize) -> f64 {
    committed(tracker, &[i, j]).correlation[(0, 1)]
}

#[test]
fn the_committed_deviation_is_that_of_the_outlook() {
    let (book, members, parts) = (Book::simulated(4, 300, 0.5), [0, 1, 3], [2.0, -1.0, 0.5]);
    for name in ["dcc", "adcc", "ccc"] {
        let tracker = book.fit(&spec(name));
        let pulls = committed(&tracker, &members).correlation.times(&parts);
        let plain = pulls
            .iter()
            .zip(parts)
            .map(|(pull, part)| pull * part)
            .sum::<f64>()
            .sqrt();
        let quick = tracker.committed_deviation(members.into_iter().zip(parts), &mut Vec::new());
        assert!((quick.unwrap() - plain).abs() < 1e-13, "{name}");
    }
}

fn is_sound(outlook: &Outlook) -> bool {
    let variances_sound = outlook
        .variances
        .iter()
        .flatten()
        .all(|h| *h > 0.0 && h.is_finite());
    variances_sound && outlook.correlation.is_definite()
}

/// A fit of every model, and a tracker that has had none.
static TRACKERS: LazyLock<Vec<Tracker>> = LazyLock::new(|| {
    let book = Book::simulated(3, 700, 0.6);
    let mut cold = Tracker::cold(3);
    book.feed(&mut cold);
    every_spec()
        .map(|spec| book.fit(&spec))
        .chain([cold])
        .collect()
});

#[test]
fn the_nowcast_is_the_committed_state_at_both_ends_of_the_bar() {
    for tracker in TRACKERS.iter() {
        for returns in [[0.5, -2.0, 1.0], [-1.5, NAN, -0.3], [NAN; 3]] {
            for steps in [1, 60] {
                let end = during(tracker, &returns, 1.0, &[2, 0, 1], steps);
                let mut next = tracker.clone();
                next.update(&returns, &[1.0; 3]);
                let start = during(&next, &returns.map(|r| r * 0.0), 0.0, &[2, 0, 1], steps);
                assert_close(end.correlation.vech(), start.correlation.vech(), 1e-10);
                assert_close(
                    &end.variances.unwrap_or_default(),
                    &start.variances.unwrap_or_default(),
                    1e-10,
                );
            }
        }
    }
}

#[test]
fn a_joint_crash_shows_at_once() {
    for tracker in TRACKERS.iter().filter(|tracker| tracker.name() != "ccc") {
        let risk = |returns: [f64; 3]| {
            let outlook = during(tracker, &returns, 0.01, &[0, 1], 1);
            let variances = outlook.variances.unwrap_or(vec![1.0; 2]);
            outlook.correlation[(0, 1)] * (variances[0] * variances[1]).sqrt()
        };
        assert!(
            risk([-8.0; 3]) > 1.01 * risk([0.0; 3]),
            "{}",
            tracker.name()
        );
    }
}

#[test]
fn the_outlook_over_a_horizon_is_the_mean_of_the_forecasts() {
    for tracker in TRACKERS.iter() {
        let Some(fitted) = &tracker.fitted else {
            continue;
        };
        let mut sum = Symmetric::zeros(3);
        fitted
            .recursion
            .forecast(200)
            .iter()
            .for_each(|matrix| sum.blend(1.0, 1.0, matrix));
        let outlook = during(tracker, &[0.0; 3], 0.0, &[0, 1, 2], 200);
        // Products of two forecasts are taken of their means.
        let exact = !["eccc", "ogarch(second-pass)"].contains(&tracker.name());
        let tolerance = if exact { 1e-8 } else { 0.01 };
        assert_close(
            &outlook.variances.unwrap_or(vec![200.0; 3]),
            &sum.diagonal(),
            tolerance,
        );
        assert_close(
            &outlook.correlation.vech()[1..3],
            &sum.correlation().vech()[1..3],
            tolerance,
        );
    }
}

#[test]
fn a_live_refit_equals_the_offline_fit() {
    let columns = model("dcc", 3, &[]).simulate(1500, 4);
    let options = FitOptions {
        margins: volatility::Spec::default().with_mean(Mean::ZERO),
        ..FitOptions::default()
    };
    for name in [
        "ccc",
        "dcc",
        "cdcc",
        "adcc",
        "tse-tsui",
        "ewma",
        "ogarch",
        "diagonal-bekk",
    ] {
        let offline = fit(&spec(name), &columns, &options).unwrap().model;
        let (mut returns, mut variances) = (Vec::new(), Vec::new());
        let filter = offline.walk(&columns, |filter, residuals| {
            returns.extend(residuals);
            variances.extend((0..3).map(|i| filter.variance(i)));
        });
        let live = Book {
            n: 3,
            returns,
            variances,
        }
        .refit(&spec(name), &TRACKERS[0], 0.0);
        // The live search stops within a twentieth of a standard error.
        let expected = filter.covariance().correlation();
        assert_close(
            committed(&live, &[0, 1, 2]).correlation.vech(),
            Symmetric::from_fn(3, |i, j| expected[(i, j)]).vech(),
            5e-3,
        );
    }
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn the_outlook_is_always_positive_definite(
        rows in prop::collection::vec((wild_row(), 0.0..=1.0), 1..30),
        steps in 1..2000_usize,
    ) {
        for tracker in TRACKERS.iter() {
            let mut tracker = tracker.select(&[Some(0), Some(1), Some(2), None]);
            for &([x, y, z], fraction) in &rows {
                for members in [&[0, 1, 2][..], &[3, 2, 1, 0]] {
                    let outlook = during(&tracker, &[x, y, z, -x], fraction, members, steps);
                    prop_assert!(is_sound(&outlook), "{}: {outlook:?}", tracker.name());
                }
                tracker.update(&[x, y, z, -x], &[1.0; 4]);
            }
        }
    }

    #[test]
    fn bar_by_bar_across_a_restart_equals_one_pass(
        rows in prop::collection::vec(wild_row(), 2..40),
        restart in any::<prop::sample::Index>(),
    ) {
        let book = Book { n: 3, returns: rows.concat(), variances: vec![1.0; 3 * rows.len()] };
        let nothing = Panel { n: 3, returns: &[], variances: &[] };
        for tracker in TRACKERS.iter().filter(|tracker| tracker.fitted()) {
            let mut online = tracker.refilter(&nothing, &mut |_, _| {});
            for (t, row) in rows.iter().enumerate() {
                if t == restart.index(rows.len()) {
                    online = rmp_serde::from_slice(&rmp_serde::to_vec_named(&online).unwrap()).unwrap();
                }
                online.update(row, &[1.0; 3]);
            }
            let batch = tracker.refilter(&book.panel(), &mut |_, _| {});
            prop_assert_eq!(committed(&online, &[0, 1, 2]), committed(&batch, &[0, 1, 2]));
        }
    }
}

#[test]
fn a_pair_is_unknown_until_it_has_thirty_bars_together() {
    let mut tracker = Tracker::cold(3);
    let book =
        |bars| Book::simulated(3, bars, 0.8).change(|t, returns, _| returns[1 + t % 2] = NAN);
    book(29).feed(&mut tracker);
    assert!(!tracker.knows(0));
    book(100).feed(&mut tracker);
    assert!((0..3).all(|i| tracker.knows_pair(0, i)) && !tracker.knows_pair(1, 2));
    assert!((correlation(&tracker, 0, 1) - 0.8).abs() < 0.15);
    assert!(is_sound(&committed(&tracker, &[0, 1, 2])));
    assert_eq!((tracker.name(), tracker.fitted()), ("ewma", false));
}

#[test]
fn the_others_survive_a_change_of_the_book() {
    for tracker in TRACKERS.iter() {
        let mut changed = tracker.select(&[None, Some(2), Some(0)]);
        assert_eq!(committed(&changed, &[2, 1]), committed(tracker, &[0, 2]));
        assert!(!changed.knows(0) && changed.knows_pair(1, 2));
        Book::simulated(3, 100, 0.8).feed(&mut changed);
        assert!(
            changed.knows_pair(0, 1) && correlation(&changed, 0, 1) > 0.6,
            "{}",
            tracker.name()
        );
        assert!(is_sound(&committed(&changed, &[0, 1, 2])));
    }
}

#[test]
fn an_instrument_that_is_away_keeps_its_correlations_and_leaves_the_others_alone() {
    let present = Book::simulated(3, 3000, 0.6);
    let away = present.clone().change(|_, returns, _| returns[1] = NAN);
    for tracker in TRACKERS.iter() {
        let [mut with, mut without] = [tracker.clone(), tracker.clone()];
        present.feed(&mut with);
        away.feed(&mut without);
        let (before, after) = (committed(tracker, &[0, 1]), committed(&without, &[0, 1]));
        assert!(
            (0.3..0.85).contains(&after.correlation[(0, 1)]),
            "{}: {after:?}",
            tracker.name()
        );
        match before.variances.zip(after.variances) {
            Some((before, after)) => assert!(
                (0.3..3.0).contains(&(after[1] / before[1])),
                "{}",
                tracker.name()
            ),
            None => assert_eq!(correlation(&with, 0, 2), correlation(&without, 0, 2)),
        }
    }
}

#[test]
fn a_market_closed_for_the_whole_window_is_still_known() {
    let closed = Book::simulated(3, 500, 0.6).change(|_, returns, _| returns[2] = NAN);
    let refitted = closed.refit(&spec("dcc"), &TRACKERS[2], 0.005);
    assert!(refitted.knows_pair(0, 2));
    assert_close(
        &[correlation(&refitted, 0, 2)],
        &[correlation(&TRACKERS[2], 0, 2)],
        1e-9,
    );
}

#[test]
fn every_model_fits_a_ragged_book() {
    let book = Book::simulated(7, 900, 0.6).change(|t, returns, variances| {
        (returns[2], variances[2]) = (returns[0], variances[0]);
        returns[3] = 0.0;
        returns[4] = NAN;
        returns[5] = if t < 800 { NAN } else { returns[5] };
        returns[6] = if t % 3 == 0 {
            0.0
        } else if t % 17 == 0 {
            NAN
        } else {
            returns[6]
        };
    });
    for spec in every_spec() {
        let first = book.fit(&spec);
        let tracker = book.refit(&spec, &first, 0.005);
        assert_eq!(tracker.name(), spec.to_string());
        assert_eq!(Vec::from_iter((0..7).filter(|&i| !tracker.knows(i))), [4]);
        assert!(correlation(&tracker, 0, 2) > 0.999, "{spec}");
        assert_eq!(correlation(&tracker, 0, 3), 0.0);
        assert!(correlation(&tracker, 0, 5) > 0.2, "{spec}");
        assert!(
            is_sound(&committed(&tracker, &[0, 1, 2, 3, 4, 5, 6])),
            "{spec}"
        );
    }
}

#[test]
fn two_identical_instruments_and_nothing_else() {
    let twins = Book::simulated(2, 300, 0.5).change(|_, r, h| (r[1], h[1]) = (r[0], h[0]));
    let outlook = committed(&twins.fit(&spec("dcc")), &[0, 1]);
    assert!(is_sound(&outlook) && outlook.correlation[(0, 1)] > 0.99999);

    let still = twins.change(|_, returns, _| returns.fill(0.0));
    let outcome = refit(
        &spec("dcc"),
        &still.panel(),
        &TRACKERS[0],
        0.005,
        &mut |_, _| {},
    );
    assert!(matches!(outcome, Refit::Failed(_)));
}

#[test]
fn a_calm_window_keeps_the_floor_on_news() {
    let returns = crate::model::covariance::estimate::moments::interleave(
        &model("ccc", 3, &[]).simulate(2000, 2),
    );
    let book = Book {
        n: 3,
        variances: vec![1.0; returns.len()],
        returns,
    };
    let tracker = book.refit(&spec("dcc"), &TRACKERS[0], 0.1);
    assert_eq!(tracker.parameters()[0], ("a".to_owned(), 0.1));
}

#[test]
fn shrinkage_in_a_large_book_spares_a_hedge() {
    let book = Book::simulated(80, 70, 0.4).change(|_, returns, variances| {
        (returns[1], variances[1]) = (returns[0] + 0.02 * returns[1], variances[0]);
    });
    let tracker = book.fit(&spec("dcc"));
    assert!(
        correlation(&tracker, 0, 1) > 0.995,
        "{}",
        correlation(&tracker, 0, 1)
    );
    assert!(is_sound(&committed(&tracker, &Vec::from_iter(0..80))));
}
