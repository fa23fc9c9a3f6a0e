use std::borrow::Cow;
use std::io::{self, BufRead, Read};
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use crate::{Error, ErrorKind, MAX_DOCUMENT_BYTES, MAX_LINE_BYTES, Result};

const READ_BYTES: usize = 64 << 10;
/// Clearing the larger buffer would take longer than reading a small file.
const FIRST_READ_BYTES: usize = 4 << 10;
const SIGNATURES: [(&[u8], &str); 4] = [
    (b"\x1f\x8b", "gzip data; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "zstd data; unpack it first"),
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (b"PAR1", "a Parquet file; save it as CSV"),
];
const REPLACEMENT: &[u8] = "\u{fffd}".as_bytes();

/// A character encoding, parsed from a label such as `utf-16le`, `windows-1251` or `shift_jis`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(label: &str) -> Result<Self> {
        let standard = match label {
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            other => other,
        };
        let found = encoding_rs::Encoding::for_label_no_replacement(standard.as_bytes());
        found.map(Self).ok_or_else(|| {
            Error::new(ErrorKind::InvalidEncoding, format!("{label:?} is not a known encoding"))
        })
    }
}

impl std::fmt::Display for Encoding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.0.name())
    }
}

/// Reads a file as UTF-8 with `\n` line ends and no byte-order mark.
///
/// The encoding is what a byte-order mark says, or else the one that is given, or else UTF-8. Bytes that
/// are not of that encoding come through as invalid UTF-8, for whoever reads the line to refuse or
/// skip. It never waits for more input than it needs, so it suits pipes.
pub struct Decoder<R> {
    source: DecodeReaderBytes<Source<R>, Vec<u8>>,
    is_transcoded: Arc<OnceLock<bool>>,
    buffer: Vec<u8>,
    text: Vec<u8>,
    consumed: usize,
    stage: Stage,
    lines: LineEnds,
}

/// The library does not say whether it has found a mark of UTF-16, so this notes the first byte.
struct Source<R> {
    bytes: R,
    is_transcoded: Arc<OnceLock<bool>>,
}

impl<R: Read> Read for Source<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.bytes.read(out)?;
        self.is_transcoded.get_or_init(|| matches!(out[..read], [0xfe | 0xff, ..]));
        Ok(read)
    }
}

enum Stage {
    Starting,
    Reading,
    /// The error is held back until the text before it has been read.
    Failed(Error),
    Ended,
}

impl<R> std::fmt::Debug for Decoder<R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Decoder").field("line", &self.lines.line).finish_non_exhaustive()
    }
}

impl<R: Read> Decoder<R> {
    /// Decodes `source`, which is UTF-8 or has a byte-order mark.
    pub fn new(source: R) -> Self {
        Self::with_encoding(source, None)
    }

    /// Decodes `source` as `encoding`, if that is given and the file has no byte-order mark.
    pub fn with_encoding(source: R, encoding: Option<Encoding>) -> Self {
        let mut builder = DecodeReaderBytesBuilder::new();
        builder
            .encoding(encoding.map(|it| it.0))
            .bom_override(true)
            .strip_bom(true)
            .utf8_passthru(encoding.is_none());
        let is_transcoded = Arc::new(encoding.map_or_else(OnceLock::new, |_| true.into()));
        Self {
            source: builder
                .build(Source { bytes: source, is_transcoded: Arc::clone(&is_transcoded) }),
            is_transcoded,
            buffer: vec![0; FIRST_READ_BYTES],
            text: Vec::new(),
            consumed: 0,
            stage: Stage::Starting,
            lines: LineEnds { line: 1, line_bytes: 0, after_return: false },
        }
    }

    /// The whole lines that make up about the next `bytes` bytes, which stay unread. The flag says
    /// whether they reach the end of the file. Invalid bytes show as U+FFFD.
    pub fn peek(&mut self, bytes: usize) -> Result<(Cow<'_, str>, bool)> {
        let mut searched = self.consumed + bytes;
        let end = loop {
            let found = self.text.get(searched..).and_then(|rest| memchr::memchr(b'\n', rest));
            match (found, &self.stage) {
                (Some(at), _) => break searched + at + 1,
                (None, Stage::Ended) => break self.text.len(),
                (None, Stage::Failed(error)) => return Err(error.clone()),
                (None, Stage::Starting | Stage::Reading) => {
                    searched = searched.max(self.text.len());
                    self.advance();
                }
            }
        };
        let is_all = end == self.text.len() && matches!(self.stage, Stage::Ended);
        Ok((String::from_utf8_lossy(&self.text[self.consumed..end]), is_all))
    }

    /// All the remaining text, up to [`MAX_DOCUMENT_BYTES`].
    pub fn read_all(&mut self) -> Result<String> {
        self.text.drain(..std::mem::take(&mut self.consumed));
        let text = loop {
            if self.text.len() > MAX_DOCUMENT_BYTES {
                let message = format!("the file is larger than {} MiB", MAX_DOCUMENT_BYTES >> 20);
                return Err(Error::new(ErrorKind::LimitExceeded, message));
            }
            match &self.stage {
                Stage::Ended => break std::mem::take(&mut self.text),
                Stage::Failed(error) => return Err(error.clone()),
                Stage::Starting | Stage::Reading => self.advance(),
            }
        };
        String::from_utf8(text).map_err(|error| {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            invalid_bytes().on_line(1 + memchr::memchr_iter(b'\n', valid).count() as u64)
        })
    }

