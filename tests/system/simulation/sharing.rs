//! Two gateways on nested budgets, whose callers wait and crash while limits change.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use runtally::canon::Value;
use runtally::ledger::{
    Budget, Call, CallFilter, Charge, ErrorKind, Ledger, Limit, Request, Shares, Terms, Unit,
};
use runtally::store::Tenant;
use tokio::time::sleep;

use super::spending::insist;
use super::{World, simulate_seeds};

/// Each budget, and its parent.
const BUDGETS: [(&str, Option<&str>); 4] =
    [("team", None), ("a", Some("team")), ("b", Some("team")), ("agent", Some("a"))];

struct Watcher {
    ledger: Ledger,
    /// The least that may be left of each budget's own limit: nothing, or what lowering it has left.
    /// It is `None` while a change is under way.
    floors: [Cell<Option<i64>>; 4],
    /// What the provider bills for each call, and the place of its budget.
    bills: RefCell<BTreeMap<Call, (usize, u32)>>,
}

fn budget(ledger: &Ledger, place: usize) -> Budget {
    ledger.budget(BUDGETS[place].0.parse().unwrap())
}

impl Watcher {
    async fn left(&self, place: usize) -> i64 {
        let balance = budget(&self.ledger, place).balance().await.unwrap();
        balance.remaining_total.or(balance.remaining_this_week).unwrap()
    }

    async fn check_limits(&self) {
        for (place, floor) in self.floors.iter().enumerate() {
            assert!(
                Some(self.left(place).await) >= floor.get(),
                "{} is overdrawn",
                BUDGETS[place].0
            );
        }
    }
}

fn roll(world: &World, sides: u32) -> u32 {
    world.dice.below(sides.into()).try_into().unwrap()
}

async fn call_models(world: &World, ledger: &Ledger, caller: u32, watcher: &Watcher) {
    for number in 0..5 {
        let (call, place) =
            (Call::new(caller.to_string(), number.to_string()), roll(world, 4) as usize);
        let (budget, least) = (budget(ledger, place), 1 + roll(world, 6));
        let request = Request::new(call.clone(), least).up_to(20_u32).holder(caller.to_string());
        let request = request.waiting(Duration::from_millis(300));
        let held = match insist(async || budget.reserve(request.clone()).await).await {
            Ok(hold) => u32::try_from(hold.reservation().amount.get()).unwrap(),
            Err(refusal) => {
                assert!(matches!(
                    refusal.kind(),
                    ErrorKind::BudgetExhausted | ErrorKind::BudgetBusy
                ));
                continue;
            }
        };
        watcher.check_limits().await;
        let bill = roll(world, held + 1);
        watcher.bills.borrow_mut().insert(call.clone(), (place, bill));
        sleep(Duration::from_millis(world.dice.below(200))).await;
        let charge = match roll(world, 5) {
            // It crashes, and leaves its hold to the other gateway.
            0 => continue,
            1 => Charge::whole_hold().estimated(),
            _ => Charge::new(bill),
        };
        let settle = async || budget.settle(&call, Some(charge.clone()), &Value::Null).await;
        if insist(settle).await.unwrap().is_estimated && roll(world, 2) == 0 {
            let corrected =
                insist(async || budget.correct(&call, bill.into(), "lead", "").await).await;
            // The first try may have taken effect.
            assert!(
                corrected.is_ok()
                    || corrected.is_err_and(|it| it.kind() == ErrorKind::InvalidTransition)
            );
        }
    }
}

async fn change_limits(world: &World, watcher: &Watcher) {
    let ledger = Ledger::new(world.writer().await, Tenant::default());
    for _ in 0..4 {
        sleep(Duration::from_millis(world.dice.below(400))).await;
        let (place, amount) = (roll(world, 4) as usize, Some((10 + roll(world, 50)).into()));
        let limit = if place == 0 { Limit::PerWeek(amount) } else { Limit::Total(amount) };
        watcher.floors[place].set(None);
        insist(async || budget(&ledger, place).set(&[limit], "lead", "").await).await.unwrap();
        watcher.floors[place].set(Some(watcher.left(place).await.min(0)));
        world.clock.advance(Duration::from_hours(30));
    }
}

#[test]
fn no_limit_is_passed_and_the_sums_equal_the_bills() {
    simulate_seeds(60, async |world| {
        let ledger = Ledger::new(world.observer().await, Tenant::default());
        for (name, parent) in BUDGETS {
            let terms = Terms::new("owner", Unit::sats()).warn_at(50);
            let terms = match parent {
                Some(parent) => terms.parent(parent.parse().unwrap()).total(30_u32),
                None => terms.per_week(45_u32),
            };
            ledger.authorize_as(name.parse().unwrap(), terms).await.unwrap();
        }
        let floors = [0; 4].map(|floor| Cell::new(Some(floor)));
        let watcher = &Watcher { ledger: ledger.clone(), floors, bills: RefCell::default() };
        let gateway = async |number: u32| {
            let ledger = &Ledger::new(world.writer().await, Tenant::default());
            join_all((0..3).map(|caller| call_models(world, ledger, 3 * number + caller, watcher)))
                .await;
        };
        tokio::join!(gateway(0), gateway(1), change_limits(world, watcher));
        world.settle().await;

        let mut billed = [0; 4];
        for (call, (place, bill)) in watcher.bills.take() {
            let budget = budget(&ledger, place);
            budget.abandon(&call, Charge::whole_hold().estimated()).await.ok();
            if budget.reservation(&call).await.unwrap().unwrap().is_estimated {
                budget.correct(&call, bill.into(), "lead", "").await.unwrap();
            }
            billed[place] += u64::from(bill);
        }
        let [team, a, b, agent] = billed;
        for (place, billed) in [team + a + b + agent, a + agent, b, agent].into_iter().enumerate() {
            let (budget, filter) = (budget(&ledger, place), CallFilter::default());
            let shares = Shares::of(&budget.family().await.unwrap(), &filter).await.unwrap();
            let (balance, by_run) = (budget.replay().await.unwrap(), shares.by_run.iter());
            let sums = [balance.spent.get(), by_run.map(|it| it.spent.get()).sum()];
            assert_eq!((sums, balance.reserved.get()), ([billed; 2], 0));
        }
        assert_eq!(ledger.verify().await.unwrap(), [""; 0]);
    });
}
