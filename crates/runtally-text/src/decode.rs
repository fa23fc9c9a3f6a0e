use std::io::{self, BufRead, Read};
use std::str::FromStr;

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Error, ErrorKind, MAX_DOCUMENT_BYTES, MAX_LINE_BYTES, Result};

const READ_BYTES: usize = 64 << 10;
/// Clearing the larger buffer would take longer than reading a small file.
const FIRST_READ_BYTES: usize = 4 << 10;
const SIGNATURES: [(&[u8], &str); 6] = [
    (b"\x1f\x8b", "gzip data; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "zstd data; unpack it first"),
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (b"PAR1", "a Parquet file; save it as CSV"),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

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
/// UTF-16 is known by its mark or its zero bytes. Otherwise the first bytes beyond ASCII decide
/// between UTF-8 and Windows-1252. It never waits for more input than it needs, so it suits pipes.
pub struct Decoder<R> {
    source: R,
    chosen: Option<Encoding>,
    /// `None` while everything has been ASCII.
    decoder: Option<encoding_rs::Decoder>,
    raw: Vec<u8>,
    read_bytes: usize,
    text: Vec<u8>,
    consumed: usize,
    stage: Stage,
    lines: LineEnds,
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
    /// Decodes `source`, whose encoding is found from its content.
    pub fn new(source: R) -> Self {
        Self::with_encoding(source, None)
    }

    /// Decodes `source` as `encoding`, if that is given and the file has no byte-order mark.
    pub fn with_encoding(source: R, encoding: Option<Encoding>) -> Self {
        Self {
            source,
            chosen: encoding,
            decoder: None,
            raw: Vec::new(),
            read_bytes: FIRST_READ_BYTES,
            text: Vec::new(),
            consumed: 0,
            stage: Stage::Starting,
            lines: LineEnds { line: 1, line_bytes: 0, after_return: false },
        }
    }

    /// Whether bytes that are not UTF-8 were taken for Windows-1252. Other code pages look alike.
    pub fn guessed_code_page(&self) -> bool {
        self.chosen.is_none() && self.decoder.as_ref().is_some_and(|d| d.encoding() == WINDOWS_1252)
    }

    /// The whole lines that make up about the next `bytes` bytes, which stay unread. The flag says
    /// whether they reach the end of the file.
    pub fn peek(&mut self, bytes: usize) -> Result<(&str, bool)> {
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
        let text = std::str::from_utf8(&self.text[self.consumed..end]);
        Ok((text.map_err(|error| Error::new(ErrorKind::InvalidEncoding, error))?, is_all))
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
        let text = String::from_utf8(text)
            .map_err(|error| Error::new(ErrorKind::InvalidEncoding, error))?;
        if self.guessed_code_page()
            && let Some((line, _)) = (1..).zip(text.lines()).find(|(_, line)| is_garbled(line))
        {
            let message = "this is neither UTF-8 nor Western European text; save the file as UTF-8";
            return Err(Error::new(ErrorKind::InvalidEncoding, message).on_line(line));
        }
        Ok(text)
    }

    fn advance(&mut self) {
        match self.decode_next() {
            Ok(true) => self.stage = Stage::Ended,
            Ok(false) => {}
            Err(error) => self.stage = Stage::Failed(error),
        }
    }

    /// Reads once and decodes what can be decoded. The result says whether the file has ended.
    fn decode_next(&mut self) -> Result<bool> {
        let held = self.raw.len();
        self.raw.resize(held + self.read_bytes, 0);
        let read = loop {
            match self.source.read(&mut self.raw[held..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                other => break other?,
            }
        };
        self.raw.truncate(held + read);
        let ended = read == 0;
        if read == self.read_bytes {
            self.read_bytes = READ_BYTES;
        }

        if matches!(self.stage, Stage::Starting) {
            if self.raw.len() < 4 && !ended {
                return Ok(false);
            }
            self.start()?;
        }
        if self.decoder.is_none() && !self.raw.is_ascii() {
            let encoding = match std::str::from_utf8(&self.raw) {
                Ok(_) => UTF_8,
                Err(error) if !self.raw[..error.valid_up_to()].is_ascii() => UTF_8,
                Err(error) if error.error_len().is_none() && !ended => return Ok(false),
                Err(_) => WINDOWS_1252,
            };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }

        let Some(decoder) = &mut self.decoder else {
            self.lines.append(&self.raw, &mut self.text)?;
            self.raw.clear();
            return Ok(ended);
        };
        let mut decoded = String::with_capacity(3 * self.raw.len() + 16);
        let (result, _) =
            decoder.decode_to_string_without_replacement(&self.raw, &mut decoded, ended);
        self.raw.clear();
        self.lines.append(decoded.as_bytes(), &mut self.text)?;
        // At the very end, half a character means that the file was cut; the line will show that.
        if matches!(result, DecoderResult::Malformed(..)) && !ended {
            let name = decoder.encoding().name();
            let message =
                format!("a byte here is not {name} like the rest; mend it, or name the encoding");
            return Err(Error::new(ErrorKind::InvalidEncoding, message).on_line(self.lines.line));
        }
        Ok(ended)
    }

    fn start(&mut self) -> Result<()> {
        let not_text = |what| Error::new(ErrorKind::NotText, format!("the file is {what}"));
        if let Some((_, what)) = SIGNATURES.iter().find(|(start, _)| self.raw.starts_with(start)) {
            return Err(not_text(*what));
        }
        let marked = encoding_rs::Encoding::for_bom(&self.raw);
        self.raw.drain(..marked.map_or(0, |(_, len)| len));
        let encoding = marked.map(|(encoding, _)| encoding).or(self.chosen.map(|chosen| chosen.0));
        let encoding = encoding.or_else(|| unmarked_utf16(&self.raw));
        if encoding.is_none() && looks_binary(&self.raw) {
            return Err(not_text("binary data, not text"));
        }
        self.decoder = encoding.map(encoding_rs::Encoding::new_decoder_without_bom_handling);
        self.stage = Stage::Reading;
        Ok(())
    }
}

/// Whether text that was read as Windows-1252 cannot be that. Another script shows as a row of
/// letters beyond ASCII, and UTF-8 after a stray byte as pairs such as `Ã©`.
fn is_garbled(line: &str) -> bool {
    let chars: Vec<_> = line.chars().collect();
    let is_foreign =
        |row: &[char; 5]| row.iter().all(|c| !c.is_ascii()) && row.iter().any(|c| *c != row[0]);
    chars.array_windows().any(is_foreign)
        || chars
            .array_windows()
            .any(|pair| matches!(pair, ['Â' | 'Ã', '\u{a0}'..='\u{bf}'] | ['â', '€']))
}

/// In UTF-16, text that is mostly Latin has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    memchr::memchr(0, start)?;
    let (units, _) = start.as_chunks::<2>();
    let mostly = |high: usize| {
        2 * units.iter().filter(|unit| unit[high] == 0 && unit[1 - high] != 0).count() > units.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find_map(|(high, utf16)| mostly(high).then_some(utf16))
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
        while self.consumed == self.text.len() {
            self.text.clear();
            self.consumed = 0;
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
