//! Runtally and its peers on the same data in one run, as ratios.

mod samples;

use anyhow::Result;
use clap::ValueEnum;

use self::samples::{Sample, Samples, dashboard, gateway, package, peer, server, workload};
use crate::shell;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Only these
    #[arg(value_enum)]
    work: Vec<Work>,
    /// Instead of the peers, set Runtally against itself at ten times each size
    #[arg(long)]
    growth: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Work {
    Ingest,
    Buffered,
    Single,
    Wide,
    Import,
    Verify,
    Read,
    Align,
    Bucket,
    Search,
    Page,
    Reserve,
    List,
    Serve,
    Python,
    Dashboard,
    Gateway,
}

impl Work {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Whether the libraries do it in a benchmark of their own, rather than a face driven by Python.
    fn has_workload(self) -> bool {
        !matches!(self, Self::Serve | Self::Python | Self::Dashboard | Self::Gateway)
    }
}

fn row(what: &str, ours: &str, theirs: &str, ratio: &str) {
    println!("| {what} | {ours} | {theirs} | {ratio} |");
}

fn time(seconds: f64) -> String {
    match seconds {
        ..1e-3 => format!("{:.1} µs", seconds * 1e6),
        ..1.0 => format!("{:.1} ms", seconds * 1e3),
        _ => format!("{seconds:.2} s"),
    }
}

fn speed_row(what: &str, ours: Sample, name: &str, their_seconds: f64) {
    let theirs = format!("{name} {}", time(their_seconds));
    let ratio = format!("{:.2} times as fast", their_seconds / ours.wall_s);
    row(what, &time(ours.wall_s), &theirs, &ratio);
}

fn bytes_row(what: &str, ours: Sample, name: &str, theirs: Sample) {
    let [ours, theirs] = [ours, theirs].map(|it| it.bytes_per_point.unwrap_or(f64::NAN));
    row(what, &format!("{ours:.2}"), &format!("{name} {theirs:.2}"), &share(ours, theirs));
}

fn memory_row(what: &str, ours: Sample, name: &str, theirs: Sample) {
    let [ours, theirs] = [ours, theirs].map(|it| it.peak_rss_mib.unwrap_or(f64::NAN));
    row(what, &format!("{ours:.0} MiB"), &format!("{name} {theirs:.0} MiB"), &share(ours, theirs));
}

