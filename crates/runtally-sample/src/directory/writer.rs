//! Appending to a run's files while it goes on, and finishing them with one last rename.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use runtally_canon::Digest;
use runtally_store::{async_trait, compute};

use super::{UNFINISHED, arrow, names};
use crate::json::{Nullable, lines, pretty};
use crate::manifest::{Artifacts, EmbeddingCounts, FileEntry, Provenance, UsageTotals};
use crate::records::{EmbeddingStatus, Usage};
use crate::{Config, Error, ErrorKind, Event, Manifest, Plan, Result, RunDirectory, Subscriber};

#[derive(Debug)]
pub(crate) struct Writer {
    folder: Folder,
    /// Keeps a second process from running the same folder, and ends with this one.
    _lock: File,
}

#[derive(Debug, Clone)]
struct Folder(PathBuf);

impl Folder {
    fn change(&self, name: &str, change: impl FnOnce(&Path) -> io::Result<()>) -> Result<()> {
        let path = self.0.join(name);
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        made.and_then(|()| change(&path)).map_err(|error| Error::writing(&path, error))
    }

    fn replace(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.change(name, |path| {
            let draft = path.with_extension("part");
            let mut file = File::create(&draft)?;
            file.write_all(content.as_ref())?;
            file.sync_data()?;
            fs::rename(draft, path)
        })
    }

    fn append(&self, name: &str, content: &str) -> Result<()> {
        self.change(name, |path| {
            let mut file = File::options().append(true).create(true).open(path)?;
            file.write_all(content.as_bytes())?;
            file.sync_data()
        })
    }

    /// Drops what a batch that was cut short has left in the files.
    fn cut_to(&self, run: &RunDirectory) -> Result<()> {
        let kept = [
            (names::TRACE, run.trace.len()),
            (names::TRIALS, run.trials.len()),
            (names::PARSED, run.parsed.len()),
            (names::EMBEDDINGS, run.embeddings.len()),
            (names::EMBEDDING_CALLS, run.embedding_calls.len()),
            (names::ASSIGNMENTS, run.assignments.len()),
        ];
        kept.into_iter().filter(|(name, _)| self.0.join(name).exists()).try_for_each(
            |(name, lines)| {
                self.change(name, |path| {
                    let end: usize = fs::read(path)?
                        .split_inclusive(|byte| *byte == b'\n')
                        .take(lines)
                        .map(<[u8]>::len)
                        .sum();
                    File::options().write(true).open(path)?.set_len(end as u64)
                })
            },
        )
    }

    fn lock(self) -> Result<Writer> {
        let file = File::open(self.0.join(names::PLAN))
            .map_err(|error| Error::damaged(names::PLAN, error))?;
        if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::new(
                ErrorKind::Locked,
                format!("another process is running {}", self.0.display()),
            ));
        }
        Ok(Writer { folder: self, _lock: file })
    }
}

impl Writer {
    pub(crate) fn create(
        path: &Path,
        config: &Config,
        plan: &Plan,
        manifest: &Manifest,
    ) -> Result<Self> {
        let folder = Folder(path.into());
        folder.replace(names::PLAN, lines(&plan.0)?)?;
        folder.replace(names::CONFIG, config.to_json()?)?;
        [names::TRIALS, names::PARSED, names::TRACE]
            .into_iter()
            .try_for_each(|name| folder.append(name, ""))?;
        folder.replace(names::MANIFEST, pretty(manifest)?)?;
        folder.lock()
    }

    /// `budget` is recorded, so that a later resume stays under it and finds its replies.
    pub(crate) fn reopen(
        path: &Path,
        budget: &runtally_ledger::AuthorizationId,
    ) -> Result<(Self, RunDirectory)> {
        let (writer, mut run) = (Folder(path.into()).lock()?, RunDirectory::read(path)?);
        if run.manifest.runtally.is_none() {
            return Err(Error::new(
                ErrorKind::NotARun,
                "only a run that Runtally began can be resumed",
            ));
        }
        if let Some(problem) = run.verify()?.problems.first() {
            return Err(Error::new(ErrorKind::Damaged, format!("the run cannot go on: {problem}")));
        }
        let (stop_policy, notes) = (run.config.execution.stop_policy, Some(UNFINISHED.into()));
        let stop_reason = crate::StopReason::Error;
        if let Some(resumption) = &mut run.manifest.runtally {
            let before = std::mem::replace(&mut resumption.budget_id, budget.to_string());
            resumption.earlier_budget_ids.push(before);
            resumption.earlier_budget_ids.retain(|earlier| earlier != budget.as_str());
            resumption.charged = None;
        }
        run.manifest = Manifest {
            completed_at: None,
            incomplete: true,
            stop_reason,
            notes,
            stop_policy,
            artifacts: Artifacts::default(),
            ..run.manifest
        };
        writer.folder.replace(names::MANIFEST, pretty(&run.manifest)?)?;
        writer.folder.cut_to(&run).map(|()| (writer, run))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.folder.0
    }

