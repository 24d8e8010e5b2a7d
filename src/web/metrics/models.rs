//! The metrics of models: which are in use, their parameters, scores and refits.

use super::exposition::{Exposition, Labels, Metric, Rows, count, flag, metric, parts};
use crate::engine::{DurationView, ModelView, RefitView, Snapshot, SymbolView};

const MODEL: &[Metric<ModelView>] = &[
    metric(
        "volmon_model_fitted",
        "1 once the model's parameters come from a fit.",
        |model| flag(model.fitted),
    ),
    metric(
        "volmon_model_score",
        "Recent out-of-sample loss; lower is better among models of a kind.",
        |model| model.score,
    ),
];

const DURATION: &[Metric<DurationView>] = &[
    metric(
        "volmon_expected_duration_seconds",
        "The expected wait between price moves.",
        |view| view.expected_seconds,
    ),
    metric(
        "volmon_wait_probability_ratio",
        "The probability of a wait at least as long as the present one.",
        |view| view.wait_probability,
    ),
];

pub(super) fn write(out: &mut Exposition, snapshot: &Snapshot, symbols: &Rows<SymbolView>) {
    let published = parts(symbols, |symbol| symbol.volatility_models.first(), named);
    out.family(
        "volmon_model_info",
        "The bar-clock volatility model being published.",
        published.iter().map(|(labels, _)| (labels, Some(1.0))),
    );
    out.family(
        "volmon_covariance_model_info",
        "The covariance model in use.",
        snapshot
            .covariance
            .iter()
            .map(|model| (Labels::of("model", &model.name), Some(1.0))),
    );
    let durations = parts(
        symbols,
        |symbol| &symbol.duration_models,
        |labels, view| named(labels, &view.model),
    );
    out.table(DURATION, &durations);

    let models = every_model(snapshot, symbols);
    out.table(MODEL, &models);
    let parameters = models.iter().flat_map(|(labels, model)| {
        let parameters = model.parameters.iter();
        parameters.map(|(name, &value)| (labels.and("parameter", name), Some(value)))
    });
    out.family(
        "volmon_model_parameter",
        "A model's current parameter.",
        parameters,
    );
    out.family(
        "volmon_refits_total",
        "Re-estimations, by outcome.",
        snapshot.refits.iter().flat_map(outcomes),
    );
}

fn named(owner: &Labels, model: &ModelView) -> Labels {
    owner.and("model", &model.name)
}

fn every_model<'a>(snapshot: &'a Snapshot, symbols: &Rows<'a, SymbolView>) -> Rows<'a, ModelView> {
    let mut models = parts(symbols, own_models, named);
    // The event clock's GARCH would otherwise share its series with the bar clock's.
    let event = |labels: &Labels, model: &ModelView| {
        labels.and(
            "model",
            &format!("event-{}", model.name.trim_start_matches("event-")),
        )
    };
    models.extend(parts(symbols, |symbol| &symbol.event_model, event));
    let no_symbol = Labels::of("feed", "").and("symbol", "");
    models.extend(
        snapshot
            .covariance
            .iter()
            .map(|model| (named(&no_symbol, model), model)),
    );
    models
}

/// Before a fit several challengers may all be called `ewma`; a series must appear only once.
fn own_models(symbol: &SymbolView) -> impl Iterator<Item = &ModelView> {
    let volatility = &symbol.volatility_models;
    let first_of_name = |&(index, model): &(usize, &ModelView)| {
        volatility[..index]
            .iter()
            .all(|earlier| earlier.name != model.name)
    };
    let distinct: Vec<_> = volatility
        .iter()
        .enumerate()
        .filter(first_of_name)
        .collect();
    (distinct.into_iter().map(|(_, model)| model))
        .chain(symbol.duration_models.iter().map(|view| &view.model))
        .chain(symbol.level.iter().map(|level| &level.model))
}

fn outcomes(refits: &RefitView) -> [(Labels, Option<f64>); 3] {
    let model = Labels::of("model", &refits.model);
    [
        ("accepted", refits.accepted),
        ("rejected", refits.rejected),
        ("failed", refits.failed),
    ]
    .map(|(outcome, times)| (model.and("outcome", outcome), count(times)))
}
