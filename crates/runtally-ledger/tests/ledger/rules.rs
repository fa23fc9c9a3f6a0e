use std::time::Duration;

use futures_util::future::join_all;
use runtally_ledger::{
    Amount, Charge, Mode, Reason, Request, RetryClass, Scope, Standing, State, Unit,
};
use runtally_store::{Batch, Range, Store};

use crate::{call, fixture, reserve, terms};

#[test]
fn dollars_are_exact_and_bad_amounts_are_refused() {
    let (usd, sats) = ("usd".parse::<Unit>().unwrap(), Unit::sats());
    for (typed, nano, shown) in [
        ("2.50", 2_500_000_000, "$2.50"),
        ("$.000000001", 1, "$0.000000001"),
        ("9007199.254740993", 9_007_199_254_740_993, "$9007199.254740993"),
    ] {
        let amount = usd.parse(typed).unwrap();
        assert_eq!((amount.get(), usd.format(amount).as_str()), (nano, shown));
    }
    for bad in ["-1", "", ".", "1e3", "1,5", "+1", "0.0000000001", "9223372036854775808", "NaN"] {
        assert_eq!(
            [&usd, &sats].map(|unit| unit.parse(bad).unwrap_err().code()),
            ["invalid_amount"; 2],
            "{bad}"
        );
    }
    assert!(sats.parse("1.5").is_err() && Amount::try_from(u64::MAX).is_err());
}

#[tokio::test]
async fn a_sum_that_would_overflow_is_refused() {
    let budget = fixture().await.ledger.system(Unit::sats()).await.unwrap();
    budget.reserve(Request::new(call("a"), Amount::MAX)).await.unwrap();
    assert_eq!(reserve(&budget, "b", 1).await, "invalid_amount");
    let dollars = budget.reserve(Request::new(call("c"), 0_u32).unit(Unit::dollars())).await;
    assert_eq!(dollars.unwrap_err().code(), "unit_mismatch");
}

#[tokio::test]
async fn concurrent_callers_cannot_all_pass() {
    let budget = &fixture().await.ledger.authorize(terms().total(10_u32)).await.unwrap();
    let outcomes =
        join_all((0..100).map(async |n| reserve(budget, &(n / 2).to_string(), 1).await)).await;
    assert_eq!(outcomes.iter().filter(|outcome| **outcome == "ok").count(), 20);
    let (reason, balance) =
        budget.reserve(Request::new(call("x"), 1_u32)).await.unwrap_err().refusal().unwrap();
    assert_eq!(
        (reason, balance.reserved.get(), balance.remaining),
        (Reason::BudgetExhausted, 10, Some(0))
    );
    assert_eq!(reserve(budget, "free", 0).await, "ok");
}

#[tokio::test]
async fn a_hold_settles_in_its_own_day() {
    let fixture = fixture().await;
    let budget = fixture.ledger.authorize(terms().per_day(10_u32)).await.unwrap();
    assert_eq!(
        [reserve(&budget, "a", 8).await, reserve(&budget, "b", 3).await],
        ["ok", "budget_exhausted"]
    );
    fixture.clock.advance(Duration::from_mins(1));
    budget.commit(&call("a"), Charge::new(9_u32)).await.unwrap();
    assert_eq!(
        [reserve(&budget, "b", 10).await, reserve(&budget, "c", 1).await],
        ["ok", "budget_exhausted"]
    );
    let balance = budget.replay().await.unwrap();
    assert_eq!((balance.spent.get(), balance.spent_today.get(), balance.overruns), (9, 0, 1));
}

#[tokio::test]
async fn each_mode_asks_for_what_it_should() {
    let ledger = fixture().await.ledger;
    let cases = [
        (terms().mode(Mode::System), ["ok", "ok", "ok"]),
        (terms().threshold(5_u32), ["ok", "consent_required", "ok"]),
        (terms().mode(Mode::Interactive), ["consent_required", "consent_required", "ok"]),
        (terms().mode(Mode::Deny), ["explicit_deny"; 3]),
        (terms().per_call(6_u32), ["ok", "budget_exhausted", "ok"]),
        (terms().scope(Scope::new(Some("other"), None, None)), ["authorization_missing"; 3]),
    ];
    for (terms, expected) in cases {
        let budget = ledger.authorize(terms).await.unwrap();
        for id in ["b", "c"] {
            let approval = budget.approve(&call(id), 6.into(), "boss").await;
            assert_eq!(approval.map_or_else(|error| error.code(), |()| "ok"), expected[2]);
        }
        assert_eq!(
            [
                reserve(&budget, "a", 5).await,
                reserve(&budget, "b", 7).await,
                reserve(&budget, "c", 6).await
            ],
            expected
        );
    }
}

