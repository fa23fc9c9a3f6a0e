//! Importing whatever some paths hold: other tools' logs, and run logs' records.

use std::path::{Path, PathBuf};

use runtally_import::{Importer, Log, Options, Stage, Writers};
use runtally_phases::{self as phases, Found, Record};
use runtally_store::{ErrorClass, boxed, compute};

use crate::views::{ImportView, RunView};
use crate::{Error, Progress, Result, Runtally, Status};

const UNFINISHED: &str =
    "a process is still writing this, so its run stays open; import it again when that has ended";
/// How many of a results folder's files are read at a time.
const RECORDS_AT_ONCE: usize = 64;

/// The logs and results folders that were found under some paths, ready to be imported.
#[derive(Debug)]
pub struct Imports {
    options: Options,
    logs: Vec<runtally_import::Result<Log>>,
    results: Vec<PathBuf>,
    has_records: bool,
    passed_over: Vec<PathBuf>,
    progress: Progress,
}

/// What is to be said about an import while it goes on.
#[derive(Debug, Clone)]
pub enum Remark {
    /// Something was left out or assumed.
    Note(String),
    /// A log, or one of its runs, could not be imported. The others still are.
    Failure(Error),
}

/// What came of [`Imports`]. It serializes as its runs.
#[derive(Debug, Clone, Default, serde::Serialize)]
#[serde(transparent)]
#[non_exhaustive]
pub struct ImportSummary {
    /// Every run that was read.
    pub runs: Vec<ImportView>,
    /// How many logs and records there were.
    #[serde(skip)]
    pub logs: usize,
    /// How many of those could not be imported, or only in part.
    #[serde(skip)]
    pub failures: usize,
}

impl Imports {
    /// Searches files and folders. This and the import itself report to `progress`.
    #[boxed]
    pub async fn find(paths: &[PathBuf], options: Options, progress: &Progress) -> Result<Self> {
        progress.set(Status::new("searching"));
        let finder = Importer::dry_run(options.clone());
        let (logs, results, passed_over) = Default::default();
        let progress = progress.clone();
        let mut found = Self { options, logs, results, has_records: false, passed_over, progress };
        for path in paths {
            if found.options.format.is_none() && found.take_results(path).await? {
                continue;
            }
            match finder.find(path).await {
                Ok(discovery) => {
                    found.passed_over.extend(discovery.passed_over);
                    found.logs.extend(discovery.logs);
                }
                Err(error) => found.logs.push(Err(error)),
            }
        }
        found.options.name_is_prefix = found.logs.len() > 1;
        Ok(found)
    }

    /// Takes `path` if it is a results folder or one of its records.
    async fn take_results(&mut self, path: &Path) -> Result<bool> {
        let root = path.to_owned();
        let look = move || {
            let any_record = || phases::scan(&root).map(|mut all| all.any(|it| is_record(&it)));
            phases::is_results(&root).then(any_record).transpose()
        };
        let Some(has_records) = compute(usize::MAX, look).await?? else { return Ok(false) };
        self.has_records |= has_records;
        self.results.push(path.into());
        Ok(true)
    }

    /// Whether nothing can be imported, so that there is no reason to create a store.
    pub fn is_empty(&self) -> bool {
        !self.has_records && self.logs.iter().all(Result::is_err)
    }

