//! What the keys that transactions last read are likely to hold now.
//!
//! A transaction that starts from these saves a round trip. They are only guesses: its commit checks
//! them as it checks anything else that was read, and a wrong one is an ordinary conflict.

use std::collections::HashMap;

use crate::{Batch, Key};

const MAX_KEYS: usize = 4096;
const MAX_VALUE_BYTES: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Recent(HashMap<Key, Option<Vec<u8>>>);

impl Recent {
    pub(super) fn get(&self, key: &Key) -> Option<&Option<Vec<u8>>> {
        self.0.get(key)
    }

    /// Expects `batch` to be committed. If it is not, [`forget`](Self::forget).
    pub(super) fn expect(&mut self, batch: &Batch) {
        if self.0.len() + batch.checks.len() > MAX_KEYS {
            self.forget();
        }
        for key in batch.writes.keys().filter(|key| !batch.checks.contains_key(key)) {
            self.0.remove(key);
        }
        for (key, checked) in batch.checks.iter().take(MAX_KEYS) {
            match batch.writes.get(key).unwrap_or(checked) {
                Some(value) if value.len() > MAX_VALUE_BYTES => self.0.remove(key),
                value => self.0.insert(key.clone(), value.clone()),
            };
        }
    }

    pub(super) fn forget(&mut self) {
        self.0.clear();
    }
}
