//! Calls a model as a typed function under a budget, and accounts for each call by its receipt.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_ledger::{Ledger, Terms, Unit};
use runtally_llm::{Meter, Mock, ModelCatalog};
use runtally_predict::{Journal, Predictor, Request, signature_for};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};

#[derive(serde::Serialize, schemars::JsonSchema)]
struct Ticket {
    text: &'static str,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Triage {
    urgent: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (db, usd) = (Db::open(MemoryStore::new()).await?, Unit::dollars());
    let terms = Terms::new("support", usd.clone()).total(usd.parse("0.50")?);
    let budget = Ledger::new(db.clone(), Tenant::default()).authorize(terms).await?;
    let meter = Meter::new(Mock::new(), budget.clone(), ModelCatalog::built_in()?).await?;
    let journal = Journal::new(db, Blobs::memory(), Tenant::default());
    let predictor = Predictor::new(journal.clone(), meter);

    let signature = signature_for::<Ticket, Triage>("shop", "Triage", 1, "Urgent? {{ text }}")?;
    let id = predictor.catalog().add_signature(&signature).await?;
    let request = Request::new(id, "monday").model("openai/gpt-4o-mini");
    for text in ["The site is down", "A typo on the help page"] {
        let (Triage { urgent }, receipt) = predictor.predict_as(&request, &Ticket { text }).await?;
        println!("{text}: urgent {urgent}, for {}", usd.format(receipt.cost));
    }

    let receipts = journal.receipts(Some("monday")).await?;
    let billed: u64 = receipts.iter().map(|(_, receipt)| receipt.cost.get()).sum();
    assert_eq!((receipts.len(), billed), (2, budget.balance().await?.spent.get()));
    Ok(())
}