    /// Imports into `store`, or without one reads everything through and stores nothing.
    ///
    /// A log that cannot be imported goes to `remark`, unless it is the only one or the store has
    /// failed. Then its error is the result.
    pub async fn run(
        self,
        store: Option<&Runtally>,
        mut remark: impl FnMut(Remark),
    ) -> Result<ImportSummary> {
        let mut summary = ImportSummary { logs: self.logs.len(), ..ImportSummary::default() };
        for root in &self.results {
            self.import_records(root, store, &mut summary, &mut remark).await?;
        }
        passed_over(&self.passed_over).into_iter().for_each(&mut remark);

        let importer = match store {
            Some(store) => Importer::new(store.tracker(), self.options.clone()),
            None => Importer::dry_run(self.options.clone()),
        };
        let bytes = self.logs.iter().flatten().map(Log::size).sum();
        let logs = self.logs;
        let look = move || (Writers::of(logs.iter().flatten()), logs);
        let (writers, logs) = compute(usize::MAX, look).await?;
        for log in logs {
            let import = async {
                let (log, counter) = (log?, importer.clone());
                let status = Status::new(format!("importing {}", log.path().display()));
                self.progress.follow(move || status.clone().at(counter.bytes_read(), bytes));
                let is_unfinished = writers.are_writing(&log);
                let stage = if is_unfinished { Stage::Unfinished } else { Stage::Complete };
                let mut imported = importer.import_again(&log, stage, &[]).await?;
                imported.notes.extend(is_unfinished.then(|| UNFINISHED.into()));
                #[cfg(feature = "mlflow")]
                if let Some(store) =
                    store.filter(|_| log.format() == runtally_import::Format::MlflowDb)
                {
                    imported
                        .notes
                        .extend(Box::pin(store.mlflow().import_database(log.path())).await?);
                    for report in imported.runs.iter_mut().filter_map(|run| run.report.as_mut()) {
                        let now = store.tracker().info(report.run.id()).await?;
                        *report = store.tracker().report(now).await?;
                    }
                }
                Ok::<_, Error>((log, imported))
            };
            match import.await {
                Ok((log, imported)) => {
                    for note in &imported.notes {
                        remark(Remark::Note(format!("{}: {note}", log.path().display())));
                    }
                    summary.runs.extend(
                        imported.runs.iter().map(|run| ImportView::of(run, &imported, &log)),
                    );
                    summary.failures += usize::from(!imported.failures.is_empty());
                    imported.failures.into_iter().for_each(|it| remark(Remark::Failure(it.into())));
                }
                Err(error) if summary.logs == 1 || error.class() == ErrorClass::System => {
                    return Err(error);
                }
                Err(error) => {
                    remark(Remark::Failure(error));
                    summary.failures += 1;
                }
            }
        }
        Ok(summary)
    }

    async fn import_records(
        &self,
        root: &Path,
        store: Option<&Runtally>,
        summary: &mut ImportSummary,
        remark: &mut impl FnMut(Remark),
    ) -> Result<()> {
        let (sender, mut files) = tokio::sync::mpsc::channel(RECORDS_AT_ONCE);
        let root = root.to_owned();
        let scan = compute(usize::MAX, move || {
            let all = phases::scan(root)?;
            all.map_while(|found| sender.blocking_send(found).ok()).for_each(drop);
            Ok::<_, phases::Error>(())
        });
        let mut others = Vec::new();
        while let Some(found) = files.recv().await {
            self.progress.set(Status::new(format!("importing record {}", summary.runs.len())));
            match found {
                Found::Record(file, record) => {
                    summary.logs += 1;
                    summary.runs.push(self.import_record(&file, &record, store).await?);
                }
                Found::Invalid(problems) => {
                    (summary.logs, summary.failures) = (summary.logs + 1, summary.failures + 1);
                    for problem in problems {
                        let why = problem.to_string();
                        remark(Remark::Failure(Error::new(
                            "invalid_record",
                            ErrorClass::Input,
                            why,
                        )));
                    }
                }
                Found::Other(file) => others.push(file),
                _ => {}
            }
        }
        passed_over(&others).into_iter().for_each(remark);
        Ok(scan.await??)
    }

    async fn import_record(
        &self,
        file: &Path,
        record: &Record,
        store: Option<&Runtally>,
    ) -> Result<ImportView> {
        let stored = match store {
            Some(store) => {
                Some(store.import_record(record, self.options.project.as_deref()).await?)
            }
            None => None,
        };
        let is_new = stored.as_ref().is_none_or(|it| it.is_new);
        let run = stored.map(|it| RunView::from(&it.report));
        Ok(ImportView::of_record(record.run_id.as_str(), run, is_new, file))
    }
}

fn is_record(found: &Found) -> bool {
    matches!(found, Found::Record(..))
}

fn passed_over(files: &[PathBuf]) -> Option<Remark> {
    let first: Vec<_> = files.iter().take(3).map(|file| file.display().to_string()).collect();
    let noun = if files.len() == 1 { "file" } else { "files" };
    let note = format!("passed over {} other {noun}, such as {}", files.len(), first.join(", "));
    (!files.is_empty()).then_some(Remark::Note(note))
}
