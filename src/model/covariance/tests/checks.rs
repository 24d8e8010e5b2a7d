//! Values worked out elsewhere, and the names and sizes of the models.

use super::{assert_close, every_spec, garch, model, spec};
use crate::model::covariance::estimate::form::Form;
use crate::model::covariance::models::diagonal_bekk::DiagonalBekk;
use crate::model::covariance::models::diagonal_vech::DiagonalVech;
use crate::model::covariance::recursion::Recursion;
use crate::model::covariance::recursion::vech::VechRecursion;
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::Symmetric;
use crate::model::covariance::{Bekk, Matrix, Model, Spec, VarLags};

#[test]
fn parameter_counts() {
    for (name, counts) in [
        ("vech", [21, 78, 210, 465]),
        ("diagonal-vech", [9, 18, 30, 45]),
        ("bekk", [11, 24, 42, 65]),
        ("diagonal-bekk", [7, 12, 18, 25]),
    ] {
        assert_eq!([2, 3, 4, 5].map(|n| spec(name).parameter_count(n)), counts);
        assert_eq!(model(name, 3, &[]).parameters().len(), counts[1]);
    }
}

#[test]
fn names_read_back_and_mistakes_are_explained() {
    for spec in
        every_spec().chain(["ewma(0.97)", "tse-tsui(20)", "ogarch(3,second-pass)"].map(spec))
    {
        assert_eq!(spec.to_string().parse(), Ok(spec));
    }
    for (text, remedy) in [
        ("dcc(2)", "no arguments"),
        ("ewma(1)", "ewma(0.97)"),
        ("bekk(0,1)", "bekk(2,1)"),
        ("ogarch(x)", "ogarch(3)"),
        ("dccc", "choose one of ccc"),
    ] {
        let error = text.parse::<Spec>().unwrap_err().to_string();
        assert!(error.contains(remedy), "{error}");
    }
    assert_eq!("var(2)".parse(), Ok(VarLags::Exactly(2)));
    assert_eq!("var".parse(), Ok(VarLags::Bic));
    assert!("var(0)".parse::<VarLags>().is_err());
}

#[test]
fn an_oversized_model_is_refused_with_its_count_and_one_that_serves() {
    for (name, series, words) in [
        ("vech", 5, ["465 parameters", "use bekk or dcc"]),
        ("bekk", 30, ["2265 parameters", "use scalar-bekk or dcc"]),
        ("eccc", 500, ["625250 parameters", "use dcc"]),
        ("ogarch", 500, ["500 components", "use ogarch(10) or dcc"]),
    ] {
        let error = spec(name).check_size(series, 2880).unwrap_err().to_string();
        assert!(words.iter().all(|words| error.contains(words)), "{error}");
    }
    for name in [
        "ccc",
        "dcc",
        "cdcc",
        "adcc",
        "tse-tsui",
        "ewma",
        "scalar-bekk",
        "ogarch(10)",
    ] {
        assert_eq!(spec(name).check_size(500, 2880), Ok(()));
    }
}

fn example() -> Bekk {
    Bekk::new(
        [[0.1, 0.0], [0.05, 0.2]].into(),
        [[0.3, 0.1], [-0.05, 0.25]].into(),
        [[0.9, 0.02], [0.03, 0.92]].into(),
    )
    .unwrap()
}

#[test]
fn a_bekk_as_vech_and_as_vec() {
    let (vech, vec) = (example().to_vech(), example().to_vec());
    assert_close(&vech.intercept, &[0.01, 0.005, 0.0425], 1e-14);
    let arch = [
        0.09, 0.06, 0.01, -0.015, 0.07, 0.025, 0.0025, -0.025, 0.0625,
    ];
    assert_close(vech.arch[0].values(), &arch, 1e-14);
    assert_close(
        &[vech.spectral_radius(), vec.spectral_radius()],
        &[0.9553659351; 2],
        1e-10,
    );
    assert_close(
        &vech.long_run().unwrap(),
        &[0.52003624, 0.37155193, 0.60909980],
        2e-8,
    );
    let whole = [0.52003624, 0.37155193, 0.37155193, 0.60909980];
    assert_close(&vec.long_run().unwrap(), &whole, 2e-8);
}

