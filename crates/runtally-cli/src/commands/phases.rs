use std::path::{Path, PathBuf};

use runtally::canon::Value;
use runtally::phases::{self, Check, Phase, Record, Templates, Verdict};
use runtally::report::text::count;
use runtally::store::ErrorClass;
use runtally::views::{PhasesView, ValidationView};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, unreadable};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// File one record from standard input, filling in its id and time, and print its path
    Log {
        /// The results folder
        #[arg(long, value_name = "DIR", default_value = "results")]
        out: PathBuf,
    },
    /// List every problem of some records; exit 2 if there is one
    Validate {
        /// Files, or folders to search
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Compare the runs of each test and condition; exit 1 unless they agree, 2 on invalid records
    Check(CheckArgs),
    /// Print the JSON Schema of a record
    Schema,
}

#[derive(Debug, clap::Args)]
pub(crate) struct CheckArgs {
    dir: PathBuf,
    /// Fail where one of these phases has no run
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    require: Vec<Phase>,
    /// Compare endpoints too
    #[arg(long)]
    fixed_endpoint: bool,
    /// Let user text differ in white space and Unicode form
    #[arg(long)]
    lenient_text: bool,
    /// A JSON file with a changelog entry for each version of each template
    #[arg(long, value_name = "FILE")]
    templates: Option<PathBuf>,
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Log { out } => log(context, &out),
            Self::Validate { paths } => validate(context, &paths).await,
            Self::Check(args) => args.run(context).await,
            Self::Schema => context.out.json(&phases::schema()),
        }
    }
}

fn log(context: &Context, results: &Path) -> Result {
    let record = Record::read_new(std::io::stdin())?;
    let path = record.write_into(results)?.display().to_string();
    context.out.notes(record.redacted_fields().map(|field| format!("{field} has redacted text")));
    context.out.result(
        &Value::from([("run_id", record.run_id.as_str().into()), ("path", (&path).into())]),
        &path,
    )
}

async fn validate(context: &Context, paths: &[PathBuf]) -> Result {
    let found = context.watch(ValidationView::read(paths, &context.progress)).await?;
    note_others(context, &found.other_files);
    context.out.show(&found)?;
    if found.ok { Ok(()) } else { Err(invalid(found.problems.len())) }
}

impl CheckArgs {
    async fn run(self, context: &Context) -> Result {
        let options = Check::new().require(self.require);
        let mut options =
            options.fixed_endpoint(self.fixed_endpoint).lenient_text(self.lenient_text);
        if let Some(path) = &self.templates {
            let templates = Templates::read(&files::read_bytes(path)?[..]);
            options = options.templates(templates.map_err(|error| unreadable(path, error))?);
        }
        let found = context.watch(PhasesView::check(options, &self.dir, &context.progress)).await?;
        let report = &found.report;
        note_others(context, &report.other_files);
        context.out.show(&found)?;
        let drift = report.differences.iter().filter(|it| it.fails).count()
            + report.unlisted_templates.len();
        match report.verdict {
            Verdict::Equivalent => Ok(()),
            Verdict::Invalid => Err(invalid(report.problems.len())),
            Verdict::NothingCompared => Err(Failure::check_failed(
                "nothing was compared, since no test and condition has two records",
            )),
            Verdict::Inconclusive => Err(Failure::check_failed(
                "some text was redacted without its hash, so drift inside it cannot be seen; write those records again",
            )),
            Verdict::Incomplete => Err(Failure::check_failed("a required phase has no run")),
            _ => Err(Failure::check_failed(format!("drift in {}", count(drift, "place")))),
        }
    }
}

fn invalid(problems: usize) -> Failure {
    Failure::new(
        ErrorClass::Input,
        "invalid_record",
        format!("the records have {}", count(problems, "problem")),
    )
}

fn note_others(context: &Context, files: &[String]) {
    context.out.notes(files.iter().map(|file| format!("{file} is not a record")));
}
