use std::path::{Path, PathBuf};

use runtally_llm::Meter;
use runtally_store::{Db, boxed, compute};
use tracing::Instrument;

use crate::bank::Bank;
use crate::directory::Writer;
use crate::engine::Engine;
use crate::manifest::{Artifacts, Resumption};
use crate::{
    Config, Error, ErrorKind, Manifest, Monitor, Plan, Result, RunDirectory, Setup, StopReason,
    Subscriber, json,
};

/// A run that is ready to start or to go on, with the lock on its folder.
///
/// To interrupt it, keep a clone of its meter and call [`Meter::stop`].
#[derive(Debug)]
pub struct Study {
    config: Config,
    manifest: Manifest,
    plan: Plan,
    monitor: Monitor,
    is_contract_broken: bool,
    meter: Meter,
    writer: Writer,
}

impl Study {
    /// What its calls go through. [`Meter::stop`] on a clone stops the study.
    pub fn meter(&self) -> &Meter {
        &self.meter
    }

    /// Resolves `config`, draws its plan, and writes both to a new folder under `runs_dir`.
    #[boxed]
    pub async fn create(
        config: Config,
        setup: Setup,
        meter: Meter,
        runs_dir: &Path,
    ) -> Result<Self> {
        let mut config = config.resolve(meter.catalog())?;
        setup.policy.check(&config, meter.catalog())?;
        config.models().try_for_each(|model| meter.price(model).map(drop))?;
        config.run.run_id = new_run_id(meter.budget().ledger().db());
        let path = runs_dir.join(&config.run.run_id);

        let create = move || {
            let plan = Plan::of(&config)?;
            let manifest = first_manifest(&config, &plan, setup, &meter)?;
            let (writer, monitor) =
                (Writer::create(&path, &config, &plan, &manifest)?, Monitor::new((&config).into()));
            Ok(Self {
                config,
                manifest,
                plan,
                monitor,
                is_contract_broken: false,
                meter: meter.keeping_replies(),
                writer,
            })
        };
        compute(usize::MAX, create).await?
    }

    /// Opens the run in `path` to go on after its last whole batch.
    ///
    /// Calls that were finished since are in the ledger, so none is repeated, even on a new budget.
    pub async fn resume(path: impl Into<PathBuf>, meter: Meter) -> Result<Self> {
        let path = path.into();
        let resume = move || {
            let (writer, run) = Writer::reopen(&path, meter.budget().id())?;
            let is_contract_broken = run
                .trials
                .iter()
                .zip(&run.parsed)
                .any(|(trial, parsed)| run.config.is_broken_by(trial, parsed));
            let (monitor, plan) = (run.replay()?.0, Plan::of(&run.config)?);
            let RunDirectory { config, manifest, .. } = run;
            let earlier = manifest.runtally.iter().flat_map(|own| &own.earlier_budget_ids);
            let earlier = earlier.map(|id| Ok(meter.budget().ledger().budget(id.parse()?)));
            let earlier: Vec<_> = earlier.collect::<runtally_llm::Result<_>>()?;
            let meter = meter.after(earlier);
            Ok(Self {
                config,
                manifest,
                plan,
                monitor,
                is_contract_broken,
                meter: meter.keeping_replies(),
                writer,
            })
        };
        compute(usize::MAX, resume).await?
    }

    /// The run's folder.
    pub fn path(&self) -> &Path {
        self.writer.path()
    }

    /// The resolved config.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The manifest as it was at the start.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// How many trials its whole batches have.
    pub fn trials_done(&self) -> usize {
        self.monitor.last().map_or(0, crate::TraceRecord::k_attempted)
    }

