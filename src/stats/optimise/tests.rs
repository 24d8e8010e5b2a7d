use super::*;

const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

fn rosenbrock(x: &[f64], gradient: &mut [f64]) -> f64 {
    let valley = x[1] - x[0] * x[0];
    gradient[0] = -400.0 * x[0] * valley - 2.0 * (1.0 - x[0]);
    gradient[1] = 200.0 * valley;
    100.0 * valley * valley + (1.0 - x[0]).powi(2)
}

fn solve(mut objective: impl Objective, region: &Region, start: &[f64]) -> Minimum {
    minimise(&mut objective, region, start, Stop::default())
}

fn assert_at(minimum: &Minimum, expected: &[f64], tolerance: f64) {
    assert!(minimum.converged, "{minimum:?}");
    for (found, expected) in minimum.x.iter().zip(expected) {
        assert!((found - expected).abs() <= tolerance, "{minimum:?}");
    }
}

#[test]
fn follows_a_curved_valley() {
    let minimum = solve(rosenbrock, &Region::new([FREE; 2]), &[-1.2, 1.0]);
    assert_at(&minimum, &[1.0, 1.0], 1e-6);
}

#[test]
fn an_optimum_on_a_bound_has_converged_and_is_flagged() {
    let region = Region::new([(-2.0, 0.5), FREE]);
    let minimum = solve(rosenbrock, &region, &[-1.2, 1.0]);
    assert_at(&minimum, &[0.5, 0.25], 1e-7);
    assert_eq!(region.at_bound(&minimum.x), [true, false]);
}

#[test]
fn keeps_to_inequalities_from_a_start_outside_them() {
    let bowl = |x: &[f64], gradient: &mut [f64]| {
        let offsets = [x[0] - 1.0, x[1] - 0.8, x[2] + 0.5];
        gradient.copy_from_slice(&offsets);
        offsets.iter().map(|offset| 0.5 * offset * offset).sum()
    };
    let region = Region::new([(0.0, 1.0); 3]).at_most((0..3).map(|i| (i, 1.0)), 1.0);
    let minimum = solve(bowl, &region, &[3.0, 3.0, 3.0]);
    assert_at(&minimum, &[0.6, 0.4, 0.0], 1e-9);
    assert_eq!(region.at_bound(&minimum.x), [true; 3]);
}

#[test]
fn finds_a_minimum_on_a_kink() {
    let creased = |x: &[f64], gradient: &mut [f64]| {
        let side = 5.0 * (x[0] - x[1]).signum();
        gradient[0] = side + 2.0 * (x[0] - 1.0);
        gradient[1] = -side + 2.0 * (x[1] - 2.0);
        5.0 * (x[0] - x[1]).abs() + (x[0] - 1.0).powi(2) + (x[1] - 2.0).powi(2)
    };
    let minimum = solve(creased, &Region::new([FREE; 2]), &[-3.0, 4.0]);
    assert_at(&minimum, &[1.5, 1.5], 1e-3);
}

#[test]
fn does_not_claim_to_have_converged_when_it_has_not() {
    let region = Region::new([FREE; 2]);
    let stop = Stop {
        iterations: 3,
        ..Stop::default()
    };
    assert!(!minimise(&mut rosenbrock, &region, &[-1.2, 1.0], stop).converged);
    assert!(!solve(|_: &[f64], _: &mut [f64]| f64::NAN, &region, &[0.0, 0.0]).converged);
    let wrong_gradient = |x: &[f64], gradient: &mut [f64]| {
        gradient.copy_from_slice(&[x[0] - 1.0, x[1]]);
        x[0] * x[0] + x[1] * x[1]
    };
    assert!(!solve(wrong_gradient, &region, &[0.0, 0.0]).converged);
}
