//! The program as a whole process. It has to have been built in release mode.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::{data, report};

const CSV: &str = "metrics.csv";

/// The seconds that it took.
fn runtally(store: &Path, arguments: &[&str]) -> f64 {
    let this = std::env::current_exe().unwrap();
    let mut program = Command::new(this.ancestors().nth(2).unwrap().join("runtally"));
    let start = Instant::now();
    assert!(program.arg("--store").arg(store).args(arguments).output().unwrap().status.success());
    start.elapsed().as_secs_f64()
}

pub(crate) fn fill_csv(folder: &Path, steps: u64) {
    let mut csv = BufWriter::new(std::fs::File::create(folder.join(CSV)).unwrap());
    let mut metrics: Vec<_> = (0..10).map(|metric| data::loss(metric, steps)).collect();
    writeln!(csv, "step,m0,m1,m2,m3,m4,m5,m6,m7,m8,m9").unwrap();
    for step in 0..steps {
        let values = metrics.iter_mut().filter_map(Iterator::next);
        let cells: Vec<_> = values.map(|value| value.to_string()).collect();
        writeln!(csv, "{step},{}", cells.join(",")).unwrap();
    }
    csv.into_inner().unwrap().sync_all().unwrap();
}

pub(crate) fn import(folder: &Path, store: &Path) {
    report("import", runtally(store, &["import", folder.join(CSV).to_str().unwrap()]), None);
}

pub(crate) fn list(store: &Path) {
    report("list", runtally(store, &["run", "list"]), None);
}
