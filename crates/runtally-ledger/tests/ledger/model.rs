//! Random operations against the state table, written out plainly.

use std::collections::BTreeMap;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use runtally_ledger::{Charge, State};

use crate::{call, fixture, reserve, terms};

const TOTAL: u32 = 20;
const PER_DAY: u32 = 9;

#[derive(Debug, Clone, Copy)]
enum Op {
    Reserve(u32),
    Commit(u32),
    Release,
    MarkUnknown,
    NextDay,
}

struct Held {
    state: State,
    amount: u32,
    /// What it counts for now.
    weight: u32,
    day: u32,
}

#[derive(Default)]
struct Model {
    calls: BTreeMap<u8, Held>,
    day: u32,
}

impl Model {
    fn sum(&self, counts: impl Fn(&Held) -> bool) -> u32 {
        self.calls.values().filter(|held| counts(held)).map(|held| held.weight).sum()
    }

    fn apply(&mut self, id: u8, op: Op) -> &'static str {
        let (all, today) = (self.sum(|_| true), self.sum(|held| held.day == self.day));
        match (op, self.calls.get_mut(&id)) {
            (Op::NextDay, _) => self.day += 1,
            (Op::Reserve(amount), None) if all + amount > TOTAL || today + amount > PER_DAY => {
                return "budget_exhausted";
            }
            (Op::Reserve(amount), None) => drop(self.calls.insert(
                id,
                Held { state: State::Reserved, amount, weight: amount, day: self.day },
            )),
            (_, None) => return "reservation_not_found",
            (Op::Reserve(amount), Some(held)) if amount != held.amount => {
                return "idempotency_conflict";
            }
            (Op::Reserve(_), Some(held)) => {
                return if held.state.is_open() { "ok" } else { "already_finalized" };
            }
            (Op::Commit(cost), Some(held)) if held.state.is_open() => {
                (held.state, held.weight) = (State::Committed, cost);
            }
            (Op::Commit(cost), Some(held)) if held.state == State::Committed => {
                return if cost == held.weight { "ok" } else { "idempotency_conflict" };
            }
            (Op::Release, Some(held)) if held.state != State::Committed => {
                (held.state, held.weight) = (State::Released, 0);
            }
            (Op::MarkUnknown, Some(held)) if held.state.is_open() => {
                held.state = State::ReconcileRequired;
            }
            _ => return "invalid_transition",
        }
        "ok"
    }
}

async fn check(ops: Vec<(u8, Op)>) {
    let (fixture, mut model) = (fixture().await, Model::default());
    let budget = fixture.ledger.authorize(terms().total(TOTAL).per_day(PER_DAY)).await.unwrap();
    let code =
        |result: runtally_ledger::Result<_>| result.map_or_else(|error| error.code(), |_| "ok");
    for (id, op) in ops {
        let call = call(&id.to_string());
        let outcome = match op {
            Op::Reserve(amount) => reserve(&budget, &call.id, amount).await,
            Op::Commit(cost) => code(budget.commit(&call, Charge::new(cost)).await),
            Op::Release => code(budget.release(&call).await),
            Op::MarkUnknown => code(budget.mark_unknown(&call).await),
            Op::NextDay => {
                fixture.clock.advance(Duration::from_hours(24));
                "ok"
            }
        };
        assert_eq!(outcome, model.apply(id, op), "{id} {op:?}");
        let balance = budget.balance().await.unwrap();
        assert_eq!(balance.spent, model.sum(|held| held.state == State::Committed).into());
        assert_eq!(balance.reserved, model.sum(|held| held.state.is_open()).into());
        assert!(balance.remaining >= Some(0) || balance.overruns > 0);
    }
    assert_eq!(budget.replay().await.unwrap(), budget.balance().await.unwrap());
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_ledger_follows_its_state_table(ops in prop::collection::vec((0..12_u8, prop_oneof![
        6 => (0..5_u32).prop_map(Op::Reserve),
        3 => (0..5_u32).prop_map(Op::Commit),
        1 => Just(Op::Release),
        1 => Just(Op::MarkUnknown),
        1 => Just(Op::NextDay),
    ]), 0..80)) {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(check(ops));
    }
}
