use std::cell::Cell;

use futures_util::future::join_all;
use runtally::ledger::{Budget, Call, Charge, ErrorKind, Ledger, Request, Result, Terms, Unit};
use runtally::store::Tenant;

use super::{World, simulate};

const TOTAL: u32 = 40;

/// Repeats a call for as long as the store fails, as a careful caller would.
pub(super) async fn insist<T>(attempt: impl AsyncFn() -> Result<T>) -> Result<T> {
    loop {
        match attempt().await {
            Err(error) if error.is_retryable() => {}
            settled => return settled,
        }
    }
}

async fn spend(world: &World, budget: &Budget, caller: u32, paid: &Cell<u64>) {
    for number in 0..5 {
        let (call, amount) =
            (Call::new(caller.to_string(), number.to_string()), 1 + world.dice.below(4));
        let amount = u32::try_from(amount).unwrap();
        let request = Request::new(call.clone(), amount).holder(caller.to_string());
        match insist(async || budget.reserve(request.clone()).await).await {
            Err(refusal) => assert_eq!(refusal.kind(), ErrorKind::BudgetExhausted),
            Ok(_) if world.dice.below(4) == 0 => {
                drop(insist(async || budget.release(&call).await).await.unwrap());
            }
            Ok(_) => {
                paid.update(|sum| sum + u64::from(amount));
                insist(async || budget.commit(&call, Charge::new(amount)).await).await.unwrap();
            }
        }
        assert!(paid.get() <= TOTAL.into());
    }
}

#[test]
fn no_limit_is_passed_and_nothing_is_charged_twice() {
    simulate(async |world| {
        let ledger = Ledger::new(world.observer().await, Tenant::default());
        let (budget, paid) = (
            ledger.authorize(Terms::new("owner", Unit::sats()).total(TOTAL)).await.unwrap(),
            Cell::new(0),
        );
        // Two callers a host, so that commits are shared as well as fought over.
        let host = async |host: u32| {
            let budget =
                Ledger::new(world.writer().await, Tenant::default()).budget(budget.id().clone());
            tokio::join!(
                spend(world, &budget, 2 * host, &paid),
                spend(world, &budget, 2 * host + 1, &paid)
            );
        };
        join_all((0..3).map(host)).await;
        world.settle().await;

        let balance = budget.replay().await.unwrap();
        assert_eq!((balance.spent.get(), balance.reserved.get()), (paid.get(), 0));
    });
}
