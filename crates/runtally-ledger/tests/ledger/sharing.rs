//! Callers that share a budget: waiting, holds that grow, names and nesting.

use std::cell::RefCell;
use std::time::Duration;

use runtally_ledger::{Budget, Charge, Limit, MAX_DEPTH, Request, Terms, Unit};
use tokio::time::{Instant, sleep, timeout};

use crate::{call, fixture, reserve, terms};

const MINUTE: Duration = Duration::from_mins(1);

async fn wait_for(budget: &Budget, id: &str, amount: u32) -> &'static str {
    let reserved = budget.reserve(Request::new(call(id), amount).waiting(MINUTE)).await;
    reserved.map_or_else(|error| error.code(), |_| "ok")
}

#[tokio::test(start_paused = true)]
async fn callers_wait_in_order_also_across_the_children_of_one_budget() {
    let ledger = fixture().await.ledger;
    let team = ledger.authorize(terms().total(10_u32)).await.unwrap();
    let child = async || ledger.authorize(terms().parent(team.id().clone())).await.unwrap();
    let (a, b, order) = (child().await, child().await, RefCell::new(Vec::new()));
    assert_eq!(reserve(&a, "first", 8).await, "ok");

    let caller = async |budget: &Budget, id: &'static str, amount, after| {
        sleep(Duration::from_secs(after)).await;
        assert_eq!(wait_for(budget, id, amount).await, "ok");
        order.borrow_mut().push(id);
        budget.release(&call(id)).await.unwrap();
    };
    // The small one would fit at once, and could keep the large one out for ever.
    let free = async {
        sleep(Duration::from_secs(5)).await;
        a.release(&call("first")).await.unwrap();
    };
    tokio::join!(caller(&a, "large", 10, 1), caller(&b, "small", 1, 2), free);
    assert_eq!(*order.borrow(), ["large", "small"]);
}

#[tokio::test(start_paused = true)]
async fn only_the_holds_of_others_are_waited_for_and_not_for_ever() {
    let ledger = fixture().await.ledger;
    let (budget, began) = (ledger.authorize(terms().total(10_u32)).await.unwrap(), Instant::now());
    assert_eq!(reserve(&budget, "first", 8).await, "ok");
    assert_eq!(wait_for(&budget, "never", 11).await, "budget_exhausted");
    assert!(began.elapsed() < Duration::from_secs(1));
    assert_eq!(wait_for(&budget, "late", 3).await, "budget_busy");
    assert!(began.elapsed() >= MINUTE);

    // Another process frees the hold, and a caller that has given up gets none.
    assert!(timeout(MINUTE / 2, wait_for(&budget, "gone", 3)).await.is_err());
    let elsewhere = ledger.of_tenant(ledger.tenant().clone()).budget(budget.id().clone());
    let free = async {
        sleep(Duration::from_secs(5)).await;
        elsewhere.commit(&call("first"), Charge::new(1_u32)).await.unwrap();
    };
    assert_eq!(tokio::join!(wait_for(&budget, "next", 9), free).0, "ok");
    assert_eq!(budget.replay().await.unwrap().reserved.get(), 9);
}

#[tokio::test]
async fn a_hold_grows_as_far_as_leaves_room_for_others() {
    let ledger = fixture().await.ledger;
    let granted = async |budget: &Budget, id: u32, most: u32| {
        let request = Request::new(call(&id.to_string()), 10_u32).up_to(most);
        budget.reserve(request).await.unwrap().reservation().amount.get()
    };
    let new = async |terms: Terms| ledger.authorize(terms).await.unwrap();
    assert_eq!(granted(&new(terms()).await, 0, 5000).await, 5000);
    assert_eq!(granted(&new(terms().total(10_010_u32)).await, 0, 5000).await, 5000);
    assert_eq!(granted(&new(terms().per_call(70_u32)).await, 0, 5000).await, 70);
    assert_eq!(granted(&new(terms().total(10_u32)).await, 0, 5000).await, 10);

    let shared = new(terms().per_day(3010_u32)).await;
    assert_eq!(granted(&shared, 0, 5000).await, 1010);
    for id in 1..16 {
        assert!(granted(&shared, id, 5000).await >= 10 + 3000 / 64);
    }
}

#[tokio::test]
async fn a_name_is_one_budgets_until_that_is_revoked() {
    let ledger = fixture().await.ledger;
    let code = async |terms: Terms| ledger.authorize(terms).await.unwrap_err().code();
    let first = ledger.authorize(terms().name("team")).await.unwrap();
    assert_eq!(ledger.find("team").await.unwrap().id(), first.id());
    assert_eq!(code(terms().name("team")).await, "name_taken");
    assert_eq!(code(terms().name(first.id().as_str())).await, "name_taken");
    let as_an_id = ledger.authorize_as("team".parse().unwrap(), terms()).await;
    assert_eq!(as_an_id.unwrap_err().code(), "name_taken");

    first.revoke("").await.unwrap();
    let second = ledger.authorize(terms().name("team")).await.unwrap();
    assert_eq!(ledger.find("team").await.unwrap().id(), second.id());
    assert_eq!(ledger.verify().await.unwrap(), [""; 0]);
}

#[tokio::test]
async fn nesting_needs_a_parent_of_the_same_unit_and_has_an_end() {
    let ledger = fixture().await.ledger;
    let code = async |terms: Terms| ledger.authorize(terms).await.unwrap_err().code();
    let mut parent = ledger.authorize(terms().total(1_u32)).await.unwrap();
    assert_eq!(code(terms().parent("nowhere".parse().unwrap())).await, "authorization_not_found");
    let in_dollars = Terms::new("owner", Unit::dollars()).parent(parent.id().clone());
    assert_eq!(code(in_dollars).await, "unit_mismatch");
    for _ in 1..MAX_DEPTH {
        parent = ledger.authorize(terms().parent(parent.id().clone())).await.unwrap();
    }
    assert_eq!(code(terms().parent(parent.id().clone())).await, "invalid_input");
    assert!(parent.is_limited().await.unwrap());
    assert_eq!(reserve(&parent, "a", 2).await, "budget_exhausted");
}

#[tokio::test]
async fn a_program_that_starts_again_gets_its_budget_with_the_limits_set_since() {
    let ledger = fixture().await.ledger;
    let open = async || ledger.authorize_as("job".parse().unwrap(), terms().total(1_u32)).await;
    open().await.unwrap().set(&[Limit::Total(Some(9.into()))], "lead", "").await.unwrap();
    assert_eq!(reserve(&open().await.unwrap(), "a", 9).await, "ok");
}
