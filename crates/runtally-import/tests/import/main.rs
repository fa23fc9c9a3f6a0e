//! Importing, through the public API.
#![cfg(test)]

mod binary;
mod columns;
mod console;
mod documents;
mod folders;
mod formats;
mod growth;
mod identity;
mod make;
mod secrets;

use std::collections::BTreeMap;
use std::path::Path;

use runtally_import::{Importer, Options, Result};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::{RunInfo, Tracker};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

async fn tracker() -> Tracker {
    Tracker::new(Db::open(MemoryStore::new()).await.unwrap(), Blobs::memory(), Tenant::default())
}

/// Imports everything at `path`, and returns the runs by name.
async fn import(
    tracker: &Tracker,
    path: &Path,
    options: Options,
) -> Result<BTreeMap<String, RunInfo>> {
    let (importer, mut runs) = (Importer::new(tracker.clone(), options), BTreeMap::new());
    for log in importer.find(path).await?.logs {
        let imported = importer.import(&log?).await?;
        imported.failures.into_iter().next().map_or(Ok(()), Err)?;
        for run in imported.runs {
            let info = run.report.unwrap().run;
            assert!(tracker.verify(info.id()).await.unwrap().is_intact());
            runs.insert(run.name, info);
        }
    }
    Ok(runs)
}

/// Every point, as in `run: loss 0=1.5 1=NaN; acc 0=1.0`.
async fn describe(tracker: &Tracker, runs: &BTreeMap<String, RunInfo>) -> String {
    let mut lines = Vec::new();
    for (name, info) in runs {
        let (run, mut metrics) = (tracker.run(info), Vec::new());
        for of in run.summaries().await.unwrap() {
            let points = run.points(of.series.name()).await.unwrap();
            let points: Vec<_> =
                points.iter().map(|point| format!("{}={:?}", point.step, point.value)).collect();
            metrics.push(format!("{} {}", of.series, points.join(" ")));
        }
        lines.push(format!("{name}: {}", metrics.join("; ")));
    }
    lines.join("\n")
}

async fn read(content: impl AsRef<[u8]>, options: Options) -> Result<String> {
    let (folder, tracker) = (tempfile::tempdir().unwrap(), tracker().await);
    std::fs::write(folder.path().join("a.txt"), content).unwrap();
    let imported = import(&tracker, &folder.path().join("a.txt"), options).await;
    assert_eq!(
        tracker.runs().await.unwrap().runs.is_empty(),
        imported.is_err(),
        "a failure leaves no run"
    );
    Ok(describe(&tracker, &imported?).await)
}

/// A folder called `f` with `files` in it.
struct Folder(tempfile::TempDir);

impl Folder {
    fn with<const N: usize>(files: [(&str, &[u8]); N]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (name, content) in files {
            folder.add(name, content);
        }
        folder
    }

    fn path(&self) -> std::path::PathBuf {
        self.0.path().join("f")
    }

    fn add(&self, name: &str, content: &[u8]) {
        std::fs::create_dir_all(self.path().join(name).parent().unwrap()).unwrap();
        std::fs::write(self.path().join(name), content).unwrap();
    }

    /// What importing the folder gives: each run's points, then its parameters if it has any.
    async fn read(&self) -> String {
        self.read_with(Options::new()).await.unwrap()
    }

    async fn read_with(&self, options: Options) -> Result<String> {
        let tracker = tracker().await;
        let runs = import(&tracker, &self.path(), options).await?;
        let described = describe(&tracker, &runs).await;
        let lines = described.lines().zip(runs.values()).map(|(points, run)| {
            match run.manifest().params().clone() {
                none if none.is_empty() => points.to_owned(),
                params => format!("{points} {}", runtally_canon::Value::Map(params)),
            }
        });
        Ok(lines.collect::<Vec<_>>().join("\n").replace('"', "'"))
    }
}

/// Asserts what each file, called `a.txt`, imports as.
async fn each_reads_as(cases: &[(&str, &str)]) {
    for (file, expected) in cases {
        let read = read(file, Options::new()).await;
        assert_eq!(read.unwrap_or_else(|error| error.to_string()), *expected, "{file}");
    }
}
