use runtally_canon::Value;
use runtally_store::{MemoryStore, Timestamp};
use runtally_track::{
    Amendment, Change, Comparison, End, ErrorKind, Manifest, NewArtifact, NewRun, Reduction,
    Resume, Rule, Seal, Start,
};

use crate::{active_run, batch, tracker_on};

async fn seal_after(amendments: &[Amendment]) -> Seal {
    let (tracker, at) = (tracker_on(MemoryStore::new()).await, Timestamp::EPOCH);
    let run = tracker.create(NewRun::new(Manifest::named("run")).at(at)).await.unwrap();
    run.start(Start::new()).await.unwrap();
    for amendment in amendments {
        run.amend([amendment.clone()]).await.unwrap();
    }
    let seal = run.end(End::success().at(at)).await.unwrap();
    assert_eq!(tracker.verify(run.id()).await.unwrap().damage, []);
    seal
}

#[tokio::test]
async fn the_seal_covers_what_the_labels_came_to_and_not_how() {
    let (lr, stage) = (Amendment::param("lr", 0.1), Amendment::tag("stage", "a"));
    let both = seal_after(&[lr.clone(), stage.clone()]).await;
    let detour = [Amendment::tag("stage", "b"), stage.clone(), lr.clone(), lr.clone()];
    assert_eq!(seal_after(&detour).await, both);
    assert_ne!(seal_after(&[lr]).await, both);

    let undone = [stage, Amendment::RemoveTag("stage".into()), Amendment::Note("a note".into())];
    assert_eq!(seal_after(&undone).await, seal_after(&[]).await);
}

#[tokio::test]
async fn a_parameter_is_written_once_and_a_batch_is_all_or_nothing() {
    let (_, _, run) = active_run().await;
    run.amend([Amendment::param("optimizer", [("lr", 0.1.into())])]).await.unwrap();
    run.amend([Amendment::param("optimizer.lr", 0.1)]).await.unwrap();
    let refused =
        run.amend([Amendment::param("seed", 1), Amendment::param("optimizer.lr", 0.2)]).await;
    assert_eq!(refused.unwrap_err().code(), "param_conflict");
    assert_eq!(
        (run.info().await.unwrap().param("seed"), run.history().await.unwrap().len()),
        (None, 1)
    );

    let info =
        run.amend([Amendment::ReplaceParam("optimizer.lr".into(), 0.2.into())]).await.unwrap();
    assert_eq!(info.params()["optimizer"], Value::from([("lr", 0.2.into())]));
    assert!(info.manifest().params().is_empty());
}

#[tokio::test]
async fn an_amendment_after_the_seal_is_chained_onto_it() {
    let (_, tracker, run) = active_run().await;
    let seal = run.end(End::success()).await.unwrap();
    let run = tracker.clone().with_author("reviewer").find("run").await.unwrap();
    run.amend([Amendment::Name("winner".into()), Amendment::Project("paper".into())])
        .await
        .unwrap();

    assert_eq!(tracker.resolve("winner").await.unwrap(), *run.id());
    assert_eq!(tracker.resolve("run").await.unwrap_err().kind(), ErrorKind::RunNotFound);
    let first = run.history().await.unwrap().remove(0).item;
    assert_eq!(
        (first.author.as_str(), first.seal, first.change),
        (
            "reviewer",
            Some(seal.tracking_store_hash),
            Change::Amend(Amendment::Name("winner".into()))
        )
    );
    let found = tracker.verify(run.id()).await.unwrap();
    assert_eq!((found.damage, found.seal, found.amendments_after_seal), (vec![], Some(seal), 2));
}

#[tokio::test]
async fn a_deleted_run_is_hidden_refuses_writes_and_loses_nothing() {
    let (_, tracker, run) = active_run().await;
    run.log_batch(&mut batch("loss", [(0, 1.0)])).await.unwrap();
    run.amend([Amendment::Delete]).await.unwrap();

    let listing = tracker.runs().await.unwrap();
    assert_eq!((listing.runs.len(), listing.deleted.len()), (0, 1));
    assert_eq!(tracker.resolve_deleted("run").await.unwrap(), *run.id());
    let refusals = [
        run.log_batch(&mut batch("loss", [(1, 1.0)])).await.unwrap_err(),
        run.put_artifact(NewArtifact::named("a"), &b""[..]).await.unwrap_err(),
        run.amend([Amendment::tag("a", 1)]).await.unwrap_err(),
        run.end(End::success()).await.unwrap_err(),
        tracker.resume(run.id(), Resume::new()).await.unwrap_err(),
    ];
    assert_eq!(refusals.map(|error| error.kind()), [ErrorKind::RunDeleted; 5]);

    run.amend([Amendment::Restore]).await.unwrap();
    assert_eq!(run.end(End::success()).await.unwrap().metric_events, 1);
}

