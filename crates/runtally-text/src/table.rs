use std::io::{self, Read};

use csv::StringRecord;

use crate::error::excerpt;
use crate::sniff::Sample;
use crate::{DecimalMark, Decoder, Error, ErrorKind, MAX_LINE_BYTES, Numbers, Result, is_missing};

const SAMPLE_BYTES: usize = 256 << 10;

/// What a caller knows about a table. The rest is found from its first lines.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct TableOptions {
    separator: Option<u8>,
    decimal_mark: Option<DecimalMark>,
    known_columns: Vec<String>,
}

impl TableOptions {
    /// Nothing is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// Divides cells at this ASCII character.
    pub fn separator(self, separator: impl Into<Option<u8>>) -> Self {
        Self { separator: separator.into(), ..self }
    }

    /// Reads numbers with this mark.
    pub fn decimal_mark(self, mark: impl Into<Option<DecimalMark>>) -> Self {
        Self { decimal_mark: mark.into(), ..self }
    }

    /// Takes the first row that has one of these names, in any case, for the header.
    pub fn known_columns(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { known_columns: names.into_iter().map(Into::into).collect(), ..self }
    }
}

/// A table with a header, separated by commas, semicolons, tabs or bars.
///
/// Cells are trimmed. Lines above the header, blank rows, Markdown fences and repeats of the header
/// are passed over.
#[derive(Debug)]
pub struct Table<R> {
    reader: csv::Reader<Terminated<R>>,
    separator: u8,
    record: StringRecord,
    title: Vec<String>,
    header: Vec<String>,
    sample: Vec<Vec<String>>,
    numbers: Numbers,
    has_short_rows: bool,
}

/// One row of a [`Table`].
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    record: &'a StringRecord,
    line: u64,
}

impl<'a> Row<'a> {
    /// The line that it starts on, counted from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The cell in `column`, which is empty if the row ends before it.
    #[inline]
    pub fn cell(&self, column: usize) -> &'a str {
        self.record.get(column).map_or("", trim)
    }
}

impl<R: Read> Table<R> {
    /// Reads up to the header.
    pub fn open(mut decoder: Decoder<R>, options: &TableOptions) -> Result<Self> {
        let (start, _) = decoder.peek(SAMPLE_BYTES)?;
        let sample = Sample::best(&start, options.separator, &options.known_columns);
        if sample.rows.is_empty() {
            return Err(Error::new(ErrorKind::Empty, "the file is empty"));
        }
        let Some(header_at) = sample.header else {
            let message = "no header row names the columns; add one above the first row of numbers";
            return Err(Error::new(ErrorKind::Malformed, message));
        };
        let source =
            Terminated { decoder, last: b'\n', was_cut: false, has_ended: false, row_bytes: 0 };
        let title = sample.rows[..header_at].iter().map(|row| row.join(" ").trim().to_owned());
        let mut table = Self {
            reader: csv_reader(sample.separator).from_reader(source),
            separator: sample.separator,
            record: StringRecord::new(),
            title: title
                .filter(|line| !line.starts_with("sep=") && !line.starts_with("```"))
                .collect(),
            header: sample.rows[header_at].clone(),
            sample: sample.body().to_vec(),
            numbers: Numbers::new(options.decimal_mark.or_else(|| sample.decimal_mark())),
            has_short_rows: false,
        };
        while table.read_record()? && !table.is_header() {}
        Ok(table)
    }

    /// The lines above the header.
    pub fn title(&self) -> &[String] {
        &self.title
    }

    /// The columns' names. An index column's may be empty.
    pub fn header(&self) -> &[String] {
        &self.header
    }

    /// The values in `column` among the first 200 rows or so, without the missing ones.
    pub fn sample(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.sample_rows()
            .filter_map(move |row| row.get(column))
            .map(String::as_str)
            .filter(|cell| !is_missing(cell))
    }

    /// The cells of the first 200 rows or so.
    pub fn sample_rows(&self) -> impl Iterator<Item = &[String]> + Clone {
        self.sample.iter().filter(|row| **row != self.header).map(Vec::as_slice)
    }

    /// The character between its cells.
    pub fn separator(&self) -> u8 {
        self.separator
    }

    /// A reader for this table's numbers.
    pub fn numbers(&self) -> Numbers {
        self.numbers
    }

