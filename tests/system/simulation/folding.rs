use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use runtally::track::{Columns, End, Manifest, MetricBatch, Point, Run, Series};

use super::tracking::tracker;
use super::{World, simulate_seeds};

const WRITERS: u64 = 3;
/// With these, the journal is folded twice, in several commits each.
const COMMITS_A_WRITER: u64 = 200;
const METRICS: u64 = 150;

/// The steps of each metric that have been acknowledged.
type Model = RefCell<BTreeMap<String, Vec<u64>>>;

async fn write(world: &World, run: Run, writer: u64, model: &Model) {
    for step in (0..COMMITS_A_WRITER).map(|commit| commit * WRITERS + writer) {
        let names = [world.dice.below(METRICS / 3), METRICS / 3 + step % (2 * METRICS / 3)]
            .map(|it| format!("m{it}"));
        let mut batch = MetricBatch::new();
        for name in &names {
            batch.push(name, Point::new(step, 1.0)).unwrap();
        }
        while let Err(error) = run.log_batch(&mut batch).await {
            assert!(error.is_retryable(), "{error}");
        }
        for name in names {
            model.borrow_mut().entry(name).or_default().push(step);
        }
    }
}

/// Fails unless `run` has each of the `acknowledged` steps of `name`, and no step twice.
async fn check(run: &Run, name: &str, acknowledged: &[u64]) -> runtally::track::Result<usize> {
    let packed = run.packed(&Series::new(name)?, 0..=u64::MAX).await?;
    let mut steps = packed.unpack(Columns::Values)?.into_columns().0;
    steps.sort_unstable();
    assert!(steps.is_sorted_by(|a, b| a < b), "{name} has a step twice");
    assert!(
        acknowledged.iter().all(|step| steps.binary_search(step).is_ok()),
        "{name} lacks a step"
    );
    Ok(steps.len())
}

async fn read(world: &World, run: Run, model: &Model, is_over: &Cell<bool>) {
    while !is_over.get() {
        let name = format!("m{}", world.dice.below(METRICS));
        let Some(acknowledged) = model.borrow().get(&name).cloned() else {
            tokio::time::sleep(Duration::from_millis(1)).await;
            continue;
        };
        if let Err(error) = check(&run, &name, &acknowledged).await {
            assert!(error.is_retryable(), "{error}");
        }
        tokio::time::sleep(Duration::from_millis(world.dice.below(60))).await;
    }
}

#[test]
fn readers_and_writers_beside_folds_see_each_point_once() {
    simulate_seeds(6, async |world| {
        let observer = tracker(world, world.observer().await);
        let run = observer.begin(Manifest::default()).await.unwrap();
        let (info, model, is_over) =
            (run.info().await.unwrap(), Model::default(), Cell::new(false));
        let handle = async || tracker(world, world.writer().await).run(&info);

        let write_and_end = async {
            join_all(
                (0..WRITERS).map(async |writer| write(world, handle().await, writer, &model).await),
            )
            .await;
            assert_eq!(observer.verify(run.id()).await.unwrap().damage, []);
            // Each of these crashes somewhere in its compaction, until one gets through.
            let patience = || Duration::from_millis(world.dice.below(300));
            while !matches!(
                tokio::time::timeout(patience(), Box::pin(handle().await.end(End::success())))
                    .await,
                Ok(Ok(_))
            ) {}
            is_over.set(true);
        };
        let readers =
            join_all((0..2).map(async |_| read(world, handle().await, &model, &is_over).await));
        tokio::join!(write_and_end, readers);
        world.settle().await;

        assert_eq!(observer.verify(run.id()).await.unwrap().damage, []);
        assert_eq!(run.seal().await.unwrap().metric_events, 2 * WRITERS * COMMITS_A_WRITER);
        for (name, steps) in model.take() {
            assert_eq!(check(&run, &name, &steps).await.unwrap(), steps.len());
        }
    });
}
