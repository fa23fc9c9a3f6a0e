//! The encodings and commitments, through the public API.
#![cfg(test)]

mod commitments;
mod encodings;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(512) }
}