#[test]
fn portfolios_of_a_bekk_are_a_bekk() {
    let weights = Matrix::from([[0.6, 0.4], [1.0, -1.0]]);
    let (series, portfolios) = (
        example().to_vech(),
        example().of_portfolios(&weights).unwrap().to_vech(),
    );
    let long_run = Matrix::of(&Symmetric::from_vech(2, series.long_run().unwrap()));
    let variances: Vec<f64> = weights.rows().map(|w| long_run.quadratic_form(w)).collect();
    let found = portfolios.long_run().unwrap();
    assert_close(&[found[0], found[2]], &variances, 1e-12);
    assert_close(
        &[portfolios.spectral_radius()],
        &[series.spectral_radius()],
        1e-12,
    );
    assert!(
        example()
            .of_portfolios(&[[1.0, 1.0], [2.0, 2.0]].into())
            .is_err()
    );
}

#[test]
fn a_model_gives_back_its_matrices() {
    for name in ["scalar-bekk", "diagonal-bekk", "bekk", "bekk(2,1,2)"] {
        let model = model(name, 3, &[("c_3_1", 0.02)]);
        let (converted, own) = (model.bekk().unwrap().to_vech(), model.vech().unwrap());
        assert_close(&converted.intercept, &own.intercept, 1e-14);
        assert_close(converted.garch[0].values(), own.garch[0].values(), 1e-14);
    }
    assert_eq!(model("dcc", 3, &[]).bekk(), None);
}

fn one_step(form: &dyn Form, values: &[f64]) -> VechRecursion {
    let first = Symmetric::from_vech(2, vec![1e-4, 5e-5, 2e-4]);
    let (mut recursion, mut shock) = (form.recursion(values, first), Shock::default());
    shock.set([0.01, -0.02].into_iter(), 1.0);
    recursion.update(&shock);
    recursion
}

#[test]
fn one_step_of_the_diagonal_models() {
    let intercept = Symmetric::from_vech(2, vec![3.33e-6, 2.78e-6, 5.63e-6])
        .cholesky()
        .unwrap();
    let weights = [0.319284, 0.260767, 0.919131, 0.950673];
    let bekk = one_step(&DiagonalBekk, &[intercept.vech(), &weights].concat());
    assert_close(
        bekk.next().vech(),
        &[9.80044068e-5, 2.98179051e-5, 2.13585602e-4],
        3e-9,
    );

    let persistences = bekk.linear().total();
    assert_close(
        &[persistences[0], persistences[2]],
        &[0.946744, 0.971779],
        1e-6,
    );

    let values = [
        3.18e-6, 3.45e-6, 7.23e-6, 0.097168, 0.080529, 0.079105, 0.850088, 0.864123, 0.881875,
    ];
    let vech = one_step(&DiagonalVech, &values);
    assert_close(
        vech.next().vech(),
        &[9.790560e-5, 3.055035e-5, 2.152470e-4],
        1e-7,
    );
}

#[test]
fn a_semi_definite_vech_matrix_breaks_definiteness_and_the_filter_repairs_it() {
    let diagonal = [
        ("a_1_1", 0.1),
        ("a_2_2", 0.5),
        ("a_3_3", 0.1),
        ("b_1_1", 0.0),
        ("b_2_2", 0.0),
        ("b_3_3", 0.0),
    ];
    let model = model("vech", 2, &diagonal);
    let form = model.vech().unwrap();
    let raw = form.arch[0]
        .times(&[4.0; 3])
        .zip(&form.intercept)
        .map(|(x, w)| x + w);
    assert!(!Symmetric::from_vech(2, raw.collect()).is_definite());
    assert!(model.filter(&[[2.0], [2.0]]).next().is_definite());
}

#[test]
fn without_spillovers_the_lyapunov_exponent_is_that_of_one_garch() {
    let values = [
        ("a_1_1", 0.1),
        ("b_1_1", 0.9),
        ("a_2_2", 0.05),
        ("b_2_2", 0.8),
    ];
    let model = model("eccc", 2, &values);
    assert!((model.lyapunov_exponent().unwrap() + 0.008242).abs() < 1e-3);
    assert!((model.spectral_radius() - 1.0).abs() < 1e-12);
    assert_eq!(model.long_run_covariance(), None);
}

#[test]
fn impossible_values_are_refused() {
    let margins = vec![garch(0.05, 0.1, 0.85); 3];
    for (name, value, words) in [
        ("dcc", ("a", 0.2), "sum below 1"),
        ("dcc", ("rho", -0.6), "positive definite"),
        ("dcc", ("nu", 2.0), "nu > 2"),
        ("dcc", ("alpha", 0.1), "unknown parameter"),
        ("scalar-bekk", ("a", -0.1), "semi-definite"),
        ("eccc", ("a_1_2", -0.1), "A ≥ 0"),
    ] {
        let error = Model::with_values(&spec(name), &margins, &[value])
            .unwrap_err()
            .to_string();
        assert!(error.contains(words), "{error}");
    }
}
