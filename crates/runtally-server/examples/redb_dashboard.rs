//! Records a run in a backend of one's own, verifies it, and serves the dashboard until Enter is pressed.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

#[path = "../../runtally-store/examples/redb_backend.rs"]
#[expect(dead_code, reason = "it is a program too")]
mod redb_backend;

use runtally::Runtally;
use runtally::track::{End, Manifest};
use runtally_server::Server;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let backend = redb_backend::RedbStore::open(&folder.path().join("store.redb")).await?;
    let store = Runtally::options().open_store(backend).await?;

    let run = store.tracker().begin(Manifest::named("on-redb")).await?;
    for step in 0..100 {
        run.log("loss", step, 1.0 / (step + 1) as f64).await?;
    }
    run.end(End::success()).await?;
    assert!(store.verify().await?.ok);

    let listening = Server::new(store).bind("127.0.0.1:0".parse()?).await?;
    println!("{}", listening.url());
    let enter = tokio::task::spawn_blocking(|| std::io::stdin().read_line(&mut String::new()));
    listening.serve(async { drop(enter.await) }).await;
    Ok(())
}
