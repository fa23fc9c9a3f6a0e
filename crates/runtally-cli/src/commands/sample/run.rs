use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use runtally::ledger::{Amount, Unit};
use runtally::llm::{Meter, ModelCatalog};
use runtally::sample::{
    Config, Event, Manifest, RunDirectory, Setup, StopReason, Study, Subscriber,
};
use runtally::store::{ErrorClass, async_trait};
use tokio::sync::watch;

use super::{BudgetArgs, ConfigArgs, ProviderArgs};
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::progress::{self, Status};
use crate::{interrupt, views};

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

    #[command(flatten)]
    config: ConfigArgs,

    #[command(flatten)]
    budget: BudgetArgs,
}

/// A study, with the meter that can stop it, and what says when to.
pub(super) struct Ready(Box<Study>, Meter, interrupt::Listener);

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let config =
            self.workers.into_iter().fold(self.config.load(context)?.0, Config::with_workers);
        let config = self.max_trials.into_iter().try_fold(config, Config::with_max_trials)?;
        let study = Box::pin(create(context, config, &self.config, &self.budget, self.out)).await?;
        conclude(context, drive(context, study).await?)
    }
}

pub(super) async fn create(
    context: &Context,
    config: Config,
    args: &ConfigArgs,
    budget: &BudgetArgs,
    out: Option<PathBuf>,
) -> Result<Ready> {
    let ((provider, base_url), mut setup) = (args.provider.provider()?, Setup::default());
    (setup.mock, setup.base_url, setup.policy) = (args.provider.mock, base_url, args.policy());
    setup.embeddings_base_url.clone_from(&args.provider.embeddings_url);
    let budget = budget.or_unlimited(context, setup.mock, None).await?;
    let (meter, listener) = (
        Meter::new(provider, budget, args.provider.catalog()?).await?,
        interrupt::Listener::new()?,
    );
    let out = out.unwrap_or_else(|| config.runs_dir().into());
    Ok(Ready(
        Box::pin(Study::create(config, setup, meter.clone(), &out)).await?.into(),
        meter,
        listener,
    ))
}

pub(super) async fn resume(context: &Context, path: &Path, budget: &BudgetArgs) -> Result {
    let manifest = RunDirectory::read(path)?.manifest().clone();
    if !manifest.is_incomplete() {
        context.out.note("the run is complete, so nothing is sent");
        if let Some(store) = context.store_if_any().await? {
            store.seal_study(path).await?;
        }
        return conclude(context, (path.into(), manifest));
    }
    let (setup, budget_id, models) = manifest
        .resumption()
        .ok_or_else(|| Failure::input("only a run that Runtally began can be resumed"))?;
    let provider = ProviderArgs {
        mock: setup.mock,
        base_url: setup.base_url.clone(),
        embeddings_url: setup.embeddings_base_url.clone(),
        catalog: None,
    };
    let elsewhere = |failure: Failure| {
        failure.with_advice("name the store that the run began with, by --store")
    };
    let store = context.store().await.map_err(elsewhere)?;
    let earlier = store.ledger().budget(budget_id.parse()?);
    earlier.authorization().await.map_err(|error| elsewhere(error.into()))?;
    let budget = budget.chosen(store, None).await?.unwrap_or(earlier);
    let meter = Meter::new(
        provider.provider()?.0,
        budget,
        models.iter().cloned().fold(ModelCatalog::default(), ModelCatalog::with),
    )
    .await?;
    let listener = interrupt::Listener::new()?;
    conclude(
        context,
        drive(
            context,
            Ready(Box::pin(Study::resume(path, meter.clone())).await?.into(), meter, listener),
        )
        .await?,
    )
}

#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    trials: usize,
    spent: Amount,
    novelty: Option<f64>,
}

struct Display(watch::Sender<Tally>);

#[async_trait]
impl Subscriber for Display {
    async fn on(&mut self, event: Event<'_>) -> runtally::sample::Result<()> {
        self.0.send_modify(|tally| match event {
            Event::Trial { cost, .. } => {
                (tally.trials, tally.spent) = (tally.trials + 1, tally.spent.saturating_add(cost));
            }
            Event::Batch(batch) => tally.novelty = batch.trace().novelty_rate(),
            _ => {}
        });
        Ok(())
    }
}

pub(super) async fn drive(
    context: &Context,
    Ready(study, meter, mut listener): Ready,
) -> Result<(PathBuf, Manifest)> {
    let (path, planned) = (study.path().to_owned(), study.config().max_trials());
    let (sender, tally) = watch::channel(Tally { trials: study.trials_done(), ..Tally::default() });
    let status = || {
        let Tally { trials, spent, novelty } = *tally.borrow();
        let novelty = novelty.map(|rate| format!(", novelty {rate:.2}")).unwrap_or_default();
        Status {
            text: format!(
                "{trials} of {planned} trials, {}{novelty}",
                Unit::dollars().format(spent)
            ),
            share: Some((trials as u64, planned as u64)),
        }
    };
    let (store, mut display) = (context.store().await?, Display(sender));
    let mut running =
        Box::pin(progress::show(status, Box::pin(store.run_study(*study, &mut display))));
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
    let report = RunDirectory::read(&path)?.report();
    let mut json = views::fields(&report)?;
    json.insert("run_dir".into(), path.display().to_string().into());
    for (label, fact) in report.facts().iter().skip(2) {
        context.out.note(format!("{label}: {fact}"));
    }
    context.out.result(&json, path.display())?;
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
        _ => Ok(()),
    }
}
