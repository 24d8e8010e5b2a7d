//! Where bytes come from: files, pipes and zip archives. A source can be read any number of times.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use parking_lot::Mutex;
use tempfile::SpooledTempFile;
use zip::{CompressionMethod, ZipArchive};

use super::InputError;
use super::convert::{self, Tabbed};
use super::error::Problem;
use super::packing::{self, Bytes};

/// Piped input beyond this many bytes moves from memory to a temporary file.
const PIPE_IN_MEMORY: usize = 4 << 20;

/// One file, or one entry of a zip archive.
#[derive(Clone)]
pub(super) struct Source {
    /// What messages call it.
    pub label: String,
    /// The name that gives its symbol.
    pub name: String,
    /// Its own name, which inside an archive may differ.
    pub inner_name: String,
    /// Its size as stored.
    pub size: u64,
    /// Whether it was a workbook or a Parquet file, and is now text with tabs.
    pub is_converted: bool,
    /// Stored bytes that the latest reader has consumed.
    consumed: Arc<AtomicU64>,
    store: Store,
    entry: Option<Entry>,
}

#[derive(Clone)]
enum Store {
    File(PathBuf),
    Copy(Arc<Mutex<SpooledTempFile>>),
}

#[derive(Clone, Copy)]
struct Entry {
    start: u64,
    deflated: bool,
    checksum: u32,
}

trait Stored: Read + Seek + Send {}
impl<T: Read + Seek + Send> Stored for T {}

impl Source {
    /// The tables at `path`: itself, or the entries of a zip archive. `-` is standard input.
    /// `sheet` is for a workbook.
    pub(super) fn list(path: &Path, sheet: Option<&str>) -> Result<Vec<Self>, InputError> {
        let label = match path.to_str() {
            Some("-") => "standard input".into(),
            _ => path.display().to_string(),
        };
        let whole = Self::whole(path, label.clone());
        whole
            .and_then(|whole| whole.tables(sheet))
            .map_err(|problem| problem.in_file(&label))
    }

    /// The one table in these `bytes`, which were read from `path`.
    pub(super) fn of_bytes(path: &Path, bytes: &[u8]) -> Result<Self, InputError> {
        let label = path.display().to_string();
        let open = || {
            let (store, size) = Store::copy(bytes)?;
            let whole = Self {
                label: label.clone(),
                name: label.clone(),
                inner_name: label.clone(),
                size,
                is_converted: false,
                consumed: Arc::default(),
                store,
                entry: None,
            };
            Self::only(whole.tables(None)?)
        };
        open().map_err(|problem| problem.in_file(&label))
    }

    /// The table of a file that must have no more than one.
    pub(super) fn only(tables: Vec<Self>) -> Result<Self, Problem> {
        match <[Self; 1]>::try_from(tables) {
            Ok([table]) => Ok(table),
            Err(all) => Err(Problem::SeveralEntries(all.len())),
        }
    }

    fn whole(path: &Path, label: String) -> Result<Self, Problem> {
        let (name, (store, size)) = if path == Path::new("-") {
            ("stdin".into(), Store::copy(io::stdin().lock())?)
        } else {
            let metadata = path.metadata()?;
            let stored = match metadata.file_type() {
                kind if kind.is_dir() => return Err(Problem::Folder),
                kind if kind.is_file() => (Store::File(path.into()), metadata.len()),
                _ => Store::copy(File::open(path)?)?,
            };
            (
                path.file_name()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into_owned(),
                stored,
            )
        };
        let consumed = Arc::default();
        Ok(Self {
            label,
            inner_name: name.clone(),
            name,
            size,
            is_converted: false,
            consumed,
            store,
            entry: None,
        })
    }

    fn tables(self, sheet: Option<&str>) -> Result<Vec<Self>, Problem> {
        let mut stored = BufReader::new(self.store.open()?);
        let text = match stored.fill_buf()? {
            [b'P', b'A', b'R', b'1', ..] => convert::parquet(self.store.as_file()?, self.size)?,
            [0xd0, 0xcf, 0x11, 0xe0, ..] => convert::xls(stored, self.size, sheet)?,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => {
                let archive = ZipArchive::new(stored)?;
                let has = |name| archive.index_for_name(name).is_some();
                if has("mimetype") || has("xl/workbook.bin") {
                    return Err(Problem::Format(
                        "a spreadsheet workbook of a kind that is not read",
                    ));
                } else if !has("[Content_Types].xml") {
                    return self.entries(archive);
                }
                convert::xlsx(archive.into_inner(), self.size, sheet)?
            }
            _ => return Ok(vec![self]),
        };
        self.converted(text).map(|table| vec![table])
    }

    fn converted(self, text: Tabbed) -> Result<Self, Problem> {
        let (text, size) = text.finish()?;
        Ok(Self {
            size,
            is_converted: true,
            store: Store::Copy(Arc::new(Mutex::new(text))),
            ..self
        })
    }

