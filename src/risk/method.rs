//! The ways to turn a standard deviation into a VaR.

use serde::Deserialize;

/// How a forecast standard deviation becomes a VaR and an expected shortfall.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// The normal quantile.
    Normal,
    /// The quantile of a t fitted to the standardised returns.
    T,
    /// Each position scaled by the t quantile of its own instrument.
    TPerAsset,
    /// The quantile of the Pearson law with the standardised returns' skewness and kurtosis.
    Pearson,
    /// Filtered historical simulation: the empirical quantile of the standardised returns.
    Fhs,
    /// A quantile of the [`Forecaster`] times a factor learnt from its own breaches.
    Calibrated,
}

/// What [`Method::Calibrated`] rests on. The other methods always rest on the models.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Forecaster {
    /// The cascade of five running means, with the quantile of a t.
    Cascade,
    /// The volatility and covariance models, with the quantile of [`Method::Fhs`].
    Model,
}

impl Method {
    pub(crate) const ALL: [Self; 6] = [
        Self::Normal,
        Self::T,
        Self::TPerAsset,
        Self::Pearson,
        Self::Fhs,
        Self::Calibrated,
    ];

    /// The name used in the settings.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Normal => "normal",
            Self::T => "t",
            Self::TPerAsset => "t-per-asset",
            Self::Pearson => "pearson",
            Self::Fhs => "fhs",
            Self::Calibrated => "calibrated",
        }
    }
}
