use std::cell::Cell;
use std::path::{Path, PathBuf};

use runtally::canon::Map;
use runtally::import::{DecimalMark, Encoding, Format, ImportedRun, Importer, Log, Options};
use runtally::phases::{self, Found};
use runtally::store::ErrorClass;
use runtally::track::Report;

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::progress::{self, Status};
use crate::table::{Table, row};
use crate::views;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Log files, or folders to search for logs
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// The run's name, instead of one from the path; for several runs, what goes before their own
    #[arg(long)]
    name: Option<String>,

    /// The project that the runs belong to
    #[arg(long)]
    project: Option<String>,

    /// Show what would be imported, and store nothing
    #[arg(long)]
    dry_run: bool,

    /// The format, instead of the one found from the content
    #[arg(long, help_heading = "Reading")]
    format: Option<Format>,

    /// The column or key that holds the step
    #[arg(long, value_name = "NAME", help_heading = "Reading")]
    step_column: Option<String>,

    /// Number the rows from 0 instead of reading a step
    #[arg(long, conflicts_with = "step_column", help_heading = "Reading")]
    row_steps: bool,

    /// The column or key that holds the time of day
    #[arg(long, value_name = "NAME", help_heading = "Reading")]
    time_column: Option<String>,

    /// The character encoding, such as windows-1251 or gbk
    #[arg(long, help_heading = "Reading")]
    encoding: Option<Encoding>,

    /// The character between cells, or "tab"
    #[arg(long, value_parser = separator, help_heading = "Reading")]
    separator: Option<u8>,

    /// The decimal mark
    #[arg(long, value_name = "point|comma", help_heading = "Reading")]
    decimal: Option<DecimalMark>,

    /// Go on after rows that are no data, and list them
    #[arg(long, help_heading = "Reading")]
    skip_bad_rows: bool,
}

fn separator(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] => Ok(*byte),
        _ => Err("give one ASCII character, or \"tab\""),
    }
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let finder = Importer::dry_run(self.options());
        let (mut found, mut json) = (Vec::new(), Vec::new());
        let mut table = Table::new(["ID", "NAME", "METRICS", "POINTS", "RESULT", "FROM"]);
        let (results, paths): (Vec<_>, Vec<_>) =
            self.paths.iter().partition(|path| self.format.is_none() && phases::is_results(path));
        let (mut records, mut failures) = (0, 0);
        for path in results {
            let imported = self.import_results(context, path, &mut json, &mut table).await?;
            (records, failures) = (records + imported.0, failures + imported.1);
        }
        for path in paths {
            match progress::spin("searching", finder.find(path)).await {
                Ok(discovery) => {
                    note_passed_over(context, &discovery.passed_over);
                    found.extend(discovery.logs);
                }
                Err(error) => found.push(Err(error)),
            }
        }
        let mut options = self.options();
        options.name_is_prefix = found.len() > 1;
        let importer = if !self.dry_run && found.iter().any(Result::is_ok) {
            Importer::new(context.store_or_new().await?.tracker(), options)
        } else {
            Importer::dry_run(options)
        };

        let (logs, bytes) = (records + found.len(), found.iter().flatten().map(Log::size).sum());
        for log in found {
            let status = |log: &Log| Status {
                text: format!("importing {}", log.path().display()),
                share: Some((importer.bytes_read(), bytes)),
            };
            let import = async {
                let log = log?;
                progress::show(|| status(&log), importer.import(&log))
                    .await
                    .map(|imported| (log, imported))
            };
            match import.await {
                Ok((log, imported)) => {
                    imported.notes.iter().for_each(|note| {
                        context.out.note(format!("{}: {note}", log.path().display()));
                    });
                    for run in &imported.runs {
                        Line::of(run, &log).add_to(&mut json, &mut table);
                    }
                }
                Err(error) if logs == 1 || error.class() == ErrorClass::System => {
                    return Err(error.into());
                }
                Err(error) => {
                    context.out.error(error);
                    failures += 1;
                }
            }
        }
        context.out.listing(&json, &table)?;
        match failures {
            0 => Ok(()),
            _ => Err(Failure::input(format!("{failures} of {logs} logs could not be imported"))),
        }
    }

    /// Imports the run logs at `path`, and returns how many there are and how many are invalid.
    async fn import_results(
        &self,
        context: &Context,
        path: &Path,
        json: &mut Vec<Map>,
        table: &mut Table,
    ) -> Result<(usize, usize)> {
        let (files, done) = (phases::scan(path)?, Cell::new(0));
        let (mut invalid, mut others) = (0, Vec::new());
        let import = async {
            for found in files {
                match found {
                    Found::Record(file, record) => {
                        let stored = if self.dry_run {
                            None
                        } else {
                            let store = context.store_or_new().await?;
                            Some(store.import_record(&record, self.project.as_deref()).await?)
                        };
                        let is_new = stored.as_ref().is_none_or(|it| it.is_new);
                        let (name, report) =
                            (record.run_id.as_str(), stored.as_ref().map(|it| &it.report));
                        let line = Line {
                            name,
                            report,
                            is_new,
                            metrics: 0,
                            points: 0,
                            file: &file,
                            format: "run-log",
                        };
                        line.add_to(json, table);
                    }
                    Found::Invalid(problems) => {
                        for problem in problems {
                            context.out.error(problem);
                        }
                        invalid += 1;
                    }
                    Found::Other(file) => {
                        others.push(file);
                        continue;
                    }
                    _ => continue,
                }
                done.update(|done| done + 1);
            }
            Result::<()>::Ok(())
        };
        let status = || Status { text: format!("importing record {}", done.get()), share: None };
        progress::show(status, Box::pin(import)).await?;
        note_passed_over(context, &others);
        Ok((done.get(), invalid))
    }

    fn options(&self) -> Options {
        let mut options = Options::new();
        options.name.clone_from(&self.name);
        options.project.clone_from(&self.project);
        options.format = self.format;
        options.step_column.clone_from(&self.step_column);
        options.row_steps = self.row_steps;
        options.time_column.clone_from(&self.time_column);
        options.encoding = self.encoding;
        options.separator = self.separator;
        options.decimal_mark = self.decimal;
        options.skip_bad_rows = self.skip_bad_rows;
        options
    }
}

