//! Seals a run, and proves to someone who has only the seal that a model file came from it.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::{End, Manifest, NewArtifact, Result, Tracker};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let tracker =
        Tracker::new(Db::open(MemoryStore::new()).await?, Blobs::memory(), Tenant::default());
    let run = tracker.begin(Manifest::named("fit-a-slope").with_param("lr", 0.1)).await?;
    let mut slope = 0.0_f64;
    for step in 0..50 {
        run.log("loss", step, (slope - 3.0).powi(2)).await?;
        slope -= 0.1 * 2.0 * (slope - 3.0);
    }
    let weights = slope.to_le_bytes();
    let model = run.put_artifact(NewArtifact::named("slope.bin"), &weights[..]).await?;
    let seal = run.end(End::success()).await?.tracking_store_hash;
    println!("sealed as {seal}");

    let proof = run.prove(model.id).await?;
    proof.check_content(seal, &weights[..]).await?;
    assert!(proof.check_content(seal, &3.0_f64.to_le_bytes()[..]).await.is_err());
    Ok(())
}
