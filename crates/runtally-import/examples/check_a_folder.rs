//! Says what a folder of logs would be imported as, without a store.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_import::{Importer, Options};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("small.csv"), "step;loss;acc\n1;0,9;0,5\n2;0,4;0,8\n")?;
    std::fs::write(folder.path().join("large.jsonl"), "{\"step\": 1, \"loss\": NaN}\n")?;

    let (importer, mut points) = (Importer::dry_run(Options::new()), 0);
    for log in importer.find(folder.path()).await?.logs {
        for run in importer.import(&log?).await?.runs {
            println!("{}: {} metrics, {} points", run.name, run.metrics, run.points);
            points += run.points;
        }
    }
    assert_eq!(points, 5);
    Ok(())
}
