//! A log that is followed as it grows is the run that importing the finished log gives.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use runtally::import::Options;
use runtally::query::SeriesQuery;
use runtally::track::{Columns, Status};
use runtally::{Following, Imports, Progress, Remark, Runtally};

/// Each is some files, written one after the other.
const LOGS: [&[(&str, &str)]; 9] = [
    &[("loss.csv", "step,loss\n24,0.04\n25,0.0385\n26,1e-05")],
    &[("metrics.csv", "epoch,batch,loss\r\n0,0,3.5\r\n0,1,2.5\r\n1,0,1.25\r\n1,1,0.75\r\n")],
    &[
        ("args.yaml", "lr0: 0.01\n"),
        ("results.csv", "epoch,time,train/box_loss\n1,31.5,0.92\n2,62.1,0.61\n3,93.2,0.555\n"),
    ],
    &[("train.csv", "step,loss\n1,0.9\n2,0.55\n"), ("val.csv", "step,loss\n1,1.1\n2,0.85\n")],
    &[("seeds.csv", "seed,step,loss\n1,0,2.5\n1,1,1.5\n2,0,2.25\n2,1,1.75\n")],
    &[("log.jsonl", "{\"step\": 0, \"loss\": 2.5}\n{\"step\": 1, \"loss\": 1.25, \"acc\": 0.5}\n")],
    &[("out.log", "step=1 loss=0.75\nstep=2 loss=0.525\nstep=3 loss=0.25\ndone\n")],
    &[(
        "out.log",
        "step=1 loss=0.75\nstep=2 loss=0.5\nTraceback (most recent call last):\n  f(x)\nOSError: full\n",
    )],
    &[(
        "trainer_state.json",
        r#"{"log_history": [{"step": 1, "loss": 2.5}, {"step": 2, "loss": 1.5}]}"#,
    )],
];

fn append(file: &Path, bytes: &[u8]) {
    let mut options = std::fs::File::options();
    options.create(true).append(true).open(file).unwrap().write_all(bytes).unwrap();
}

/// The folder `job`, with a store and a log that is written into it a byte at a time.
struct Growing {
    scratch: tempfile::TempDir,
    store: Runtally,
    unwritten: Vec<(&'static str, u8)>,
}

impl Growing {
    async fn new(log: &[(&'static str, &'static str)]) -> Self {
        let bytes = log.iter().flat_map(|(name, text)| text.bytes().map(|byte| (*name, byte)));
        let (scratch, store) =
            (tempfile::tempdir().unwrap(), Runtally::open("memory://").await.unwrap());
        std::fs::create_dir(scratch.path().join("job")).unwrap();
        Self { scratch, store, unwritten: bytes.collect() }
    }

    fn folder(&self) -> std::path::PathBuf {
        self.scratch.path().join("job")
    }

    fn write(&mut self, count: usize) {
        let folder = self.folder();
        for (name, byte) in self.unwritten.drain(..count.min(self.unwritten.len())) {
            append(&folder.join(name), &[byte]);
        }
    }

    fn following(&self) -> Following {
        Following::new(&self.store, vec![self.folder()], Options::new())
    }

    async fn import(&self) -> runtally::Result<()> {
        let found = Imports::find(&[self.folder()], Options::new(), &Progress::default()).await?;
        Box::pin(found.run(Some(&self.store), |_| {})).await.map(drop)
    }

    async fn ids(&self) -> Vec<String> {
        self.store.tracker().runs().await.unwrap().all().map(|run| run.id().to_string()).collect()
    }

