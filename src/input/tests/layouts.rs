//! Files as venues and vendors publish them.

use super::*;

#[test]
fn trade_archives_are_recognised_with_and_without_headers() {
    for content in [
        "7,42.5,2,85,1700000000000,True,True",
        "7,42.5,2,85,1700000000000000,False,True",
        "7,42.5,2,100000001,100000002,1700000000000,True,True",
        "7,4.25E+1,2,85,1700000000000,true",
        "7,42.5,2,100000001,100000002,1700000000000,false",
        "id,price,qty,quote_qty,time,is_buyer_maker\n7,42.5,2,85,1700000000000,true",
        "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n7,42.5,2,1,2,1700000000000,true",
        "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\nx,AB,1700000000000000,1700000009000000,,buy,42.5,2",
        "timestamp,symbol,side,size,price,tickDirection,trdMatchID\n1700000000.0000,AB,Buy,2,42.5,PlusTick,a-b",
        "1700000000,42.5,2",
        "1700000000000,AB,42.5,2",
        r#"1700000009 {"stream":"ab@trade","data":{"e":"trade","E":1700000001000,"s":"AB","t":7,"p":"42.5","q":"2","T":1700000000000}}"#,
        r#"[{"symbol":"AB","price":42.5,"size":2,"time":1700000000000}]"#,
    ] {
        let events = stream("AB-trades-2023-11.csv", content, "");
        assert_eq!(events, ["2023-11-14T22:13:20Z AB 42.5 x2"], "{content}");
    }
}

#[test]
fn bar_archives_give_their_close_and_length() {
    for content in [
        "1700000100000,4,6,3,5,9,1700000399999,1,1,1,1,0\n1700000400000,5,8,4,7,9,1700000699999,1,1,1,1,0",
        "1700000100,4,6,3,5,9,2\n1700000400,5,8,4,7,9,2",
        "MTS\tOPEN\tCLOSE\tHIGH\tLOW\tVOLUME\n1700000100000\t4\t5\t6\t3\t9\n1700000400000\t5\t7\t8\t4\t9",
        "Date, Time, Open, High, Low, Close\n11/14/2023, 22:15, 4, 6, 3, 5\n11/14/2023, 22:20, 5, 8, 4, 7",
        "<TICKER>,<DATE>,<TIME>,<CLOSE>\nAB,20231114,221500,5\nAB,20231114,222000,7",
        r#"{"error":[],"result":{"AB":[[1700000100,"4","6","3","5","4","9",2],[1700000400,"5","8","4","7","6","9",2]],"last":1}}"#,
    ] {
        let expected = [
            "2023-11-14T22:15:00Z AB 5 5m",
            "2023-11-14T22:20:00Z AB 7 5m",
        ];
        assert_eq!(stream("AB_5.csv", content, ""), expected, "{content}");
    }
}

#[test]
fn a_yahoo_file_gives_adjusted_closes_on_their_own_days() {
    let classic = "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-04,9,11,8,10,5,7\n2024-01-05,9,11,8,12,6,7\n";
    let zoned = "Date,Close\n2024-01-04 00:00:00+09:00,5\n2024-01-05 00:00:00+09:00,6\n";
    let stacked = "Price,Close,High,Low,Open,Volume\nTicker,AB,AB,AB,AB,AB\nDate,,,,,\n2024-01-04,5,9,1,2,7\n2024-01-05,6,9,1,2,7\n";
    for content in [classic, zoned, stacked] {
        let expected = [
            "2024-01-04T00:00:00Z AB 5 1d",
            "2024-01-05T00:00:00Z AB 6 1d",
        ];
        assert_eq!(stream("AB.csv", content, "")[..2], expected, "{content}");
    }
}

#[test]
fn a_year_has_365_days_only_if_the_rows_include_weekends() {
    for (weekends, days) in [(true, 365.0), (false, 252.0)] {
        // January 2024 began on a Monday.
        let dates = (1..=28).filter(|day| weekends || (1..=5).contains(&(day % 7)));
        let rows: String = dates.map(|day| format!("2024-01-{day:02},5\n")).collect();
        let (_folder, paths) = save(&[("AB.csv", format!("date,close\n{rows}"))]);
        assert_eq!(
            Merged::open(&paths, &options("")).unwrap().days_per_year(),
            Some(days)
        );
    }
}

#[test]
fn lean_files_take_their_day_and_symbol_from_their_name() {
    let rows =
        "34200000,1674100,100,P,1,0\n34200001,1600000,5,D,20100000,0\n34200002,1674200,5,D,20,1";
    let expected = [
        "2013-10-07T13:30:00Z SPY 167.41 x100",
        "condition",
        "condition",
    ];
    assert_eq!(stream("20131007_spy_Trade_Tick.csv", rows, ""), expected);
    assert_eq!(
        stream(
            "20131007_trade.zip",
            zip(&[("20131007_spy_Trade_Tick.csv", rows)]),
            ""
        ),
        expected
    );
}

#[test]
fn options_describe_a_layout_that_is_not_recognised() {
    let flags = "--time-column 2 --price-column 3 --size-column 1 --date 2013-10-07 --time-unit ms \
                 --zone America/New_York --price-scale 0.0001 --symbol SPY";
    assert_eq!(
        stream("x.txt", "100 34200000 1674100", flags),
        ["2013-10-07T13:30:00Z SPY 167.41 x100"]
    );
    assert!(refusal("100 34200000 1674100", "").contains("--time-column"));
}

#[test]
fn off_market_and_cancelled_tape_prints_are_rejected() {
    let rows = "DT,COND,PRICE,CORR\n1700000000,F I,5,0\n1700000001,4 B,9,0\n1700000002,,9,8\n";
    assert_eq!(stream("AB.csv", rows, "")[1..], ["condition"; 2]);
}

