//! Excel workbooks. Each sheet is written out as text, and read as any other table.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use calamine::{DataRef, Reader, Xlsx};
use runtally_text::{DecimalMark, Decoder, MAX_DOCUMENT_BYTES};

use super::{detect, table};
use crate::counter::Counter;
use crate::sink::Sink;
use crate::source::{SourceFile, Text};
use crate::{Error, ErrorKind, Options, Result};

struct Sheet {
    name: String,
    csv: Arc<[u8]>,
}

impl Sheet {
    fn text(&self) -> Text {
        Decoder::new(Box::new(Cursor::new(Arc::clone(&self.csv))))
    }
}

pub(super) fn is_workbook(path: &Path) -> bool {
    let archive = File::open(path).ok().and_then(|file| zip::ZipArchive::new(file).ok());
    archive.is_some_and(|archive| archive.index_for_name("xl/workbook.xml").is_some())
}

pub(super) fn has_a_log(path: &Path, options: &Options) -> bool {
    let is_a_log = |sheet: &Sheet| detect::is_a_logged_table(sheet.text(), options);
    sheets(path).is_ok_and(|sheets| sheets.iter().any(is_a_log))
}

/// The sheets that have a step are a run each. If none has, the first sheet is read.
pub(super) fn read(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let (mut logs, mut others): (Vec<_>, Vec<_>) = sheets(&file.path)?
        .into_iter()
        .partition(|sheet| detect::is_a_logged_table(sheet.text(), &sink.options));
    if logs.is_empty() && !others.is_empty() {
        logs.push(others.remove(0));
    }
    for sheet in &others {
        sink.notes.unused(&format!("the sheet {:?}", sheet.name));
    }
    let mut options = sink.options.clone();
    (options.separator, options.decimal_mark) = (Some(b','), Some(DecimalMark::Point));
    for sheet in &logs {
        if logs.len() > 1 {
            sink.begin_section(&sheet.name);
        }
        let source = table::Source { text: &|_: &Counter| Ok(sheet.text()), options: &options };
        table::read_from(&source, file, sink)
            .map_err(|error| error.at(format!("the sheet {:?}", sheet.name)))?;
    }
    sink.progress.add(file.len);
    Ok(())
}

fn too_large() -> Error {
    let message = format!("the workbook unpacks to over {} MiB", MAX_DOCUMENT_BYTES >> 20);
    Error::new(ErrorKind::LimitExceeded, message)
}

fn damaged(why: impl std::fmt::Display) -> Error {
    Error::malformed(format!("the workbook cannot be read: {why}"))
}

/// The sheets that are not empty.
fn sheets(path: &Path) -> Result<Vec<Sheet>> {
    require_modest(path)?;
    let mut workbook = Xlsx::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
    let (mut sheets, mut room) = (Vec::new(), MAX_DOCUMENT_BYTES);
    let is_grid = |sheet: &&calamine::Sheet| sheet.typ == calamine::SheetType::WorkSheet;
    let names: Vec<_> =
        workbook.sheets_metadata().iter().filter(is_grid).map(|it| it.name.clone()).collect();
    for name in names {
        // Cell by cell, since a whole range would take memory for every empty cell within it.
        let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        let (mut csv, mut row, mut column) = (String::new(), 0, 0);
        while let Some(cell) = cells.next_cell().map_err(damaged)? {
            let (Some(text), (its_row, its_column)) = (text(cell.get_value()), cell.get_position())
            else {
                continue;
            };
            let lines = its_row.saturating_sub(row) as usize;
            let commas = its_column.saturating_sub(if lines > 0 { 0 } else { column }) as usize;
            room = room.checked_sub(lines + commas + text.len()).ok_or_else(too_large)?;
            csv.extend([&"\n".repeat(lines), &",".repeat(commas), &text].map(String::as_str));
            (row, column) = (its_row, its_column);
        }
        if !csv.is_empty() {
            sheets.push(Sheet { name, csv: (csv + "\n").into_bytes().into() });
        }
    }
    Ok(sheets)
}

/// Measures what the archive really unpacks to, whatever it says.
fn require_modest(path: &Path) -> Result<()> {
    let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
    let mut room = MAX_DOCUMENT_BYTES as u64;
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(damaged)?;
        let size = io::copy(&mut entry.take(room + 1), &mut io::sink()).map_err(damaged)?;
        room = room.checked_sub(size).ok_or_else(too_large)?;
    }
    Ok(())
}

/// A cell as a table's text has it.
fn text(cell: &DataRef<'_>) -> Option<String> {
    let quoted =
        |text: &str| format!("\"{}\"", text.replace('"', "\"\"").replace(['\n', '\r'], " "));
    Some(match cell {
        DataRef::Empty => return None,
        DataRef::Int(integer) => integer.to_string(),
        DataRef::Float(float) if float.fract() == 0.0 && float.abs() < 1e15 => float.to_string(),
        DataRef::Float(float) => format!("{float:e}"),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            quoted(text)
        }
        DataRef::Error(error) => error.to_string(),
        // Excel counts days, and has no date beyond the year 9999.
        DataRef::DateTime(time) if time.is_duration() || !(1.0..3e6).contains(&time.as_f64()) => {
            format!("{:e}", time.as_f64() * 86_400.0)
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}")
        }
    })
}
