use std::path::PathBuf;

use runtally::canon::Map;
use runtally::import::{DecimalMark, Encoding, Format, ImportedRun, Importer, Log, Options};
use runtally::store::ErrorClass;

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

    /// The run's name, instead of one from the path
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
        let mut importer = Importer::dry_run(self.options());
        let mut found = Vec::new();
        for path in &self.paths {
            match progress::spin("searching", importer.find(path)).await {
                Ok(discovery) => {
                    note_passed_over(context, &discovery.passed_over);
                    found.extend(discovery.logs);
                }
                Err(error) => found.push(Err(error)),
            }
        }
        if !self.dry_run && found.iter().any(Result::is_ok) {
            importer = Importer::new(context.store_or_new().await?.tracker(), self.options());
        }

        let (logs, bytes) = (found.len(), found.iter().flatten().map(Log::size).sum());
        let (mut json, mut table) =
            (Vec::new(), Table::new(["ID", "NAME", "METRICS", "POINTS", "RESULT", "FROM"]));
        let mut failures = 0;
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
                        table.push(cells(run, &log));
                        json.push(view(run, &log));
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

fn cells(run: &ImportedRun, log: &Log) -> Vec<String> {
    let (id, result) = match &run.report {
        None => ("", "would import"),
        Some(report) if !run.is_new => (report.run.id().as_str(), "already there"),
        Some(report) if report.run.seal().is_none() => (report.run.id().as_str(), "still active"),
        Some(report) => (report.run.id().as_str(), "sealed"),
    };
    row![id, run.name, run.metrics, run.points, result, log.path().display()]
}

fn view(run: &ImportedRun, log: &Log) -> Map {
    let mut view = run.report.as_ref().map(views::run).unwrap_or_default();
    view.extend([
        ("name".into(), run.name.as_str().into()),
        ("path".into(), log.path().display().to_string().into()),
        ("format".into(), log.format().as_str().into()),
        ("metric_count".into(), run.metrics.into()),
        ("points_read".into(), run.points.into()),
        ("is_new".into(), run.is_new.into()),
    ]);
    view
}
