//! A sampling study as a tracked run.

use runtally_ledger::{Amount, Unit};
use runtally_sample::{Event, Manifest, RunDirectory, Study, Subscriber, TraceRecord};
use runtally_store::{ErrorKind, async_trait, boxed, compute};
use runtally_track::{End, MetricBatch, NewArtifact, NewRun, Point, Run, Start};

use crate::{Progress, Result, Runtally, Status};

impl Runtally {
    /// Runs `study` as the tracked run with the same id.
    ///
    /// Its convergence figures are metrics, with the number of trials as their step. Once it is
    /// complete its files become artifacts and the run is sealed, as failed if it measured
    /// nothing. Until then it stays active.
    #[boxed]
    pub async fn run_study(
        &self,
        study: Study,
        subscriber: &mut dyn Subscriber,
    ) -> Result<Manifest> {
        let (id, path) = (study.manifest().run_id(), study.path().to_owned());
        let manifest = runtally_track::Manifest::named(id)
            .with("project", "sample")
            .with_param("question", study.config().question());
        let is_mock = study.manifest().resumption().is_some_and(|(setup, ..)| setup.mock);
        let manifest = manifest
            .with_param("max_trials", study.config().max_trials())
            .with_tag("mock", is_mock);
        let run = self.tracker().create(NewRun::new(manifest).with_id(id.parse()?)).await?;
        run.start(Start::new()).await?;

        let mut study_progress = StudyProgress::of(&study, self.progress());
        let mut subscribers = (&mut Figures(&run), &mut (&mut study_progress, subscriber));
        let manifest = Box::pin(study.run(&mut subscribers)).await?;
        if !manifest.is_incomplete() {
            self.seal_study(&path).await?;
        }
        Ok(manifest)
    }

    /// Seals the tracked run of the complete study in `path`, unless that has been done.
    #[boxed]
    pub async fn seal_study(&self, path: &std::path::Path) -> Result<()> {
        let folder = path.to_owned();
        let directory = compute(usize::MAX, move || RunDirectory::read(folder)).await??;
        let Some(info) = self.tracker().try_info(&directory.manifest().run_id().parse()?).await?
        else {
            return Ok(());
        };
        if info.segments().any(|segment| segment.seal().is_some()) {
            return Ok(());
        }
        let run = self.tracker().run(&info);
        if info.end_metadata().is_some() {
            return Ok(run.seal().await.map(drop)?);
        }
        // A kill can fall between a batch's files and its metrics. Logging again changes nothing else.
        Figures(&run).log(directory.trace()).await?;
        for name in directory.files() {
            let (file, redactor) = (path.join(name), self.redactor().clone());
            let open = move || match file.extension() {
                Some(extension) if extension == "arrow" => std::fs::File::open(file),
                _ => redactor.clean_copy(name, &file),
            };
            let file = compute(usize::MAX, open).await?.map_err(|error| {
                runtally_store::Error::new(ErrorKind::Io, format!("cannot read {name}: {error}"))
            })?;
            let file = tokio::fs::File::from_std(file);
            run.put_artifact(NewArtifact::named(name), file).await?;
        }
        let end = directory.report().failure().map_or_else(End::success, |failure| {
            End::failed().with_metadata([("reason".into(), failure.code().into())].into())
        });
        Ok(run.end(end).await.map(drop)?)
    }
}

struct Figures<'a>(&'a Run);

impl Figures<'_> {
    async fn log(&self, trace: &[TraceRecord]) -> runtally_track::Result<()> {
        let mut batch = MetricBatch::new();
        for record in trace {
            record.figures().try_for_each(|(name, value)| {
                batch.push(name, Point::new(record.k_attempted() as u64, value))
            })?;
        }
        self.0.log_batch(&mut batch).await
    }
}

#[async_trait]
impl Subscriber for Figures<'_> {
    async fn on(&mut self, event: Event<'_>) -> runtally_sample::Result<()> {
        let Event::Batch(batch) = event else { return Ok(()) };
        let logged = self.log(std::slice::from_ref(batch.trace())).await;
        Ok(logged.map_err(|error| runtally_store::Error::new(ErrorKind::Failed, error))?)
    }
}

/// How far a study has got.
struct StudyProgress<'a> {
    progress: &'a Progress,
    trials: u64,
    planned: u64,
    spent: Amount,
    novelty: Option<f64>,
}

impl<'a> StudyProgress<'a> {
    fn of(study: &Study, progress: &'a Progress) -> Self {
        let (trials, planned) = (study.trials_done() as u64, study.config().max_trials() as u64);
        let study_progress =
            Self { progress, trials, planned, spent: Amount::default(), novelty: None };
        study_progress.report();
        study_progress
    }

    fn report(&self) {
        let Self { trials, planned, .. } = *self;
        let spent = Unit::dollars().format(self.spent);
        let novelty = self.novelty.map(|rate| format!(", novelty {rate:.2}")).unwrap_or_default();
        let text = format!("{trials} of {planned} trials, {spent}{novelty}");
        self.progress.set(Status::new(text).at(trials, planned));
    }
}

#[async_trait]
impl Subscriber for StudyProgress<'_> {
    async fn on(&mut self, event: Event<'_>) -> runtally_sample::Result<()> {
        match event {
            Event::Trial { cost, .. } => {
                self.trials += 1;
                self.spent = self.spent.saturating_add(cost);
            }
            Event::Batch(batch) => self.novelty = batch.trace().novelty_rate(),
            _ => return Ok(()),
        }
        self.report();
        Ok(())
    }
}
