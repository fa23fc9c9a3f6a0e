//! Every way in which a run changes, with faults and crashes, against a plain model.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use runtally::canon::{Digest, Map};
use runtally::store::faults::{Fault, FaultyStore};
use runtally::store::{Blobs, Db, ErrorKind as StoreErrorKind, MemoryStore, Store, Tenant};
use runtally::track::{
    Amendment, End, ErrorKind, Fork, Manifest, MetricBatch, NewArtifact, NewRun, Point, Result,
    Resume, RunId, Start, Tracker, Trust,
};
use runtally_postgres::PostgresStore;
use runtally_sqlite::SqliteStore;

use crate::dice::Dice;

const STEPS: u32 = 120;

#[derive(Debug, Clone)]
enum Operation {
    Log(u64, u32),
    Put(u32),
    End,
    Resume(Option<u64>),
    Amend(Amendment),
    Fork(u64),
    Purge,
}

impl Operation {
    fn draw(dice: &Dice, number: u32) -> Self {
        let key = format!("k{}", dice.below(3));
        match dice.below(20) {
            0..5 => Self::Log(dice.below(8), number),
            5 => Self::Put(number),
            6..9 => Self::End,
            9..12 => Self::Resume(Some(dice.below(16)).filter(|step| *step < 8)),
            12 => Self::Amend(Amendment::Name(key)),
            13 => Self::Amend(Amendment::tag(key, number)),
            14 => Self::Amend(Amendment::param(key, dice.below(2))),
            15 => Self::Amend(Amendment::Delete),
            16 | 17 => Self::Amend(Amendment::Restore),
            18 => Self::Fork(dice.below(8)),
            _ => Self::Purge,
        }
    }

