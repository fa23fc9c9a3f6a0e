//! Sums by day, model, key and run.

use std::time::Duration;

use runtally_ledger::{Budget, CallFilter, Charge, Limit, Request, Shares};
use runtally_store::{Batch, Key, Range, Store};

use crate::{Fixture, call, fixture, terms};

async fn pay(budget: &Budget, id: &str, model: &str, charge: Charge) {
    let hold = budget.reserve(Request::new(call(id), 9_u32).model(model)).await.unwrap();
    hold.commit(charge).await.unwrap();
}

/// Each model with what it has spent, and its calls.
async fn by_model(budgets: &[Budget], filter: &CallFilter) -> Vec<(String, u64, u64)> {
    let shares = Shares::of(budgets, filter).await.unwrap().by_model.into_iter();
    shares.map(|it| (it.name.unwrap(), it.spent.get(), it.calls)).collect()
}

async fn delete(fixture: &Fixture, tables: &[&str]) {
    for table in tables {
        let range = Range::prefix(Key::new(table, "default"));
        let rows = fixture.store.read(&[range]).await.unwrap().remove(0).into_entries();
        assert!(!rows.is_empty());
        let batch = rows.into_iter().fold(Batch::new(), |batch, (key, _)| batch.delete(key));
        let _outcome = fixture.store.commit(batch).await.unwrap();
    }
}

#[tokio::test]
async fn reports_follow_filters_and_corrections_also_of_calls_from_before_subtotals() {
    let fixture = fixture().await;
    let budget = [fixture.ledger.authorize(terms()).await.unwrap()];
    pay(&budget[0], "old", "a", Charge::new(8_u32).estimated()).await;
    delete(&fixture, &["budget_subtotal", "budget_subtotals_from"]).await;
    for (id, model, cost) in [("1", "a", 1_u32), ("2", "b", 2), ("3", "b", 4)] {
        fixture.clock.advance(Duration::from_hours(1));
        pay(&budget[0], id, model, Charge::new(cost)).await;
    }
    budget[0].correct(&call("old"), 16.into(), "lead", "").await.unwrap();

    let mut filter = CallFilter::default();
    assert_eq!(by_model(&budget, &filter).await, [("a".into(), 17, 2), ("b".into(), 6, 2)]);
    filter.since = "2026-03-02".parse().ok();
    assert_eq!(by_model(&budget, &filter).await, [("b".into(), 6, 2), ("a".into(), 1, 1)]);
    (filter.until, filter.model) = ("2026-03-02T02:59:00Z".parse().ok(), Some("b".into()));
    assert_eq!(by_model(&budget, &filter).await, [("b".into(), 2, 1)]);
    assert_eq!(fixture.ledger.verify().await.unwrap(), [""; 0]);

    delete(&fixture, &["budget_subtotal"]).await;
    assert!(fixture.ledger.verify().await.unwrap()[0].contains("sums by model, key and run"));
}

#[tokio::test]
async fn a_call_that_two_budgets_book_counts_once_wherever_both_count() {
    let ledger = fixture().await.ledger;
    let team = ledger.authorize(terms()).await.unwrap();
    let child = async || ledger.authorize(terms().parent(team.id().clone())).await.unwrap();
    let (study, gateway) = (child().await, child().await);
    pay(&gateway, "relayed", "m", Charge::new(5_u32)).await;
    pay(&study, "asked", "m", Charge::new(5_u32).paid_by(gateway.id().clone())).await;

    for budget in [&team, &study, &gateway] {
        let spending = budget.spending().await.unwrap();
        let (share, last) = (&spending.shares.by_model[0], spending.timeline.last().unwrap());
        let spent = [budget.replay().await.unwrap().spent, share.spent, last.spent];
        assert_eq!((spent, share.calls), ([5.into(); 3], 1));
    }
}

#[tokio::test]
async fn a_parent_corrects_a_call_that_just_one_child_has() {
    let ledger = fixture().await.ledger;
    let team = ledger.authorize(terms()).await.unwrap();
    for calls in [&["both", "one"][..], &["both"]] {
        let child = ledger.authorize(terms().parent(team.id().clone())).await.unwrap();
        for id in calls {
            pay(&child, id, "m", Charge::new(5_u32).estimated()).await;
        }
    }
    let correct =
        async |id| team.correct(&call(id), 1.into(), "lead", "").await.map_err(|it| it.code());
    assert_eq!(correct("both").await, Err("invalid_input"));
    correct("one").await.unwrap();
    assert_eq!(team.replay().await.unwrap().spent.get(), 11);
}

#[tokio::test]
async fn a_timeline_has_the_total_that_held_at_each_moment() {
    let Fixture { ledger, clock, .. } = fixture().await;
    let budget = ledger.authorize(terms().total(5_u32)).await.unwrap();
    clock.advance(Duration::from_secs(1));
    budget.set(&[Limit::Total(Some(9.into()))], "lead", "").await.unwrap();
    let totals: Vec<_> =
        budget.spending().await.unwrap().timeline.iter().map(|it| it.total).collect();
    assert_eq!(totals, [Some(5.into()), Some(9.into())]);
}

#[tokio::test]
async fn a_lost_child_shows_in_its_parents_sums() {
    let fixture = fixture().await;
    let team = fixture.ledger.authorize(terms()).await.unwrap();
    let child = fixture.ledger.authorize(terms().parent(team.id().clone())).await.unwrap();
    pay(&child, "1", "m", Charge::new(5_u32)).await;
    delete(&fixture, &["budget_descendant"]).await;
    assert!(team.replay().await.unwrap_err().is_corrupt());
}
