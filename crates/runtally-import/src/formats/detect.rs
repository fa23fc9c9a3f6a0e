//! Telling the formats apart by their first bytes.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use runtally_text::{Decoder, Json, Table};

use super::document::Document;
use super::{SAMPLE_BYTES, console, mlflow, table, tensorboard, wandb};
use crate::source::{Text, file_name, stem};
use crate::{Format, Options, Result, columns, frameworks, naming, record, unpack, words};

/// A script can print a great deal before its first value.
const CONSOLE_SAMPLE_BYTES: usize = 1 << 20;
/// A larger JSON file in a folder is not parsed just to see whether it is a log.
const MAX_GUESSED_DOCUMENT_BYTES: usize = 32 << 20;
/// A script's output has one of these endings, or none.
const CONSOLE_ENDINGS: [&str; 6] = ["log", "out", "txt", "err", "stdout", "stderr"];

pub(crate) struct Detected {
    pub(crate) format: Format,
    pub(crate) likeness: Likeness,
}

/// How much a file looks like a log. Any text may pass for a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Likeness {
    /// It has a step, or a tool's own structure.
    Log,
    FinalResults,
    Unclear,
}

fn seen(format: Format, is_a_log: bool) -> Detected {
    Detected { format, likeness: if is_a_log { Likeness::Log } else { Likeness::Unclear } }
}

pub(crate) fn detect(path: &Path, options: &Options) -> Result<Detected> {
    // If the file cannot be unpacked, that is the cause to name.
    by_content(path, options).or_else(|error| unpack::check(File::open(path)?).and(Err(error)))
}

fn by_content(path: &Path, options: &Options) -> Result<Detected> {
    let (open, mut start) = (|| unpack::unpacked(File::open(path)?), Vec::new());
    open()?.take(16).read_to_end(&mut start)?;
    let name = file_name(path).to_lowercase();
    Ok(match &start[..] {
        b"SQLite format 3\0" => seen(Format::MlflowDb, mlflow::is_database(path)),
        _ if start.starts_with(wandb::SIGNATURE) => seen(Format::Wandb, true),
        _ if tensorboard::record_length(&start).is_some() => {
            seen(Format::TensorBoard, name.contains("tfevents") || tensorboard::is_event_file(path))
        }
        #[cfg(feature = "parquet")]
        [b'P', b'A', b'R', b'1', ..] => {
            seen(Format::Parquet, names_a_log(&super::parquet::column_names(path)?, options))
        }
        #[cfg(feature = "xlsx")]
        [b'P', b'K', 3, 4, ..] if super::workbook::is_workbook(path) => {
            seen(Format::Xlsx, super::workbook::has_a_log(path, options))
        }
        _ => detect_text(path, Decoder::with_encoding(open()?, options.encoding), options)?,
    })
}

fn detect_text(path: &Path, mut decoder: Text, options: &Options) -> Result<Detected> {
    let (text, is_all) = decoder.peek(SAMPLE_BYTES)?;
    let (text, ending) = (text.into_owned(), ending(path));
    let lines: Vec<_> = text.lines().filter(|line| !runtally_text::is_filler(line)).collect();
    Ok(match json_format(&lines) {
        Some(Format::JsonLines) if !(is_all && lines.len() == 1) => {
            let is_stepped = |step: &str| text.matches(&format!("\"{step}\"")).nth(1).is_some();
            let first = lines.iter().find_map(|line| record::flatten(Json::parse(line).ok()?).ok());
            let mut others = first.iter().flatten().map(|(name, _)| name.as_str());
            let is_a_log = steps(options).any(is_stepped)
                || others.any(|name| words::counter_rank(name).is_some_and(|rank| rank < 2));
            seen(Format::JsonLines, is_a_log)
        }
        Some(format) => detect_document(path, format, &text, decoder, options),
        None if ending == "csv" || ending == "tsv" => {
            seen(Format::Csv, is_a_logged_table(decoder, options))
        }
        None => {
            let printed = console::glance(&decoder.peek(CONSOLE_SAMPLE_BYTES)?.0);
            let table = Table::open(decoder, &table::table_options(options)).ok();
            if printed.has_values && !table.as_ref().is_some_and(is_regular) {
                let is_output = ending.is_empty() || CONSOLE_ENDINGS.contains(&ending.as_str());
                seen(Format::Console, printed.is_surely_a_log && is_output)
            } else {
                seen(Format::Csv, table.is_some_and(|table| has_step(&table, options)))
            }
        }
    })
}

