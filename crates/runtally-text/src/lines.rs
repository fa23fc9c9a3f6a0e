use std::borrow::Cow;
use std::io::{BufRead, Read};

use crate::decode::invalid_bytes;
use crate::{Decoder, Error, ErrorKind, Json, Result};

/// The values of a JSON Lines file, each with its line number.
///
/// Blank lines, comments and Markdown fences are passed over. After a
/// [`Malformed`](ErrorKind::Malformed) line the next can be read; any other error is the last item.
///
/// ```
/// use runtally_text::{Decoder, ErrorKind, JsonLines};
///
/// let mut lines = JsonLines::new(Decoder::new(&b"{\"loss\": NaN}\n\n{\"lo"[..]));
/// assert_eq!(lines.next().unwrap()?.0, 1);
/// assert_eq!(lines.next().unwrap().unwrap_err().kind(), ErrorKind::CutShort);
/// # Ok::<(), runtally_text::Error>(())
/// ```
#[derive(Debug)]
pub struct JsonLines<R> {
    decoder: Decoder<R>,
    text: Vec<u8>,
    line: u64,
    has_failed: bool,
}

impl<R: Read> JsonLines<R> {
    /// Reads what `decoder` yields.
    pub fn new(decoder: Decoder<R>) -> Self {
        Self { decoder, text: Vec::new(), line: 0, has_failed: false }
    }

    fn read_next(&mut self) -> Result<Option<(u64, Json)>> {
        loop {
            self.text.clear();
            if self.decoder.read_until(b'\n', &mut self.text)? == 0 {
                return Ok(None);
            }
            self.line += 1;
            let (text, is_invalid) = match str::from_utf8(&self.text) {
                Ok(text) => (Cow::from(text), false),
                // Half a character at the very end only means that the line is cut short.
                Err(error) => (String::from_utf8_lossy(&self.text), error.error_len().is_some()),
            };
            // Files that were joined end to end keep their byte-order marks.
            let text = text.trim_start_matches('\u{feff}').trim_end_matches('\0').trim_end();
            if is_filler(text) {
                continue;
            }
            if is_invalid {
                return Err(invalid_bytes().on_line(self.line));
            }
            return match Json::parse_lenient(text.strip_suffix(',').unwrap_or(text)) {
                Ok(value) => Ok(Some((self.line, value))),
                Err(error) if error.kind() == ErrorKind::CutShort && !self.is_at_end()? => {
                    Err(Error::new(ErrorKind::Malformed, "the JSON ends before it is complete"))
                }
                Err(error) => Err(error),
            }
            .map_err(|error| error.on_line(self.line));
        }
    }

    fn is_at_end(&mut self) -> Result<bool> {
        Ok(self.decoder.fill_buf()?.is_empty())
    }
}

/// Whether `line` is blank, a comment or a Markdown fence.
///
/// [`JsonLines`] skips such lines, so code that tells a file's format by its first line should too.
///
/// ```
/// use runtally_text::is_filler;
///
/// assert!(is_filler("  # written by hand") && is_filler(""));
/// assert!(!is_filler(r#"{"loss": 0.5}"#));
/// ```
pub fn is_filler(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || ["//", "#", "```"].iter().any(|start| line.starts_with(start))
}

impl<R: Read> Iterator for JsonLines<R> {
    type Item = Result<(u64, Json)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_failed {
            return None;
        }
        let next = self.read_next();
        self.has_failed = next.as_ref().is_err_and(|error| {
            !matches!(error.kind(), ErrorKind::Malformed | ErrorKind::InvalidEncoding)
        });
        next.transpose()
    }
}