#[test]
fn a_wide_file_has_a_symbol_in_each_column_whatever_it_is_called() {
    let events = stream(
        "x.csv",
        "date,LOW,7203,T\n2024-01-04,1,,3\n2024-01-05,4,5,NA\n",
        "",
    );
    let expected = [
        "04T00:00:00Z LOW 1",
        "04T00:00:00Z T 3",
        "05T00:00:00Z LOW 4",
        "05T00:00:00Z 7203 5",
    ];
    assert_eq!(events, expected.map(|event| format!("2024-01-{event} 1d")));
}

#[test]
fn returns_are_compounded_when_asked_and_refused_otherwise() {
    let newest_first = "date,A\n2024-01-05,-0.5\n2024-01-04,0.25\n";
    let expected = [
        "2024-01-04T00:00:00Z A 125 1d",
        "2024-01-05T00:00:00Z A 62.5 1d",
    ];
    assert_eq!(
        stream("x.csv", newest_first, "--input simple-returns"),
        expected
    );
    let percent: String = (1..=20)
        .map(|day| format!("2024-01-{day:02},{}\n", day % 3 - 1))
        .collect();
    assert!(refusal(format!("date,ret\n{percent}"), "").contains("--input returns"));
    assert!(refusal(format!("date,ret\n{percent}"), "--input returns").contains("percent-returns"));
}

#[test]
fn bad_rows_are_counted_by_reason_and_shown() {
    let rows = "time,symbol,price,size\n1700000000,A,5,1\n1700000001,A,0,1\n1700000002,A,-1,1\n\
                1700000003,A,NaN,1\nsoon,A,5,1\n1700000005,,5,1\n1700000006,A,5,25,1\n1700000007,A,5";
    let (_folder, paths) = save(&[("t.csv", rows)]);
    let mut stream = Merged::open(&paths, &options("")).unwrap();
    assert_eq!(
        describe(&mut stream).unwrap()[1..],
        [&["bad_price"; 3][..], &["malformed"; 4]].concat()
    );
    let notes = stream.notes().join("\n");
    assert!(
        notes.contains("skipped 4 rows") && notes.contains("t.csv line 6: \"soon,A,5,1\""),
        "{notes}"
    );
    assert!(
        notes.contains("skipped 3 rows") && notes.ends_with("t.csv line 3"),
        "{notes}"
    );
}

#[test]
fn limits_are_named() {
    let header = "time,symbol,price,size\n1700000000,A,5,1\n";
    assert!(
        refusal(header.to_owned() + &"x".repeat(2 << 20), "")
            .contains("line 3 is longer than the limit of 1 MiB")
    );
    let symbols: String = (0..2_001)
        .map(|n| format!("1700000000,S{n},5,1\n"))
        .collect();
    assert!(refusal(header.to_owned() + &symbols, "").contains("over 2000"));
    let blanks = gzip(" ".repeat(500_000) + "\n");
    assert!(
        refusal([gzip(header), blanks.repeat(100)].concat(), "").contains("200 times its size")
    );
    assert!(refusal(zip(&[("[Content_Types].xml", "")]), "").contains("save it as CSV"));
}

#[test]
fn a_compressed_file_that_ends_early_is_used_only_on_request() {
    let rows: String = (0..5_000)
        .map(|n| format!("{},12345\n", 1_700_000_000 + n))
        .collect();
    let packed = gzip(format!("time,price\n{rows}"));
    let cut = &packed[..packed.len() / 2];
    assert!(refusal(cut, "").contains("--allow-truncated"));
    let events = stream("A.csv.gz", cut, "--allow-truncated");
    assert!(events.len() > 1_000 && events.iter().all(|event| event.ends_with("A 12345 x0")));
}

#[test]
fn prices_a_day_apart_are_bars_unless_they_have_the_sizes_of_trades() {
    for (column, ending) in [("volume", " 1d"), ("size", " x2")] {
        let rows = format!("time,price,{column}\n2024-01-04,5,2\n2024-01-05,6,2\n");
        assert!(stream("A.csv", rows, "")[0].ends_with(ending));
    }
}

#[test]
fn other_columns_never_stand_in_for_a_price_or_a_time() {
    for rows in [
        "time,symbol,size\n1700000000,A,1",
        "time,open,high,low\n1700000000,5,6,4",
    ] {
        assert!(refusal(rows, "").contains("no column of prices"));
    }
    assert!(refusal("time,price\nnoon,5", "").contains("line 2: \"noon\" is not a time"));
}

#[test]
fn a_quote_has_both_sides_and_an_empty_side_stands() {
    let rows = "time,bid,ask\n1700000000,4,\n1700000001,4,6\n1700000002,5,\n1700000003,9,7\n";
    let expected = [
        "condition",
        "2023-11-14T22:13:21Z AB 4/6",
        "2023-11-14T22:13:22Z AB 5/6",
        "condition",
    ];
    assert_eq!(stream("AB.csv", rows, ""), expected);
}

#[test]
fn trades_between_their_quotes_are_no_bars() {
    for head in ["time,price,bid,ask", "Aika,Hinta,Osto,Myynti"] {
        let rows = (0..60).map(|n| {
            let (time, bid) = (1_700_000_000 + n * n / 9, 100 + n / 2 + n % 3);
            format!("{time},{},{bid},{}\n", bid + 2 * (n % 2), bid + 2)
        });
        let events = stream("AB.csv", format!("{head}\n{}", String::from_iter(rows)), "");
        assert_eq!(events.len(), 60);
        assert!(
            events.iter().all(|event| event.ends_with(" x0")),
            "{events:?}"
        );
    }
}
