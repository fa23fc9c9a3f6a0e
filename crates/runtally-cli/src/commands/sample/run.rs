use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use runtally::PausedStudy;
use runtally::sample::{Config, Manifest, RunDirectory, StopReason, Study};
use runtally::store::ErrorClass;
use runtally::views::StudyView;

use super::{BudgetArgs, ConfigArgs};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::interrupt::{self, Listener};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The folder to put the run's folder in [default: the config's]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// How many trials of a batch run at once
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroUsize>,

    /// How many trials to plan
    #[arg(long, value_name = "N")]
    max_trials: Option<NonZeroUsize>,
    /// Asks for what every study does
    #[arg(long, hide = true)]
    fail_if_all_failed: bool,

    #[command(flatten)]
    config: ConfigArgs,

    #[command(flatten)]
    budget: BudgetArgs,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let config =
            self.workers.into_iter().fold(self.config.load(context)?.0, Config::with_workers);
        let config = self.max_trials.into_iter().try_fold(config, Config::with_max_trials)?;
        conclude(
            context,
            Box::pin(begin(context, config, &self.config, &self.budget, self.out)).await?,
        )
    }
}

/// Creates a study and runs it, and returns its folder and how it stopped.
pub(super) async fn begin(
    context: &Context,
    config: Config,
    args: &ConfigArgs,
    budget: &BudgetArgs,
    out: Option<PathBuf>,
) -> Result<(PathBuf, Manifest)> {
    let connection = args.provider.connect()?;
    let (store, payer) = (context.store_or_new().await?, budget.payer(context, &args.provider));
    let (out, listener) = (out.unwrap_or_else(|| config.runs_dir().into()), Listener::new()?);
    let create = store.create_study(config, args.policy(), &connection, &payer, &out);
    drive(context, Box::pin(create).await?.into(), listener).await
}

pub(super) async fn resume(context: &Context, path: &Path, budget: &BudgetArgs) -> Result {
    let directory = RunDirectory::read(path)?;
    let Some(paused) = PausedStudy::of(&directory, path)? else {
        context.out.note("the run is complete, so nothing is sent");
        if let Some(store) = context.store_if_any().await? {
            store.seal_study(path).await?;
        }
        return conclude(context, (path.into(), directory.manifest().clone()));
    };
    let advice = "name the store that the run began with, by --store";
    let store = context.store().await.map_err(|failure| failure.with_advice(advice))?;
    let listener = Listener::new()?;
    let study = Box::pin(store.resume_study(paused, budget.chosen().as_ref())).await?;
    conclude(context, drive(context, study.into(), listener).await?)
}

async fn drive(
    context: &Context,
    study: Box<Study>,
    mut listener: Listener,
) -> Result<(PathBuf, Manifest)> {
    let (path, meter, mut nobody) = (study.path().to_owned(), study.meter().clone(), ());
    let mut running =
        Box::pin(context.watch(context.store().await?.run_study(*study, &mut nobody)));
    let outcome = tokio::select! {
        outcome = &mut running => outcome,
        () = listener.wait() => {
            context.out.note("stopping; calls under way get two seconds");
            meter.stop();
            running.await
        }
    };
    let manifest = outcome.map_err(|error| {
        Failure::from(error).with_advice(&format!("the run so far is in {}", path.display()))
    })?;
    Ok((path, manifest))
}

fn conclude(context: &Context, (path, manifest): (PathBuf, Manifest)) -> Result {
    let study = StudyView::from(&RunDirectory::read(&path)?).in_folder(&path);
    context
        .out
        .notes(study.report.facts().iter().skip(2).map(|(label, fact)| format!("{label}: {fact}")));
    context.out.result(&study, path.display())?;
    let advice = format!("go on with `runtally sample resume {}`", path.display());
    match manifest.stop_reason() {
        StopReason::UserInterrupt => {
            context.out.note(advice);
            Err(Failure::silent(interrupt::EXIT_CODE))
        }
        StopReason::BudgetExhausted => {
            let failure = Failure::new(
                ErrorClass::Refused,
                "budget_exhausted",
                manifest.notes().unwrap_or_default(),
            );
            Err(failure.with_advice(&format!("{advice} and --max-usd or --budget")))
        }
        _ => study
            .report
            .failure()
            .map_or(Ok(()), |why| Err(Failure::new(ErrorClass::Refused, why.code(), why))),
    }
}
