//! Whole files through the reader.

mod damage;
mod layouts;
mod marks;
mod order;
mod saved;
mod tables;

use std::io::Write;
use std::path::PathBuf;

use clap::Parser;

use super::{InputError, Merged, ReadOptions, Values};
use crate::market::Event;

#[derive(Parser)]
struct Flags {
    #[arg(long, default_value = "prices")]
    input: Values,
    #[command(flatten)]
    read: ReadOptions,
}

fn options(flags: &str) -> ReadOptions {
    let flags = Flags::parse_from(["test"].into_iter().chain(flags.split_whitespace()));
    ReadOptions {
        input: flags.input,
        ..flags.read
    }
}

fn save(files: &[(&str, impl AsRef<[u8]>)]) -> (tempfile::TempDir, Vec<PathBuf>) {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = files
        .iter()
        .map(|(name, _)| folder.path().join(name))
        .collect();
    for (path, (_, content)) in paths.iter().zip(files) {
        std::fs::write(path, content).unwrap();
    }
    (folder, paths)
}

/// Each event in a few words.
fn describe(stream: &mut Merged) -> Result<Vec<String>, InputError> {
    let mut lines = Vec::new();
    while let Some(event) = stream.next().transpose()? {
        let name = |symbol: crate::market::SymbolId| &stream.symbols()[symbol.0 as usize];
        lines.push(match event {
            Event::Trade(trade) => format!(
                "{} {} {} x{}",
                trade.time,
                name(trade.symbol),
                trade.price,
                trade.size
            ),
            Event::Ohlc(crate::market::Ohlc { bar, .. }) => format!(
                "{} {} {} {}",
                bar.start,
                name(bar.symbol),
                bar.close,
                bar.length
            ),
            Event::Quote(quote) => {
                format!(
                    "{} {} {}/{}",
                    quote.time,
                    name(quote.symbol),
                    quote.bid,
                    quote.ask
                )
            }
            Event::OptionMark(mark) => format!(
                "{} {} {} at {} on {} and {}",
                mark.time,
                name(mark.symbol),
                mark.price,
                mark.volatility,
                mark.forward,
                mark.index
            ),
            Event::Rejected { reason, .. } => reason.name().into(),
            other => panic!("{other:?}"),
        });
    }
    Ok(lines)
}

/// Reads files as a replay does. They must give the same when they are sorted from the start.
fn stream_all(files: &[(&str, impl AsRef<[u8]>)], flags: &str) -> Result<Vec<String>, InputError> {
    let (_folder, paths) = save(files);
    let mut stream = Merged::open_unchecked(&paths, &options(flags))?;
    let events = loop {
        match describe(&mut stream) {
            Err(error) if error.is_unsorted() => stream = stream.restart(),
            events => break events?,
        }
    };
    assert_eq!(
        events,
        describe(&mut Merged::open(&paths, &options(flags))?)?
    );
    Ok(events)
}

fn stream(name: &str, content: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    stream_all(&[(name, content)], flags).unwrap_or_else(|error| panic!("{error}"))
}

fn refusal(content: impl AsRef<[u8]>, flags: &str) -> String {
    stream_all(&[("X.csv", content)], flags)
        .unwrap_err()
        .to_string()
}

fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(content.as_ref()).unwrap();
    packer.finish().unwrap()
}

fn zip(entries: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in entries {
        archive
            .start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}
