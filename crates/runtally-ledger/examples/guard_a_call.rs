//! Guards a paid call: reserve its worst case, make it, and settle by what is known of its outcome.

use runtally_ledger::{
    Amount, Budget, Call, Charge, Ledger, Request, Result, RetryClass, Terms, Unit,
};
use runtally_store::{Db, MemoryStore, Tenant};

enum Outcome {
    Paid(Amount),
    Rejected,
    TimedOut,
}

async fn guarded(
    budget: &Budget,
    call: Call,
    worst_case: Amount,
    pay: impl AsyncFnOnce() -> Outcome,
) -> Result<()> {
    let request = Request::new(call, worst_case).retry_class(RetryClass::DedupeReconcileRequired);
    // Of all who ask for this call, in any process, only one gets a hold.
    let hold = budget.reserve(request).await?;
    match pay().await {
        Outcome::Paid(cost) => hold.commit(Charge::new(cost)).await,
        Outcome::Rejected => hold.release().await,
        Outcome::TimedOut => hold.mark_unknown().await,
    }
    .map(drop)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let ledger = Ledger::new(Db::open(MemoryStore::new()).await?, Tenant::default());
    let budget = ledger.authorize(Terms::new("team", Unit::sats()).total(100_u32)).await?;
    for (id, outcome) in
        [("a", Outcome::Paid(7.into())), ("b", Outcome::Rejected), ("c", Outcome::TimedOut)]
    {
        guarded(&budget, Call::new("run", id), 10.into(), async || outcome).await?;
    }
    // The call that timed out keeps its hold, and cannot be made again until it is reconciled.
    assert_eq!(budget.balance().await?.remaining, Some(83));
    assert!(
        guarded(&budget, Call::new("run", "c"), 10.into(), async || Outcome::Rejected)
            .await
            .is_err()
    );
    Ok(())
}
