//! Runtally and its peers on the same data in one run, as ratios.

mod samples;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::ValueEnum;

use self::samples::{Peers, Sample, workload};
use crate::shell;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Only these
    #[arg(value_enum)]
    work: Vec<Work>,
    /// The folder with the peers' script, peers.py, and its requirements
    #[arg(long, value_name = "DIR", default_value = "../shared/peers")]
    peers: PathBuf,
    /// Instead of the peers, set Runtally against itself at ten times each size
    #[arg(long)]
    growth: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Work {
    Ingest,
    Buffered,
    Import,
    Verify,
    Read,
    Align,
    Bucket,
    Search,
    Reserve,
    List,
}

impl Work {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

enum Target {
    AtLeast(f64),
    AtMost(f64),
}

fn row(what: &str, ours: &str, theirs: &str, ratio: f64, target: &Target) {
    let (sign, limit, is_met) = match *target {
        Target::AtLeast(limit) => ("≥", limit, ratio >= limit),
        Target::AtMost(limit) => ("≤", limit, ratio <= limit),
    };
    let verdict = if is_met { "met" } else { "**missed**" };
    println!("| {what} | {ours} | {theirs} | {ratio:.2} | {sign} {limit} | {verdict} |");
}

fn time(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}

fn faster(what: &str, ours: Sample, peer: &str, their_seconds: f64, times: f64) {
    let theirs = format!("{peer} {}", time(their_seconds));
    row(what, &time(ours.wall_s), &theirs, their_seconds / ours.wall_s, &Target::AtLeast(times));
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        let work = if self.work.is_empty() { Work::value_variants() } else { &self.work };
        shell::run(&mut shell::cargo("build --release -p runtally-cli"))?;
        shell::run(&mut shell::cargo(&format!("{} --no-run", samples::WORKLOADS)))?;
        if self.growth {
            println!(
                "| work | time | at ten times the size | ratio | peak MiB |\n|---|---|---|---|---|"
            );
            return work.iter().try_for_each(|work| growth(*work));
        }
        let folder = shell::root().join(&self.peers);
        ensure!(
            folder.join("peers.py").exists(),
            "{} has no peers.py; pass --peers",
            folder.display()
        );
        println!("| work | Runtally | against | ratio | target | |\n|---|---|---|---|---|---|");
        work.iter().try_for_each(|work| compare(*work, &Peers(folder.clone())))
    }
}

fn growth(work: Work) -> Result<()> {
    let (small, large) = (
        workload(&work.name(), 1)?.median(&work.name())?,
        workload(&work.name(), 10)?.median(&work.name())?,
    );
    let is_own_process = !matches!(work, Work::Import | Work::List);
    let memory = small
        .peak_rss_mib
        .zip(large.peak_rss_mib)
        .filter(|_| is_own_process)
        .map(|(a, b)| format!("{a:.0} to {b:.0}"));
    let (ratio, memory) = (large.wall_s / small.wall_s, memory.unwrap_or_default());
    println!(
        "| {} | {} | {} | {ratio:.1} | {memory} |",
        work.name(),
        time(small.wall_s),
        time(large.wall_s)
    );
    Ok(())
}

fn compare(work: Work, peers: &Peers) -> Result<()> {
    let all = workload(&work.name(), 1)?;
    let ours = all.median(&work.name())?;
    let memory = ours.peak_rss_mib.unwrap_or(f64::NAN);
    let million = "ingest --steps 100000";
    match work {
        Work::Ingest => {
            let what = "ingest 1 M points, a synced commit every 1,000";
            faster(what, ours, "SQLite table", peers.run("sqlite", million)?.wall_s, 3.0);
            // A tenth of the points already takes MLflow long, and its rate is the same.
            let tenth = peers.run("mlflow", "ingest --repeats 1")?;
            faster(what, ours, "MLflow", tenth.wall_s * 10.0, 150.0);
        }
        Work::Buffered => {
            let theirs = peers.run("trackio", million)?.wall_s;
            faster("log 1 M points one by one, and seal", ours, "Trackio", theirs, 25.0);
            let [ours, theirs] = [ours, peers.run("parquet-tuned", million)?]
                .map(|it| it.bytes_per_point.unwrap_or(f64::NAN));
            row(
                "bytes a point",
                &format!("{ours:.2}"),
                &format!("tuned Parquet {theirs:.2}"),
                ours / theirs,
                &Target::AtMost(1.0),
            );
        }
        Work::Import => {
            let theirs = peers.run("sqlite", million)?.wall_s;
            faster("`import` a CSV of 1 M points", ours, "SQLite table", theirs, 3.0);
        }
        Work::Verify => {
            let bare = all.median("sha256")?.wall_s;
            let theirs = format!("SHA-256 alone {}", time(bare));
            row(
                "verify 10 M points",
                &time(ours.wall_s),
                &theirs,
                ours.wall_s / bare,
                &Target::AtMost(1.5),
            );
            row(
                "its memory",
                &format!("{memory:.0} MiB"),
                "200 MiB",
                memory / 200.0,
                &Target::AtMost(1.0),
            );
        }
        Work::Read => {
            faster("read 100,000 points", ours, "DuckDB", peers.run("duckdb", "read")?.wall_s, 3.0);
        }
        Work::Align => {
            let theirs = peers.run("polars", "align")?;
            faster("align 10 M points", ours, "Polars", theirs.wall_s, 3.0);
            let theirs = theirs.peak_rss_mib.unwrap_or(f64::NAN);
            row(
                "its memory",
                &format!("{memory:.0} MiB"),
                &format!("Polars {theirs:.0} MiB"),
                memory / theirs,
                &Target::AtMost(0.25),
            );
        }
        Work::Bucket => {
            let theirs = peers.run("duckdb", "bucket")?.wall_s;
            faster("reduce 10 M points to 1,000 buckets a run", ours, "DuckDB", theirs, 1.5);
        }
        Work::Search => {
            faster(
                "search 2,000 runs",
                ours,
                "MLflow",
                peers.run("mlflow", "search")?.wall_s,
                10.0,
            );
        }
        Work::Reserve => {
            let theirs = all.median("reserve-baseline")?.wall_s;
            faster("10,000 reserves by 64 callers", ours, "a transaction each", theirs, 15.0);
            faster(
                "the same, each caller with its own run",
                all.median("reserve-apart")?,
                "a transaction each",
                theirs,
                15.0,
            );
        }
        Work::List => row(
            "`run list` of 50 runs, whole process",
            &time(ours.wall_s),
            "20 ms",
            ours.wall_s / 0.02,
            &Target::AtMost(1.0),
        ),
    }
    Ok(())
}
