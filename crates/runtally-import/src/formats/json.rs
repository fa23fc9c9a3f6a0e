use runtally_canon::Value;
use runtally_text::{Json, JsonLines};
use runtally_track::Manifest;

use super::{SAMPLE_BYTES, Text, begin_only_run, stepping_by};
use crate::record::RecordReader;
use crate::sink::Sink;
use crate::source::SourceFile;
use crate::{Error, ErrorKind, Result};

/// The settings that `trainer_state.json` records beside its history.
const TRAINER_PARAMS: [&str; 6] = [
    "eval_steps",
    "logging_steps",
    "max_steps",
    "num_train_epochs",
    "save_steps",
    "train_batch_size",
];

pub(super) fn read_lines(file: &SourceFile, mut text: Text, sink: &mut Sink) -> Result<()> {
    let start = text.peek(SAMPLE_BYTES)?.0.lines();
    let sample: Vec<_> =
        start.filter_map(|line| Json::parse(line.trim_end().trim_end_matches(',')).ok()).collect();
    let mut reader = RecordReader::for_file(&sink.options, sample.iter());
    let run = begin_only_run(file, stepping_by(reader.step_key(), Manifest::default()), sink)?;
    let skip = sink.options.skip_bad_rows;

    let mut lines = JsonLines::new(text);
    for line in lines.by_ref() {
        match line {
            Ok((line, json)) => match reader.read(json, &mut sink.notes) {
                Ok(record) => record.map_or(Ok(()), |record| sink.push_record(run, record))?,
                Err(error) => sink.notes.tolerate(error.on_line(line), skip)?,
            },
            Err(error) => sink.tolerate_text(error)?,
        }
    }
    sink.notes.guessed_code_page(lines.decoder().guessed_code_page());
    reader.finish()
}

pub(super) fn read_document(file: &SourceFile, mut text: Text, sink: &mut Sink) -> Result<()> {
    let document = Json::parse_lenient(&text.read_all()?).map_err(Error::malformed)?;
    sink.notes.guessed_code_page(text.guessed_code_page());
    let manifest = trainer_manifest(&document);
    let records = match document {
        Json::Object(members) => {
            members.into_iter().rfind(|(key, _)| key == "log_history").map(|(_, json)| json)
        }
        array => Some(array),
    };
    let Some(Json::Array(records)) = records else {
        let message = "the JSON is neither an array of records nor an object with a `log_history`";
        return Err(Error::new(ErrorKind::UnknownFormat, message));
    };

    let mut reader = RecordReader::for_file(&sink.options, records.iter().take(1000));
    let run = begin_only_run(file, stepping_by(reader.step_key(), manifest), sink)?;
    for (number, json) in (1..).zip(records) {
        match reader.read(json, &mut sink.notes) {
            Ok(record) => record.map_or(Ok(()), |record| sink.push_record(run, record))?,
            Err(error) => sink
                .notes
                .tolerate(error.at(format!("record {number}")), sink.options.skip_bad_rows)?,
        }
    }
    reader.finish()
}

fn trainer_manifest(document: &Json) -> Manifest {
    let settings = TRAINER_PARAMS
        .into_iter()
        .filter_map(|key| Some((key, Value::of(document.get(key)?).ok()?)));
    settings
        .filter(|(_, value)| !value.is_null())
        .fold(Manifest::default(), |manifest, (key, value)| manifest.with_param(key, value))
}
