//! A program as a run, with this crate alone.
#![cfg(test)]
#![cfg(unix)]

use std::path::Path;

use runtally_exec::{Exec, Finished};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::{Status, Tracker};

async fn tracker() -> Tracker {
    Tracker::new(Db::open(MemoryStore::new()).await.unwrap(), Blobs::memory(), Tenant::default())
}

async fn run(script: &str, artifacts: &[&Path]) -> Finished {
    let exec = Exec::new("sh").args(["-c", script]).artifacts(artifacts.iter().copied());
    exec.run(&tracker().await).await.unwrap()
}

#[tokio::test]
async fn a_failed_program_keeps_its_good_lines() {
    let script = r#"printf '{"step": 1, "a": 2}\nstray \377\n{"step": 2, "a": 3}\n' >> "$RUNTALLY_METRICS"; exit 7"#;
    let finished = run(script, &[]).await;
    assert_eq!((finished.exit.code, finished.notes.len()), (7, 1), "{:?}", finished.notes);
    assert_eq!(finished.run.info().await.unwrap().status(), Status::Failed);
    assert_eq!(finished.run.points("a").await.unwrap().values(), [2.0, 3.0]);
}

#[tokio::test]
async fn files_of_one_name_are_all_kept_and_a_missing_one_fails_the_run() {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["a/best.pt", "b/best.pt", "gone.pt"].map(|name| folder.path().join(name));
    for (path, content) in paths.iter().zip(["1", "22"]) {
        std::fs::create_dir(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    let finished = run("true", &paths.each_ref().map(AsRef::as_ref)).await;
    let files = finished.run.files().await.unwrap();
    let sizes = files.iter().filter(|(name, _)| name.ends_with("best.pt")).map(|(_, it)| it.size);
    assert!(sizes.eq([1, 2]), "{files:?}");
    assert_eq!(finished.missing, paths[2..]);
    assert_eq!(finished.run.info().await.unwrap().status(), Status::Failed);
}

#[tokio::test]
async fn a_program_that_cannot_start_leaves_no_run() {
    let tracker = tracker().await;
    Exec::new("no-such-program-here").run(&tracker).await.unwrap_err();
    assert!(tracker.runs().await.unwrap().runs.is_empty());
}