/// One JSON value, which may be all on one line.
fn detect_document(
    path: &Path,
    format: Format,
    start: &str,
    mut decoder: Text,
    options: &Options,
) -> Detected {
    let is_array = start.trim_start().starts_with('[');
    let has_step = |step: &str| start.matches(&format!("\"{step}\"")).nth(1).is_some();
    if start.contains("\"log_history\"") && !is_array || is_array && steps(options).any(has_step) {
        return seen(Format::Json, true);
    }
    let whole = decoder.peek(MAX_GUESSED_DOCUMENT_BYTES).ok().filter(|(_, is_all)| *is_all);
    let Some(json) = whole.and_then(|(text, _)| Json::parse_lenient(&text).ok()) else {
        return seen(format, false);
    };
    let has_series = is_array || Document::has_series(&json);
    let format = if has_series { Format::Json } else { format };
    let is_named_like_one = naming::download(path).is_some()
        || words::of(&stem(path)).iter().any(|word| {
            (words::is_generic(word) && word != "data") || words::is_measure(word) || word == "eval"
        });
    let first = Document::of(json, true).ok().and_then(|it| it.records.into_iter().next());
    let first = first.and_then(|record| record::flatten(record).ok()).unwrap_or_default();
    let measures = first
        .iter()
        .any(|(name, value)| words::is_measure(name) && record::number(value).is_some());
    let counts = |(name, value): &(String, Json)| {
        words::counter_rank(name).is_some()
            && !name.ends_with('s')
            && record::number(value).is_some()
    };
    let is_stepped = has_series && first.len() > 1 && first.iter().any(counts);
    let likeness = match (is_stepped || (measures && is_named_like_one), has_series) {
        (false, _) => Likeness::Unclear,
        (true, true) => Likeness::Log,
        (true, false) => Likeness::FinalResults,
    };
    Detected { format, likeness }
}

fn ending(path: &Path) -> String {
    let name = file_name(path).to_lowercase();
    unpack::without_ending(&name).rsplit_once('.').map_or("", |(_, ending)| ending).into()
}

fn steps(options: &Options) -> impl Iterator<Item = &str> {
    options.step_column.as_deref().into_iter().chain(columns::STEP.iter().copied())
}

/// Whether columns with these names would be a log's, rather than a dataset's.
fn names_a_log(names: &[String], options: &Options) -> bool {
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let is_counter = |name: &&str| {
        steps(options).any(|step| step.eq_ignore_ascii_case(name))
            || words::counter_rank(name).is_some_and(|rank| rank != 2)
    };
    names.len() > 1 && (names.iter().any(is_counter) || frameworks::by_columns(&names).is_some())
}

pub(super) fn is_a_logged_table(decoder: Text, options: &Options) -> bool {
    Table::open(decoder, &table::table_options(options)).is_ok_and(|it| has_step(&it, options))
}

fn has_step(table: &Table<impl Read>, options: &Options) -> bool {
    let holds_numbers = |place: &usize| {
        let is_position = |cell| crate::printed::position(cell).is_some();
        table::holds_numbers(table.sample(*place)) == Some(true)
            || table.sample(*place).any(is_position)
    };
    let numeric = (0..table.header().len()).filter(holds_numbers);
    // One more name, since a log needs a column beside its step, but that may hold anything.
    let names: Vec<_> =
        numeric.map(|it| table.header()[it].clone()).chain([String::new()]).collect();
    table.header().len() > 1 && names_a_log(&names, options)
}

/// Whether text that has values in it is a table all the same.
fn is_regular(table: &Table<impl Read>) -> bool {
    let header = table.header();
    let has_numbers = |place| table::holds_numbers(table.sample(place)) == Some(true);
    if columns::find(header.iter().map(String::as_str), columns::STEP).is_some_and(has_numbers) {
        return true;
    }
    let is_sentence = |row: &[String]| console::glance(&row.join(" ")).has_values;
    let odd = table.sample_rows().filter(|row| row.len() != header.len() || is_sentence(row));
    (0..header.len()).any(has_numbers)
        && !is_sentence(header)
        && 4 * odd.count() < table.sample_rows().count()
}

fn json_format(lines: &[&str]) -> Option<Format> {
    let first = lines.first()?.trim();
    let is_record = |line: &str| {
        line.starts_with('{')
            && !line.starts_with("{'")
            && line.trim_end().trim_end_matches(',').ends_with('}')
    };
    let records = lines.iter().filter(|line| is_record(line)).count();
    let is_array = first
        .strip_prefix('[')
        .is_some_and(|rest| rest.is_empty() || rest.trim().starts_with(['{', ']', '[']));
    match Json::parse_lenient(first) {
        Ok(whole) if whole.get("log_history").is_some() => Some(Format::Json),
        Ok(Json::Object(_)) => Some(Format::JsonLines),
        _ if is_array => Some(Format::Json),
        _ if 2 * records >= lines.len() => Some(Format::JsonLines),
        _ if first.starts_with('{') && !first.starts_with("{'") => Some(Format::Json),
        _ => None,
    }
}