#[tokio::test]
async fn purging_is_audited_and_refused_while_the_run_is_held() {
    let (store, tracker, run) = active_run().await;
    run.log_batch(&mut batch("loss", (0..3000).map(|step| (step, 1.0)))).await.unwrap();
    run.put_artifact(NewArtifact::named("a"), &b"bytes"[..]).await.unwrap();
    let seal = run.end(End::success()).await.unwrap();
    let refusal = async || tracker.purge(run.id()).await.unwrap_err().kind();
    assert_eq!(refusal().await, ErrorKind::RunNotDeleted);

    let fork = tracker.fork(run.id(), runtally_track::Fork::at_step(1)).await.unwrap();
    fork.end(End::failed()).await.unwrap();
    run.pin("v1").await.unwrap();
    for deleted in [&run, &fork] {
        deleted.amend([Amendment::Delete]).await.unwrap();
    }
    assert_eq!(refusal().await, ErrorKind::RunHeld);
    run.unpin(None).await.unwrap();
    assert_eq!(refusal().await, ErrorKind::RunHeld);
    assert_eq!(tracker.collect().await.unwrap(), []);

    for id in [fork.id(), run.id()] {
        tracker.purge(id).await.unwrap();
    }
    let last = tracker.audit().await.unwrap().pop().unwrap().item;
    assert!(
        matches!(last, runtally_track::AuditEvent::Purge { seals, .. } if seals == [seal.tracking_store_hash])
    );
    assert_eq!(tracker.collect().await.unwrap().len(), 1);
    assert_eq!(tracker.verify_tenant().await.unwrap(), []);
    let tables: std::collections::BTreeSet<_> =
        crate::rows(&store).await.iter().map(|(key, _)| key.table()).collect();
    assert!(
        tables.iter().eq(["!scrubbed", "collected", "gc_audit", "run_audit", "run_index_state"]),
        "{tables:?}"
    );
}

#[tokio::test]
async fn no_amendment_makes_a_failed_gate_pass() {
    let (_, tracker, run) = active_run().await;
    run.log_batch(&mut batch("accuracy", [(0, 0.5)])).await.unwrap();
    let seal = run.end(End::success()).await.unwrap().tracking_store_hash;
    let rules = [Rule::new("accuracy", Reduction::Last, Comparison::AtLeast, 0.9).unwrap()];
    let failed = run.check_gate(&rules).await.unwrap();
    assert_eq!((failed.passed(), failed.seal), (false, Some(seal)));

    let amendments = [
        Amendment::Name("accuracy".into()),
        Amendment::Project("accuracy".into()),
        Amendment::Note("accuracy = 1".into()),
        Amendment::tag("accuracy", 1.0),
        Amendment::param("accuracy", 1.0),
        Amendment::ReplaceParam("metrics.accuracy".into(), 1.0.into()),
        Amendment::RemoveTag("accuracy".into()),
    ];
    for amendment in amendments {
        run.amend([Amendment::Delete, Amendment::Restore, amendment]).await.unwrap();
        let again = run.check_gate(&rules).await.unwrap();
        assert_eq!((again.passed(), again.policy_gate_hash), (false, failed.policy_gate_hash));
    }

    // More points make another gate, on another seal, and leave this one as it was.
    let resumed = tracker.resume(run.id(), Resume::new().from_step(0)).await.unwrap().run;
    resumed.log_batch(&mut batch("accuracy", [(0, 0.95)])).await.unwrap();
    let later = resumed.end(End::success()).await.unwrap().tracking_store_hash;
    let passed = run.check_gate(&rules).await.unwrap();
    assert_eq!((passed.passed(), passed.seal), (true, Some(later)));
    assert!(!tracker.gate(failed.policy_gate_hash).await.unwrap().passed());
    assert_eq!(tracker.verify_tenant().await.unwrap(), []);
}
