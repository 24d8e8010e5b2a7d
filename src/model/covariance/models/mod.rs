//! The covariance models: one file each, with its recursion and its estimator, and the list of them.

mod definition;
mod given;

use std::ops::{Deref, DerefMut};

use serde::{Deserialize, Serialize};

use super::convert::Bekk;
use super::estimate::Request;
use super::recursion::vech::VechRecursion;
use super::recursion::{Named, Recursion};
use crate::model::registry::registry;
use crate::stats::{Inference, SpecError};
pub(super) use definition::Profile;
use definition::{Definition, Estimated};
pub(super) use given::{Given, require};

pub(super) mod adcc;
pub(super) mod bekk;
mod ccc;
mod cdcc;
pub(super) mod dcc;
pub(super) mod diagonal_bekk;
pub(super) mod diagonal_vech;
mod eccc;
mod ewma;
mod ogarch;
pub(super) mod scalar_bekk;
mod tse_tsui;
mod vech;

registry! {
    what: "covariance model";
    /// A [`Definition`] with the arguments that were typed after its name.
    #[derive(Debug, Clone, Copy, PartialEq)]
    enum Choice {
        Ccc(ccc::Ccc) = "ccc",
        Eccc(eccc::Eccc) = "eccc",
        Dcc(dcc::Dcc) = "dcc",
        Cdcc(cdcc::Cdcc) = "cdcc",
        Adcc(adcc::Adcc) = "adcc",
        TseTsui(tse_tsui::TseTsui) = "tse-tsui",
        Ogarch(ogarch::Ogarch) = "ogarch",
        Ewma(ewma::Ewma) = "ewma",
        ScalarBekk(scalar_bekk::ScalarBekk) = "scalar-bekk",
        DiagonalBekk(diagonal_bekk::DiagonalBekk) = "diagonal-bekk",
        Bekk(bekk::FullBekk) = "bekk",
        DiagonalVech(diagonal_vech::DiagonalVech) = "diagonal-vech",
        Vech(vech::FullVech) = "vech",
    }
    constants {
        fn profile() -> Profile = PROFILE;
    }
    functions {}
    constructor {
        fn without_arguments() -> Self;
    }
    methods {
        fn read_arguments(&mut self, arguments: &[&str]) -> Result<(), &'static str>;
        fn arguments(&self) -> Vec<String>;
        fn parameter_count(&self, series: usize) -> usize;
        fn objection(&self, series: usize, observations: usize) -> Option<String>;
        fn estimate(&self, request: &Request) -> Estimated;
        fn with_values(&self, given: &mut Given) -> Result<Running, SpecError>;
        fn infer_moments(&self, parameters: Named, residuals: &dyn Fn() -> Vec<Vec<f64>>) -> Inference;
        fn bekk(&self, size: usize, values: &[f64]) -> Option<Bekk>;
    }
}

/// Any model's [`Recursion`]. Several models share one. Stored format, as is each recursion's type.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Running {
    Dcc(dcc::DccRecursion),
    TseTsui(tse_tsui::TseTsuiRecursion),
    Eccc(eccc::EcccRecursion),
    Ogarch(ogarch::OgarchRecursion),
    Vech(VechRecursion),
}

impl Deref for Running {
    type Target = dyn Recursion;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Dcc(recursion) => recursion,
            Self::TseTsui(recursion) => recursion,
            Self::Eccc(recursion) => recursion,
            Self::Ogarch(recursion) => recursion,
            Self::Vech(recursion) => recursion,
        }
    }
}

impl DerefMut for Running {
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Self::Dcc(recursion) => recursion,
            Self::TseTsui(recursion) => recursion,
            Self::Eccc(recursion) => recursion,
            Self::Ogarch(recursion) => recursion,
            Self::Vech(recursion) => recursion,
        }
    }
}
