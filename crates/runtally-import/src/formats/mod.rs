//! One reader for each format.

mod console;
mod detect;
mod document;
mod header;
mod json;
pub(crate) mod mlflow;
#[cfg(feature = "parquet")]
mod parquet;
mod records;
mod table;
pub(crate) mod tensorboard;
mod wandb;
#[cfg(feature = "xlsx")]
mod workbook;

use std::fs::File;
use std::path::Path;

use runtally_canon::Digest;
use runtally_text::{Decoder, Json};
use runtally_track::Manifest;

pub(crate) use self::detect::{Detected, Likeness, detect};
use crate::closing::{Attachment, Outcome};
use crate::columns::INDEX;
use crate::counter::Counter;
use crate::identity::Origin;
use crate::log::{Naming, Part};
use crate::notes::Notes;
use crate::sink::{Destination, Sink};
use crate::source::SourceFile;
use crate::source::Sources;
use crate::visit::{Place, Records, Visitor};
use crate::{Error, Format, Log, Options, Result, Stage, columns, settings, unpack};

/// How much of a file is looked at to tell its format and its step.
const SAMPLE_BYTES: usize = 64 << 10;

/// Reads all of `log` into `destination`.
pub(crate) fn read(
    log: &Log,
    (options, stage): (&Options, Stage),
    redactor: &runtally_redact::Redactor,
    progress: Counter,
    points_a_batch: usize,
    destination: Destination,
) -> Result<Notes> {
    let is_piece = |part: &Part| part.repeats.is_none() && part.naming != Naming::AsIs;
    let origin = Origin {
        name: log.name.clone(),
        format: log.format(),
        content: Digest::ZERO,
        settings: None,
        is_revised: log.parts.iter().any(is_piece),
    };
    let mut sink =
        Sink::new(options.clone(), redactor, origin, progress, points_a_batch, destination);
    match log.format() {
        Format::Mlflow => mlflow::read_folder(log, &mut sink),
        Format::MlflowDb => mlflow::read_database(log, &mut sink),
        _ => read_files(log, stage, &mut sink),
    }?;
    Ok(sink.notes)
}

fn read_files(log: &Log, stage: Stage, sink: &mut Sink) -> Result<()> {
    let in_file = |path: &Path, error: Error| {
        if path == log.path() { error } else { error.at(log.name_of(path)) }
    };
    let mut files = Vec::new();
    for part in &log.parts {
        let snapshot = || {
            unpack::check(File::open(&part.path)?)?;
            let is_cut = stage != Stage::Complete && part.has_lines();
            let file = if is_cut { SourceFile::whole_lines } else { SourceFile::snapshot };
            Ok(SourceFile { name: log.name_of(&part.path), ..file(&part.path)? })
        };
        files.push(snapshot().map_err(|error| in_file(&part.path, error))?);
    }
    let main = &files[..log.parts.iter().filter(|part| part.repeats.is_none()).count()];
    sink.origin.content = match main {
        [only] if log.format() != Format::TensorBoard => only.digest,
        several => digest_of(several.iter().map(|file| file.digest)),
    };
    let names = log.parts.iter().map(|part| crate::naming::by_path(&part.path));
    let names = names.chain([log.name.clone()]).filter(|_| sink.options.name.is_none()).collect();
    sink.set_sources(Sources { files: files.clone(), names });
    let settings = read_settings(log, sink);
    sink.origin.settings = (!settings.is_empty()).then(|| digest_of(settings));
    log.repeats.iter().for_each(|path| sink.notes.repeat(&log.name_of(path)));

    let mut sources = Vec::new();
    for (part, file) in log.parts.iter().zip(files) {
        sink.enter(part, &file.name);
        let secrets = sink.notes.secrets();
        match read_part(part.format, &file, sink).map_err(|error| in_file(&part.path, error)) {
            Err(error) if part.repeats.is_some() => sink.fail(error)?,
            read => read?,
        }
        if sink.notes.secrets() == secrets && !has_a_secret(part.format, &file, sink)? {
            sources.push(Attachment::File(file));
        } else {
            sink.withhold(file.name);
        }
    }
    sink.finish_all(&sources)
}

/// Text is searched as it is read, whatever its encoding, and anything else as its bytes.
fn has_a_secret(format: Format, file: &SourceFile, sink: &Sink) -> Result<bool> {
    let open = || file.open(&Counter::default());
    if matches!(format, Format::Csv | Format::JsonLines | Format::Json | Format::Console)
        && let Ok(found) = sink.has_a_secret(Decoder::with_encoding(open()?, sink.options.encoding))
    {
        return Ok(found);
    }
    sink.has_a_secret(open()?)
}

fn read_part(format: Format, file: &SourceFile, sink: &mut Sink) -> Result<()> {
    match format {
        Format::Csv => table::read(file, sink),
        Format::JsonLines => json::read_lines(file, sink),
        Format::Json => json::read_document(file, sink),
        Format::Console => console::read(file, sink),
        Format::TensorBoard => tensorboard::read(file, sink),
        Format::Wandb => wandb::read(file, sink),
        #[cfg(feature = "parquet")]
        Format::Parquet => parquet::read(file, sink),
        #[cfg(feature = "xlsx")]
        Format::Xlsx => workbook::read(file, sink),
        other => Err(Error::unknown_format(format!("this build cannot read {other} here"))),
    }
}

/// Gives the log's runs their settings and their status, and returns the digests of the former.
/// One that cannot be read is noted, since the points are worth having without it.
fn read_settings(log: &Log, sink: &mut Sink) -> Vec<Digest> {
    let mut digests = Vec::new();
    for path in log.settings.iter().chain(&log.status) {
        let name = log.name_of(path);
        let (bytes, members) = match settings::read(path) {
            Ok(read) => read,
            Err(error) => {
                sink.notes.add(format!("{name} was left out: {error}"));
                continue;
            }
        };
        if log.status.as_ref() == Some(path) {
            let status = crate::record::member(&members, "status").and_then(Json::as_str);
            sink.set_common_outcome(Outcome::from_word(status.unwrap_or_default()));
            continue;
        }
        digests.push(Digest::of_bytes(&bytes));
        if sink.add_settings(members) || sink.has_a_secret(Decoder::new(&bytes[..])).unwrap_or(true)
        {
            sink.withhold(name);
        } else {
            sink.attach(Attachment::Bytes(name, bytes));
        }
    }
    digests
}

fn digest_of(digests: impl IntoIterator<Item = Digest>) -> Digest {
    Digest::of_bytes(&digests.into_iter().flat_map(|digest| *digest.as_array()).collect::<Vec<_>>())
}

/// Says what the steps count, if that is epochs, so that they can serve as that axis.
fn stepping_by(column: Option<&str>, manifest: Manifest) -> Manifest {
    match column {
        Some(name) if name.eq_ignore_ascii_case(columns::EPOCH) => {
            manifest.with("step_name", columns::EPOCH)
        }
        _ => manifest,
    }
}
