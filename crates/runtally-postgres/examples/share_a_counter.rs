//! Draws job numbers that no other host gets. Give it a `postgres://` URL, from as many hosts as you like.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_postgres::PostgresStore;
use runtally_store::{Db, Key};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(1).ok_or("usage: share_a_counter URL")?;
    let db = Db::open(PostgresStore::open(&url).await?).await?;
    let next = &Key::new("next_job", "team");
    for _ in 0..10 {
        let draw = db.transact(next, |txn| async move {
            let number: u64 = txn.get(next).await?.unwrap_or(1);
            txn.put(next, &(number + 1)).map(|()| number)
        });
        println!("{}", draw.await?);
    }
    Ok(db.tidy().await?)
}
