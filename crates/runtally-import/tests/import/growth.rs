use std::path::Path;

use runtally_import::{ImportedRun, Importer, Options};
use runtally_track::{Amendment, ArtifactFilter, Resume, RunInfo, Status, Tracker};
use sqlx::{Connection, Executor, SqliteConnection};

use crate::{FIXTURES, Folder, tracker};

async fn import(tracker: &Tracker, path: &Path) -> Vec<ImportedRun> {
    let (importer, mut runs) = (Importer::new(tracker.clone(), Options::new()), Vec::new());
    for log in importer.find(path).await.unwrap().logs {
        runs.extend(importer.import(&log.unwrap()).await.unwrap().runs);
    }
    for run in tracker.runs().await.unwrap().all() {
        assert_eq!(tracker.verify(run.id()).await.unwrap().damage, []);
    }
    assert_eq!(tracker.plan_collection().await.unwrap().garbage, []);
    runs
}

async fn info(tracker: &Tracker, name: &str) -> RunInfo {
    tracker.info(&tracker.resolve_deleted(name).await.unwrap()).await.unwrap()
}

#[tokio::test]
async fn a_log_that_has_grown_continues_its_run() {
    let (tracker, folder) = (tracker().await, Folder::with([]));
    let contents = [
        ("step,loss,acc\n0,3,\n1,2,\n", (true, false), 2),
        ("step,loss,acc\n0,3,\n1,2,\n2,1,0.5\n", (true, true), 4),
        ("step,loss,acc\n0,3,\n1,2,\n2,1,0.5\n", (false, false), 4),
        ("step,loss,acc\n0,3,\n1,2,\n2,1,0.5\n\n", (false, false), 4),
        ("step,loss,acc\n0,3,\n1,2,\n", (false, false), 4),
        ("step,loss,acc\n0,3,\n1,2,\n2,1,0.5\n3,nan,\n", (true, true), 5),
    ];
    for (content, expected, points) in contents {
        folder.add("a.csv", content.as_bytes());
        let run = import(&tracker, &folder.path().join("a.csv")).await.remove(0);
        assert_eq!(
            ((run.is_new, run.is_updated), run.report.unwrap().metric_events),
            (expected, points),
            "{content}"
        );
        assert_eq!(tracker.runs().await.unwrap().runs.len(), 1);
    }
    let run = tracker.find("a").await.unwrap();
    assert_eq!(run.info().await.unwrap().segments().count(), 3);
    let sources = run.artifacts(&ArtifactFilter::all()).await.unwrap();
    assert!(matches!(&sources[..], [only] if only.size == contents[5].0.len() as u64));
}

#[tokio::test]
async fn another_log_of_the_same_name_is_another_run() {
    let tracker = tracker().await;
    let logs = [("0,3\n", 1), ("0,4\n1,2\n", 1), ("0,3\n1,2\n", 2)];
    for (count, (rows, lr)) in (1..).zip(logs) {
        let (csv, settings) = (format!("step,loss\n{rows}"), format!("{{\"lr\": {lr}}}"));
        let folder =
            Folder::with([("metrics.csv", csv.as_bytes()), ("config.json", settings.as_bytes())]);
        import(&tracker, &folder.path()).await;
        assert_eq!(tracker.runs().await.unwrap().runs.len(), count);
    }
}

#[tokio::test]
async fn an_import_does_not_end_what_someone_has_resumed() {
    let (tracker, folder) = (tracker().await, Folder::with([("a.csv", b"step,loss\n0,3\n")]));
    let path = folder.path().join("a.csv");
    import(&tracker, &path).await;
    tracker.resume(info(&tracker, "a").await.id(), Resume::new()).await.unwrap();
    for content in ["step,loss\n0,3\n", "step,loss\n0,3\n1,2\n"] {
        folder.add("a.csv", content.as_bytes());
        assert_eq!(
            import(&tracker, &path).await[0].report.as_ref().unwrap().run.status(),
            Status::Active
        );
    }
    assert_eq!(tracker.find("a").await.unwrap().points("loss").await.unwrap().len(), 2);
}

#[tokio::test]
async fn what_changes_in_mlflow_comes_across_and_what_changes_here_stays() {
    let original = std::fs::read(format!("{FIXTURES}/mlflow.db")).unwrap();
    let (tracker, folder) = (tracker().await, Folder::with([("mlflow.db", &original)]));
    let path = folder.path().join("mlflow.db");
    import(&tracker, &path).await;
    assert!(info(&tracker, "deleted").await.is_deleted());
    let finished = tracker.find("finished").await.unwrap();
    let seal = finished.seal().await.unwrap();
    finished.amend([Amendment::tag("note", "ours")]).await.unwrap();

    let mut database =
        SqliteConnection::connect(&format!("sqlite:{}", path.display())).await.unwrap();
    let changes = "\
        INSERT INTO tags (key, value, run_uuid) SELECT 'mlflow.note.content', 'the best', run_uuid FROM runs WHERE name = 'finished'; \
        UPDATE tags SET value = 'winner' WHERE key = 'mlflow.runName' AND value = 'finished'; \
        UPDATE runs SET name = 'winner' WHERE name = 'finished'; \
        UPDATE runs SET lifecycle_stage = iif(name = 'killed', 'deleted', 'active'); \
        INSERT INTO metrics (key, value, timestamp, run_uuid, step, is_nan) SELECT 'test', 1, 5, run_uuid, 0, 0 FROM runs WHERE name = 'running'; \
        UPDATE runs SET status = 'FINISHED' WHERE name = 'running'";
    database.execute(changes).await.unwrap();
    database.close().await.unwrap();
    for is_updated in [true, false] {
        assert_eq!(
            import(&tracker, &path).await.iter().map(|run| run.is_updated).collect::<Vec<_>>(),
            [is_updated; 4]
        );
    }

    let winner = info(&tracker, "winner").await;
    assert_eq!((winner.id(), winner.seal()), (finished.id(), Some(&seal)));
    assert_eq!((winner.note(), winner.tag("note")), (Some("the best"), Some(&"ours".into())));
    assert!(
        info(&tracker, "killed").await.is_deleted()
            && !info(&tracker, "deleted").await.is_deleted()
    );
    let running = tracker.report(info(&tracker, "running").await).await.unwrap();
    assert_eq!((running.run.status(), running.metric_events), (Status::Success, 5));
    assert_eq!(tracker.runs().await.unwrap().all().count(), 4);
}
