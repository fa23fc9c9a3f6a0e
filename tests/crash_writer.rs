//! Writes to a run until it is killed, and prints each write once it has been acknowledged.
//!
//! Usage: `crash-writer STORE RUN METRIC FIRST_STEP [BATCHES]`

use std::io::Write;

use runtally::Runtally;
use runtally::track::{MetricBatch, NewArtifact, Point};

const POINTS_A_BATCH: u64 = 50;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [store, run, metric, first, rest @ ..] = &arguments[..] else {
        return Err("too few arguments".into());
    };
    let (first, batches): (u64, u64) =
        (first.parse()?, rest.first().map_or(Ok(u64::MAX), |n| n.parse())?);
    let run = Runtally::open(store).await?.tracker().find(run).await?;

    for number in 0..batches {
        let start = first + number * POINTS_A_BATCH;
        let mut batch = MetricBatch::new();
        for step in start..start + POINTS_A_BATCH {
            batch.push(metric, Point::new(step, step as f64))?;
        }
        run.log_batch(&mut batch).await?;
        writeln!(std::io::stdout(), "steps {start} {}", start + POINTS_A_BATCH)?;
        if number % 8 == 0 {
            let artifact = run
                .put_artifact(NewArtifact::named(start.to_string()), &start.to_le_bytes()[..])
                .await?;
            writeln!(std::io::stdout(), "artifact {}", artifact.id)?;
        }
    }
    Ok(())
}