    /// The next row. After a [`Malformed`](ErrorKind::Malformed) one the next can be read.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        loop {
            if !self.read_record()? {
                return Ok(None);
            }
            let is_blank = self.record.iter().all(|cell| trim(cell).is_empty());
            // Zeros pad the end of a file, but before more rows they stand for lost ones.
            let is_blank = is_blank
                && (self.reader.get_ref().was_cut || !self.record.as_slice().contains('\0'));
            if !(is_blank || self.is_header() || self.record.as_slice().starts_with("```")) {
                break;
            }
        }
        let (cells, columns) = (self.record.len(), self.header.len());
        let breaks = memchr::memchr_iter(b'\n', self.record.as_slice().as_bytes()).count() as u64;
        let source = self.reader.get_ref();
        // Only an open quote makes the reader look past the final line end.
        let is_unclosed = source.has_ended && breaks > 0;
        let line = self.reader.position().line() - breaks - u64::from(!is_unclosed);
        let refuse = |kind, message: &str| Err(Error::new(kind, message).on_line(line));

        if is_unclosed {
            return refuse(ErrorKind::Malformed, "a quote is opened and never closed");
        }
        if let Some(extra) =
            self.record.iter().skip(columns).map(trim).find(|cell| !cell.is_empty())
        {
            let message = format!("{} lies beyond the header's {columns} columns", excerpt(extra));
            return refuse(ErrorKind::Malformed, &message);
        }
        let named =
            self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let has_hole = memchr::memchr(0, self.record.as_slice().as_bytes()).is_some();
        let lacks_cells = cells < named && !self.has_short_rows;
        if source.was_cut && (lacks_cells || has_hole || self.ends_inside_a_number()) {
            return refuse(ErrorKind::CutShort, "the last row is cut short");
        }
        if has_hole {
            return refuse(ErrorKind::Malformed, "the row has zero bytes, as a crash leaves them");
        }
        self.has_short_rows |= cells < named;
        Ok(Some(Row { record: &self.record, line }))
    }

    /// Whether the row's last cell is like `1e-`, in a column of numbers.
    fn ends_inside_a_number(&self) -> bool {
        let column = self.record.len().saturating_sub(1);
        let cell = self.record.get(column).map_or("", trim);
        self.sample(column).next().is_some_and(Numbers::is_number)
            && !(is_missing(cell) || Numbers::is_number(cell))
            && Numbers::is_number(&format!("{cell}0"))
    }

    fn read_record(&mut self) -> Result<bool> {
        self.reader.get_mut().row_bytes = 0;
        let line = self.reader.position().line();
        self.reader.read_record(&mut self.record).map_err(|error| match error.into_kind() {
            csv::ErrorKind::Io(error) => {
                let error = Error::from(error);
                let line = error.line().unwrap_or(line);
                error.on_line(line)
            }
            _ if self.reader.get_ref().was_cut => {
                Error::new(ErrorKind::CutShort, "the last row is cut short, or is not UTF-8")
                    .on_line(line)
            }
            _ => crate::decode::invalid_bytes().on_line(line),
        })
    }

    fn is_header(&self) -> bool {
        let mut cells = self.record.iter().map(trim);
        self.header.iter().all(|name| cells.next().unwrap_or_default() == name)
            && cells.all(str::is_empty)
    }
}

pub(crate) fn csv_reader(separator: u8) -> csv::ReaderBuilder {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(64 << 10);
    builder
}

/// Drops padding, stray byte-order marks, and the quotes that padding hides from the parser.
#[inline]
pub(crate) fn trim(cell: &str) -> &str {
    let is_bare = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    if is_bare(cell.as_bytes().first()) && is_bare(cell.as_bytes().last()) {
        return cell;
    }
    let inner =
        cell.trim_matches(|c: char| c.is_whitespace() || ['\u{feff}', '\0', '\u{1a}'].contains(&c));
    let unquoted = inner.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| !cell.starts_with('"')).unwrap_or(inner)
}

/// Ends the last line if the file does not, and bounds what an open quote can swallow.
#[derive(Debug)]
struct Terminated<R> {
    decoder: Decoder<R>,
    last: u8,
    was_cut: bool,
    has_ended: bool,
    row_bytes: usize,
}

impl<R: Read> Read for Terminated<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut read = self.decoder.read(out)?;
        if read == 0 && self.last != b'\n' {
            read = (&b"\n"[..]).read(out)?;
            self.was_cut = true;
        }
        self.has_ended = read == 0;
        self.last = out[..read].last().copied().unwrap_or(self.last);
        self.row_bytes += read;
        if self.row_bytes > MAX_LINE_BYTES + out.len() {
            let message =
                format!("the row is longer than {} MiB; is a quote open?", MAX_LINE_BYTES >> 20);
            return Err(io::Error::other(Error::new(ErrorKind::LimitExceeded, message)));
        }
        Ok(read)
    }
}
