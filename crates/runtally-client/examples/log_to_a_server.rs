//! Logs a run to `runtally serve`, at the URL that it is given. `RUNTALLY_TOKEN` may hold a token.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_client::{Client, ClientOptions, Spool};
use runtally_track::{End, Manifest};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(1).ok_or("usage: log_to_a_server URL")?;
    let options = Client::options().spool(Spool::from_env());
    let options = std::env::var("RUNTALLY_TOKEN").into_iter().fold(options, ClientOptions::token);
    let client = options.connect(&url).await?;
    println!("sent {} deliveries that an earlier process left", client.sync().await?.deliveries);

    let run = client.tracker().begin(Manifest::named("remote")).await?;
    for step in 0..100 {
        run.log("loss", step, 1.0 / (step + 1) as f64).await?;
    }
    println!("sealed as {}", run.end(End::success()).await?.tracking_store_hash);
    Ok(())
}
