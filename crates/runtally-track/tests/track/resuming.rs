use std::time::Duration;

use runtally_store::{Blobs, Db, ManualClock, MemoryStore, Tenant, Timestamp};
use runtally_track::{
    Amendment, ArtifactFilter, Bundle, End, ErrorKind, Fork, Manifest, NewArtifact, Resume, Run,
    Status, Tracker, Trust, Visibility,
};

use crate::{active_run, batch, pairs, tracker_on};

async fn log_and_end(run: &Run, steps: std::ops::RangeInclusive<u64>, value: f64) {
    run.log_batch(&mut batch("loss", steps.map(|step| (step, value)))).await.unwrap();
    run.put_artifact(NewArtifact::named("model"), &value.to_le_bytes()[..]).await.unwrap();
    run.end(End::success()).await.unwrap();
}

async fn resume(run: &Run, from_step: Option<u64>) -> Run {
    run.tracker().resume(run.id(), Resume::new().from_step(from_step)).await.unwrap().run
}

async fn export(run: &Run) -> Vec<u8> {
    let mut bytes = Vec::new();
    run.export(&mut bytes, None).await.unwrap();
    bytes
}

#[tokio::test]
async fn a_resumed_run_is_one_run_with_a_seal_for_each_segment() {
    let (_, tracker, run) = active_run().await;
    log_and_end(&run, 0..=100, 1.0).await;
    let first = run.seal().await.unwrap();
    let late =
        tracker.open(run.id()).await.unwrap().log_batch(&mut batch("loss", [(101, 1.0)])).await;
    assert_eq!(late.unwrap_err().kind(), ErrorKind::RunNotActive);

    let resumed = resume(&run, Some(50)).await;
    assert_eq!((resumed.id(), run.info().await.unwrap().status()), (run.id(), Status::Active));
    log_and_end(&resumed, 51..=70, 2.0).await;

    let expected: Vec<_> = (0..=70).map(|step| (step, if step > 50 { 2.0 } else { 1.0 })).collect();
    assert_eq!(pairs(&run, "loss").await, expected);
    let (report, summary) =
        (run.report().await.unwrap(), run.summaries().await.unwrap()[0].summary);
    assert_eq!(
        (report.metric_events, summary.count, summary.last_step, summary.last),
        (71, 71, 70, 2.0)
    );
    let all = tracker.packed(&report.run, "loss", 0..=u64::MAX, Visibility::Hidden).await.unwrap();
    assert_eq!(all.len(), 121);

    let (shown, mut content) = (run.artifacts(&ArtifactFilter::all()).await.unwrap(), Vec::new());
    run.get_artifact(run.find_artifact("model").await.unwrap().id, &mut content).await.unwrap();
    assert_eq!((shown.len(), content), (1, 2.0_f64.to_le_bytes().into()));

    let found = tracker.verify(run.id()).await.unwrap();
    for (seal, went_on) in [(first, true), (resumed.seal().await.unwrap(), false)] {
        assert_eq!(found.clone().expecting(seal.tracking_store_hash).is_intact(), !went_on);
        let found = found
            .clone()
            .expecting(runtally_track::Expected::seal(seal.tracking_store_hash).or_later(true));
        assert_eq!((found.damage, found.went_on), (vec![], went_on));
    }
}

#[tokio::test]
async fn repeated_steps_keep_both_values_and_the_later_one_wins() {
    let (_, _, run) = active_run().await;
    log_and_end(&run, 0..=2, 1.0).await;
    log_and_end(&resume(&run, None).await, 1..=2, 2.0).await;
    assert_eq!(pairs(&run, "loss").await, [(0, 1.0), (1, 1.0), (2, 1.0), (1, 2.0), (2, 2.0)]);
    assert_eq!(run.summaries().await.unwrap()[0].summary.last.to_bits(), 2.0_f64.to_bits());
}

#[tokio::test]
async fn a_fork_shows_its_origin_as_it_was_sealed_and_copies_nothing() {
    let (store, tracker, run) = active_run().await;
    log_and_end(&run, 0..=9999, 1.0).await;
    let bytes =
        async || crate::rows(&store).await.iter().map(|(_, bytes)| bytes.len()).sum::<usize>();
    let (before, fork) = (bytes().await, Fork::at_step(2).with(Amendment::param("lr", 0.5)));
    let fork = tracker.fork(run.id(), fork).await.unwrap();
    assert!(bytes().await - before < 1000);

    log_and_end(&resume(&run, Some(0)).await, 1..=1, 3.0).await;
    log_and_end(&fork, 3..=3, 2.0).await;
    assert_eq!(pairs(&fork, "loss").await, [(0, 1.0), (1, 1.0), (2, 1.0), (3, 2.0)]);
    let info = fork.info().await.unwrap();
    assert_eq!((info.label(), &info.origin().unwrap().run_id), ("run@2", run.id()));
    assert_eq!(tracker.verify(fork.id()).await.unwrap().damage, []);
}

