//! JSON Lines, and JSON documents.

use runtally_canon::Value;
use runtally_text::{Encoding, Json, JsonLines};
use runtally_track::Manifest;

use super::document::Document;
use super::{Place, Records, SAMPLE_BYTES, Visitor, records};
use crate::counter::Counter;
use crate::sink::Sink;
use crate::source::SourceFile;
use crate::{Error, Result};

/// The settings that `trainer_state.json` records beside its history.
const TRAINER_PARAMS: [&str; 6] = [
    "eval_steps",
    "logging_steps",
    "max_steps",
    "num_train_epochs",
    "save_steps",
    "train_batch_size",
];

struct Lines<'a> {
    file: &'a SourceFile,
    encoding: Option<Encoding>,
}

impl Records for Lines<'_> {
    fn visit(&self, visitor: &mut dyn Visitor) -> Result<()> {
        let mut lines = JsonLines::new(self.file.text(&visitor.progress(), self.encoding)?);
        for line in lines.by_ref() {
            match line {
                Ok((line, json)) => {
                    if visitor.record(Place::Line(line), json)?.is_break() {
                        break;
                    }
                }
                Err(error) => visitor.unreadable(error)?,
            }
        }
        Ok(())
    }

    fn sample(&self) -> Result<Vec<Json>> {
        let mut text = self.file.text(&Counter::default(), self.encoding)?;
        let (start, _) = text.peek(SAMPLE_BYTES)?;
        let lines = start.lines();
        Ok(lines
            .filter_map(|line| Json::parse(line.trim_end().trim_end_matches(',')).ok())
            .collect())
    }
}

pub(super) fn read_lines(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    records::read(&Lines { file, encoding: sink.options.encoding }, Manifest::default(), sink)
}

pub(super) fn read_document(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let mut text = file.text(&sink.progress, sink.options.encoding)?;
    let json = Json::parse_lenient(&text.read_all()?).map_err(Error::malformed)?;
    let manifest = trainer_manifest(&json);
    let document = Document::of(json, sink.options.row_steps)?;
    document.note.into_iter().for_each(|note| sink.notes.add(note));
    if document.is_download {
        sink.name_the_download(file);
    }
    sink.add_logged_settings(document.settings);
    records::read(&document.records, manifest, sink)
}

fn trainer_manifest(document: &Json) -> Manifest {
    let settings = TRAINER_PARAMS
        .into_iter()
        .filter(|_| document.get("log_history").is_some())
        .filter_map(|key| Some((key, Value::of(document.get(key)?).ok()?)));
    settings
        .filter(|(_, value)| !value.is_null())
        .fold(Manifest::default(), |manifest, (key, value)| manifest.with_param(key, value))
}