    fn entries(self, mut archive: ZipArchive<impl Read + Seek>) -> Result<Vec<Self>, Problem> {
        if archive.has_overlapping_files()? {
            return Err(Problem::Expansion);
        }
        let mut entries = Vec::new();
        for index in 0..archive.len() {
            let file = archive.by_index_raw(index)?;
            let path = super::decode_text(file.name_raw());
            let name = path.rsplit(['/', '\\']).next().unwrap_or_default();
            if !file.is_file() || is_clutter(name) {
                continue;
            }
            let deflated = match file.compression() {
                _ if file.encrypted() => return Err(Problem::Format("encrypted")),
                CompressionMethod::Stored => false,
                CompressionMethod::Deflated => true,
                _ => return Err(Problem::Packed("packed by a method other than deflate")),
            };
            let start = file.data_start().ok_or(Problem::Truncated)?;
            entries.push(Self {
                label: format!("{} ({})", self.label, name.escape_debug()),
                name: name.into(),
                inner_name: name.into(),
                size: file.compressed_size(),
                is_converted: false,
                consumed: Arc::default(),
                store: self.store.clone(),
                entry: Some(Entry {
                    start,
                    deflated,
                    checksum: file.crc32(),
                }),
            });
        }
        match &mut entries[..] {
            [] => return Err(Problem::Empty),
            [only] if matches!(self.store, Store::File(_)) => only.name = self.name,
            _ => {}
        }
        Ok(entries)
    }

    /// The unpacked bytes, from the start.
    pub(super) fn open(&self) -> Result<Bytes, Problem> {
        let mut stored = self.store.open()?;
        stored.seek(SeekFrom::Start(self.entry.map_or(0, |entry| entry.start)))?;
        self.consumed.store(0, Relaxed);
        let consumed = self.consumed.clone();
        let mut bytes: Bytes = Box::new(Counted {
            inner: stored.take(self.size),
            consumed,
        });
        if let Some(Entry {
            deflated, checksum, ..
        }) = self.entry
        {
            if deflated {
                bytes = Box::new(DeflateDecoder::new(BufReader::new(bytes)));
            }
            bytes = Box::new(Checked {
                inner: CrcReader::new(bytes),
                checksum,
            });
        }
        packing::unpack(bytes, self.consumed.clone())
    }

    pub(super) fn consumed(&self) -> u64 {
        self.consumed.load(Relaxed)
    }

    /// The name up to its first `_`, `-` or `.`.
    pub(super) fn symbol(&self) -> &str {
        let mut parts = self.name.split(['_', '-', '.']).map(str::trim);
        parts.find(|part| !part.is_empty()).unwrap_or(&self.name)
    }
}

/// What archivers and publishers add beside the data.
fn is_clutter(name: &str) -> bool {
    let name = name.to_lowercase();
    [".", "readme", "license", "licence"]
        .iter()
        .any(|start| name.starts_with(start))
        || [".checksum", ".md", ".pdf", ".db"]
            .iter()
            .any(|end| name.ends_with(end))
}

impl Store {
    /// A pipe can be read only once, and the layout must be known before the first row is used.
    fn copy(mut pipe: impl Read) -> Result<(Self, u64), Problem> {
        let mut copy = SpooledTempFile::new(PIPE_IN_MEMORY);
        let mut block = vec![0; 64 << 10];
        let (mut size, mut unbroken) = (0, 0);
        loop {
            let block = match pipe.read(&mut block)? {
                0 => return Ok((Self::Copy(Arc::new(Mutex::new(copy))), size)),
                read => &block[..read],
            };
            // Even packed data has a line end now and then. An endless stream must not fill the disk.
            unbroken = memchr::memchr2(b'\n', b'\r', block).map_or(unbroken + block.len(), |_| 0);
            if unbroken > super::limits::MAX_DOCUMENT {
                return Err(Problem::Format("not a table of text"));
            }
            size += block.len() as u64;
            if size > super::limits::MAX_PIPE {
                return Err(Problem::EndlessPipe);
            }
            copy.write_all(block).map_err(Problem::Scratch)?;
        }
    }

    /// For a decoder that takes nothing else.
    fn as_file(&self) -> Result<File, Problem> {
        if let Self::File(path) = self {
            return Ok(File::open(path)?);
        }
        let mut file = tempfile::tempfile().map_err(Problem::Scratch)?;
        io::copy(&mut self.open()?, &mut file).map_err(Problem::Scratch)?;
        Ok(file)
    }

    fn open(&self) -> io::Result<Box<dyn Stored>> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Copy(copy) => Box::new(CopyReader {
                copy: copy.clone(),
                position: 0,
            }),
        })
    }
}

/// One of several readers of a pipe's copy, each with its own position.
struct CopyReader {
    copy: Arc<Mutex<SpooledTempFile>>,
    position: u64,
}

impl CopyReader {
    fn with<T>(
        &mut self,
        act: impl FnOnce(&mut SpooledTempFile) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut copy = self.copy.lock();
        copy.seek(SeekFrom::Start(self.position))?;
        let outcome = act(&mut copy)?;
        self.position = copy.stream_position()?;
        Ok(outcome)
    }
}

impl Read for CopyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.with(|copy| copy.read(buffer))
    }
}

impl Seek for CopyReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.with(|copy| copy.seek(to))
    }
}

struct Counted<R> {
    inner: R,
    consumed: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.consumed.fetch_add(read as u64, Relaxed);
        Ok(read)
    }
}

/// Compares a zip entry with its checksum at the end.
struct Checked {
    inner: CrcReader<Bytes>,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.inner.read(buffer)? {
            0 if !buffer.is_empty() && self.inner.crc().sum() != self.checksum => {
                Err(io::Error::other("its checksum is wrong; download it again"))
            }
            read => Ok(read),
        }
    }
}