#[tokio::test]
async fn the_narrowest_authorization_judges_even_when_it_has_lapsed() {
    let crate::Fixture { ledger, clock, .. } = fixture().await;
    let scoped = |run, thread| terms().scope(Scope::new(run, thread, None));
    let for_run = ledger
        .authorize(scoped(Some("run"), None).expires_at("2026-03-02".parse().unwrap()))
        .await
        .unwrap();
    let for_thread = ledger.authorize(scoped(None, Some("t"))).await.unwrap();
    ledger.authorize(terms()).await.unwrap();
    let newest = ledger.authorize(terms()).await.unwrap();
    assert_eq!(reserve(&for_run, "a", 1).await, "ok");
    clock.advance(Duration::from_mins(1));
    for_thread.revoke("done").await.unwrap();

    for (run, thread, expected) in
        [("run", Some("t"), &for_run), ("x", Some("t"), &for_thread), ("x", None, &newest)]
    {
        assert_eq!(
            ledger.resolve("owner", &Scope::new(Some(run), thread, None)).await.unwrap().id(),
            expected.id()
        );
    }
    assert_eq!(
        [reserve(&for_run, "b", 1).await, reserve(&for_thread, "b", 1).await],
        ["authorization_expired", "authorization_revoked"]
    );
    for_run.commit(&call("a"), Charge::whole_hold()).await.unwrap();
    assert_eq!(
        ledger.resolve("own", &Scope::default()).await.unwrap_err().code(),
        "authorization_missing"
    );
}

#[tokio::test]
async fn recovery_frees_nothing_and_a_dedupe_call_waits_for_reconciliation() {
    let fixture = fixture().await;
    let budget = fixture.ledger.authorize(terms()).await.unwrap();
    let request = |holder| {
        Request::new(call("a"), 5_u32)
            .retry_class(RetryClass::DedupeReconcileRequired)
            .holder(holder)
    };
    budget.reserve(request("first")).await.unwrap();
    assert_eq!(budget.reserve(request("first")).await.unwrap().standing(), Standing::Replayed);
    assert_eq!(budget.reserve(request("second")).await.unwrap_err().code(), "in_flight");
    assert_eq!(budget.reconcile(&call("a"), None).await.unwrap_err().code(), "invalid_transition");

    fixture.clock.advance(Duration::from_hours(1));
    reserve(&budget, "fresh", 1).await;
    let other = budget.reserve(Request::new(call("fresh"), 1_u32).holder("second")).await;
    assert_eq!(other.unwrap_err().code(), "in_flight");
    assert_eq!(budget.recover(Duration::from_mins(5)).await.unwrap().len(), 1);
    assert_eq!(budget.balance().await.unwrap().reserved.get(), 6);
    assert_eq!(budget.reserve(request("first")).await.unwrap_err().code(), "reconcile_required");
    assert_eq!(
        budget.reconcile(&call("a"), Some(Charge::new(2_u32))).await.unwrap().state,
        State::Committed
    );
}

#[tokio::test]
async fn an_edited_or_removed_row_is_found() {
    let fixture = fixture().await;
    let budget = fixture.ledger.authorize(terms().total(3_u32)).await.unwrap();
    for id in ["a", "b", "c", "refused"] {
        reserve(&budget, id, 1).await;
    }
    budget.commit(&call("a"), Charge::whole_hold()).await.unwrap();
    assert_eq!(fixture.ledger.verify().await.unwrap(), [""; 0]);

    let rows = fixture.store.read(&[Range::all()]).await.unwrap().remove(0).into_entries();
    for (key, bytes) in rows
        .into_iter()
        .filter(|(key, _)| key.table().starts_with("budget") && key.table() != "budget_owner")
    {
        let mut edited = bytes.clone();
        edited[bytes.len() / 2] ^= 1;
        for damage in [Batch::new().put(key.clone(), edited), Batch::new().delete(key.clone())] {
            let _committed = fixture.store.commit(damage).await.unwrap();
            assert_eq!(fixture.ledger.verify().await.unwrap().len(), 1, "{key:?}");
        }
        let _committed = fixture.store.commit(Batch::new().put(key, bytes)).await.unwrap();
    }
}

