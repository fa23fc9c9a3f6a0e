//! Asks a model until a budget of one cent has no room for another answer.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_ledger::{Call, Ledger, Terms, Unit};
use runtally_llm::{Attempts, ChatRequest, Message, Meter, Mock, ModelCatalog};
use runtally_store::{Db, MemoryStore, Tenant};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (usd, ledger) =
        (Unit::dollars(), Ledger::new(Db::open(MemoryStore::new()).await?, Tenant::default()));
    let cap = usd.parse("0.01")?;
    let budget = ledger.authorize(Terms::new("team", usd.clone()).total(cap)).await?;
    // A `Client` in the mock's place asks a real provider.
    let meter = Meter::new(Mock::new(), budget.clone(), ModelCatalog::built_in()?).await?;

    let request = ChatRequest::new("openai/gpt-4o-mini", vec![Message::user("Name a fruit.")]);
    let mut answers = 0;
    let refusal = loop {
        match meter.chat(&Call::new("fruit", answers.to_string()), &request, Attempts::new()).await
        {
            Ok(_) => answers += 1,
            Err(refusal) => break refusal,
        }
    };
    let spent = budget.balance().await?.spent;
    println!("{answers} answers for {}; then {refusal}", usd.format(spent));
    assert!(answers > 0 && spent <= cap);
    Ok(())
}
