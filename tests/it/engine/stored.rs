//! The stored form of a checkpoint, which must stay readable by every later release.

use std::collections::BTreeSet;
use std::path::Path;

use volmon::engine::{BarKind, Checkpoint};

use super::*;

/// An engine with something in every part of its state.
fn busy() -> (Rig, Value) {
    let written = json!({
        "portfolios": [{"name": "desk", "currency": "USD", "positions": {"A": 3.0, "USD@cash": 5.0}}],
        "models": {"level": "split-break"}, "risk": {"method": "t-per-asset"},
        "splits": [{"symbol": "B", "time": "2030-01-01T00:00:00Z", "ratio": 2.0}],
        "rules": [{"name": "Limit", "metric": "var", "above": 0.01},
                  {"name": "Waiting", "metric": "var", "above": 0.01, "for": "9d"}],
    });
    let mut rig = Rig::new(written.clone(), 1);
    rig.run(6 * HOUR + 10);
    rig.shock(-0.2);
    rig.run(MINUTE);
    rig.shock(-0.2);
    rig.run(10);
    rig.set("desk", json!({"A": 3.1, "USD@cash": 5.0}));
    (rig, written)
}

/// The path of every field. A key that is data, such as a label or a number, is left out.
fn collect_fields(value: &Value, path: &str, fields: &mut BTreeSet<String>) {
    const KEYED_BY_DATA: [&str; 5] = [
        ".labels",
        ".annotations",
        ".sets",
        ".in_settings",
        ".statement",
    ];
    match value {
        Value::Array(items) => items
            .iter()
            .for_each(|item| collect_fields(item, path, fields)),
        Value::Object(entries) => {
            let is_data = KEYED_BY_DATA.iter().any(|end| path.ends_with(end));
            for (key, value) in entries {
                let key = if is_data { "*" } else { key };
                collect_fields(value, &format!("{path}.{key}"), fields);
            }
        }
        _ => drop(fields.insert(path[1..].to_owned())),
    }
}

#[test]
fn the_checkpoints_fields_are_those_listed() {
    let mut fields = BTreeSet::new();
    let checkpoint = serde_json::to_value(busy().0.engine.checkpoint()).unwrap();
    collect_fields(&checkpoint, "", &mut fields);
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/store/v2.fields");
    if std::env::var_os("VOLMON_WRITE_FIXTURE").is_some() {
        std::fs::write(&file, Vec::from_iter(fields.clone()).join("\n") + "\n").unwrap();
    }
    let listed = std::fs::read_to_string(file).unwrap();
    let listed = BTreeSet::from_iter(listed.lines().map(String::from));
    let gone = Vec::from_iter(&listed - &fields);
    let new = Vec::from_iter(&fields - &listed);
    assert!(
        gone.is_empty(),
        "stored files have these, so they must stay: {gone:?}"
    );
    assert!(
        new.is_empty(),
        "give these a default, and list them: {new:?}"
    );
}

#[test]
fn each_field_that_is_unreadable_costs_only_its_own_section() {
    let (rig, written) = busy();
    let before = rig.portfolio();
    let stored = rmp_serde::to_vec_named(&rig.engine.checkpoint()).unwrap();
    let (mut tried, mut kept_the_record) = (BTreeSet::new(), 0);
    let listed = include_str!("../../fixtures/store/v2.fields");
    for field in listed
        .split(['.', '\n'])
        .filter(|field| field.len() > 2 && *field != "version")
    {
        // MessagePack puts a short string's length before it.
        let key = [&[0xa0 + field.len() as u8], field.as_bytes()].concat();
        let Some(place) = stored.windows(key.len()).rposition(|part| part == key) else {
            continue;
        };
        if !tried.insert(field) {
            continue;
        }
        let mut damaged = stored.clone();
        damaged[place + 1] = b'#';
        let mut engine = Engine::new(&settings(written.clone()), &rig.feeds).unwrap();
        engine.restore(
            Some(rmp_serde::from_slice(&damaged).unwrap()),
            rig.bars.clone(),
        );
        let after = engine.snapshot().portfolios.swap_remove(0);
        let warnings = engine.take_output().warnings;
        assert!(after.risk[0].var.is_some(), "{field}");
        let same_record = after
            .risk
            .iter()
            .zip(&before.risk)
            .all(|(a, b)| a.record == b.record);
        let names_it = |text: &str| warnings.iter().any(|warning| warning.contains(text));
        assert!(
            same_record || names_it("record") || names_it("portfolio"),
            "{field}: {warnings:?}"
        );
        kept_the_record += usize::from(same_record);
    }
    assert!(
        tried.len() > 100 && kept_the_record + 15 > tried.len(),
        "{kept_the_record} of {}",
        tried.len()
    );
}

