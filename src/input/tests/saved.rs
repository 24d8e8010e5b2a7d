//! Files as people save them.

use super::*;

const CLEAN: &str =
    "time,symbol,price,size\n2020-03-14T09:30:00Z,Zü,1234.5,2\n2020-03-14T09:30:01Z,Zü,999.25,3\n";
const EVENTS: [&str; 2] = [
    "2020-03-14T09:30:00Z Zü 1234.5 x2",
    "2020-03-14T09:30:01Z Zü 999.25 x3",
];

#[test]
fn spellings_of_one_file_give_the_same_events() {
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let dated = |day: &str| CLEAN.replace("2020-03-14T", day).replace("Z,", ",");
    for text in [
        CLEAN.into(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",,\n\n,,,\n"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', "  "),
        CLEAN.replace(',', " , "),
        CLEAN.replace("1234.5", "\"1,234.5\""),
        CLEAN.replace("time,symbol,price,size", "TIME,Symbol,Price (USD),SIZE"),
        CLEAN.replace("Zü,999", "zÜ,999"),
        CLEAN.replace("Zü,999", "Ｚü\0,999"),
        format!("Trades, as exported\nExported,2021-01-01\n\n{CLEAN}"),
        format!("sep=;\n{european}"),
        european.replace("1234,5", "1.234,5"),
        european.replace("1234,5", "1 234,5"),
        dated("14.03.2020 "),
        dated("14/03/2020 "),
        dated("3/14/20 "),
        dated("14-Mar-2020 "),
        dated("2020/03/14,").replace("time", "date,time"),
        CLEAN.replace("09:30", "15:00").replace("Z,", "+05:30,"),
    ] {
        assert_eq!(stream("x.csv", &text, ""), EVENTS, "{text}");
    }
}

#[test]
fn encodings_and_archives_give_the_same_events() {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{feff}{CLEAN}")
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    let (head, tail) = CLEAN.split_at(30);
    for bytes in [
        utf16(u16::to_le_bytes),
        gzip(utf16(u16::to_be_bytes)),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
        [gzip(head), gzip(tail)].concat(),
        zip(&[("__MACOSX/._x.csv", "\0\0"), ("data/x.csv", CLEAN)]),
    ] {
        assert_eq!(stream("x", &bytes, ""), EVENTS);
    }
    let cyrillic = encoding_rs::WINDOWS_1251
        .encode("time,symbol,price\n1700000000,Газ,5")
        .0;
    assert_eq!(
        stream("x", cyrillic, "--encoding cp1251"),
        ["2023-11-14T22:13:20Z Газ 5 x0"]
    );
}

#[test]
fn an_ambiguous_date_is_refused_unless_an_option_or_a_later_row_decides_it() {
    let rows = "date,close\n03/04/2020,5\n04/04/2020,6\n";
    let message = refusal(rows, "");
    assert!(
        message.contains("X.csv: line 2: \"03/04/2020\"") && message.contains("--date-order"),
        "{message}"
    );
    assert_eq!(
        stream("A", rows, "--date-order dmy")[0],
        "2020-04-03T00:00:00Z A 5 1d"
    );
    let long =
        "time,price\n".to_owned() + &"03/04/2020 10:00,5\n".repeat(3_000) + "03/13/2020 10:00,5\n";
    assert!(stream("A", long, "")[0].starts_with("2020-03-04"));
}

#[test]
fn an_ambiguous_comma_is_refused_unless_semicolons_or_an_option_decide_it() {
    let rows = "time\tprice\n1700000000\t1,234\n";
    assert!(refusal(rows, "").contains("--decimal"));
    assert!(stream("A", rows, "--decimal point")[0].contains(" 1234 "));
    assert!(stream("A", rows.replace('\t', ";"), "")[0].contains(" 1.234 "));
}

#[test]
fn times_that_a_spreadsheet_changed_are_refused_or_read_as_its_days() {
    let message = refusal("time,price\n1.70027E+12,5\n1.70027E+12,6\n", "");
    assert!(
        message.contains("line 2") && message.contains("scientific notation"),
        "{message}"
    );
    assert_eq!(
        stream("A", "date,close\n43831,5\n", ""),
        ["2020-01-01T00:00:00Z A 5 1d"]
    );
    assert!(refusal("time,price\n43831.5,5\n", "").contains("--time-unit days"));
}

#[test]
fn unquoted_decimal_commas_between_commas_are_refused() {
    assert!(refusal("time,price\n1700000000,5,25\n", "").contains("line 2 has 3 cells"));
}

#[test]
fn a_guessed_encoding_and_a_likely_typo_are_pointed_out() {
    let rows = [
        &b"time,symbol,price\n1700000000,Z\xfc,5\n"[..],
        &b"1700000001,Zu,5\n".repeat(50),
    ]
    .concat();
    let (_folder, paths) = save(&[("x.csv", rows)]);
    let mut stream = Merged::open(&paths, &options("")).unwrap();
    describe(&mut stream).unwrap();
    let notes = stream.notes();
    assert!(
        notes[0].contains("--encoding") && notes[1].ends_with("misspelt: \"Zü\""),
        "{notes:?}"
    );
}