fn share(ours: f64, theirs: f64) -> String {
    format!("{:.2} of the size", ours / theirs)
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        let work = if self.work.is_empty() { Work::value_variants() } else { &self.work };
        shell::run(&mut shell::cargo("build --release -p runtally-cli"))?;
        if work.iter().any(|work| work.has_workload()) {
            shell::run(&mut shell::cargo(&format!("{} --no-run", samples::WORKLOADS)))?;
        }
        if self.growth {
            println!(
                "| work | time | at ten times the size | ratio | peak MiB |\n|---|---|---|---|---|"
            );
            let grows = |it: &&Work| it.has_workload() && !matches!(it, Work::Single | Work::Wide);
            return work.iter().filter(grows).try_for_each(|work| growth(*work));
        }
        println!("| work | Runtally | against | ratio |\n|---|---|---|---|");
        work.iter().try_for_each(|work| compare(*work))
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

fn wide(all: &Samples) -> Result<()> {
    let ways = [
        ("5,000 metrics a step for 200 steps, a commit a step, and seal", "wide", "narrow"),
        ("the same through `run log` and `run end`", "wide-log", "narrow-log"),
    ];
    for (what, wide, narrow) in ways {
        let (wide, narrow) = (all.median(wide)?, all.median(narrow)?);
        speed_row(what, wide, "in ten metrics", narrow.wall_s);
        bytes_row("bytes a point", wide, "in ten metrics", narrow);
    }
    Ok(())
}

fn page(few: &Samples) -> Result<()> {
    let many = workload("page", 50)?;
    let ways = [
        ("first page of 100,000 runs: a filter that 100 pass, and a sort", "page"),
        ("first page of 100,000 runs: a sort alone", "sorted-page"),
    ];
    for (what, measure) in ways {
        let (many, few) = (many.median(measure)?.wall_s, few.median(measure)?.wall_s);
        let ratio = format!("{:.2} times as long", many / few);
        row(what, &time(many), &format!("of 2,000 runs {}", time(few)), &ratio);
    }
    Ok(())
}

fn serve(ours: &Samples) -> Result<()> {
    let theirs = server("mlflow")?;
    let ways = [
        ("`log-batch` of 1 M points from 16 clients", "serve"),
        ("`runs/search` in 2,000 runs: a filter, a sort and 50 runs", "search"),
        ("`runs/search` for a page of 1,000 runs", "search-page"),
        ("1 M points from one Python client", "client-log-batch"),
        ("the first search from the Python client", "client-search"),
    ];
    for (what, measure) in ways {
        speed_row(what, ours.median(measure)?, "MLflow", theirs.median(measure)?.wall_s);
    }
    let what = "the server's memory under the 16 clients";
    memory_row(what, ours.median("serve")?, "MLflow", theirs.median("serve")?);
    let busy = ours.median("generator")?.wall_s * 100.0;
    row("what the load generator used of one core", &format!("{busy:.0}%"), "", "");
    Ok(())
}

fn python(ours: &Samples) -> Result<()> {
    for (name, shown) in [("wandb", "wandb"), ("trackio", "Trackio"), ("mlflow", "MLflow")] {
        let theirs = package(name)?;
        let ways =
            [("a `log` of ten metrics", "python"), ("`import`, `init` and `finish`", "start")];
        for (what, measure) in ways {
            speed_row(what, ours.median(measure)?, shown, theirs.median(measure)?.wall_s);
        }
    }
    let (all, tenth) = (ours.median("ten-million")?, ours.median("a-tenth")?);
    row("log 10 M points, and seal", &time(all.wall_s), "", "");
    memory_row("its memory before the seal", ours.median("logged")?, "after 1 M", tenth);
    memory_row("its memory while sealing", all, "after 1 M", tenth);
    Ok(())
}

fn first_chart(ours: &Samples) -> Result<()> {
    let theirs = dashboard("tensorboard")?;
    let ways = [
        ("from a cold start to a chart of 100 runs of 100,000 points", "dashboard", "dashboard"),
        ("the same, the first time, with the import", "first-time", "dashboard"),
        ("the same, from the store, without following the logs", "store-alone", "dashboard"),
        ("from opening the page alone", "page", "page"),
    ];
    for (what, measure, their_measure) in ways {
        speed_row(what, ours.median(measure)?, "TensorBoard", theirs.median(their_measure)?.wall_s);
    }
    let [ours, theirs] = [ours.median("page")?, theirs.median("page")?];
    let [ours, theirs] = [ours, theirs].map(|it| it.fetched_bytes.unwrap_or(f64::NAN) / 1e6);
    let against = format!("TensorBoard {theirs:.1} MB");
    row("what the page fetches", &format!("{ours:.1} MB"), &against, &share(ours, theirs));
    Ok(())
}

fn relay(ours: &Samples) -> Result<()> {
    let peers =
        [("litellm", "LiteLLM", "chat"), ("litellm-rust", "LiteLLM's Rust gateway", "messages")];
    for (script, name, api) in peers {
        let theirs = gateway(script)?;
        for tokens in [100, 50_000] {
            for (what, measure) in
                [("what it adds to one call", "adds"), ("each call of 64 callers", "each")]
            {
                let (what, measure) =
                    (format!("{what}, {tokens} tokens"), format!("{api} {tokens} {measure}"));
                speed_row(&what, ours.median(&measure)?, name, theirs.median(&measure)?.wall_s);
            }
        }
        let measure = &format!("{api} 50000 each");
        memory_row("its memory", ours.median(measure)?, name, theirs.median(measure)?);
    }
    Ok(())
}

fn compare(work: Work) -> Result<()> {
    let all = match work {
        Work::Serve => server(shell::target().join("release/runtally"))?,
        Work::Python => package("runtally")?,
        Work::Dashboard => dashboard(shell::target().join("release/runtally"))?,
        Work::Gateway => return relay(&gateway(shell::target().join("release/runtally"))?),
        _ => workload(&work.name(), 1)?,
    };
    let ours = all.median(&work.name())?;
    let memory = ours.peak_rss_mib.unwrap_or(f64::NAN);
    let million = "ingest --steps 100000";
    match work {
        Work::Ingest => {
            let what = "ingest 1 M points, a synced commit every 1,000";
            speed_row(what, ours, "SQLite table", peer("sqlite", million)?.wall_s);
            // A tenth of the points already takes MLflow long, and its rate is the same.
            let tenth = peer("mlflow", "ingest --repeats 1")?;
            speed_row(what, ours, "MLflow", tenth.wall_s * 10.0);
        }
        Work::Buffered => {
            let theirs = peer("trackio", million)?.wall_s;
            speed_row("log 1 M points one by one, and seal", ours, "Trackio", theirs);
            row("the slowest of those calls", &time(all.median("slowest-log")?.wall_s), "", "");
            bytes_row("bytes a point", ours, "tuned Parquet", peer("parquet-tuned", million)?);
        }
        Work::Single => {
            let theirs = peer("sqlite", "single")?.wall_s;
            speed_row("500 commits of one point", ours, "SQLite table", theirs);
            bytes_row("bytes a point once sealed", ours, "in one commit", all.median("batched")?);
        }
        Work::Wide => wide(&all)?,
        Work::Page => page(&all)?,
        Work::Import => {
            let theirs = peer("sqlite", million)?.wall_s;
            speed_row("`import` a CSV of 1 M points", ours, "SQLite table", theirs);
        }
        Work::Verify => {
            speed_row("verify 10 M points", ours, "SHA-256 alone", all.median("sha256")?.wall_s);
            row("its memory", &format!("{memory:.0} MiB"), "", "");
        }
        Work::Read => {
            speed_row("read 100,000 points", ours, "DuckDB", peer("duckdb", "read")?.wall_s);
        }
        Work::Align => {
            let theirs = peer("polars", "align")?;
            speed_row("align 10 M points", ours, "Polars", theirs.wall_s);
            memory_row("its memory", ours, "Polars", theirs);
        }
        Work::Bucket => {
            let theirs = peer("duckdb", "bucket")?.wall_s;
            speed_row("reduce 10 M points to 1,000 buckets a run", ours, "DuckDB", theirs);
        }
        Work::Search => {
            speed_row("search 2,000 runs", ours, "MLflow", peer("mlflow", "search")?.wall_s);
        }
        Work::Reserve => {
            let theirs = all.median("reserve-baseline")?.wall_s;
            speed_row("10,000 reserves by 64 callers", ours, "a transaction each", theirs);
            let apart = all.median("reserve-apart")?;
            speed_row(
                "the same, each caller with its own run",
                apart,
                "a transaction each",
                theirs,
            );
        }
        Work::Serve => serve(&all)?,
        Work::Python => python(&all)?,
        Work::Dashboard => first_chart(&all)?,
        Work::Gateway => {}
        Work::List => row("`run list` of 50 runs, whole process", &time(ours.wall_s), "", ""),
    }
    Ok(())
}
