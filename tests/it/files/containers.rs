//! Workbooks, Parquet and packed text, whole and damaged.

use std::io::{Cursor, Write};

use super::*;

/// Four days of AB from 4 January 2024, written by Python's lzma, xlwt and pandas.
const XZ: &[u8] = include_bytes!("../../fixtures/files/AB.csv.xz");
const XLS: &[u8] = include_bytes!("../../fixtures/files/AB.xls");
/// It also has CD, under yfinance's two rows of names, and its dates are midnights in Tokyo.
const PARQUET: &[u8] = include_bytes!("../../fixtures/files/tokyo.parquet");
const TEXT: &str =
    "date,close\n2024-01-04,10.5\n2024-01-05,11\n2024-01-08,10.75\n2024-01-09,12.25\n";

fn bzip2(text: &[u8]) -> Vec<u8> {
    let mut packer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    packer.write_all(text).unwrap();
    packer.finish().unwrap()
}

fn zstd(text: &[u8]) -> Vec<u8> {
    zstd::encode_all(text, 1).unwrap()
}

/// A workbook with a sheet for each name and its rows of XML. Style 1 is a date.
fn xlsx(sheets: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, text: String| {
        archive
            .start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    };
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id: usize, to: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{kind}/{to}" Target="{target}"/>"#)
    };
    let (mut list, mut links) = (String::new(), String::new());
    for (id, (name, rows)) in (1..).zip(sheets) {
        list += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="r{id}"/>"#);
        links += &link(id, "worksheet", &format!("worksheets/sheet{id}.xml"));
        add(
            &format!("xl/worksheets/sheet{id}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        );
    }
    add("[Content_Types].xml", "<Types/>".into());
    add(
        "_rels/.rels",
        format!(
            "<Relationships>{}</Relationships>",
            link(0, "officeDocument", "xl/workbook.xml")
        ),
    );
    add(
        "xl/workbook.xml",
        format!(r#"<workbook xmlns:r="{kind}"><sheets>{list}</sheets></workbook>"#),
    );
    add(
        "xl/_rels/workbook.xml.rels",
        format!("<Relationships>{links}</Relationships>"),
    );
    add(
        "xl/styles.xml",
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#
            .into(),
    );
    archive.finish().unwrap().into_inner()
}

/// The four days from row 4 of a sheet, under their names in row 3.
fn sheet(prices: [f64; 4]) -> String {
    let word = |at, text| format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#);
    let days = (4..).zip([45_295, 45_296, 45_299, 45_300]).zip(prices);
    let rows = days.map(|((row, day), price)| {
        format!(r#"<row r="{row}"><c r="B{row}" s="1"><v>{day}</v></c><c r="C{row}"><v>{price}</v></c></row>"#)
    });
    format!(
        r#"<row r="3">{}{}</row>{}"#,
        word("B3", "Date"),
        word("C3", "Close"),
        String::from_iter(rows)
    )
}

fn whole_files() -> [Vec<u8>; 6] {
    let workbook = xlsx(&[
        ("Notes", ""),
        ("Prices", &sheet([10.5, 11.0, 10.75, 12.25])),
    ]);
    [
        zstd(TEXT.as_bytes()),
        bzip2(TEXT.as_bytes()),
        XZ.into(),
        workbook,
        XLS.into(),
        PARQUET.into(),
    ]
}

#[test]
fn each_container_gives_what_the_plain_file_does() {
    let read = |content: &[u8]| {
        let option =
            Folder::with("AB.x", content).json(&format!("option AB.x --symbol AB {HISTORICAL}"));
        [
            &option["spot"],
            &option["volatility"],
            &option["read"]["first"],
            &option["read"]["last"],
        ]
        .map(Value::clone)
    };
    for content in whole_files() {
        assert_eq!(read(&content), read(TEXT.as_bytes()));
    }
    assert_eq!(
        Folder::with("x", PARQUET).json("replay x")["symbols"]["CD"]["last_price"],
        24.5
    );
}

#[test]
fn a_workbook_of_two_tables_asks_for_one_and_names_rows_as_the_sheet_does() {
    let tables = [
        ("Gold", &*sheet([1.0, 2.0, 3.0, 4.0])),
        ("Oil", &sheet([5.0, -37.0, 6.0, 7.0])),
    ];
    let folder = Folder::with("x.xlsx", xlsx(&tables));
    assert_says(
        &folder.refusal("replay x.xlsx"),
        &["\"Gold\", \"Oil\"", "--sheet"],
    );
    assert_says(
        &folder.refusal("replay x.xlsx --sheet Tin"),
        &["no sheet \"Tin\""],
    );
    let (option, notes) = folder.said(&format!("option x.xlsx --sheet oil {HISTORICAL}"));
    assert_eq!(option["spot"], 7.0);
    assert_says(&notes, &["x.xlsx line 5"]);
}

#[test]
fn a_damaged_container_is_read_or_refused_and_never_panics() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for whole in whole_files() {
        let folder = Folder::with("x", &whole[..whole.len() * 2 / 3]);
        assert_says(&folder.refusal("replay x"), &["error: x: "]);
        for _ in 0..25 {
            let mut damaged = whole.clone();
            for _ in 0..3 {
                damaged[rng.random_range(4..whole.len())] = rng.random();
            }
            let output = Folder::with("x", damaged).run("replay x");
            let is_orderly = matches!(output.status.code(), Some(0 | 2));
            assert!(
                is_orderly && !stderr(&output).contains("panicked"),
                "{}",
                stderr(&output)
            );
        }
    }
}

#[test]
fn what_unpacks_beyond_the_limit_is_refused() {
    let blanks = (" ".repeat(500_000) + "\n").into_bytes();
    let packed =
        |pack: fn(&[u8]) -> Vec<u8>| [pack(TEXT.as_bytes()), pack(&blanks).repeat(80)].concat();
    // Each row has one cell, in the last column that a sheet has.
    let far = String::from_iter(
        (1..3_000).map(|row| format!(r#"<row r="{row}"><c r="XFD{row}"><v>1</v></c></row>"#)),
    );
    for bomb in [packed(zstd), packed(bzip2), xlsx(&[("Far", &far)])] {
        assert_says(
            &Folder::with("x", bomb).refusal("replay x"),
            &["200 times its size"],
        );
    }
}
