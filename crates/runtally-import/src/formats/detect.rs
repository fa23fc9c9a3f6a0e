//! Telling the formats apart by their first bytes.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use runtally_text::{Decoder, Json, Table};

use super::{SAMPLE_BYTES, mlflow, table, tensorboard};
use crate::{Format, Options, Result, columns};

pub(crate) struct Detected {
    pub(crate) format: Format,
    /// Whether it has a step, or a tool's own structure. Any text may pass for a table.
    pub(crate) is_surely_a_log: bool,
}

pub(crate) fn detect(path: &Path, options: &Options) -> Result<Detected> {
    let (mut file, mut start) = (File::open(path)?, Vec::new());
    (&file).take(16).read_to_end(&mut start)?;
    if start == b"SQLite format 3\0" {
        return Ok(Detected {
            format: Format::MlflowDb,
            is_surely_a_log: mlflow::is_database(path),
        });
    }
    if tensorboard::record_length(&start).is_some() {
        let is_surely_a_log =
            path.file_name().is_some_and(|name| name.to_string_lossy().contains("tfevents"));
        return Ok(Detected {
            format: Format::TensorBoard,
            is_surely_a_log: is_surely_a_log || tensorboard::is_event_file(path),
        });
    }
    file.rewind()?;
    let mut decoder = Decoder::with_encoding(file, options.encoding);
    let (text, _) = decoder.peek(SAMPLE_BYTES)?;
    let format = text_format(text);
    let steps: Vec<_> =
        options.step_column.as_deref().into_iter().chain(columns::STEP.iter().copied()).collect();
    let is_surely_a_log = match format {
        Format::Csv => Table::open(decoder, &table::table_options(options)).is_ok_and(|table| {
            let step = columns::find(table.header().iter().map(String::as_str), &steps);
            table.header().len() > 1
                && step.is_some_and(|step| table::holds_numbers(table.sample(step)) == Some(true))
        }),
        Format::Json if !text.trim_start().starts_with('[') => text.contains("\"log_history\""),
        _ => steps.iter().any(|step| text.matches(&format!("\"{step}\"")).nth(1).is_some()),
    };
    Ok(Detected { format, is_surely_a_log })
}

fn text_format(start: &str) -> Format {
    let lines: Vec<_> = start.lines().filter(|line| !runtally_text::is_filler(line)).collect();
    let Some(first) = lines.first().map(|line| line.trim()) else { return Format::Csv };
    let is_record =
        |line: &str| line.starts_with('{') && line.trim_end().trim_end_matches(',').ends_with('}');
    let records = lines.iter().filter(|line| is_record(line)).count();
    let is_array = first
        .strip_prefix('[')
        .is_some_and(|rest| rest.is_empty() || rest.trim().starts_with(['{', ']']));
    match Json::parse_lenient(first) {
        Ok(whole) if whole.get("log_history").is_some() => Format::Json,
        Ok(Json::Object(_)) => Format::JsonLines,
        _ if is_array => Format::Json,
        _ if 2 * records >= lines.len() => Format::JsonLines,
        _ if first.starts_with('{') => Format::Json,
        _ => Format::Csv,
    }
}
