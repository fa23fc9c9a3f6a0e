//! Several writers on one store that fails at random, checked against plain models.
//!
//! Time is simulated and everything follows from the seed. `RUNTALLY_SEED=N` replays one.

mod collection;
mod spending;
mod tracking;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use runtally::store::faults::{Fault, FaultyStore};
use runtally::store::{Blobs, Db, ErrorKind, ManualClock, MemoryStore, Timestamp};

const SEEDS: u64 = 200;

/// SplitMix64.
#[derive(Clone)]
struct Dice(Cell<u64>);

impl Dice {
    fn below(&self, limit: u64) -> u64 {
        self.0.update(|state| state.wrapping_add(0x9e37_79b9_7f4a_7c15));
        let mixed = (self.0.get() ^ self.0.get() >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ mixed >> 31) % limit
    }
}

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
        let (dice, mut outage) = (Dice(self.dice.below(u64::MAX).into()), 0);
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
    let chosen = std::env::var("RUNTALLY_SEED").ok().map(|seed| seed.parse().unwrap());
    for seed in chosen.map_or(0..SEEDS, |seed: u64| seed..seed + 1) {
        let (store, clock) = (Arc::default(), ManualClock::new(Timestamp::EPOCH));
        let world = World { dice: Dice(seed.into()), store, blobs: Blobs::memory(), clock };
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
