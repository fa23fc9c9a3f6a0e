mod run;

use std::path::{Path, PathBuf};

use runtally::canon::Value;
use runtally::report::text::count;
use runtally::sample::{Config, ContractFailure, Plan, Policy, RunDirectory};
use runtally::views::{StudyCheckView, StudyView};

use super::provider::{BudgetArgs, ProviderArgs};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, unreadable};

const QUICKSTART_FILE: &str = "runtally.sample.json";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Write a config for a yes-or-no question, and try it on the mock
    Quickstart {
        #[arg(default_value = "Should a city make its buses free to ride?")]
        question: String,
    },
    /// Check a config
    Validate {
        #[command(flatten)]
        config: ConfigArgs,
        /// Also check the provider, the key and the models; nothing is spent
        #[arg(long, conflicts_with = "mock")]
        live: bool,
    },
    /// Print a config with every prompt and default filled in
    Resolve(ConfigArgs),
    /// Run a study, and print its folder
    Run(run::Args),
    /// Go on with a run that was stopped or killed
    Resume {
        run_dir: PathBuf,
        /// Asks for what every study does
        #[arg(long, hide = true)]
        fail_if_all_failed: bool,
        #[command(flatten)]
        budget: BudgetArgs,
    },
    /// Check a run's files, plan and figures; exits 1 if any is wrong
    Verify { run_dir: PathBuf },
    /// Show a run's outcomes, clusters, convergence and cost
    Report {
        run_dir: PathBuf,
        /// Write a .html or .json file
        #[arg(short, long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
}

#[derive(Debug, Default, clap::Args)]
pub(crate) struct ConfigArgs {
    #[arg(default_value = QUICKSTART_FILE)]
    config: PathBuf,

    /// Refuse free, aliased and unknown models
    #[arg(long)]
    strict: bool,

    #[command(flatten)]
    allowed: Allowed,

    /// What an answer that breaks the decision contract does
    #[arg(long, value_parser = ["warn", "exclude", "fail"])]
    contract_failure: Option<String>,

    /// Have the server hold answers to the decision contract, which changes their distribution
    #[arg(long)]
    structured_output: bool,

    #[command(flatten)]
    provider: ProviderArgs,
}

#[derive(Debug, Default, clap::Args)]
struct Allowed {
    /// Accept models on a free tier
    #[arg(long = "allow-free")]
    free: bool,
    /// Accept names that the provider may point at another model
    #[arg(long = "allow-aliased")]
    aliased: bool,
    /// Accept models that are not in the catalog
    #[arg(long = "allow-unknown")]
    unknown: bool,
}

impl ConfigArgs {
    fn policy(&self) -> Policy {
        let mut policy = Policy::default();
        policy.strict = self.strict;
        (policy.allow_free, policy.allow_aliased, policy.allow_unknown) =
            (self.allowed.free, self.allowed.aliased, self.allowed.unknown);
        policy.contract_failure_policy = match self.contract_failure.as_deref() {
            Some("exclude") => ContractFailure::Exclude,
            Some("fail") => ContractFailure::Fail,
            _ => ContractFailure::Warn,
        };
        policy
    }

    /// The resolved config, with the policy's warnings about it, which are also shown.
    fn load(&self, context: &Context) -> Result<(Config, Vec<String>)> {
        let (file, catalog) = (
            std::fs::File::open(&self.config).map_err(|error| unreadable(&self.config, error))?,
            self.provider.catalog()?,
        );
        let config = Config::read(file)
            .map(
                |config| {
                    if self.structured_output { config.with_structured_output() } else { config }
                },
            )
            .and_then(|config| config.resolve(&catalog))
            .map_err(|error| error.at(self.config.display()))?;
        let mut warnings = self.policy().check(&config, &catalog)?;
        warnings.extend(config.warnings());
        context.out.notes(&warnings);
        Ok((config, warnings))
    }
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Quickstart { question } => Box::pin(quickstart(context, &question)).await,
            Self::Validate { config, live } => validate(context, &config, live).await,
            Self::Resolve(args) => {
                let json: serde_json::Value =
                    serde_json::from_str(&args.load(context)?.0.to_json()?)
                        .map_err(Failure::system)?;
                context.out.json(&json)
            }
            Self::Run(args) => args.run(context).await,
            Self::Resume { run_dir, budget, .. } => {
                Box::pin(run::resume(context, &run_dir, &budget)).await
            }
            Self::Verify { run_dir } => verify(context, &run_dir),
            Self::Report { run_dir, out } => report(context, &run_dir, out.as_deref()).await,
        }
    }
}

async fn quickstart(context: &Context, question: &str) -> Result {
    let (config, mut args) = (Config::quickstart(question)?, ConfigArgs::default());
    let text = config.to_json()?;
    let is_free = |path: &PathBuf| {
        !path.exists() || std::fs::read_to_string(path).is_ok_and(|existing| existing == text)
    };
    let mut names = [QUICKSTART_FILE.into()]
        .into_iter()
        .chain((2..u32::MAX).map(|n| format!("runtally.sample.{n}.json").into()));
    let path = names.find(is_free).unwrap_or_default();
    files::write_bytes(context, &path, text).await?;

    args.provider.mock = true;
    let (folder, _) =
        Box::pin(run::begin(context, config, &args, &BudgetArgs::default(), None)).await?;
    report(context, &folder, None).await?;
    context.out.note(format!("the files are in {}", folder.display()));
    context.out.note(format!(
        "to ask real models, set OPENROUTER_API_KEY and run: runtally sample run {} --max-usd 0.10",
        path.display()
    ));
    Ok(())
}

async fn validate(context: &Context, args: &ConfigArgs, live: bool) -> Result {
    let (config, mut warnings) = args.load(context)?;
    if live {
        for slug in args.provider.connect()?.unlisted(config.models()).await? {
            warnings.push(format!("the provider does not list {slug}"));
            context.out.notes(warnings.last());
        }
    }
    let plan = Plan::of(&config)?.sha256()?;
    let json = Value::from([
        ("valid", true.into()),
        ("plan_sha256", plan.into()),
        ("warnings", warnings.into_iter().collect()),
    ]);
    context
        .out
        .result(&json, format!("valid: {}, plan {plan}", count(config.max_trials(), "trial")))
}

fn verify(context: &Context, path: &Path) -> Result {
    let checked = StudyCheckView::from(RunDirectory::read(path)?.verify()?);
    let problems = &checked.found.problems;
    context.out.notes(&checked.found.unchecked);
    if checked.ok || context.out.is_json() {
        context.out.result(&checked, "ok")?;
    } else {
        problems.iter().try_for_each(|problem| context.out.line(problem))?;
    }
    Failure::if_problems(problems.len())
}

async fn report(context: &Context, path: &Path, out: Option<&Path>) -> Result {
    let study = StudyView::from(&RunDirectory::read(path)?);
    let Some(out) = out else { return context.out.show(&study) };
    let text = match out.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("html" | "htm") => study.to_html(),
        Some("json") => serde_json::to_string(&study).map_err(Failure::system)? + "\n",
        _ => return Err(Failure::input("--out takes a .html or .json file")),
    };
    files::write_bytes(context, out, text).await?;
    context.out.result(&study, out.display())
}
