//! The program as a whole process. It has to have been built in release mode.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::tracking::SHAPES;
use crate::{bytes_a_point, data, report};

const CSV: &str = "metrics.csv";

/// The seconds that it took.
fn runtally(store: &Path, arguments: &[&str]) -> f64 {
    runtally_reading(Stdio::null(), store, arguments)
}

fn runtally_reading(input: Stdio, store: &Path, arguments: &[&str]) -> f64 {
    let this = std::env::current_exe().unwrap();
    let mut program = Command::new(this.ancestors().nth(2).unwrap().join("runtally"));
    let start = Instant::now();
    program.arg("--store").arg(store).args(arguments).stdin(input);
    assert!(program.output().unwrap().status.success());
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

/// JSON Lines in each of the [`SHAPES`].
pub(crate) fn fill_lines(folder: &Path) {
    for (name, metrics, steps) in SHAPES {
        let mut lines = BufWriter::new(std::fs::File::create(folder.join(name)).unwrap());
        let mut values: Vec<_> = (0..metrics).map(|metric| data::loss(metric, steps)).collect();
        for step in 0..steps {
            write!(lines, r#"{{"step":{step}"#).unwrap();
            for (metric, value) in values.iter_mut().filter_map(Iterator::next).enumerate() {
                write!(lines, r#","m{metric}":{value}"#).unwrap();
            }
            writeln!(lines, "}}").unwrap();
        }
        lines.into_inner().unwrap().sync_all().unwrap();
    }
}

/// `run log` and `run end`, in each of the [`SHAPES`].
pub(crate) fn log(folder: &Path, scratch: &Path) {
    for (name, metrics, steps) in SHAPES {
        let measure = format!("{name}-log");
        let (store, lines) = (scratch.join(&measure), std::fs::File::open(folder.join(name)));
        runtally(&store, &["run", "create", "--name", name]);
        runtally(&store, &["run", "start", name]);
        let seconds = runtally_reading(lines.unwrap().into(), &store, &["run", "log", name])
            + runtally(&store, &["run", "end", name]);
        report(&measure, seconds, Some(bytes_a_point(&store, metrics * steps)));
    }
}
