use tempfile::TempDir;

use super::*;
use crate::engine::{Alert, BarKind};
use crate::notify::{Delivery, Outbox};

const ODD_NAME: &str = "O'Neil\"; DROP TABLE bars; --";

fn scope(symbols: &[&str], bars_needed: usize) -> Scope {
    Scope {
        instruments: symbols
            .iter()
            .map(|&symbol| ("feed".into(), symbol.into()))
            .collect(),
        bar: Span::MINUTE,
        bars_needed,
    }
}

fn minute(minute: i64) -> Timestamp {
    Timestamp::from_seconds(minute * 60)
}

fn bar(symbol: &str, end: i64) -> SymbolBar {
    SymbolBar {
        feed: "feed".into(),
        symbol: symbol.into(),
        end: minute(end),
        kind: BarKind::Quiet,
        open: None,
        range: Some(Box::new(crate::sample::PriceRange {
            high: 0.2 + end as f64,
            low: 0.05,
        })),
        close: 0.1 + end as f64,
        volume: Some(0.0),
        trades: 3,
        log_return: Some(-1e-300),
        volatility: Some(0.5),
        event_volatility: None,
        var: Some(0.01),
        expected_shortfall: Some(0.02),
        longer: None,
    }
}

fn store_with(folder: &TempDir, bars: impl IntoIterator<Item = SymbolBar>) -> Store {
    let (store, _) = Store::open(&folder.path().join("new/v.db"), &scope(&[], 0)).unwrap();
    for bar in bars {
        let row = HistoryRow::Bar(Span::MINUTE, bar);
        store.transact(|connection| row.write(connection)).unwrap();
    }
    store
}

fn bars_of(store: &Store, symbol: &str, count: usize) -> Vec<SymbolBar> {
    let scope = scope(&[symbol], count);
    store
        .transact(|connection| read(connection, &scope))
        .unwrap()
        .bars
}

#[test]
fn the_latest_bars_come_back_once_each_and_as_they_were() {
    let folder = TempDir::new().unwrap();
    let store = store_with(&folder, [3, 1, 2, 3].map(|end| bar(ODD_NAME, end)));
    assert_eq!(
        bars_of(&store, ODD_NAME, 2),
        [bar(ODD_NAME, 2), bar(ODD_NAME, 3)]
    );
}

#[test]
fn pruning_spares_what_the_models_need_and_nothing_else() {
    let folder = TempDir::new().unwrap();
    let history = |symbol, length| (1..=length).map(move |end| bar(symbol, end));
    let bars = [("A", 20), ("closed", 8), ("removed", 8), ("young", 2)];
    let store = store_with(&folder, bars.into_iter().flat_map(|(s, n)| history(s, n)));
    store
        .prune(minute(10), &scope(&["A", "closed", "young"], 5))
        .unwrap();
    let first_left = bars.map(|(symbol, _)| Some(bars_of(&store, symbol, 99).first()?.end));
    assert_eq!(
        first_left,
        [Some(minute(10)), Some(minute(4)), None, Some(minute(1))]
    );
}

#[test]
fn an_unreadable_checkpoint_leaves_the_bars() {
    let folder = TempDir::new().unwrap();
    let store = store_with(&folder, [bar("A", 1)]);
    store
        .transact(|c| current::write_checkpoint(c, Span::MINUTE, b"\xc1junk"))
        .unwrap();
    let stored = store.transact(|c| read(c, &scope(&["A"], 9))).unwrap();
    assert!(stored.state.unwrap().checkpoint.is_none());
    assert_eq!(stored.bars, [bar("A", 1)]);
}

#[test]
fn the_outbox_replaces_by_id_and_survives_the_loss_of_its_file() {
    let folder = TempDir::new().unwrap();
    let store = store_with(&folder, []);
    let delivery = |id, sent| Delivery {
        id,
        receiver: ODD_NAME.into(),
        sent,
        alert: Alert {
            labels: [("alertname".into(), ODD_NAME.into())].into(),
            summary: "ü\n".into(),
            annotations: [].into(),
            starts_at: Timestamp::from_nanos(1_700_000_000_123_456_789),
            ends_at: None,
        },
    };
    std::fs::remove_file(folder.path().join("new/v.db")).unwrap();
    store
        .save(&[3, 1, 2].map(|id| delivery(id, false)))
        .unwrap();
    store.save(&[delivery(1, true)]).unwrap();
    store.remove(&[2, 9]).unwrap();
    drop(store);
    assert_eq!(
        store_with(&folder, []).load().unwrap(),
        [delivery(1, true), delivery(3, false)]
    );
}