    /// The result is the id of a fork.
    async fn apply(&self, tracker: &Tracker, id: &RunId) -> Result<Option<RunId>> {
        let run = tracker.open(id).await?;
        match self {
            Self::Log(step, value) => {
                let mut batch = MetricBatch::new();
                batch.push("loss", Point::new(*step, (*value).into()))?;
                run.log_batch(&mut batch).await?;
            }
            Self::Put(value) => drop(
                run.put_artifact(NewArtifact::named(value.to_string()), &value.to_le_bytes()[..])
                    .await?,
            ),
            Self::End => drop(run.end(End::success()).await?),
            Self::Resume(step) => drop(tracker.resume(id, Resume::new().from_step(*step)).await?),
            Self::Amend(amendment) => drop(run.amend([amendment.clone()]).await?),
            Self::Fork(step) => {
                return Ok(Some(
                    tracker.fork(id, Fork::at_step(*step).named("fork")).await?.id().clone(),
                ));
            }
            Self::Purge => drop(tracker.purge(id).await?),
        }
        Ok(None)
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
struct Model {
    name: String,
    params: Map,
    tags: Map,
    is_deleted: bool,
    is_sealed: bool,
    segments: usize,
    artifacts: u64,
    /// The value that stands at each step.
    loss: BTreeMap<u64, f64>,
    parent: Option<RunId>,
    /// The step that its last segment went on from.
    began_at: Option<u64>,
}

impl Model {
    fn apply(&mut self, operation: &Operation, has_forks: bool) -> Result<(), ErrorKind> {
        match operation {
            Operation::Amend(Amendment::Delete) => self.is_deleted = true,
            Operation::Amend(Amendment::Restore) => self.is_deleted = false,
            Operation::Purge if !self.is_deleted => return Err(ErrorKind::RunNotDeleted),
            Operation::Purge if has_forks || !self.is_sealed => return Err(ErrorKind::RunHeld),
            Operation::Purge => {}
            Operation::End if self.is_sealed => {}
            _ if self.is_deleted => return Err(ErrorKind::RunDeleted),
            Operation::Log(..) | Operation::Put(_) if self.is_sealed => {
                return Err(ErrorKind::RunNotActive);
            }
            Operation::Log(step, value) => drop(self.loss.insert(*step, (*value).into())),
            Operation::Put(_) => self.artifacts += 1,
            Operation::End => self.is_sealed = true,
            Operation::Resume(step)
                if self.is_sealed || step.is_some_and(|it| self.began_at != Some(it)) =>
            {
                self.began_at = *step;
                self.loss.retain(|logged, _| step.is_none_or(|step| *logged <= step));
                (self.is_sealed, self.segments) = (false, self.segments + 1);
            }
            Operation::Fork(_) if !self.is_sealed => return Err(ErrorKind::RunNotSealed),
            Operation::Amend(Amendment::Name(name)) => self.name.clone_from(name),
            Operation::Amend(Amendment::SetTag(key, value)) => {
                self.tags.insert(key.clone(), value.clone());
            }
            Operation::Amend(Amendment::AddParam(key, value)) => {
                if self.params.entry(key.clone()).or_insert(value.clone()) != value {
                    return Err(ErrorKind::ParamConflict);
                }
            }
            Operation::Resume(_) | Operation::Fork(_) | Operation::Amend(_) => {}
        }
        Ok(())
    }

    fn fork(&self, id: &RunId, step: u64) -> Self {
        let loss = self.loss.range(..=step).map(|(step, value)| (*step, *value)).collect();
        let (name, parent) = ("fork".into(), Some(id.clone()));
        let fork = Self { name, is_sealed: false, segments: 1, artifacts: 0, ..self.clone() };
        Self { loss, parent, began_at: Some(step), ..fork }
    }

    async fn read(tracker: &Tracker, id: &RunId) -> Self {
        let run = tracker.open(id).await.unwrap();
        let (report, points) =
            (run.report().await.unwrap(), run.points("loss").await.unwrap_or_default());
        let info = report.run;
        Self {
            name: info.label().into(),
            params: info.params().clone(),
            tags: info.tags().clone(),
            is_deleted: info.is_deleted(),
            is_sealed: info.seal().is_some(),
            segments: info.segments().count(),
            artifacts: report.artifact_count,
            loss: points.iter().map(|point| (point.step, point.value)).collect(),
            parent: info.origin().map(|origin| origin.run_id),
            began_at: match info.segments().skip(1).last() {
                Some(last) => last.hides_beyond(),
                None => info.origin().map(|origin| origin.step),
            },
        }
    }
}

struct World {
    dice: Dice,
    store: Arc<dyn Store>,
    blobs: Blobs,
    tenant: Tenant,
    runs: BTreeMap<RunId, Model>,
    /// Every seal that any run has had, as someone would keep it elsewhere.
    seals: BTreeMap<Digest, RunId>,
}

impl World {
    /// A process whose calls fail now and then, and all of them from number `crash` on.
    async fn process(&self, crash: Option<u64>) -> Tracker {
        let dice = Dice::new(self.dice.below(u64::MAX));
        let faulty =
            FaultyStore::new(Arc::clone(&self.store), move |call| match (crash, dice.below(16)) {
                (Some(crash), _) if call.number > crash => {
                    Some(Fault::FailBefore(StoreErrorKind::Failed))
                }
                (Some(crash), _) if call.number == crash => Some(Fault::FailAfter),
                (None, 0) => Some(Fault::FailBefore(StoreErrorKind::Unavailable)),
                (None, 1) => Some(Fault::FailAfter),
                _ => None,
            });
        let db = Db::builder().seed(self.dice.below(u64::MAX)).open(faulty).await.unwrap();
        Tracker::new(db, self.blobs.clone(), self.tenant.clone())
    }

    async fn begin(&mut self, number: u32) {
        let name = format!("run{number}");
        let run =
            self.process(None).await.create(NewRun::new(Manifest::named(&name))).await.unwrap();
        run.start(Start::new()).await.unwrap();
        self.runs.insert(run.id().clone(), Model { name, segments: 1, ..Model::default() });
    }

    async fn step(&mut self, number: u32) {
        if self.runs.is_empty() || self.dice.below(40) == 0 {
            return self.begin(number).await;
        }
        let place = usize::try_from(self.dice.below(self.runs.len() as u64)).unwrap();
        let (id, operation) =
            (self.runs.keys().nth(place).unwrap().clone(), Operation::draw(&self.dice, number));
        let has_forks = self.runs.values().any(|run| run.parent.as_ref() == Some(&id));
        let expected = self.runs.get_mut(&id).unwrap().apply(&operation, has_forks);

        // All but a fork can be done again by whoever is unsure whether it was done.
        if self.dice.below(2) == 0 && !matches!(operation, Operation::Fork(_)) {
            let doomed = self.process(Some(2 + self.dice.below(16))).await;
            Box::pin(operation.apply(&doomed, &id)).await.ok();
        }
        let tracker = self.process(None).await;
        let outcome = Box::pin(operation.apply(&tracker, &id)).await.map_err(|error| error.kind());
        match (&operation, expected, outcome) {
            (Operation::Purge, Ok(()), Ok(None) | Err(ErrorKind::RunNotFound)) => {
                self.runs.remove(&id);
                return self.seals.retain(|_, run| *run != id);
            }
            (Operation::Fork(step), Ok(()), Ok(Some(fork))) => {
                self.runs.insert(fork, self.runs[&id].fork(&id, *step));
            }
            (_, expected, outcome) => assert_eq!(outcome.map(drop), expected, "{operation:?}"),
        }
        assert_eq!(Model::read(&tracker, &id).await, self.runs[&id], "{operation:?}");
        let seal = tracker.info(&id).await.unwrap().seal().map(|seal| seal.tracking_store_hash);
        self.seals.extend(seal.map(|seal| (seal, id)));
    }

    async fn check(&self) {
        let tracker = self.process(None).await;
        tracker
            .set_retention(tracker.retention().await.unwrap().with_grace(Duration::ZERO))
            .await
            .unwrap();
        tracker.collect().await.unwrap();
        assert_eq!(tracker.verify_tenant().await.unwrap(), []);
        assert_eq!(tracker.runs().await.unwrap().all().count(), self.runs.len());
        for (seal, id) in &self.seals {
            let expected = runtally::track::Expected::seal(*seal).or_later(true);
            assert_eq!(tracker.verify(id).await.unwrap().expecting(expected).damage, []);
        }
        for (id, model) in &self.runs {
            assert_eq!(
                (&Model::read(&tracker, id).await, tracker.verify(id).await.unwrap().damage),
                (model, vec![])
            );
            let mut bundle = Vec::new();
            if model.is_sealed {
                tracker.open(id).await.unwrap().export(&mut bundle, None).await.unwrap();
                let elsewhere = Tracker::new(
                    Db::open(MemoryStore::new()).await.unwrap(),
                    Blobs::memory(),
                    self.tenant.clone(),
                );
                elsewhere.import_bundle(&bundle[..], &Trust::new()).await.unwrap();
                assert_eq!(Model::read(&elsewhere, id).await, *model);
            }
        }
    }
}

async fn agrees_with_the_model(store: impl Store, seeds: std::ops::Range<u64>) {
    let store: Arc<dyn Store> = Arc::new(store);
    Db::open(Arc::clone(&store)).await.unwrap();
    for seed in seeds {
        let (tenant, (runs, seals)) =
            (Tenant::new(&format!("seed{seed}")).unwrap(), Default::default());
        let (dice, store) = (Dice::new(seed), Arc::clone(&store));
        let mut world = World { dice, store, blobs: Blobs::memory(), tenant, runs, seals };
        for number in 0..STEPS {
            Box::pin(world.step(number)).await;
        }
        Box::pin(world.check()).await;
    }
}

#[tokio::test(start_paused = true)]
async fn in_memory() {
    agrees_with_the_model(MemoryStore::new(), 0..20).await;
}

#[tokio::test]
async fn on_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    agrees_with_the_model(SqliteStore::open(folder.path().join("store.db")).await.unwrap(), 20..23)
        .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn on_postgres() {
    let url = runtally_tests::test_database().await.unwrap();
    agrees_with_the_model(PostgresStore::open(&url).await.unwrap(), 23..26).await;
}
