//! A remote writer whose server is away.

use std::path::{Path, PathBuf};
use std::time::Duration;

use runtally::canon::Map;
use runtally::track::{
    Columns, End, Manifest, MetricBatch, NewArtifact, Point, Run, Series, Status,
};

use crate::Served;

async fn log(run: &Run, step: u64, value: f64) {
    let mut batch = MetricBatch::new();
    batch.push("loss", Point::new(step, value)).unwrap();
    run.log_batch(&mut batch).await.unwrap();
}

/// Every write that was stored, repeats included.
async fn stored(served: &Served) -> Vec<(u64, f64)> {
    let run = served.store.tracker().find("r").await.unwrap();
    let packed = run.packed(&Series::new("loss").unwrap(), 0..=u64::MAX).await.unwrap();
    packed.unpack(Columns::Values).unwrap().iter().map(|point| (point.step, point.value)).collect()
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn copy_queue(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for file in entries(from) {
        std::fs::copy(&file, to.join(file.file_name().unwrap())).unwrap();
    }
}

/// Spools two points, an artifact and the end in a runtime that then dies, as a process would.
async fn die_during_an_outage(served: &mut Served) {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let (options, url) = (
        runtally::Runtally::options().client(served.client()),
        format!("http://{}", served.address),
    );
    let begin = async {
        options.open(url).await.unwrap().tracker().begin(Manifest::named("r")).await.unwrap()
    };
    let run = runtime.spawn(begin).await.unwrap();
    served.stop().await;
    let work = async move {
        log(&run, 0, 1.0).await;
        log(&run, 0, 2.0).await;
        run.put_artifact(NewArtifact::named("f"), &b"weights"[..]).await.unwrap();
        run.end(End::success()).await.unwrap_err()
    };
    let refusal = runtime.spawn(work).await.unwrap();
    assert!(refusal.is_retryable() && refusal.to_string().contains("runtally sync"), "{refusal}");
    tokio::task::spawn_blocking(move || drop(runtime)).await.unwrap();
    served.start().await;
}

#[tokio::test]
async fn a_writer_goes_on_and_catches_up_in_order() {
    let mut served = Served::new().await;
    let remote = served.connect(served.client().patience(Duration::from_secs(30))).await;
    let run = remote.tracker().begin(Manifest::named("r")).await.unwrap();
    log(&run, 0, 1.0).await;
    served.stop().await;
    log(&run, 0, 2.0).await;
    log(&run, 1, 3.0).await;
    let artifact = run.put_artifact(NewArtifact::named("f"), &b"weights"[..]).await.unwrap();
    assert_eq!(stored(&served).await, [(0, 1.0)]);

    served.start().await;
    assert_eq!(
        remote.client().unwrap().sync().await.unwrap().deliveries,
        0,
        "a live queue is left alone"
    );
    log(&run, 1, 4.0).await;
    let seal = run.end(End::success()).await.unwrap();
    assert_eq!(stored(&served).await, [(0, 1.0), (0, 2.0), (1, 3.0), (1, 4.0)]);
    assert_eq!((seal.artifact_count, run.find_artifact("f").await.unwrap()), (1, artifact));
    assert_eq!(entries(served.spool.path()), [""; 0].map(PathBuf::from));
}

#[tokio::test]
async fn what_a_dead_writer_left_is_stored_once_however_often_it_is_sent() {
    let mut served = Served::new().await;
    die_during_an_outage(&mut served).await;
    let (queue, kept) = (entries(served.spool.path()).remove(0), tempfile::tempdir().unwrap());
    copy_queue(&queue, kept.path());

    let remote = served.connect(served.client()).await;
    for _ in 0..2 {
        let synced = remote.client().unwrap().sync().await.unwrap();
        assert_eq!((synced.deliveries, synced.failures, queue.exists()), (4, vec![], false));
        let report = served.store.tracker().find("r").await.unwrap().report().await.unwrap();
        let found = (report.run.status(), report.run.segments().count(), report.artifact_count);
        assert_eq!(
            (found, stored(&served).await),
            ((Status::Success, 1, 1), vec![(0, 1.0), (0, 2.0)])
        );
        // As if every acknowledgement had been lost.
        copy_queue(kept.path(), &queue);
    }
}

#[tokio::test]
async fn a_run_that_was_ended_meanwhile_still_gets_it_all() {
    for (reason, status) in [("lost", Status::Success), ("cancelled", Status::Failed)] {
        let mut served = Served::new().await;
        die_during_an_outage(&mut served).await;
        let run = served.store.tracker().find("r").await.unwrap();
        let end = End::failed().with_metadata(Map::from([("reason".into(), reason.into())]));
        let first = run.end(end).await.unwrap().tracking_store_hash;

        served.connect(served.client()).await.client().unwrap().sync().await.unwrap();
        let report = run.report().await.unwrap();
        assert_eq!(
            (report.run.status(), report.metric_events, report.artifact_count),
            (status, 2, 1)
        );
        let expected = Some(runtally::track::Expected::seal(first).or_later(true));
        assert!(served.store.verify_runs(&[run.id().as_str()], expected).await.unwrap().ok);
    }
}
