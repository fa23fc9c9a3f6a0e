use std::cell::RefCell;
use std::collections::BTreeSet;

use futures_util::future::join_all;
use runtally::store::{Db, Tenant};
use runtally::track::{
    ArtifactFilter, End, ErrorKind, Manifest, MetricBatch, NewArtifact, Point, Run, Series, Tracker,
};

use super::{World, simulate};

pub(super) fn tracker(world: &World, db: Db) -> Tracker {
    Tracker::new(db, world.blobs.clone(), Tenant::default())
}

/// What the callers were told.
#[derive(Default)]
struct Model {
    steps: BTreeSet<u64>,
    artifacts: BTreeSet<String>,
    /// Puts that failed in a way that does not say whether they took effect.
    doubtful_artifacts: BTreeSet<String>,
}

async fn write(world: &World, run: Run, writer: u64, model: &RefCell<Model>) {
    for round in 0..8 {
        let first = round * 100 + writer * 10;
        if world.dice.below(4) == 0 {
            let name = first.to_string();
            match run.put_artifact(NewArtifact::named(&name), &[u8::from(round > 3)][..]).await {
                Ok(_) => model.borrow_mut().artifacts.insert(name),
                Err(error) if error.code() == "outcome_unknown" => {
                    model.borrow_mut().doubtful_artifacts.insert(name)
                }
                Err(_) => false,
            };
        }
        let (steps, mut batch) = (first..=first + world.dice.below(5), MetricBatch::new());
        steps.clone().for_each(|step| batch.push("loss", Point::new(step, 1.0)).unwrap());
        loop {
            match run.log_batch(&mut batch).await {
                Ok(()) => break model.borrow_mut().steps.extend(steps),
                Err(error) if error.kind() == ErrorKind::RunNotActive => return,
                Err(error) => assert!(error.is_retryable(), "{error}"),
            }
        }
    }
}

#[test]
fn nothing_acknowledged_is_lost_and_nothing_counts_twice() {
    simulate(async |world| {
        let observer = tracker(world, world.observer().await);
        let run = observer.begin(Manifest::default()).await.unwrap();
        let (info, model) = (run.info().await.unwrap(), RefCell::default());
        let handle = async || tracker(world, world.writer().await).run(&info);

        let writers =
            join_all((0..5).map(async |writer| write(world, handle().await, writer, &model).await));
        let enders = join_all((0..2).map(async |_| {
            let run = handle().await;
            tokio::time::sleep(std::time::Duration::from_millis(world.dice.below(4000))).await;
            loop {
                match run.end(End::success()).await {
                    Ok(seal) => return seal,
                    Err(error) => assert!(error.is_retryable(), "{error}"),
                }
            }
        }));
        let (_, seals) = tokio::join!(writers, enders);
        world.settle().await;

        let (model, verified): (Model, _) =
            (model.take(), observer.verify(run.id()).await.unwrap());
        assert_eq!((verified.damage, verified.seal, seals[0]), (vec![], Some(seals[0]), seals[1]));
        assert_eq!(seals[0].metric_events, model.steps.len() as u64);
        if !model.steps.is_empty() {
            let packed = run.packed(&Series::new("loss").unwrap(), 0..=u64::MAX).await.unwrap();
            let mut writes = packed.steps().unwrap();
            writes.sort_unstable();
            assert!(writes.iter().eq(&model.steps));
        }
        let artifacts = run.artifacts(&ArtifactFilter::all()).await.unwrap();
        let names: BTreeSet<_> =
            artifacts.iter().map(|artifact| artifact.name().unwrap().to_owned()).collect();
        assert_eq!(&names - &model.doubtful_artifacts, model.artifacts);
    });
}
