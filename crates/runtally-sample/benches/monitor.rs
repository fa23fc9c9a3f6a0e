//! The monitor on 5,000 vectors of 1,536 dimensions in batches of 20, on one core.
//!
//! With `PYTHON` set to an interpreter that has NumPy, the same batches' float32 matrix products
//! are timed beside it.
#![expect(clippy::unwrap_used, clippy::print_stdout, reason = "a benchmark for a terminal")]

use std::process::Command;
use std::time::Instant;

use runtally_sample::{Config, Monitor, Seed, Stream};

const NUMPY: &str = "
import time, numpy as np
v = np.random.default_rng(0).random((5000, 1536), dtype=np.float32) - 0.5
start = time.perf_counter()
for end in range(20, 5001, 20):
    (v[end - 20:end] @ v[:end].T).max(axis=1)
print(time.perf_counter() - start)";

fn main() {
    let mut stream = Stream::new(&Seed::Number(0), "bench", 0);
    let mut vector =
        || Some((0..1536).map(|_| f32::from(stream.next_u32().to_le_bytes()[0]) - 127.5).collect());
    let batches: Vec<Vec<_>> = (0..250).map(|_| (0..20).map(|_| vector()).collect()).collect();

    let (mut monitor, start) =
        (Monitor::new((&Config::quickstart("?").unwrap()).into()), Instant::now());
    for batch in batches {
        monitor.observe(batch).unwrap();
    }
    let ours = start.elapsed().as_secs_f64();
    println!("monitor, with 100 clusters: {ours:.3} s");

    if let Some(python) = std::env::var_os("PYTHON") {
        let output = Command::new(python)
            .args(["-c", NUMPY])
            .env("OPENBLAS_NUM_THREADS", "1")
            .output()
            .unwrap();
        let theirs: f64 = String::from_utf8_lossy(&output.stdout).trim().parse().unwrap();
        println!("NumPy's products alone: {theirs:.3} s, {:.2} times as long", theirs / ours);
    }
}
