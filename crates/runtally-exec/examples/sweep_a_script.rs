//! Runs a shell script once for each learning rate, as sealed runs, and finds the one that failed.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_exec::Exec;
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::{Manifest, Tracker};

const TRAIN: &str = r#"
    [ "$LR" = 10 ] && echo diverged >&2 && exit 3
    for step in 1 2 3; do echo "{\"step\": $step, \"loss\": $LR}" >> "$RUNTALLY_METRICS"; done
"#;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let tracker =
        Tracker::new(Db::open(MemoryStore::new()).await?, Blobs::memory(), Tenant::default());
    let mut outcomes = Vec::new();
    for lr in [0.1, 1.0, 10.0] {
        let script = Exec::new("sh").args(["-c", TRAIN]).envs([("LR", lr.to_string())]);
        let done =
            script.manifest(Manifest::named("sweep").with_param("lr", lr)).run(&tracker).await?;
        println!("lr {lr}: exit {}, seal {}", done.exit.code, done.seal.tracking_store_hash);
        outcomes.push((done.exit.code, done.seal.metric_events));
    }
    assert_eq!(outcomes, [(0, 3), (0, 3), (3, 0)]);
    Ok(())
}
