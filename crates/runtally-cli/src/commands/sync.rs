use runtally::client::{Client, Spool, Synced};
use runtally::report::text::count;

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::progress;

pub(super) async fn run(context: &Context) -> Result {
    let spool = Spool::from_env();
    let client = if context.is_remote() {
        context.store().await?.client().cloned()
    } else {
        match &spool.servers().await?[..] {
            [] => None,
            // A token goes only to a server that its holder has named.
            [only] if std::env::var_os("RUNTALLY_TOKEN").is_none() => {
                Some(Client::options().connect(only).await?)
            }
            some => {
                let servers = some.join(" and ");
                return Err(Failure::input(format!(
                    "something waits for {servers}; name it with --store"
                )));
            }
        }
    };
    let synced = match client {
        Some(client) => progress::spin("sending", client.sync()).await?,
        None => Synced::default(),
    };
    let sent = format!(
        "sent {} for {}",
        count(synced.deliveries, "write"),
        count(synced.runs.len(), "run")
    );
    context.out.result(&synced, sent)?;
    synced.failures.iter().for_each(|failure| context.out.error(failure));
    if synced.failures.is_empty() { Ok(()) } else { Err(Failure::silent(1)) }
}