#[tokio::test]
async fn one_caller_at_a_time_may_make_a_call() {
    let fixture = fixture().await;
    let budget = fixture.ledger.authorize(terms().total(5_u32)).await.unwrap();
    let only_winner = async || {
        let racers = (0..5).map(|_| budget.clone());
        let racers =
            racers.map(|it| async move { it.reserve(Request::new(call("a"), 5_u32)).await });
        let answers = racers.collect::<tokio::task::JoinSet<_>>().join_all().await;
        let (mut won, lost): (Vec<_>, Vec<_>) = answers.into_iter().partition(Result::is_ok);
        let lost: Vec<_> = lost.into_iter().map(|it| it.unwrap_err().code()).collect();
        assert_eq!(lost, ["in_flight"; 4]);
        won.remove(0).unwrap()
    };
    only_winner().await.mark_unknown().await.unwrap();

    let retry = only_winner().await;
    assert_eq!(retry.standing(), Standing::Retried);
    assert_eq!(retry.release().await.unwrap().state, State::ReconcileRequired);

    fixture.clock.advance(Duration::from_hours(1));
    drop(only_winner().await);
    assert_eq!(budget.recover(Duration::from_mins(5)).await.unwrap(), []);
    fixture.clock.advance(Duration::from_hours(1));
    assert_eq!(budget.recover(Duration::from_mins(5)).await.unwrap().len(), 1);
    only_winner().await.commit(Charge::new(3_u32)).await.unwrap();
    assert_eq!(budget.replay().await.unwrap().remaining, Some(2));
}

#[tokio::test]
async fn a_revoked_budget_licenses_no_repeat_but_still_settles() {
    let budget = fixture().await.ledger.authorize(terms()).await.unwrap();
    let request = |id| Request::new(call(id), 5_u32).holder("first");
    let open = budget.reserve(request("open")).await.unwrap();
    budget.reserve(request("unknown")).await.unwrap().mark_unknown().await.unwrap();
    budget.revoke("").await.unwrap();
    for id in ["open", "unknown"] {
        assert_eq!(budget.reserve(request(id)).await.unwrap_err().code(), "authorization_revoked");
    }
    assert_eq!(open.commit(Charge::new(2_u32)).await.unwrap().state, State::Committed);
}

#[tokio::test]
async fn what_would_be_refused_cannot_be_approved() {
    let ledger = fixture().await.ledger;
    let asking = || terms().mode(Mode::Interactive);
    for (terms, code) in [
        (asking().total(4_u32), "budget_exhausted"),
        (asking().per_call(4_u32), "budget_exhausted"),
        (asking().per_day(4_u32), "budget_exhausted"),
        (asking().scope(Scope::new(Some("other"), None, None)), "authorization_missing"),
        (asking().scope(Scope::new(None, Some("thread"), None)), "ok"),
        (terms().mode(Mode::Deny), "explicit_deny"),
    ] {
        let budget = ledger.authorize(terms).await.unwrap();
        let approved = budget.approve(&call("a"), 5.into(), "boss").await;
        assert_eq!(approved.map_or_else(|error| error.code(), |()| "ok"), code);
    }
    let budget = ledger.authorize(terms()).await.unwrap();
    let hold = budget.reserve(Request::new(call("a"), 5_u32)).await.unwrap();
    let refusal = async |amount: u32| {
        budget.approve(&call("a"), amount.into(), "boss").await.unwrap_err().code()
    };
    assert_eq!(refusal(6).await, "idempotency_conflict");
    hold.release().await.unwrap();
    assert_eq!(refusal(5).await, "already_finalized");
}
