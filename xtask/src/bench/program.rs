//! The measures of the program as a whole process.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::Result;

use super::samples::{Sample, Samples};
use crate::shell;

#[path = "../../../crates/runtally/benches/workloads/data.rs"]
mod data;

fn runtally(store: &Path, arguments: &[&str]) -> Result<Sample> {
    let mut program = shell::program(shell::target().join("release/runtally"));
    let start = Instant::now();
    shell::output(program.arg("--store").arg(store).args(arguments))?;
    Ok(Sample { wall_s: start.elapsed().as_secs_f64(), ..Sample::default() })
}

fn repeat(measure: &str, times: u32, sample: impl Fn(u32) -> Result<Sample>) -> Result<Samples> {
    (0..times).map(|n| Ok((measure.into(), sample(n)?))).collect::<Result<_>>().map(Samples::new)
}

pub(super) fn import(scale: u64) -> Result<Samples> {
    let (folder, steps) = (tempfile::tempdir()?, 100_000 * scale);
    let path = folder.path().join("metrics.csv");
    let mut csv = BufWriter::new(std::fs::File::create(&path)?);
    let mut metrics: Vec<_> = (0..10).map(|metric| data::loss(metric, steps)).collect();
    writeln!(csv, "step,m0,m1,m2,m3,m4,m5,m6,m7,m8,m9")?;
    for step in 0..steps {
        let cells: Vec<_> =
            metrics.iter_mut().filter_map(Iterator::next).map(|it| it.to_string()).collect();
        writeln!(csv, "{step},{}", cells.join(","))?;
    }
    csv.into_inner()?.sync_all()?;
    repeat("import", 5, |n| {
        runtally(&folder.path().join(n.to_string()), &["import", &path.to_string_lossy()])
    })
}

pub(super) fn list(scale: u64) -> Result<Samples> {
    let store = tempfile::tempdir()?;
    for number in 0..20 * scale {
        runtally(store.path(), &["run", "create", "--param", &format!("seed={number}")])?;
    }
    repeat("list", 21, |_| runtally(store.path(), &["run", "list"]))
}