fn note_passed_over(context: &Context, files: &[PathBuf]) {
    let first: Vec<_> = files.iter().take(3).map(|file| file.display().to_string()).collect();
    if !first.is_empty() {
        let count = views::count(files.len(), "other file");
        context.out.note(format!("passed over {count}, such as {}", first.join(", ")));
    }
}

/// One imported run, as it is shown.
struct Line<'a> {
    name: &'a str,
    /// `None` in a dry run.
    report: Option<&'a Report>,
    is_new: bool,
    metrics: usize,
    points: u64,
    file: &'a Path,
    format: &'a str,
}

impl<'a> Line<'a> {
    fn of(run: &'a ImportedRun, log: &'a Log) -> Self {
        let ImportedRun { is_new, metrics, points, .. } = *run;
        let (file, format) = (log.path(), log.format().as_str());
        Self { name: &run.name, report: run.report.as_ref(), is_new, metrics, points, file, format }
    }

    fn add_to(self, json: &mut Vec<Map>, table: &mut Table) {
        let (id, result) = match self.report.map(|report| &report.run) {
            None => ("", "would import"),
            Some(run) if !self.is_new => (run.id().as_str(), "already there"),
            Some(run) if run.seal().is_none() => (run.id().as_str(), "still active"),
            Some(run) => (run.id().as_str(), "sealed"),
        };
        table.push(row![id, self.name, self.metrics, self.points, result, self.file.display()]);
        let mut view = self.report.map(views::run).unwrap_or_default();
        view.extend([
            ("name".into(), self.name.into()),
            ("path".into(), self.file.display().to_string().into()),
            ("format".into(), self.format.into()),
            ("metric_count".into(), self.metrics.into()),
            ("points_read".into(), self.points.into()),
            ("is_new".into(), self.is_new.into()),
        ]);
        json.push(view);
    }
}
