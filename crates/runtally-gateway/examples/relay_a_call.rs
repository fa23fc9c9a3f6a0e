//! Relays an agent's requests under a cap of one cent, as any HTTP framework could. Give it the
//! base URL of a server with a model called `chat`, or it shows what happens when none answers.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use std::sync::Arc;

use runtally_gateway::{CallOptions, Gateway, GatewayKeys, Upstream};
use runtally_ledger::{Ledger, Terms, Unit};
use runtally_llm::{Api, Endpoint, Model, ModelCatalog, Price, RawRequest, Relay};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::Tracker;
use serde_json::json;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args()
        .find(|it| it.starts_with("http"))
        .unwrap_or("http://127.0.0.1:0/v1".into());
    let (db, usd) = (Db::open(MemoryStore::new()).await?, Unit::dollars());
    let ledger = Ledger::new(db.clone(), Tenant::default());
    let budget =
        ledger.authorize(Terms::new("team", usd.clone()).total(usd.parse("0.01")?)).await?;
    let (key, _secret) =
        GatewayKeys::new(ledger.clone()).create(budget.id().clone(), None, Vec::new()).await?;

    let price = Price::new(usd.parse("1")?, usd.parse("2")?);
    let catalog = Arc::new(ModelCatalog::default().with(Model::new("chat", Some(price))));
    let upstream = Upstream::new(Relay::new(Endpoint::new(&url)?, catalog)?, Vec::new());
    let runs_of = move |tenant| Tracker::new(db.clone(), Blobs::memory(), tenant);
    let gateway = Gateway::new(vec![upstream], ledger, runs_of);

    let ask = async |max_tokens: u32| {
        let body = json!({"model": "chat", "max_tokens": max_tokens, "messages": [{"role": "user", "content": "Hi"}]});
        let request = RawRequest::parse(Api::Chat, body.to_string().into_bytes())?;
        gateway.relay(&key, request, CallOptions::default()).await
    };
    println!("a short answer: status {}", ask(50).await?.1.status);
    let refusal = ask(50_000).await.err().ok_or("ten cents were let through")?;
    println!("a long one: {refusal}");
    println!("spent {}", usd.format(budget.balance().await?.spent));
    Ok(())
}
