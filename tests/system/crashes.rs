use std::collections::HashSet;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use runtally::Runtally;
use runtally::store::{Db, ManualClock};
use runtally::track::{End, Manifest, Status};
use runtally::views::RunView;

fn writer(store: &Path, metric: &str, first_step: u64, batches: Option<u64>) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_crash-writer"));
    command
        .arg(store)
        .args(["run", metric, &first_step.to_string()])
        .args(batches.map(|n| n.to_string()));
    command.stdout(Stdio::piped()).spawn().unwrap()
}

#[tokio::test]
async fn eight_processes_log_while_a_ninth_reads() {
    let folder = tempfile::tempdir().unwrap();
    let tracker = Runtally::open(folder.path()).await.unwrap().tracker();
    let run = tracker.begin(Manifest::named("run")).await.unwrap();
    let metric = |writer: u64| if writer < 6 { "shared" } else { "other" };
    let mut writers: Vec<_> =
        (0..8).map(|n| writer(folder.path(), metric(n), n * 1000, Some(20))).collect();

    let mut seen = 0;
    while writers.iter_mut().any(|writer| writer.try_wait().unwrap().is_none()) {
        assert_eq!(tracker.verify(run.id()).await.unwrap().damage, []);
        let count = run.report().await.unwrap().metric_events;
        assert!(std::mem::replace(&mut seen, count) <= count);
    }
    assert!(writers.iter_mut().all(|writer| writer.wait().unwrap().success()));
    assert_eq!(run.end(End::success()).await.unwrap().metric_events, 8000);
}

#[tokio::test]
async fn every_acknowledged_write_survives_a_kill() {
    let folder = tempfile::tempdir().unwrap();
    let store = Runtally::open(folder.path()).await.unwrap();
    store.tracker().begin(Manifest::named("run")).await.unwrap();
    store.close().await;

    for round in 0..20 {
        let mut child = writer(folder.path(), "loss", round * 1_000_000, None);
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let first = lines.next().unwrap();
        std::thread::sleep(Duration::from_micros(round * round * 137));
        child.kill().unwrap();
        child.wait().unwrap();

        let store = Runtally::open(folder.path()).await.unwrap();
        let run = store.tracker().find("run").await.unwrap();
        let stored: HashSet<_> =
            run.points("loss").await.unwrap().steps().iter().copied().collect();
        for line in [first].into_iter().chain(lines) {
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["steps", from, to] => assert!(
                    (from.parse().unwrap()..to.parse().unwrap()).all(|s| stored.contains(&s))
                ),
                [_, artifact] => drop(run.find_artifact(artifact).await.unwrap()),
                _ => unreachable!("{line}"),
            }
        }
        assert_eq!(stored.len() % 50, 0, "a batch is stored whole or not at all");
        assert_eq!(store.tracker().verify(run.id()).await.unwrap().damage, []);
        store.close().await;
    }
}

#[tokio::test]
async fn a_killed_writers_run_is_lost_after_five_minutes() {
    let folder = tempfile::tempdir().unwrap();
    let tracker = Runtally::open(folder.path()).await.unwrap().tracker();
    let (before, id) =
        (tracker.now(), tracker.begin(Manifest::named("run")).await.unwrap().id().clone());
    let mut child = writer(folder.path(), "loss", 0, None);
    BufReader::new(child.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    child.kill().unwrap();
    child.wait().unwrap();

    let (clock, wait) = (ManualClock::new(before), Duration::from_mins(5));
    let later = Runtally::options()
        .db(Db::builder().clock(clock.clone()))
        .open(folder.path())
        .await
        .unwrap();
    let run = later.tracker().open(&id).await.unwrap();
    for (now, lost) in
        [(before.saturating_add(wait), false), (tracker.now().saturating_add(wait), true)]
    {
        clock.set(now);
        let view = RunView::read(&run).await.unwrap();
        assert_eq!((view.status, view.lost), (Status::Active, lost));
    }
    assert_eq!(later.tracker().end_lost().await.unwrap()[0].status(), Status::Failed);
}