    /// All that people see of each run, but for its id and its times.
    async fn seen(&self) -> Vec<String> {
        let (tracker, mut all) = (self.store.tracker(), Vec::new());
        for info in tracker.runs().await.unwrap().all() {
            let (run, mut points) = (tracker.run(info), Vec::new());
            for it in run.summaries().await.unwrap() {
                let curve =
                    SeriesQuery::new(it.series.name()).read(&run, Columns::All).await.unwrap();
                let curve: Vec<_> = curve.iter().map(|it| (it.step, it.value, it.time)).collect();
                points.push((it.series.to_string(), it.summary.count, curve));
            }
            let files = run.files().await.unwrap().into_iter().map(|(name, it)| (name, it.digest));
            let (files, stated) = (files.collect::<Vec<_>>(), info.stated());
            let labels = (info.name(), info.status(), info.params(), stated.step_name());
            all.push(format!("{labels:?} {points:?}\n{files:?}"));
        }
        assert!(self.store.verify().await.unwrap().ok);
        all.sort();
        all
    }
}

async fn finished(log: &[(&'static str, &'static str)]) -> (Vec<String>, usize) {
    let mut whole = Growing::new(log).await;
    let len = whole.unwritten.len();
    whole.write(len);
    whole.import().await.unwrap();
    (whole.seen().await, len)
}

async fn look(following: &mut Following) {
    Box::pin(following.look(&mut |_: Remark| {})).await;
}

async fn look_after_a_minute(following: &mut Following) {
    tokio::time::advance(Duration::from_mins(1)).await;
    look(following).await;
}

#[tokio::test(start_paused = true)]
async fn a_log_that_comes_in_pieces_of_any_size_is_one_run_throughout() {
    for (log, size) in LOGS.iter().flat_map(|log| [1, 2, 7, 19].map(|size| (log, size))) {
        let (expected, mut growing) = (finished(log).await.0, Growing::new(log).await);
        let (mut following, mut ids) = (growing.following(), Vec::new());
        while !growing.unwritten.is_empty() {
            look(&mut following).await;
            ids.extend(growing.ids().await);
            growing.write(size);
        }
        look(&mut following).await;
        look_after_a_minute(&mut following).await;
        assert_eq!(growing.seen().await, expected, "{log:?} in pieces of {size}");
        growing.import().await.unwrap();
        let last = growing.ids().await;
        assert!(last.len() == expected.len() && ids.iter().all(|id| last.contains(id)), "{log:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_log_may_rest_at_any_byte_for_long_enough_to_be_sealed() {
    for log in LOGS {
        let (expected, len) = finished(log).await;
        for cut in 1..len {
            let mut growing = Growing::new(log).await;
            let mut following = growing.following();
            for count in [cut, len] {
                growing.write(count);
                look(&mut following).await;
                look_after_a_minute(&mut following).await;
            }
            assert_eq!(growing.seen().await, expected, "{log:?} cut at {cut}");
        }
    }
}

#[tokio::test]
async fn a_log_may_be_imported_or_left_at_any_byte() {
    for log in LOGS {
        let (expected, len) = finished(log).await;
        for (cut, is_followed) in (1..len).flat_map(|cut| [(cut, false), (cut, true)]) {
            let mut growing = Growing::new(log).await;
            growing.write(cut);
            if is_followed {
                Box::pin(growing.following().leave(&mut |_| {})).await;
            } else {
                growing.import().await.ok();
            }
            growing.write(len);
            growing.import().await.unwrap();
            // An import leaves a sealed run alone if its log has only grown by what is no point.
            let without_files = |all: &[String]| -> Vec<String> {
                all.iter().filter_map(|it| it.lines().next()).map(String::from).collect()
            };
            let seen = without_files(&growing.seen().await);
            assert_eq!(seen, without_files(&expected), "{log:?} cut at {cut}, {is_followed}");
        }
    }
}

async fn statuses(growing: &Growing) -> Vec<Status> {
    let mut runs = growing.store.tracker().runs().await.unwrap().runs;
    runs.sort_by_key(|run| run.seal().is_none());
    runs.iter().map(runtally::track::RunInfo::status).collect()
}

#[tokio::test(start_paused = true)]
async fn only_a_log_that_has_come_to_rest_is_a_success() {
    let growing = Growing::new(&[]).await;
    let (file, mut following) = (growing.folder().join("loss.csv"), growing.following());
    look(&mut following).await;
    append(&file, b"step,loss\n0,3\n1,2\n");
    look(&mut following).await;

    std::fs::write(&file, "step,loss\n0,7\n").unwrap();
    look(&mut following).await;
    look(&mut following).await;
    assert_eq!(statuses(&growing).await, [Status::Failed, Status::Active], "it was replaced");

    if cfg!(target_os = "linux") {
        let _writer = std::fs::File::options().append(true).open(&file).unwrap();
        look_after_a_minute(&mut following).await;
        assert_eq!(statuses(&growing).await, [Status::Failed, Status::Active], "it is open");
    }
    Box::pin(following.leave(&mut |_| {})).await;
    assert_eq!(statuses(&growing).await, [Status::Failed, Status::Active]);
    growing.import().await.unwrap();
    assert!(statuses(&growing).await.contains(&Status::Success));
    assert!(finished(LOGS[7]).await.0[0].contains("Failed"), "it ends in a traceback");
}
