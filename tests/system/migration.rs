//! From what the first release stored to the current format.

use std::sync::Arc;

use futures_util::future::join_all;
use runtally::canon::Value;
use runtally::catalog::Catalog;
use runtally::ledger::Ledger;
use runtally::query::{Order, Search};
use runtally::store::faults::{Fault, FaultyStore};
use runtally::store::{
    Batch, Blobs, Db, Entry, ErrorKind, Key, ManualClock, MemoryStore, Range, Store, Tenant,
    Timestamp, record,
};
use runtally::track::{End, Manifest, RunId, Tracker};
use runtally::views::{BudgetView, RunDetails, SignatureView};
use runtally_postgres::PostgresStore;
use runtally_sqlite::SqliteStore;

use crate::frozen::{copy_tree, frozen};

/// Enough that building the index takes several commits.
const MORE_RUNS: u32 = 260;

struct Released {
    rows: Vec<Entry>,
    folder: tempfile::TempDir,
}

async fn all_rows(store: &impl Store) -> Vec<Entry> {
    store.read(&[Range::all().with_max_rows(u32::MAX)]).await.unwrap().remove(0).into_entries()
}

impl Released {
    /// The frozen store, and in another tenant many copies of the row of one of its runs.
    async fn store() -> Self {
        let folder = tempfile::tempdir().unwrap();
        copy_tree(&frozen("format-1/store"), folder.path());
        let mut rows =
            all_rows(&SqliteStore::open(folder.path().join("store.db")).await.unwrap()).await;
        let (key, bytes) = rows.iter().find(|(key, _)| key.table() == "run").unwrap();
        let mut run: runtally::canon::Map = record::decode(key, bytes).unwrap();
        for id in (0..MORE_RUNS).map(|number| number.to_string()) {
            let key = Key::new("run", "crowd").with(id.as_str());
            run.insert("run_id".into(), id.into());
            rows.push((key.clone(), record::encode(&key, &run).unwrap()));
        }
        Self { rows, folder }
    }

    async fn copy_to<S: Store>(&self, store: S) -> Arc<S> {
        let batch = self
            .rows
            .iter()
            .cloned()
            .fold(Batch::new(), |batch, (key, bytes)| batch.put(key, bytes));
        let _committed = store.commit(batch).await.unwrap();
        Arc::new(store)
    }

    async fn open(&self, store: impl Store) -> runtally::store::Result<(Db, [Tracker; 2])> {
        let db = Db::builder().clock(ManualClock::new(Timestamp::MAX)).open(store).await?;
        let blobs = Blobs::folder(self.folder.path().join("blobs"));
        let tracker = |name| Tracker::new(db.clone(), blobs.clone(), Tenant::new(name).unwrap());
        Ok((db.clone(), ["default", "crowd"].map(tracker)))
    }

    async fn upgrade(&self, store: impl Store) -> runtally::Result<()> {
        for tracker in self.open(store).await?.1 {
            tracker.upgrade().await?;
        }
        Ok(())
    }

    /// All that can be asked of the store, as text.
    async fn answers(&self, store: impl Store) -> Vec<String> {
        let (db, [tracker, crowd]) = self.open(store).await.unwrap();
        let json = |value: runtally::canon::Result<Value>| value.unwrap().to_string();
        let mut answers = Vec::new();
        for run in tracker.runs().await.unwrap().runs.iter().map(|info| tracker.run(info)) {
            let details = RunDetails::read(&run).await.unwrap();
            for metric in &details.metrics {
                answers
                    .push(format!("{:?}", run.points(&metric.series.to_string()).await.unwrap()));
            }
            answers.extend([
                json(Value::of(&details)),
                format!("{:?}", tracker.verify(run.id()).await.unwrap()),
            ]);
        }
        for (tracker, order) in [(&tracker, "metrics.loss"), (&crowd, "created")] {
            let found = Search::new()
                .order_by(order.parse::<Order>().unwrap())
                .limit(200)
                .run(tracker)
                .await
                .unwrap();
            answers.extend(found.hits.iter().map(|hit| hit.run().id().to_string()));
        }
        let (ledger, catalog) =
            (Ledger::new(db.clone(), Tenant::default()), Catalog::new(db, Tenant::default()));
        answers.push(json(Value::of(&BudgetView::all(&ledger).await.unwrap())));
        for signature in SignatureView::all(&catalog).await.unwrap() {
            answers.push(format!(
                "{signature:?} {:?}",
                catalog.audits(&signature.signature_id).await.unwrap()
            ));
        }
        answers.push(format!(
            "{:?} {:?}",
            tracker.pins().await.unwrap(),
            tracker.gates().await.unwrap()
        ));
        assert_eq!(tracker.verify_tenant().await.unwrap(), []);
        assert_eq!([ledger.verify().await.unwrap(), catalog.verify().await.unwrap()], [[""; 0]; 2]);
        answers
    }
}

