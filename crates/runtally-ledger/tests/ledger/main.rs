//! The ledger, through its public API.
#![cfg(test)]

mod model;
mod reports;
mod rules;
mod sharing;

use std::sync::Arc;

use runtally_ledger::{Budget, Call, Ledger, Request, Terms, Unit};
use runtally_store::{Db, ManualClock, MemoryStore, Tenant};

struct Fixture {
    store: Arc<MemoryStore>,
    clock: ManualClock,
    ledger: Ledger,
}

async fn fixture() -> Fixture {
    let (store, clock) =
        (Arc::new(MemoryStore::new()), ManualClock::new("2026-03-01T23:59:00Z".parse().unwrap()));
    let db = Db::builder().clock(clock.clone()).open(Arc::clone(&store)).await.unwrap();
    Fixture { store, clock, ledger: Ledger::new(db, Tenant::default()) }
}

fn terms() -> Terms {
    Terms::new("owner", Unit::sats())
}

fn call(id: &str) -> Call {
    Call::new("run", id)
}

/// `ok`, or the error's code.
async fn reserve(budget: &Budget, id: &str, amount: u32) -> &'static str {
    budget
        .reserve(Request::new(call(id), amount).holder("only"))
        .await
        .map_or_else(|error| error.code(), |_| "ok")
}