    /// Runs until it converges, ends, is stopped or runs out of budget.
    ///
    /// However it ends, an error included, the folder is left whole and valid.
    #[boxed]
    pub async fn run(self, subscriber: &mut dyn Subscriber) -> Result<Manifest> {
        let Self { config, manifest, plan, monitor, is_contract_broken, meter, mut writer } = self;
        let engine = Engine { config: &config, policy: manifest.policy, meter: &meter };
        let span = tracing::info_span!("study", run = manifest.run_id.as_str());
        let outcome = engine
            .run(&plan, monitor, is_contract_broken, &mut (&mut writer, subscriber))
            .instrument(span.clone())
            .await;

        let reason = outcome.as_ref().map_or_else(reason_for, |reason| *reason);
        tracing::info!(parent: &span, reason = reason.as_str(), "the study stopped");
        let notes = outcome
            .as_ref()
            .err()
            .filter(|_| reason != StopReason::UserInterrupt)
            .map(Error::to_string);
        let completed_at = Some(meter.budget().ledger().db().now().to_string());
        // If the ledger cannot say, the report falls back on the files' own sums.
        let charged = meter.settle_run(&manifest.run_id).await.ok();
        let manifest = Manifest {
            runtally: manifest.runtally.map(|own| Resumption { charged, ..own }),
            stop_reason: reason,
            incomplete: outcome.is_err(),
            notes,
            completed_at,
            ..manifest
        };
        let finished = compute(usize::MAX, move || writer.finish(manifest)).await?;
        outcome.err().filter(|_| reason == StopReason::Error).map_or(finished, Err)
    }
}

fn reason_for(error: &Error) -> StopReason {
    use runtally_llm::ErrorKind::{Ledger, Stopped};
    match error.kind() {
        ErrorKind::Llm(Stopped) => StopReason::UserInterrupt,
        ErrorKind::Llm(Ledger(runtally_ledger::ErrorKind::BudgetExhausted)) => {
            StopReason::BudgetExhausted
        }
        _ => StopReason::Error,
    }
}

/// Such as `20260301T120000Z_4f9a1c`.
fn new_run_id(db: &Db) -> String {
    format!(
        "{:.15}Z_{:.6}",
        db.now().to_string().replace(['-', ':'], ""),
        db.unique_id().to_string()
    )
}

fn first_manifest(config: &Config, plan: &Plan, setup: Setup, meter: &Meter) -> Result<Manifest> {
    let (bank, catalog, execution) = (Bank::built_in()?, meter.catalog(), &config.execution);
    Ok(Manifest {
        schema_version: crate::SCHEMA_VERSION.into(),
        arbiter_version: concat!("runtally ", env!("CARGO_PKG_VERSION")).into(),
        run_id: config.run.run_id.clone(),
        started_at: meter.budget().ledger().db().now().to_string(),
        completed_at: None,
        stop_reason: StopReason::Error,
        stopping_mode: Some(execution.stop_mode),
        incomplete: true,
        k_planned: Some(execution.k_max),
        k_attempted: 0,
        k_eligible: 0,
        k_min: execution.k_min,
        k_min_count_rule: execution.k_min_count_rule,
        stop_policy: execution.stop_policy,
        notes: Some(crate::directory::UNFINISHED.into()),
        policy: setup.policy,
        hash_algorithm: Some("sha256".into()),
        config_sha256: Some(json::digest(config)?.to_string()),
        plan_sha256: Some(plan.sha256()?.to_string()),
        model_catalog_version: Some(catalog.version().into()),
        model_catalog_sha256: Some(catalog.hash()?.to_string()),
        prompt_manifest_sha256: Some(json::digest(&bank)?.to_string()),
        artifacts: Artifacts::default(),
        usage: None,
        mock: setup.mock,
        runtally: Some(Resumption {
            setup,
            budget_id: meter.budget().id().to_string(),
            earlier_budget_ids: Vec::new(),
            charged: None,
            prompt_bank_version: bank.version,
            models: (config.models())
                .filter_map(|slug| {
                    catalog.find(slug).cloned().or_else(|| Some(catalog.priced(slug)?.into_owned()))
                })
                .collect(),
        }),
    })
}
