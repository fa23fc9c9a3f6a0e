use std::path::PathBuf;

use runtally::import::{DecimalMark, Encoding, Format, Options};
use runtally::{Imports, Remark};

use crate::context::Context;
use crate::failure::{Failure, Result};

#[derive(Debug, clap::Args)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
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

    /// The column or key whose values tell the runs apart
    #[arg(long, value_name = "NAME", help_heading = "Reading")]
    run_column: Option<String>,

    /// Read each file as one run, whatever its columns are
    #[arg(long, conflicts_with = "run_column", help_heading = "Reading")]
    one_run: bool,

    /// A column that is a metric, though it looks like a counter, a clock or a setting
    #[arg(long, value_name = "NAME", help_heading = "Reading")]
    keep: Vec<String>,

    /// The metric's name, for a chart that was downloaded from TensorBoard
    #[arg(long, value_name = "NAME", help_heading = "Reading")]
    metric: Option<String>,

    /// Leave files such as config.json beside a log alone
    #[arg(long, help_heading = "Reading")]
    no_settings: bool,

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
        let found =
            context.watch(Imports::find(&self.paths, self.options(), &context.progress)).await?;
        let store = if self.dry_run || found.is_empty() {
            None
        } else {
            Some(context.store_or_new().await?)
        };
        let import = found.run(store, |remark| match remark {
            Remark::Note(note) => context.out.note(note),
            Remark::Failure(error) => context.out.error(error),
        });
        let summary = context.watch(import).await?;
        context.out.show(&summary)?;
        match summary.failures {
            0 => Ok(()),
            failures => Err(Failure::input(format!(
                "{failures} of {} logs could not be imported",
                summary.logs
            ))),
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
        options.run_column.clone_from(&self.run_column);
        options.one_run = self.one_run;
        options.keep.clone_from(&self.keep);
        options.metric.clone_from(&self.metric);
        options.no_settings = self.no_settings;
        options.encoding = self.encoding;
        options.separator = self.separator;
        options.decimal_mark = self.decimal;
        options.skip_bad_rows = self.skip_bad_rows;
        options
    }
}
