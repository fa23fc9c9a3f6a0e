use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use runtally::blocking::Runtally;
use runtally::track::{End, Manifest, NewArtifact, NewRun, Start, Status};
use sqlx::{Connection, Executor, SqliteConnection};

/// The status and the number of stored points of a run, as another process would find them.
fn stored(folder: &Path, name: &str) -> (Status, usize) {
    let run = Runtally::open(folder).unwrap().find(name).unwrap();
    (run.info().unwrap().status(), run.points("loss").unwrap().len())
}

#[test]
fn a_dropped_run_keeps_its_points_and_ends_as_failed() {
    let folder = tempfile::tempdir().unwrap();
    let run = Runtally::open(folder.path()).unwrap().begin(Manifest::named("a")).unwrap();
    (0..100).try_for_each(|step| run.log("loss", step, 0.5_f32)).unwrap();
    drop(run);
    assert_eq!(stored(folder.path(), "a"), (Status::Failed, 100));
}

#[test]
fn so_does_one_that_unwinds() {
    let folder = tempfile::tempdir().unwrap();
    let panicked = catch_unwind(AssertUnwindSafe(|| {
        let store = Runtally::open(folder.path()).unwrap();
        let run = store.begin(Manifest::named("a")).unwrap();
        run.log("loss", 0, 0.5).unwrap();
        panic!("out of memory on the device");
    }));
    assert!(panicked.is_err());
    assert_eq!(stored(folder.path(), "a"), (Status::Failed, 1));
    assert!(Runtally::open(folder.path()).unwrap().verify().unwrap().ok);
}

#[tokio::test]
async fn a_handle_works_and_drops_inside_another_runtime() {
    let folder = tempfile::tempdir().unwrap();
    let run = Runtally::open(folder.path()).unwrap().begin(Manifest::named("a")).unwrap();
    for step in 0..200 {
        run.log("loss", step, 0.5).and_then(|()| run.flush()).unwrap();
    }
    drop(run);
    assert_eq!(stored(folder.path(), "a"), (Status::Failed, 200));
}

#[test]
fn a_run_that_was_ended_detached_or_only_found_is_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let store = Runtally::open(folder.path()).unwrap();
    let run = store.begin(Manifest::named("a")).unwrap();
    run.log("loss", 0, 0.5).unwrap();
    run.detach().unwrap();
    assert_eq!(stored(folder.path(), "a"), (Status::Active, 1));

    store.find("a").unwrap().log("loss", 1, 0.4).unwrap();
    assert_eq!(stored(folder.path(), "a"), (Status::Active, 2));

    let run = store.find("a").unwrap();
    run.end(End::success()).unwrap();
    assert_eq!(run.log("loss", 2, 0.3).unwrap_err().code(), "run_not_active");
    drop(run);
    assert_eq!(stored(folder.path(), "a"), (Status::Success, 2));
}

/// With the database locked, a `log` that waited for it would fail or never return.
#[test]
fn logging_goes_on_while_the_store_cannot_be_written() {
    const POINTS: u64 = 600_000;
    let folder = tempfile::tempdir().unwrap();
    let store = Runtally::open(folder.path()).unwrap();
    let run = store.begin(Manifest::named("a")).unwrap();
    let url = format!("sqlite:{}", folder.path().join("store.db").display());
    let mut other = store.block_on(SqliteConnection::connect(&url)).unwrap();
    store.block_on(other.execute("BEGIN IMMEDIATE")).unwrap();

    std::thread::scope(|scope| {
        for name in ["loss", "accuracy"] {
            let run = &run;
            scope.spawn(move || (0..POINTS / 2).for_each(|step| run.log(name, step, 0.5).unwrap()));
        }
    });
    assert_eq!(store.block_on(run.as_async().report()).unwrap().metric_events, 0);

    store.block_on(other.close()).unwrap();
    assert_eq!(run.end(End::success()).unwrap().metric_events, POINTS);
}

#[test]
fn a_point_that_the_run_refuses_fails_at_the_call() {
    let store = Runtally::open("memory://").unwrap();
    let run = store.start(NewRun::new(Manifest::named("a")).finite_only(), Start::new()).unwrap();
    assert_eq!(run.log("loss", 0, f64::NAN).unwrap_err().code(), "non_finite_metric");
    assert_eq!(run.log("", 0, 1.0).unwrap_err().code(), "invalid_metric");
    assert_eq!(run.end(End::success()).unwrap().metric_events, 0);
}

#[test]
fn artifacts_come_from_any_reader_and_go_to_any_writer() {
    let folder = tempfile::tempdir().unwrap();
    let run = Runtally::open(folder.path()).unwrap().begin(Manifest::named("a")).unwrap();
    let content: Vec<u8> = (0..3_000_000_u32).map(|index| index.to_le_bytes()[1]).collect();
    run.put_artifact(NewArtifact::named("weights"), &content[..]).unwrap();
    let mut fetched = Vec::new();
    run.get_artifact("weights", &mut fetched).unwrap();
    assert!(fetched == content);
}