    /// Derives the remaining files from what was appended. The manifest goes last.
    pub(crate) fn finish(self, manifest: Manifest) -> Result<Manifest> {
        let (folder, mut run) = (&self.folder, RunDirectory::read(self.path())?);
        folder.cut_to(&run)?;
        let (monitor, ..) = run.replay()?;
        let aggregates = monitor.aggregates(manifest.incomplete);
        if let Some(dimensions) = monitor.dimensions() {
            let encoded = arrow::encode(&run.vectors()?, dimensions);
            folder.replace(
                names::ARROW,
                encoded.map_err(|error| Error::writing(&folder.0.join(names::ARROW), error))?,
            )?;
        }
        if let Some(state) = monitor.cluster_state() {
            folder.append(names::ASSIGNMENTS, "")?;
            folder.replace(names::CLUSTERS, pretty(&state)?)?;
        }
        folder.replace(names::PROVENANCE, pretty(&provenance(&run, monitor.dimensions()))?)?;
        folder.replace(names::AGGREGATES, pretty(&aggregates)?)?;
        run.manifest = Manifest {
            k_attempted: aggregates.k_attempted,
            k_eligible: aggregates.k_eligible,
            usage: Some(run.usage()),
            ..manifest
        };
        folder.replace(names::RECEIPT, run.report().to_string())?;

        let entry = |name: &str| {
            let bytes = if name == names::MANIFEST {
                None
            } else {
                Some(fs::read(folder.0.join(name)).map_err(|error| Error::damaged(name, error))?)
            };
            let record_count = bytes
                .as_ref()
                .filter(|_| name.contains(".jsonl"))
                .map(|bytes| bytes.split_inclusive(|byte| *byte == b'\n').count());
            Ok(FileEntry {
                path: name.into(),
                record_count,
                sha256: bytes.map(|bytes| Digest::of_bytes(&bytes).to_string()),
            })
        };
        run.manifest.artifacts.entries = run.files().map(entry).collect::<Result<_>>()?;
        folder.replace(names::MANIFEST, pretty(&run.manifest)?).map(|()| run.manifest)
    }
}

#[async_trait]
impl Subscriber for Writer {
    async fn on(&mut self, event: Event<'_>) -> Result<()> {
        let Event::Batch(batch) = event else { return Ok(()) };
        // A batch counts once its trace line is there, so that goes last.
        let additions = [
            (names::TRIALS, lines(&batch.trials)?),
            (names::PARSED, lines(&batch.parsed)?),
            (names::EMBEDDINGS, lines(&batch.embeddings)?),
            (names::EMBEDDING_CALLS, lines(&[&batch.embedding_calls])?),
            (names::ASSIGNMENTS, lines(&batch.assignments)?),
            (names::TRACE, lines(&[&batch.trace])?),
        ];
        let folder = self.folder.clone();
        let append = move || {
            additions
                .iter()
                .filter(|(_, text)| !text.is_empty())
                .try_for_each(|(name, text)| folder.append(name, text))
        };
        compute(usize::MAX, append).await?
    }
}

impl RunDirectory {
    pub(crate) fn usage(&self) -> UsageTotals {
        let of_trials = self
            .trials
            .iter()
            .filter_map(|trial| Some((&trial.requested_model_slug, trial.usage?)));
        let of_embeddings = self
            .embedding_calls
            .iter()
            .map(|calls| (&self.config.measurement.embedding_model, calls.usage));
        let mut by_model = BTreeMap::<String, Usage>::new();
        for (model, usage) in of_trials.chain(of_embeddings) {
            by_model.entry(model.clone()).and_modify(|sum| *sum = sum.plus(usage)).or_insert(usage);
        }
        UsageTotals {
            totals: by_model.values().copied().fold(Usage::default(), Usage::plus),
            by_model,
        }
    }
}

fn provenance(run: &RunDirectory, dimensions: Option<usize>) -> Provenance {
    let count = |status| {
        run.embeddings.iter().filter(|embedding| embedding.embedding_status == status).count()
    };
    let mut models = run.embedding_calls.iter().flat_map(|calls| &calls.models);
    let has_vectors = dimensions.is_some();
    Provenance {
        schema_version: crate::SCHEMA_VERSION,
        status: if has_vectors { "arrow_generated" } else { "not_generated" },
        reason: (!has_vectors).then_some("no_successful_embeddings"),
        primary_format: if has_vectors { "arrow" } else { "none" },
        intended_primary_format: "arrow_ipc_file",
        dtype: "float32",
        dimensions: Nullable(dimensions),
        counts: has_vectors.then(|| EmbeddingCounts {
            total_trials: run.embeddings.len(),
            successful_embeddings: count(EmbeddingStatus::Success),
            failed_embeddings: count(EmbeddingStatus::Failed),
            skipped_embeddings: count(EmbeddingStatus::Skipped),
        }),
        debug_jsonl_present: has_vectors.then_some(true),
        requested_embedding_model: run.config.measurement.embedding_model.clone(),
        actual_embedding_model: Nullable(
            models.next().filter(|first| models.all(|other| other == *first)).cloned(),
        ),
        generation_ids: run
            .embedding_calls
            .iter()
            .flat_map(|calls| calls.generation_ids.clone())
            .collect(),
        embed_text_strategy: run.config.measurement.embed_text_strategy,
        normalization: "newline_to_lf+trim_trailing",
    }
}
