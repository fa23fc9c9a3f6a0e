mod report;
mod run;

use std::path::{Path, PathBuf};

use runtally::canon::Value;
use runtally::sample::{Config, ContractFailure, Plan, Policy, RunDirectory};
use runtally::store::ErrorClass;

use super::provider::{BudgetArgs, ProviderArgs};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::files::{self, unreadable};
use crate::views::{self, count};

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
            .and_then(|config| config.resolve(&catalog))
            .map_err(|error| error.at(self.config.display()))?;
        let mut warnings = self.policy().check(&config, &catalog)?;
        warnings.extend(config.warnings());
        for warning in &warnings {
            context.out.note(warning);
        }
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
            Self::Resume { run_dir, budget } => {
                Box::pin(run::resume(context, &run_dir, &budget)).await
            }
            Self::Verify { run_dir } => verify(context, &run_dir),
            Self::Report { run_dir, out } => report::run(context, &run_dir, out.as_deref()).await,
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
    files::write(&path, |out| Ok(out.write_all(text.as_bytes())?)).await?;

    args.provider.mock = true;
    let study = Box::pin(run::create(context, config, &args, &BudgetArgs::default(), None)).await?;
    let folder = run::drive(context, study).await?.0;
    report::run(context, &folder, None).await?;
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
        let (client, _) = args.provider.client()?;
        let failed =
            |why: &dyn std::fmt::Display| Failure::new(ErrorClass::System, "provider_failed", why);
        let listed =
            tokio::time::timeout(std::time::Duration::from_secs(20), client.models()).await;
        let listed = listed
            .map_err(|_| failed(&"the provider did not answer within 20 seconds"))?
            .map_err(|fault| failed(&fault))?;
        let is_listed = |slug: &&str| {
            listed.iter().any(|model| {
                // Ollama lists a model with its default tag.
                model.slug.trim_end_matches(":latest") == slug.trim_end_matches(":latest")
                    || slug.strip_prefix("openai/") == Some(&model.slug)
            })
        };
        for slug in config.models().filter(|slug| !is_listed(slug)) {
            warnings.push(format!("the provider does not list {slug}"));
            context.out.note(&warnings[warnings.len() - 1]);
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
    let found = RunDirectory::read(path)?.verify()?;
    let mut json = views::fields(&found)?;
    json.insert("ok".into(), found.problems.is_empty().into());
    for remark in &found.unchecked {
        context.out.note(remark);
    }
    match &found.problems[..] {
        [] => context.out.result(&json, "ok"),
        problems if context.out.is_json() => {
            context.out.json(&json).and(Err(Failure::check_failed(problems.join("; "))))
        }
        problems => {
            problems.iter().try_for_each(|problem| context.out.line(problem))?;
            Err(Failure::check_failed(format!(
                "verification found {}",
                count(problems.len(), "problem")
            )))
        }
    }
}
