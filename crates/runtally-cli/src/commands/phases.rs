use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use runtally::canon::Value;
use runtally::phases::{
    self, Check, Difference, DifferenceKind, Phase, Record, Report, Row, Templates, Verdict,
};
use runtally::store::{ErrorClass, compute};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, unreadable};
use crate::progress::{self, Status};
use crate::table::{Table, row};
use crate::views::{self, count};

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
    /// Compare the runs of each test and condition; exit 1 on drift, 2 on invalid records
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
    context.out.result(
        &Value::from([("run_id", record.run_id.as_str().into()), ("path", (&path).into())]),
        &path,
    )
}

async fn check(check: Check, path: &Path) -> Result<Report> {
    let (files, read) = (phases::scan(path.to_owned())?, Arc::new(AtomicU64::new(0)));
    let counter = Arc::clone(&read);
    let files = files.inspect(move |_| _ = counter.fetch_add(1, Ordering::Relaxed));
    let status =
        || Status { text: format!("reading file {}", read.load(Ordering::Relaxed)), share: None };
    let report = progress::show(status, compute(usize::MAX, move || check.run(files))).await?;
    report.map_err(|error| {
        Failure::new(ErrorClass::Input, error.code(), format!("{}: {error}", path.display()))
    })
}

async fn validate(context: &Context, paths: &[PathBuf]) -> Result {
    let (mut records, mut problems, mut others) = (0, Vec::new(), Vec::new());
    for path in paths {
        let report = check(Check::new(), path).await?;
        records += report.records;
        problems.extend(report.problems);
        others.extend(report.other_files);
    }
    note_others(context, &others);
    let json = Value::from([
        ("ok", problems.is_empty().into()),
        ("records", records.into()),
        ("problems", Value::of(&problems)?),
        ("other_files", others.into_iter().collect()),
    ]);
    if !context.out.is_json() {
        problems.iter().try_for_each(|problem| context.out.line(problem))?;
    }
    context.out.result(&json, count(records, "valid record"))?;
    if problems.is_empty() { Ok(()) } else { Err(invalid(problems.len())) }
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
        let report = check(options, &self.dir).await?;
        note_others(context, &report.other_files);
        if context.out.is_json() {
            let mut json = views::fields(&report)?;
            json.insert("ok".into(), (report.verdict == Verdict::Equivalent).into());
            context.out.json(&json)?;
        } else {
            print(context, &report)?;
        }
        let drift = report.differences.iter().filter(|it| it.fails).count()
            + report.unlisted_templates.len();
        match report.verdict {
            Verdict::Equivalent => Ok(()),
            Verdict::Invalid => Err(invalid(report.problems.len())),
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
    for file in files {
        context.out.note(format!("{file} is not a record"));
    }
}

fn print(context: &Context, report: &Report) -> Result {
    let table = Table::new(["TEST", "CONDITION", "A", "B", "C", "RESULT"]);
    context.out.table(&table.with_rows(report.rows.iter().map(cells)))?;
    let unlisted = report.unlisted_templates.iter().map(|it| {
        vec![format!(
            "{}: version {} of {} has no changelog entry",
            it.file, it.template_version, it.template_id
        )]
    });
    let problems = Some(report.problems.iter().map(ToString::to_string).collect::<Vec<_>>());
    let paragraphs = report.differences.iter().map(describe).chain(unlisted).chain(problems);
    context.out.write(|out| {
        paragraphs.filter(|lines| !lines.is_empty()).try_for_each(|lines| {
            writeln!(out)?;
            lines.iter().try_for_each(|line| writeln!(out, "{}", crate::output::printable(line)))
        })
    })
}

fn cells(row: &Row) -> Vec<String> {
    let [a, b, c] = Phase::ALL.map(|phase| match row.phases.get(&phase) {
        None if row.missing.contains(&phase) => "MISSING".into(),
        None => "missing".into(),
        Some(cell) => {
            let errors = (cell.errors > 0).then(|| format!(", {} failed", cell.errors));
            count(cell.runs, "run")
                + &errors.unwrap_or_default()
                + if cell.drifted { ", DRIFT" } else { "" }
        }
    });
    let result = match row.verdict {
        Verdict::Equivalent => "ok",
        Verdict::Incomplete => "INCOMPLETE",
        _ => "DRIFT",
    };
    row![row.test_id, row.condition_id, a, b, c, result]
}

fn describe(Difference { kind, fails, field, first, other, runs, .. }: &Difference) -> Vec<String> {
    let how = match kind {
        DifferenceKind::WhiteSpaceOrUnicodeForm if *fails => {
            "differs only in white space or Unicode form, which --lenient-text allows".into()
        }
        DifferenceKind::WhiteSpaceOrUnicodeForm => {
            "differs only in white space or Unicode form".into()
        }
        DifferenceKind::TemplateRendersTwoWays => {
            format!(
                "differs from {} {}, which has the same input and template",
                first.test_id, first.condition_id
            )
        }
        DifferenceKind::Remark => "differs, which is allowed".into(),
        _ => String::from("differs"),
    };
    let more = if *runs > 1 { format!(" ({runs} runs)") } else { String::new() };
    let head = format!("{} {}: {field} {how}{more}", other.test_id, other.condition_id);
    let sides = [first, other]
        .map(|it| [format!("  {}  {}", it.phase, it.file), format!("     {}", it.excerpt)]);
    [head].into_iter().chain(sides.into_iter().flatten()).collect()
}