#[test]
fn p18_bars_that_a_library_user_has_built_refit_the_models() {
    let mut rig = Rig::new(json!({}), 2);
    rig.run(6 * HOUR);
    let last = rig.bars.last().unwrap();
    let range = &serde_json::to_value(last).unwrap()["range"];
    let [high, low] = ["high", "low"].map(|end| range[end].as_f64().unwrap());
    assert!(
        low < high
            && (low..=high).contains(&last.close)
            && (low..=high).contains(&last.open.unwrap())
    );
    let built =
        |bar: &SymbolBar| SymbolBar::new("sim", &bar.symbol, bar.end, BarKind::Traded, bar.close);
    let as_text = serde_json::to_string(&Vec::from_iter(rig.bars.iter().map(built))).unwrap();
    rig.engine = Engine::new(&Settings::default(), &rig.feeds).unwrap();
    rig.engine
        .restore(None::<Checkpoint>, serde_json::from_str(&as_text).unwrap());
    assert!(rig.symbol(0).volatility_models[0].fitted);
    assert_near(rig.volatility(), 0.6, 0.2);
}

#[test]
fn a_symbol_that_came_back_by_a_reload_gets_its_stored_bars_at_the_next_start() {
    let mut rig = Rig::new(json!({}), 3);
    rig.run(6 * HOUR);
    let without_b = [FeedSpec::new("sim", Source::Live, ["A"])];
    rig.engine
        .reconfigure(&Settings::default(), &without_b)
        .unwrap();
    rig.reload(json!({}));
    rig.run(3 * MINUTE);
    assert_eq!(rig.symbol(1).volatility, None);
    rig.restart(json!({}));
    assert!(rig.symbol(1).volatility_models[0].fitted);
    assert_near(rig.symbol(1).volatility.unwrap(), 0.6, 0.25);
}

#[test]
fn a_section_whose_parts_do_not_fit_together_is_lost_alone() {
    let written = json!({"portfolios": desk(), "models": {"window": 200, "min_observations": 100, "level": "split-break"}});
    let mut rig = Rig::new(written.clone(), 1);
    rig.run(3 * HOUR);
    let sound = rmp_serde::to_vec_named(&rig.engine.checkpoint()).unwrap();
    // In MessagePack, a small number is the one byte after the name of its field.
    for (field, lost) in [
        (&b"\xa8champion"[..], "volatility models"),
        (b"\xa2ar", "volatility models"),
        (b"\xa4size", "covariance"),
        (b"\xa5order", "level model"),
    ] {
        let mut damaged = sound.clone();
        let place = damaged.windows(field.len()).position(|part| part == field);
        damaged[place.unwrap() + field.len()] = 100;
        rig.engine = Engine::new(&settings(written.clone()), &rig.feeds).unwrap();
        rig.engine.restore(
            Some(rmp_serde::from_slice(&damaged).unwrap()),
            rig.bars.clone(),
        );
        rig.send(Event::Connected);
        let warning = rig.warnings.pop().unwrap();
        assert!(
            warning.starts_with(&format!("cannot use the {lost}")),
            "{warning}"
        );
        rig.run(2 * MINUTE);
        assert!(rig.var() > 0.0);
    }
}
