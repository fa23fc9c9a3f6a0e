//! Several writers on one store that fails at random, checked against plain models.
//!
//! Time is simulated and everything follows from the seed. `RUNTALLY_SEED=N` replays one.

mod collection;
mod folding;
mod sharing;
mod spending;
mod tracking;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use runtally::store::faults::{Fault, FaultyStore};
use runtally::store::{Blobs, Db, ErrorKind, ManualClock, MemoryStore, Timestamp};

use crate::dice::Dice;

const SEEDS: u64 = 200;

struct World {
    dice: Dice,
    store: Arc<MemoryStore>,
    blobs: Blobs,
    clock: ManualClock,
}

impl World {
    fn builder(&self) -> runtally::store::DbBuilder {
        Db::builder().clock(self.clock.clone()).seed(self.dice.below(u64::MAX))
    }

    /// A handle on which nothing goes wrong.
    async fn observer(&self) -> Db {
        self.builder().open(Arc::clone(&self.store)).await.unwrap()
    }

    /// A handle like another host's, whose outages sometimes outlast its retries.
    async fn writer(&self) -> Db {
        let (dice, mut outage) = (Dice::new(self.dice.below(u64::MAX)), 0);
        let store = Arc::new(FaultyStore::new(Arc::clone(&self.store), move |_| {
            let pause = Duration::from_millis(dice.below(30));
            if outage > 0 {
                outage -= 1;
                return Some(Fault::FailBefore(ErrorKind::Unavailable));
            }
            let fault = match dice.below(30) {
                0 => Fault::FailBefore(ErrorKind::Unavailable),
                1 => Fault::FailBefore(ErrorKind::OutcomeUnknown),
                2 | 3 => Fault::FailAfter,
                4 => Fault::ArriveLate(pause * 10),
                _ => return Some(Fault::Delay(pause / 10)),
            };
            outage = if dice.below(4) == 0 { 12 } else { 0 };
            Some(fault)
        }));
        loop {
            if let Ok(db) =
                self.builder().deadline(Duration::from_millis(100)).open(Arc::clone(&store)).await
            {
                return db;
            }
        }
    }

    /// Lets every commit that is still on its way arrive.
    async fn settle(&self) {
        tokio::time::sleep(Duration::from_secs(10)).await;
    }
}

fn simulate(scenario: impl AsyncFn(&World) + Copy) {
    simulate_seeds(SEEDS, scenario);
}

fn simulate_seeds(seeds: u64, scenario: impl AsyncFn(&World) + Copy) {
    let chosen = std::env::var("RUNTALLY_SEED").ok().map(|seed| seed.parse().unwrap());
    for seed in chosen.map_or(0..seeds, |seed: u64| seed..seed + 1) {
        let (store, clock) = (Arc::default(), ManualClock::new(Timestamp::EPOCH));
        let world = World { dice: Dice::new(seed), store, blobs: Blobs::memory(), clock };
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            runtime.unwrap().block_on(async {
                world.observer().await;
                scenario(&world).await;
            });
        }));
        assert!(outcome.is_ok(), "the simulation failed with RUNTALLY_SEED={seed}");
    }
}
