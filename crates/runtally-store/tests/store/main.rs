//! The store's rules, through the public API.
#![cfg(test)]

mod blobs;
mod broken_backends;
mod copy;
mod keys;
mod log;
mod transactions;

mod memory {
    runtally_store::backend_tests!(async |_| Ok(runtally_store::MemoryStore::new()));
}
