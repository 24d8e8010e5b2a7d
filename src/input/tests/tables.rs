//! Columns for a fit or a backtest.

use super::super::{Quantity, Table, read_table};
use super::*;

fn table(
    content: &str,
    names: &[&str],
    wanted: Option<Quantity>,
    flags: &str,
) -> Result<Table, InputError> {
    let (_folder, paths) = save(&[("x.csv", content)]);
    let columns = names.iter().map(|&name| name.to_owned()).collect();
    read_table(
        &paths,
        &ReadOptions {
            columns,
            ..options(flags)
        },
        wanted,
    )
}

fn columns(content: &str, names: &[&str]) -> Vec<Vec<f64>> {
    table(content, names, None, "").unwrap().columns
}

#[test]
fn without_names_the_column_of_the_wanted_quantity_is_chosen() {
    let content = "date,adj_close,ret,monday\n2024-01-04,50,0.5,0\n";
    for (wanted, name, quantity) in [
        (None, "ret", Quantity::Returns),
        (Some(Quantity::Prices), "adj_close", Quantity::Prices),
    ] {
        let table = table(content, &[], wanted, "").unwrap();
        assert_eq!(
            (&table.names[..], table.quantity),
            (&[name.to_owned()][..], quantity)
        );
        assert!(table.notes.iter().any(|note| note.contains("--column")));
    }
}

#[test]
fn times_and_row_numbers_are_not_series() {
    let expected = [[0.5, -1.0, 2.0], [3.0, 1.0, 4.0]];
    assert_eq!(columns(",A,B\n0,0.5,3\n1,-1,1\n2,2,4\n", &[]), expected);
    assert_eq!(
        columns("time,A,B\n10,0.5,3\n25,-1,1\n5,2,4\n", &[]),
        expected
    );
    assert_eq!(
        columns(
            "date,A,B\n2024-01-08,2,4\n2024-01-05,-1,1\n2024-01-04,0.5,3\n",
            &[]
        ),
        expected
    );
    assert_eq!(columns("0.5,3\n-1,1\n2,4\n", &[]), expected);
}

#[test]
fn a_single_column_may_have_a_title_and_decimal_commas() {
    for content in [
        "ret\n0,5\n-1,25\n",
        "Daily returns\n\nret\n0.5\n-1.25",
        "0.5\n-1.25\n",
    ] {
        assert_eq!(columns(content, &[]), [[0.5, -1.25]], "{content}");
    }
}

#[test]
fn a_row_that_lacks_a_chosen_value_is_skipped_and_counted() {
    let table = table("a,b,c\n1,2,\n3,#DIV/0!,9\n5,6,x\n", &["B", "1"], None, "").unwrap();
    assert_eq!(
        (table.columns, table.skipped),
        (vec![vec![2.0, 6.0], vec![1.0, 5.0]], 1)
    );
}

#[test]
fn a_long_file_gives_a_column_for_each_symbol_at_the_shared_times() {
    let content = "date,symbol,close,var\n2024-01-04,A,1,9\n2024-01-05,A,2,8\n2024-01-08,A,3,7\n\
                   2024-01-04,B,4,6\n2024-01-08,B,6,5\n";
    assert_eq!(columns(content, &[]), [[1.0, 3.0], [4.0, 6.0]]);
    assert_eq!(columns(content, &["B", "A"]), [[4.0, 6.0], [1.0, 3.0]]);
    let both = |flags| table(content, &["close", "var"], None, flags);
    assert_eq!(
        both("--symbol b").unwrap().columns,
        [[4.0, 6.0], [6.0, 5.0]]
    );
    assert!(both("").unwrap_err().to_string().contains("--symbol"));
}

#[test]
fn a_wrong_name_is_answered_with_the_right_ones() {
    let error = table("a,b\n1,2\n", &["c"], None, "")
        .unwrap_err()
        .to_string();
    assert!(
        error.ends_with("x.csv: has no column \"c\"; it has \"a\", \"b\""),
        "{error}"
    );
}
