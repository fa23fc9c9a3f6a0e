//! A run's folder. Everything here blocks.

mod arrow;
mod verify;
mod writer;

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

pub use self::verify::Verification;
pub(crate) use self::writer::Writer;
use crate::records::{Embedding, EmbeddingCalls, ParsedRecord, Trial};
use crate::{Assignment, Config, Error, ErrorKind, Manifest, Monitor, Result, TraceRecord};

pub(crate) const UNFINISHED: &str = "the run is going on, or was killed";

pub(crate) mod names {
    pub(crate) const CONFIG: &str = "config.resolved.json";
    pub(crate) const MANIFEST: &str = "manifest.json";
    pub(crate) const PLAN: &str = "trial_plan.jsonl";
    pub(crate) const TRIALS: &str = "trials.jsonl";
    pub(crate) const PARSED: &str = "parsed.jsonl";
    pub(crate) const EMBEDDINGS: &str = "debug/embeddings.jsonl";
    pub(crate) const EMBEDDING_CALLS: &str = "debug/embedding_calls.jsonl";
    pub(crate) const ASSIGNMENTS: &str = "clusters/online.assignments.jsonl";
    pub(crate) const TRACE: &str = "convergence_trace.jsonl";
    pub(crate) const ARROW: &str = "embeddings.arrow";
    pub(crate) const PROVENANCE: &str = "embeddings.provenance.json";
    pub(crate) const CLUSTERS: &str = "clusters/online.state.json";
    pub(crate) const AGGREGATES: &str = "aggregates.json";
    pub(crate) const RECEIPT: &str = "receipt.txt";

    /// Every file but the manifest.
    pub(crate) const ALL: [&str; 13] = [
        CONFIG,
        PLAN,
        TRIALS,
        PARSED,
        EMBEDDINGS,
        EMBEDDING_CALLS,
        ASSIGNMENTS,
        TRACE,
        ARROW,
        PROVENANCE,
        CLUSTERS,
        AGGREGATES,
        RECEIPT,
    ];
}

/// A run's folder, read into memory. Runs that the reference implementation wrote can be read too.
#[derive(Debug, Clone)]
pub struct RunDirectory {
    path: PathBuf,
    pub(crate) config: Config,
    pub(crate) manifest: Manifest,
    pub(crate) trials: Vec<Trial>,
    pub(crate) parsed: Vec<ParsedRecord>,
    pub(crate) embeddings: Vec<Embedding>,
    pub(crate) embedding_calls: Vec<EmbeddingCalls>,
    pub(crate) assignments: Vec<Assignment>,
    pub(crate) trace: Vec<TraceRecord>,
}

impl RunDirectory {
    /// Reads the run in the folder `path`. Of one that was killed, that is its whole batches.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if ![names::MANIFEST, names::CONFIG].iter().any(|name| path.join(name).is_file()) {
            let message =
                format!("{} has no manifest.json; name the folder of one run", path.display());
            return Err(Error::new(ErrorKind::NotARun, message));
        }
        let manifest: Manifest = read_json(path, names::MANIFEST)?;
        let config = std::fs::File::open(path.join(names::CONFIG))
            .map_err(Error::config)
            .and_then(Config::read);
        let config = config.map_err(|error| Error::damaged(names::CONFIG, error))?;
        let lines = Lines { folder: path, may_be_cut: manifest.completed_at.is_none() };
        // The trace is written last, so reading it first finds all that it covers, even beside a writer.
        let trace: Vec<TraceRecord> = lines.read(names::TRACE)?;
        let mut run = Self {
            path: path.into(),
            trials: lines.read(names::TRIALS)?,
            parsed: lines.read(names::PARSED)?,
            embeddings: lines.read(names::EMBEDDINGS)?,
            embedding_calls: lines.read(names::EMBEDDING_CALLS)?,
            assignments: lines.read(names::ASSIGNMENTS)?,
            config,
            manifest,
            trace,
        };
        run.trials.sort_by_key(|trial| trial.planned.trial_id);
        run.parsed.sort_by_key(|parsed| parsed.trial_id);
        run.embeddings.sort_by_key(|embedding| embedding.trial_id);
        if lines.may_be_cut {
            let done = run.trace.last().map_or(0, |last| last.k_attempted);
            run.trials.truncate(done);
            run.parsed.truncate(done);
            run.embeddings.truncate(done);
            run.embedding_calls.truncate(run.trace.len());
            run.assignments.retain(|assignment| assignment.trial_id < done);
        }
        Ok(run)
    }

    /// Its manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Its convergence trace.
    pub fn trace(&self) -> &[TraceRecord] {
        &self.trace
    }

    /// The files that it has, by their paths inside it.
    pub fn files(&self) -> impl Iterator<Item = &'static str> {
        names::ALL
            .into_iter()
            .chain([names::MANIFEST])
            .filter(|name| self.path.join(name).is_file())
    }

    /// Each trial's vector. The reference leaves its debug file out unless it is asked for one.
    fn vectors(&self) -> Result<Vec<Option<Vec<f32>>>> {
        if self.embeddings.is_empty() {
            let mut stored = arrow::read(&self.path)?;
            return Ok((0..self.trials.len()).map(|id| stored.remove(&id)).collect());
        }
        Ok(self.embeddings.iter().map(Embedding::vector).collect())
    }

    /// Feeds the stored vectors to a new monitor.
    pub(crate) fn replay(&self) -> Result<(Monitor, Vec<TraceRecord>, Vec<Assignment>)> {
        let (mut monitor, mut trace, mut assignments) =
            (Monitor::new((&self.config).into()), Vec::new(), Vec::new());
        for batch in self.vectors()?.chunks(self.config.execution.batch_size) {
            let (record, assigned) = monitor
                .observe(batch.to_vec())
                .map_err(|error| Error::damaged(names::EMBEDDINGS, error))?;
            trace.push(record);
            assignments.extend(assigned);
        }
        Ok((monitor, trace, assignments))
    }
}

fn read_json<T: DeserializeOwned>(folder: &Path, name: &str) -> Result<T> {
    let bytes = std::fs::read(folder.join(name)).map_err(|error| Error::damaged(name, error))?;
    serde_json::from_slice(&bytes).map_err(|error| Error::damaged(name, error))
}

struct Lines<'a> {
    folder: &'a Path,
    /// Whether the last line may have been cut by a kill.
    may_be_cut: bool,
}

impl Lines<'_> {
    /// A file that is not there has no lines.
    fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Vec<T>> {
        let bytes = match std::fs::read(self.folder.join(name)) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
            read => read.map_err(|error| Error::damaged(name, error))?,
        };
        let lines = (1..).zip(bytes.split_inclusive(|byte| *byte == b'\n'));
        let whole = lines.filter(|(_, line)| {
            !line.trim_ascii().is_empty() && (!self.may_be_cut || line.ends_with(b"\n"))
        });
        whole
            .map(|(number, line)| {
                serde_json::from_slice(line)
                    .map_err(|error| Error::damaged(name, format!("line {number}: {error}")))
            })
            .collect()
    }
}