/// A process that dies just after commit number `last`.
fn dying(store: Arc<impl Store>, last: u64) -> FaultyStore {
    let mut commits = 0;
    FaultyStore::new(store, move |call| {
        let fault = if commits > last {
            Some(Fault::FailBefore(ErrorKind::Failed))
        } else {
            (call.is_commit && commits == last).then_some(Fault::FailAfter)
        };
        commits += u64::from(call.is_commit);
        fault
    })
}

/// Every commit of the first release writes such a row.
async fn commit_as_the_first_release(store: &impl Store) -> runtally::store::Result<()> {
    store.commit(Batch::new().put(Key::new("!commit", "").with("marker"), vec![0])).await.map(drop)
}

async fn survives_a_kill_at_every_commit<S: Store>(empty: impl AsyncFn() -> S) {
    let released = Released::store().await;
    let untouched = released.copy_to(empty().await).await;
    let (rows, answers) =
        (all_rows(&untouched).await, released.answers(Arc::clone(&untouched)).await);
    assert!(all_rows(&untouched).await == rows, "reading rewrites nothing");
    commit_as_the_first_release(&untouched).await.unwrap();

    for last in 0.. {
        let store = released.copy_to(empty().await).await;
        let is_finished = released.upgrade(dying(Arc::clone(&store), last)).await.is_ok();
        assert_eq!(released.answers(Arc::clone(&store)).await, answers, "killed at {last}");
        let refusal = commit_as_the_first_release(&store).await.unwrap_err();
        assert!(refusal.to_string().contains("format version 3"), "{refusal}");

        let racers = join_all((0..2).map(|_| released.upgrade(Arc::clone(&store)))).await;
        racers.into_iter().for_each(Result::unwrap);
        assert_eq!(released.answers(store).await, answers, "finished after a kill at {last}");
        if is_finished {
            return assert!(last > 5);
        }
    }
}

#[tokio::test]
async fn on_sqlite() {
    let (folder, count) = (tempfile::tempdir().unwrap(), std::cell::Cell::new(0));
    let path = || folder.path().join(count.replace(count.get() + 1).to_string());
    survives_a_kill_at_every_commit(async || SqliteStore::open(path()).await.unwrap()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn on_postgres() {
    let empty = async || {
        PostgresStore::open(&runtally_tests::test_database().await.unwrap()).await.unwrap()
    };
    survives_a_kill_at_every_commit(empty).await;
}

#[tokio::test(start_paused = true)]
async fn an_open_run_gets_one_seal_wherever_its_end_is_cut_short() {
    let (released, mut seals) = (Released::store().await, Vec::new());
    let checkpoint = std::fs::read(frozen("format-1/open.checkpoint")).unwrap();
    let id = runtally::track::Checkpoint::from_bytes(&checkpoint).unwrap().run_id;
    let go_on = async |store: Arc<dyn Store>| {
        let run = released.open(store).await?.1[0].open(&id).await?;
        if run.require_active().await.is_ok() {
            run.log("loss", 40, 0.0).await?;
        }
        Ok::<_, runtally::Error>(run.end(End::success()).await?)
    };
    for last in 0.. {
        let store = released.copy_to(MemoryStore::new()).await;
        let is_finished = go_on(Arc::new(dying(Arc::clone(&store), last))).await.is_ok();
        seals.push(go_on(store.clone()).await.unwrap());
        assert_eq!(released.open(store).await.unwrap().1[0].verify(&id).await.unwrap().damage, []);
        if is_finished {
            break;
        }
    }
    assert!(
        seals.len() > 5 && seals.iter().all(|seal| *seal == seals[0] && seal.metric_events == 42)
    );
}

#[tokio::test]
async fn damage_is_carried_over_as_damage() {
    let released = Released::store().await;
    let damaged = async |tracker: &Tracker| {
        let (listing, mut runs) = (tracker.runs().await.unwrap(), Vec::<RunId>::new());
        for id in listing
            .all()
            .map(runtally::track::RunInfo::id)
            .chain(listing.damaged.iter().flat_map(|it| &it.run_id))
        {
            runs.extend((!tracker.verify(id).await.unwrap().is_intact()).then(|| id.clone()));
        }
        runs
    };
    let tables = ["run", "run_latch", "run_name", "series", "series_head", "chunk", "artifact"];
    let is_of_a_run =
        |key: &Key| tables.contains(&key.table().as_str()) && key.tenant().unwrap() == "default";
    let mut noticed = 0;
    for (key, bytes) in released.rows.iter().filter(|(key, _)| is_of_a_run(key)).step_by(3) {
        let store = released.copy_to(MemoryStore::new()).await;
        let _committed =
            store.commit(Batch::new().put(key.clone(), bytes[1..].to_vec())).await.unwrap();
        let [tracker, _] = released.open(store).await.unwrap().1;
        let before = damaged(&tracker).await;
        tracker.begin(Manifest::default()).await.unwrap();
        assert_eq!(damaged(&tracker).await, before, "{key:?}");
        noticed += before.len();
    }
    assert!(noticed > 5);
}
