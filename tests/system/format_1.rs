//! What the first release stored opens, whole.

use std::collections::BTreeSet;
use std::path::PathBuf;

use runtally::Runtally;
use runtally::phases::{Check, Verdict};
use runtally::sample::RunDirectory;
use runtally::store::{Blobs, Range, Tenant};
use runtally::track::{Bundle, Checkpoint, End, PublicKey, Tracker, Trust};

use crate::frozen::copy_tree;

const TABLES: &str = "!blobs !commit !copy !format !identity !loose !piece artifact blob budget \
    budget_approval budget_day budget_log budget_open budget_owner budget_result budget_settled \
    budget_total catalog_version chunk collected compile_lease compile_report compile_score compiled \
    gate gc_audit pointer pointer_audit predict_event run run_audit run_latch run_name series \
    series_head signature tool_lease";

fn frozen(name: &str) -> PathBuf {
    crate::frozen::frozen("format-1").join(name)
}

/// Each run's id, number of records and seal, as they are recomputed.
pub(crate) async fn verified(tracker: &Tracker) -> Vec<String> {
    assert_eq!(tracker.verify_tenant().await.unwrap(), []);
    let mut lines = Vec::new();
    for run in tracker.runs().await.unwrap().runs {
        let found = tracker.verify(run.id()).await.unwrap();
        assert_eq!(found.damage, []);
        let seal = found.seal.map_or("open".into(), |seal| seal.to_string());
        lines.push(format!(
            "{} {} {seal}",
            found.run_id,
            tracker.report(run).await.unwrap().metric_events
        ));
    }
    lines
}

#[tokio::test]
async fn the_store_opens_whole() {
    let scratch = tempfile::tempdir().unwrap();
    copy_tree(&frozen("store"), scratch.path());
    let store = Runtally::open(scratch.path()).await.unwrap();
    let (db, tracker) = (store.db(), store.tracker());
    let rows = db.scan(Range::all()).entries().await.unwrap();
    let tables: BTreeSet<_> = rows.iter().map(|(key, _)| key.table()).collect();
    assert_eq!(tables, TABLES.split_whitespace().map(String::from).collect());

    let seals = std::fs::read_to_string(frozen("seals.txt")).unwrap();
    assert_eq!(verified(&tracker).await, seals.lines().collect::<Vec<_>>());
    let in_database = Tracker::new(
        db.clone(),
        Blobs::in_database(db.clone()),
        Tenant::new("in-database").unwrap(),
    );
    assert_eq!(verified(&in_database).await.len(), 1);
    assert_eq!(store.ledger().verify().await.unwrap(), [""; 0]);
    assert_eq!(store.catalog().verify().await.unwrap(), [""; 0]);
    assert_eq!(store.journal().verify().await.unwrap(), [""; 0]);

    // It can be written to as well.
    let checkpoint = Checkpoint::from_bytes(&std::fs::read(frozen("open.checkpoint")).unwrap());
    let run = tracker.restore(&checkpoint.unwrap()).await.unwrap();
    run.log("loss", 40, 0.0).await.unwrap();
    assert_eq!(run.end(End::success()).await.unwrap().metric_events, 42);
    tracker
        .set_retention(tracker.retention().await.unwrap().with_grace(std::time::Duration::ZERO))
        .await
        .unwrap();
    assert!(!tracker.collect().await.unwrap().is_empty());
    verified(&tracker).await;
}

#[tokio::test]
async fn the_bundle_verifies_with_its_key() {
    let key =
        PublicKey::from_pem(&std::fs::read_to_string(frozen("team.key.pub")).unwrap()).unwrap();
    let bytes = std::fs::read(frozen("run.bundle")).unwrap();
    let bundle = Bundle::verify(&bytes[..], &Trust::new().key(key)).await.unwrap();
    assert!(
        std::fs::read_to_string(frozen("seals.txt")).unwrap().contains(&bundle.seal.to_string())
    );
}

#[test]
fn the_study_verifies() {
    let study = RunDirectory::read(frozen("study")).unwrap();
    let found = study.verify().unwrap();
    assert_eq!((found.problems, found.unchecked, study.report().k_attempted), (vec![], vec![], 12));
}

#[test]
fn the_run_log_is_valid() {
    let report = Check::new().folder(frozen("results")).unwrap();
    assert_eq!((report.verdict, report.records), (Verdict::NothingCompared, 1));
}