    fn advance(&mut self) {
        match self.decode_next() {
            Ok(true) => self.stage = Stage::Ended,
            Ok(false) => {}
            Err(error) => self.stage = Stage::Failed(error),
        }
    }

    /// Reads once. The result says whether the file has ended.
    fn decode_next(&mut self) -> Result<bool> {
        let read = match self.source.read(&mut self.buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(false),
            read => read?,
        };
        let piece = &mut self.buffer[..read];
        // The library has replaced what is not of that encoding.
        while self.is_transcoded.get() == Some(&true)
            && let Some(at) = memchr::memmem::find(piece, REPLACEMENT)
        {
            piece[at..at + REPLACEMENT.len()].fill(0xff);
        }
        self.lines.append(piece, &mut self.text)?;
        // The library's first read gives only the three bytes that could be a mark.
        if matches!(self.stage, Stage::Starting) && (read == 0 || self.text.len() > 3) {
            refuse_binary(&self.text).inspect_err(|_| self.text.clear())?;
            self.stage = Stage::Reading;
        }
        if read >= FIRST_READ_BYTES {
            self.buffer.resize(READ_BYTES, 0);
        }
        Ok(read == 0)
    }
}

pub(crate) fn invalid_bytes() -> Error {
    let message = "a byte here is not valid text; save the file as UTF-8";
    Error::new(ErrorKind::InvalidEncoding, message)
}

fn refuse_binary(start: &[u8]) -> Result<()> {
    let known = SIGNATURES.iter().find(|(signature, _)| start.starts_with(signature));
    let other = "binary data, not text; UTF-16 needs a byte-order mark, or its encoding named";
    let what = known.map(|(_, what)| *what).or_else(|| looks_binary(start).then_some(other));
    what.map_or(Ok(()), |what| Err(Error::new(ErrorKind::NotText, format!("the file is {what}"))))
}

/// Random bytes are one tenth control characters. Text has hardly any but spacing, colour codes and
/// the backspaces of a progress bar.
/// Zeros after whole lines are what a crash leaves of text.
fn looks_binary(start: &[u8]) -> bool {
    let unpadded = &start[..start.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
    let start = if unpadded.contains(&b'\n') { unpadded } else { start };
    let is_odd = |byte: u8| matches!(byte, 0..=0x07 | 0x0b | 0x0e..=0x1a | 0x1c..=0x1f);
    // Sums that fit in a byte are taken many bytes at a time.
    let count = |piece: &[u8]| piece.iter().map(|byte| u8::from(is_odd(*byte))).sum::<u8>();
    let odd: usize = start.chunks(128).map(count).map(usize::from).sum();
    odd > 1 && 20 * odd > start.len()
}

/// Makes every line end a `\n`, counts lines and limits their length.
struct LineEnds {
    line: u64,
    line_bytes: usize,
    after_return: bool,
}

impl LineEnds {
    fn append(&mut self, piece: &[u8], text: &mut Vec<u8>) -> Result<()> {
        let (start, mut rest) = (text.len(), piece);
        while !rest.is_empty() {
            if std::mem::take(&mut self.after_return) {
                rest = rest.strip_prefix(b"\n").unwrap_or(rest);
            }
            let end = memchr::memchr(b'\r', rest).unwrap_or(rest.len());
            text.extend_from_slice(&rest[..end]);
            self.after_return = end < rest.len();
            text.extend(self.after_return.then_some(b'\n'));
            rest = rest.get(end + 1..).unwrap_or_default();
        }
        let added = &text[start..];
        if self.line_bytes + memchr::memchr(b'\n', added).unwrap_or(added.len()) > MAX_LINE_BYTES {
            let message = format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20);
            return Err(Error::new(ErrorKind::LimitExceeded, message).on_line(self.line));
        }
        self.line += memchr::memchr_iter(b'\n', added).count() as u64;
        self.line_bytes = match memchr::memrchr(b'\n', added) {
            Some(last) => added.len() - last - 1,
            None => self.line_bytes + added.len(),
        };
        Ok(())
    }
}

impl<R: Read> BufRead for Decoder<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() || matches!(self.stage, Stage::Starting) {
            self.text.drain(..std::mem::take(&mut self.consumed));
            match &self.stage {
                Stage::Ended => break,
                Stage::Failed(error) => return Err(io::Error::other(error.clone())),
                Stage::Starting | Stage::Reading => self.advance(),
            }
        }
        Ok(&self.text[self.consumed..])
    }

    fn consume(&mut self, bytes: usize) {
        self.consumed = self.text.len().min(self.consumed + bytes);
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(out)?;
        self.consume(read);
        Ok(read)
    }
}
