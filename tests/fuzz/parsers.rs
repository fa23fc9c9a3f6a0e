//! Fuzzes the target that `TARGET` names.
#![no_main]

use std::sync::LazyLock;

use runtally_tests::fuzz::{TARGETS, Target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    // The fuzzer's own hook would abort at a panic that the Parquet reader goes on to catch.
    drop(std::panic::take_hook());
    let wanted = std::env::var("TARGET").unwrap_or_default();
    let found = TARGETS.into_iter().find(|(name, _)| *name == wanted);
    found.expect("TARGET names a folder under cases").1
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));
