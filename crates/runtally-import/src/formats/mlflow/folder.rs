//! A run's folder under `mlruns/`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufRead;
use std::path::Path;

use runtally_text::Decoder;
use yaml_rust2::parser::{Event, Parser};

use super::{Measurement, MlflowRun, files_under};
use crate::sink::Sink;
use crate::{Error, Log, Result};

const STATUSES: [&str; 5] = ["RUNNING", "SCHEDULED", "FINISHED", "FAILED", "KILLED"];

pub(crate) fn is_run_folder(folder: &Path) -> bool {
    let has_data = ["metrics", "params", "tags"].iter().any(|name| folder.join(name).is_dir());
    // Experiments and logged models have such folders too. A run is the one whose file is about one.
    let is_run = |meta: BTreeMap<String, String>| {
        (meta.contains_key("run_id") || meta.contains_key("run_uuid"))
            && meta.contains_key("status")
    };
    folder.join("meta.yaml").is_file() && read_meta(folder).map_or(has_data, is_run)
}

pub(crate) fn read(log: &Log, sink: &mut Sink) -> Result<()> {
    let folder = std::path::absolute(log.path())?;
    let mut meta = read_meta(&folder).map_err(|error| error.at("meta.yaml"))?;
    let experiment = folder.parent().and_then(|parent| read_meta(parent).ok());
    let time =
        |meta: &BTreeMap<String, String>, key| meta.get(key).and_then(|millis| millis.parse().ok());
    let status = meta.remove("status").unwrap_or_default();
    let numbered =
        status.parse().ok().and_then(|number: usize| STATUSES.get(number.checked_sub(1)?));

    let mut run = MlflowRun {
        run_id: meta.remove("run_id").or(meta.remove("run_uuid")).unwrap_or_default(),
        name: meta.remove("run_name").or(meta.remove("name")),
        experiment: experiment.and_then(|mut experiment| experiment.remove("name")),
        status: numbered.map_or(status, |status| (*status).into()),
        start_time: time(&meta, "start_time"),
        end_time: time(&meta, "end_time"),
        params: read_values(&folder.join("params"))?,
        tags: read_values(&folder.join("tags"))?,
        metrics: BTreeMap::new(),
        is_deleted: meta.get("lifecycle_stage").is_some_and(|stage| stage == "deleted"),
        // The recorded path may be another machine's, so it is not followed.
        artifacts: Some(folder.join("artifacts")),
    };
    for (name, path) in files_under(&folder.join("metrics"))? {
        let measurements =
            read_metric(&path, sink).map_err(|error| error.at(format!("metrics/{name}")))?;
        run.metrics.insert(name, measurements);
    }
    let has_entries = |name| folder.join(name).read_dir().is_ok_and(|mut all| all.next().is_some());
    if ["inputs", "outputs"].into_iter().any(has_entries) {
        sink.notes.add("its datasets and models were left out; those come only from an mlflow.db");
    }
    run.import(false, sink)
}

/// The scalars at the top of `meta.yaml`. Reading events rather than a tree expands no aliases.
fn read_meta(folder: &Path) -> Result<BTreeMap<String, String>> {
    let text = Decoder::new(File::open(folder.join("meta.yaml"))?).read_all()?;
    let (mut parser, mut meta, mut depth, mut key) =
        (Parser::new_from_str(&text), BTreeMap::new(), 0, None);
    loop {
        match parser.next_token().map_err(Error::malformed)?.0 {
            Event::StreamEnd if meta.is_empty() => return Err(Error::malformed("it is empty")),
            Event::StreamEnd => return Ok(meta),
            Event::MappingStart(..) | Event::SequenceStart(..) => (depth, key) = (depth + 1, None),
            Event::MappingEnd | Event::SequenceEnd => depth -= 1,
            Event::Alias(_) => key = None,
            Event::Scalar(text, ..) if depth == 1 => match key.take() {
                None => key = Some(text),
                Some(_) if text == "null" => {}
                Some(key) => drop(meta.insert(key, text)),
            },
            _ => {}
        }
    }
}

fn read_values(folder: &Path) -> Result<BTreeMap<String, String>> {
    let read = |(name, path): (String, std::path::PathBuf)| {
        let text = std::fs::read_to_string(&path).map_err(|error| Error::from(error).at(&name))?;
        Ok((name, text))
    };
    files_under(folder)?.into_iter().map(read).collect()
}

/// Lines have a time and a value, then maybe a step, then maybe a dataset's name and digest.
fn read_metric(path: &Path, sink: &mut Sink) -> Result<Vec<Measurement>> {
    let mut measurements = Vec::new();
    for (number, line) in (1..).zip(Decoder::new(File::open(path)?).lines()) {
        let line = line?;
        let parse = || {
            let mut fields = line.split_whitespace();
            Some(Measurement(
                fields.next()?.parse().ok()?,
                fields.next()?.parse().ok()?,
                fields.next().unwrap_or("0").parse().ok()?,
            ))
        };
        match parse() {
            Some(measurement) => measurements.push(measurement),
            None if line.trim().is_empty() => {}
            None => {
                let error =
                    Error::bad_row(format!("\"{line:.40}\" is not a time, a value and a step"));
                sink.tolerate(error.on_line(number))?;
            }
        }
    }
    Ok(measurements)
}
