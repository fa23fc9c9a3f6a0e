//! When two imports are the same run. The ids and seals here are those that release 0.1.0 gives.

use std::path::Path;

use runtally_import::Options;

use crate::{FIXTURES, Folder, import, tracker};

const TIMED: &[u8] = b"step,timestamp,loss\n1,1700000000,0.5\n2,1700000001,0.25\n";

async fn id_and_seal(path: &Path, name: &str) -> String {
    let run = &import(&tracker().await, path, Options::new()).await.unwrap()[name];
    format!("{} {:.16}", run.id(), run.seal().unwrap().tracking_store_hash)
}

#[tokio::test]
async fn what_was_read_rightly_keeps_its_id_and_its_seal() {
    let history = b"{\"_step\":0,\"_timestamp\":1700000005,\"_runtime\":5,\"a\":{\"b\":1}}\n\
        {\"_step\":1,\"_timestamp\":1700000006,\"_runtime\":6,\"a\":{\"b\":2}}\n";
    let folder = Folder::with([
        ("t.csv", TIMED),
        ("h.jsonl", history),
        ("r.csv", b"run,epoch,timestamp,loss\nx,1,1700000000,0.5\nx,2,1700000001,0.25\n"),
        ("l.csv", b"run,step,timestamp,name,value\nx,1,1700000000,loss,0.5\n"),
    ]);
    let released = [
        (folder.path().join("t.csv"), "t", "aea5a41e43a3846a 85bca3c649fdd50f"),
        (folder.path().join("h.jsonl"), "h", "227df620f8bbfaf1 66b5e81e468b06ac"),
        (folder.path().join("r.csv"), "r", "423c49e43b1c13b9 a622362c8442ade4"),
        (folder.path().join("l.csv"), "x", "cb3d84d97d0ea955 94739029c72fc857"),
        (Path::new(FIXTURES).join("events/x"), "x", "db3a576085d9b5eb 262e7fb3a747e2ff"),
        (Path::new(FIXTURES).join("mlflow.db"), "finished", "f5e15f68ea9432bf 8c10634ecd7358e7"),
    ];
    for (path, name, expected) in released {
        assert_eq!(id_and_seal(&path, name).await, expected, "{}", path.display());
    }
}

#[tokio::test]
async fn what_was_misread_is_not_taken_for_imported() {
    let folder = Folder::with([(
        "w.csv",
        b"current_steps,timestamp,loss\n10,1700000000,0.5\n20,1700000001,0.25\n",
    )]);
    assert!(!id_and_seal(&folder.path(), "w").await.starts_with("db3112da20e607b6"));
}

#[tokio::test]
async fn files_that_turn_up_beside_a_log_make_no_twin() {
    let (folder, tracker) = (Folder::with([("t.csv", TIMED)]), tracker().await);
    let first = import(&tracker, &folder.path(), Options::new()).await.unwrap();
    folder.add("hparams.yaml", b"lr: 0.1");
    folder.add("results.json", b"{\n\"test_acc\": 0.5\n}");
    assert_eq!(import(&tracker, &folder.path(), Options::new()).await.unwrap(), first);
}

#[tokio::test]
async fn the_same_points_under_other_settings_are_another_run() {
    let folder = Folder::with([
        ("a/v0/metrics.csv", TIMED),
        ("a/v0/args.yaml", b"lr: 1"),
        ("b/v0/metrics.csv", TIMED),
        ("b/v0/args.yaml", b"lr: 2"),
    ]);
    let tracker = tracker().await;
    for _ in 0..2 {
        import(&tracker, &folder.path(), Options::new()).await.unwrap();
        assert_eq!(tracker.runs().await.unwrap().runs.len(), 2);
    }
}

#[tokio::test]
async fn a_named_folder_that_has_grown_adds_only_its_new_runs() {
    let (folder, tracker, mut options) =
        (Folder::with([("b.csv", TIMED)]), tracker().await, Options::new());
    options.name = Some("sweep".into());
    import(&tracker, &folder.path(), options.clone()).await.unwrap();

    folder.add("a.csv", b"step,loss\n1,9\n");
    folder.add("c.csv", TIMED);
    options.name_is_prefix = true;
    for _ in 0..2 {
        let runs = import(&tracker, &folder.path(), options.clone()).await.unwrap();
        assert!(runs.keys().eq(["sweep", "sweep/a", "sweep/c"]), "{:?}", runs.keys());
        assert_eq!(tracker.runs().await.unwrap().runs.len(), 3);
    }
}

#[tokio::test]
async fn a_table_of_runs_that_has_grown_adds_only_its_new_rows() {
    let table = "Name,State,loss\na,finished,1\n";
    let (folder, tracker) = (Folder::with([("t.csv", table.as_bytes())]), tracker().await);
    import(&tracker, &folder.path(), Options::new()).await.unwrap();
    folder.add("t.csv", format!("{table}b,crashed,2\n").as_bytes());
    let runs = import(&tracker, &folder.path(), Options::new()).await.unwrap();
    assert_eq!(
        (tracker.runs().await.unwrap().runs.len(), runs["b"].status().as_str()),
        (2, "failed")
    );
}

#[tokio::test]
async fn a_run_that_was_imported_while_running_is_ended_when_its_folder_says_so() {
    let metrics = br#"{"loss": {"steps": [0, 1], "values": [1.0, 0.5]}}"#;
    let folder =
        Folder::with([("metrics.json", metrics), ("run.json", br#"{"status": "RUNNING"}"#)]);
    let tracker = tracker().await;
    let running = import(&tracker, &folder.path(), Options::new()).await.unwrap();
    assert!(running["f"].seal().is_none());
    folder.add("run.json", br#"{"status": "COMPLETED"}"#);
    let ended = import(&tracker, &folder.path(), Options::new()).await.unwrap();
    assert_eq!(ended["f"].id(), running["f"].id());
    assert!(ended["f"].seal().is_some());
}

#[tokio::test]
async fn results_that_come_too_late_for_a_run_are_reported() {
    let (folder, tracker) = (Folder::with([("t.csv", TIMED)]), tracker().await);
    import(&tracker, &folder.path(), Options::new()).await.unwrap();
    folder.add("results.json", b"{\n\"test_acc\": 0.5\n}");
    let importer = runtally_import::Importer::new(tracker, Options::new());
    let log = importer.find(folder.path()).await.unwrap().logs.remove(0).unwrap();
    let notes = importer.import(&log).await.unwrap().notes;
    assert!(notes.iter().any(|note| note.contains("stays without some metrics")), "{notes:?}");
}