#[tokio::test]
async fn a_bundle_takes_the_whole_chain_and_brings_an_earlier_import_up_to_date() {
    let ((_, tracker, run), other) = (active_run().await, tracker_on(MemoryStore::new()).await);
    let import = async |bytes: &[u8]| other.import_bundle(bytes, &Trust::new()).await;
    log_and_end(&run, 0..=9, 1.0).await;
    let (plain, first) = (export(&run).await, run.seal().await.unwrap().tracking_store_hash);
    assert!(plain.starts_with(b"runtally bundle 1\n") && import(&plain).await.unwrap().is_new);

    run.amend([Amendment::tag("stage", "best")]).await.unwrap();
    log_and_end(&resume(&run, Some(4)).await, 5..=6, 2.0).await;
    run.amend([Amendment::Name("winner".into())]).await.unwrap();
    let chain = export(&run).await;
    let bundle = Bundle::verify(
        &chain[..],
        &Trust::new().seal(runtally_track::Expected::seal(first).or_later(true)),
    )
    .await
    .unwrap();
    assert_eq!((bundle.name.as_deref(), bundle.amendments_after_seal), (Some("winner"), 1));
    for (bytes, is_extended) in [(&chain, true), (&chain, false), (&plain, false)] {
        let imported = import(bytes).await.unwrap();
        assert_eq!((imported.is_new, imported.is_extended), (false, is_extended));
    }
    let arrived = other.find("winner").await.unwrap();
    assert_eq!(pairs(&arrived, "loss").await, pairs(&run, "loss").await);
    assert_eq!(arrived.history().await.unwrap(), run.history().await.unwrap());

    let fork = tracker.fork(run.id(), Fork::at_step(5)).await.unwrap();
    log_and_end(&fork, 6..=6, 3.0).await;
    let forked = export(&fork).await;
    for store in [&other, &tracker_on(MemoryStore::new()).await] {
        store.import_bundle(&forked[..], &Trust::new()).await.unwrap();
        let arrived = store.open(fork.id()).await.unwrap();
        assert_eq!(pairs(&arrived, "loss").await, pairs(&fork, "loss").await);
        for run in store.runs().await.unwrap().runs {
            assert_eq!(store.verify(run.id()).await.unwrap().damage, []);
        }
        assert_eq!(store.verify_tenant().await.unwrap(), []);
        assert_eq!(store.plan_collection().await.unwrap().garbage, []);
    }

    for (copy, stage) in [(&run, "here"), (&arrived, "there")] {
        copy.amend([Amendment::tag("stage", stage)]).await.unwrap();
    }
    assert_eq!(import(&export(&run).await).await.unwrap_err().kind(), ErrorKind::RunConflict);
}

async fn tracker_with_a_clock() -> (Tracker, ManualClock) {
    let clock = ManualClock::new(Timestamp::EPOCH);
    let db = Db::builder().clock(clock.clone()).open(MemoryStore::new()).await.unwrap();
    (Tracker::new(db, Blobs::memory(), Tenant::default()), clock)
}

#[tokio::test(start_paused = true)]
async fn a_run_is_lost_five_minutes_after_its_last_sign_of_life() {
    let (tracker, clock) = tracker_with_a_clock().await;
    let run = tracker.begin(Manifest::named("run")).await.unwrap();
    let info = run.info().await.unwrap();
    let is_lost_after = async |seconds| {
        for _ in 0..seconds {
            clock.advance(Duration::from_secs(1));
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        tracker.is_lost(&info).await.unwrap()
    };
    assert!(!is_lost_after(3600).await, "a handle beats");
    assert_eq!(tracker.end_lost().await.unwrap(), []);

    run.log_batch(&mut batch("loss", [(0, 1.0)])).await.unwrap();
    drop(run);
    assert!(!is_lost_after(299).await && is_lost_after(1).await);
    tracker.run(&info).beat().await.unwrap();
    assert!(!is_lost_after(299).await && is_lost_after(1).await);

    let ended = tracker.end_lost().await.unwrap().remove(0);
    assert_eq!((ended.status(), ended.seal().unwrap().metric_events), (Status::Failed, 1));
    assert!(!tracker.is_lost(&ended).await.unwrap());
}
