//! Tests that span layers, backends and processes.
#![cfg(test)]

mod attempts;
mod backends;
mod changes;
mod crashes;
mod dice;
#[path = "../examples/rust/mod.rs"]
mod examples;
mod following;
mod format_1;
mod format_2;
mod frozen;
mod fuzz_cases;
mod migration;
mod postgres;
mod seals;
mod simulation;
mod tables;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}
