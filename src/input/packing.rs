//! Unpacks gzip, zstd, xz and bzip2, told by their first bytes, and stops a decompression bomb.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::error::Problem;
use super::limits::{FREE_EXPANSION, MAX_EXPANSION};

pub(super) type Bytes = Box<dyn Read + Send>;

/// The most memory that an xz file may ask for, in KiB. `xz -9` asks for a quarter of it.
const XZ_MEMORY: u32 = 256 << 10;
/// Where a tar archive names its format.
const TAR_MARK: usize = 257;

/// The most bytes that so many stored ones may unpack to.
pub(super) fn most_unpacked(stored: u64) -> u64 {
    FREE_EXPANSION.max(MAX_EXPANSION.saturating_mul(stored))
}

/// The unpacked form of `bytes`, whose reader counts in `consumed` what it has taken from the disk.
pub(super) fn unpack(bytes: Bytes, consumed: Arc<AtomicU64>) -> Result<Bytes, Problem> {
    let mut bytes = BufReader::with_capacity(32 << 10, bytes);
    let inner: Bytes = match bytes.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(bytes)),
        // The second is a frame to be skipped, with which Databento and pzstd begin.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Box::new(zstd::Decoder::with_buffer(bytes)?)
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            Box::new(lzma_rust2::XzReader::new_mem_limit(bytes, true, XZ_MEMORY))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
            Box::new(bzip2::bufread::MultiBzDecoder::new(bytes))
        }
        _ => Box::new(bytes),
    };
    Ok(Box::new(Bounded {
        inner,
        unpacked: 0,
        consumed,
    }))
}

/// Refuses, by its name, a format that starts so and is not text.
pub(super) fn refuse_foreign(start: &[u8]) -> Result<(), Problem> {
    let archives: [(&[u8], _); 6] = [
        (b"PAR1", "a Parquet file within an archive"),
        (b"\xd0\xcf\x11\xe0", "a workbook within an archive"),
        (b"PK\x03\x04", "a workbook or an archive within an archive"),
        (b"7z\xbc\xaf", "a 7-Zip archive"),
        (b"Rar!\x1a", "a RAR archive"),
        (b"\x04\x22\x4d\x18", "packed with LZ4"),
    ];
    if let Some((_, format)) = archives.iter().find(|(mark, _)| start.starts_with(mark)) {
        return Err(Problem::Packed(format));
    }
    if start.get(TAR_MARK..TAR_MARK + 5) == Some(b"ustar") {
        return Err(Problem::Packed("a tar archive"));
    }
    let others: [(&[u8], _); 8] = [
        (b"sqlite format", "a database"),
        (b"arrow1", "an Arrow or Feather file"),
        (b"%pdf", "a PDF document"),
        (b"<?xml", "an XML document"),
        (b"<!doctype", "a web page"),
        (b"<html", "a web page"),
        (b"<table", "a web page"),
        (b"dbn\x01", "in Databento's binary format"),
    ];
    let text = start.trim_ascii_start();
    let begins = |mark: &[u8]| {
        let head = text.get(..mark.len());
        head.is_some_and(|head| head.eq_ignore_ascii_case(mark))
    };
    match others.iter().find(|(mark, _)| begins(mark)) {
        Some((_, format)) => Err(Problem::Format(format)),
        None => Ok(()),
    }
}

struct Bounded {
    inner: Bytes,
    unpacked: u64,
    consumed: Arc<AtomicU64>,
}

impl Read for Bounded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.unpacked += read as u64;
        if self.unpacked > most_unpacked(self.consumed.load(Relaxed)) {
            return Err(io::Error::other(Problem::Expansion));
        }
        Ok(read)
    }
}
