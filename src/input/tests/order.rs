//! Rows and files that are not in order of time.

use super::*;

const START: i64 = 1_700_000_000;

/// Two trades a second, with ids.
fn trades(count: i64) -> Vec<String> {
    (0..count)
        .map(|n| format!("{},{},{n}", START + n / 2, 100 + n))
        .collect()
}

fn file(rows: &[String]) -> String {
    format!("time,price,id\n{}\n", rows.join("\n"))
}

fn events(rows: &[String]) -> Vec<String> {
    stream("A.csv", file(rows), "")
}

#[test]
fn newest_first_is_the_same_as_oldest_first() {
    let mut rows = trades(3_000);
    let expected = events(&rows);
    rows.reverse();
    assert_eq!(events(&rows), expected);
}

#[test]
fn a_lone_row_from_another_time_is_skipped_wherever_it_stands() {
    const YEAR: i64 = 365 * 86_400;
    let clean = trades(2_100);
    let expected = events(&clean);
    let anywhere = [0, 1, 1_016, 1_017, 1_023, 1_024, 2_099, 2_100].map(|at| (at, YEAR, "future"));
    let others = [
        (0, 7_200, "future"),
        (500, 7_200, "future"),
        (500, -7_200, "late"),
        (0, -START, "late"),
    ];
    for (at, shift, reason) in anywhere.into_iter().chain(others) {
        let mut rows = clean.clone();
        rows.insert(at, format!("{},1,x", START + shift));
        let (skipped, kept): (Vec<_>, Vec<_>) =
            events(&rows).into_iter().partition(|event| event == reason);
        assert!(
            skipped.len() == 1 && kept == expected,
            "row {at}, {shift} s"
        );
    }
}

#[test]
fn a_real_gap_is_no_stray() {
    let times = [
        0, 50_000, 50_001, 50_002, 50_003, 9_000_000, 9_000_001, 9_000_002, 9_000_003, 9_200_000,
    ];
    let rows = times.map(|time| format!("{},5,", START + time));
    let kept = events(&rows).into_iter().filter(|e| e.ends_with("A 5 x0"));
    assert_eq!(kept.count(), times.len());
}

#[test]
fn interleaved_stretches_and_doubled_rows_are_put_right() {
    let rows: Vec<_> = (0..4_000)
        .map(|n| format!("{},{},{n}", START + 10 * n, 100 + n))
        .collect();
    let expected = events(&rows);
    let (early, late) = rows.split_at(3_000);
    let interleaved: Vec<_> = early
        .chunks(3)
        .zip(late)
        .flat_map(|(a, b)| a.iter().chain([b]))
        .cloned()
        .collect();
    assert_eq!(events(&interleaved), expected);
    assert_eq!(events(&[late, early].concat()), expected);

    let doubled: Vec<_> = rows
        .iter()
        .flat_map(|row| [row.clone(), row.clone()])
        .collect();
    let (twins, kept): (Vec<_>, Vec<_>) = events(&doubled)
        .into_iter()
        .partition(|event| event == "duplicate");
    assert!(twins.len() == rows.len() && kept == expected);
}

#[test]
fn identical_rows_without_ids_are_real_trades() {
    assert_eq!(
        stream("A.csv", "1700000000,5,1\n1700000000,5,1\n", ""),
        ["2023-11-14T22:13:20Z A 5 x1"; 2]
    );
}

#[test]
fn a_long_file_sorted_by_symbol_is_merged_by_time() {
    let row = |symbol, n: i64| format!("{},{symbol},{}\n", START + 60 * n, 100 + n);
    let by_time: String = (0..1_500)
        .flat_map(|n| [row("A", n), row("B", n)])
        .collect();
    let by_symbol: String = ["A", "B"]
        .iter()
        .flat_map(|&symbol| (0..1_500).map(move |n| row(symbol, n)))
        .collect();
    let read = |rows| stream("x.csv", format!("time,symbol,close\n{rows}"), "");
    assert_eq!(read(by_symbol), read(by_time));
}

#[test]
fn files_of_one_symbol_merge_in_any_order_and_overlap_once() {
    let rows = trades(300);
    let (first, second) = (
        ("A_1.csv", file(&rows[..200])),
        ("A_2.csv", file(&rows[150..])),
    );
    let empty = ("A_3.csv.gz", String::new());
    let merged = stream_all(&[first.clone(), second.clone()], "").unwrap();
    assert_eq!(stream_all(&[empty, second, first], "").unwrap(), merged);
    let kept: Vec<_> = merged
        .into_iter()
        .filter(|event| event != "duplicate")
        .collect();
    assert_eq!(kept, events(&rows));
}

#[test]
fn many_newest_first_files_take_their_turns() {
    let rows = trades(240);
    let reversed = |part: &[String]| file(&part.iter().rev().cloned().collect::<Vec<_>>());
    let names: Vec<_> = (0..12).map(|part| format!("A_{part}.csv")).collect();
    let files: Vec<_> = names
        .iter()
        .map(String::as_str)
        .zip(rows.chunks(20).map(reversed))
        .collect();
    assert_eq!(stream_all(&files, "").unwrap(), events(&rows));
}
